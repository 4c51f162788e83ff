"""Wraps libmckernel's Hadamard transform."""

from typing import Any

import numpy as np

from .library import DTYPES, buffer, check, ffi, internals, lib, type_code, typed

_fwht_axis, _fwht_mixed = lib.mck_fwht_axis, lib.mck_fwht_mixed

_IN_PLACE: dict[np.dtype, tuple[Any, Any, Any]] = {
    DTYPES[0]: (ffi.typeof("float[]"), lib.mck_fwht_f32, lib.mck_fwht_batch_f32),
    DTYPES[1]: (ffi.typeof("double[]"), lib.mck_fwht_f64, lib.mck_fwht_batch_f64),
}
_LOG2 = {1 << k: k for k in range(lib.MCK_MAX_LOG2_LENGTH + 1)}


def fwht(
    out: np.ndarray,
    x: np.ndarray,
    types: tuple[np.dtype, np.dtype],
    shape: tuple[int, int, int],
    scale: float,
    transpose: bool,
    threads: int,
) -> None:
    """Transform x into `out`. `types` are those of the real numbers in `out` and in x."""
    target = buffer(out)
    source = target if x is out else buffer(x)
    arrays = target, type_code(types[0]), source, type_code(types[1])
    if status := _fwht_mixed(*arrays, *shape, scale, transpose, threads):
        check(status)


def narrow(out: np.ndarray, values: np.ndarray) -> None:
    """Round float32 values to the half type of `out`."""
    check(internals.narrow(buffer(out), type_code(out.dtype), typed("float", values), out.size))


def fwht_in_place(x: np.ndarray, threads: int) -> bool:
    """Transform rows whose length is a power of two. Return False if x does not suit this call."""
    try:
        ctype, single, batched = _IN_PLACE[x.dtype]
        log2n, data = _LOG2[x.shape[-1]], buffer(ctype, x, True)
    except (LookupError, ValueError):  # the last if x is read-only or not contiguous
        return False
    if x.ndim == 1 and not threads:  # each argument costs cffi as much as 1,000 values cost C
        status = single(data, log2n)
    else:
        status = batched(data, x.size >> log2n, log2n, threads)
    if status:
        check(status)
    return True


def _find_orders() -> dict[int, int]:
    orders: dict[int, int] = {}
    for n in (1, *range(4, _MAX_PALEY + 1, 4)):
        if not _fwht_axis(ffi.NULL, ffi.NULL, 0, 0, n, 1, 1, 0, 1):  # no rows: only n is checked
            orders.setdefault(n // (n & -n), n)
    return orders


_MAX_PALEY = 512
# For each odd part that a length may have, the least such length.
HADAMARD_ORDERS = _find_orders()
