"""Runs one of libmckernel's functions of rows, into a new result or the caller's `out`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._support import arrays

RowFunction = Callable[[np.ndarray, np.ndarray, int], None]


def _then_rounded(function: RowFunction, X: np.ndarray, out: np.ndarray, threads: int) -> None:
    exact = arrays.empty(out.shape, arrays.FLOAT32)
    function(X, exact, threads)
    _binding.narrow(out, exact)


def apply_to_rows(
    function: RowFunction,
    rows: arrays.Rows,
    width: int,
    out: np.ndarray | None,
    threads: int,
    is_rotation: bool = False,
) -> np.ndarray:
    """Run a C function on the rows, into `out` or a new array of this width.

    A rotation's function can work in place, and can round its own results to a half type.
    """
    shape = (width,) if rows.was_vector else (rows.n_rows, width)
    max_rows = rows.n_rows or 1
    if out is None:
        target = out = arrays.empty(shape, rows.dtype)
    else:
        target = arrays.check_out(out, shape, rows.dtype, rows.read_dtype)
    matrix = target[None] if target.ndim == 1 else target
    if isinstance(rows.data, np.ndarray) and np.may_share_memory(rows.data, matrix):
        is_in_place = is_rotation and arrays.is_same_view(rows.data, matrix)
        rows = rows if is_in_place else arrays.Rows(rows.data.copy(), keeps_halves=True)
    if matrix.dtype != rows.dtype and not is_rotation:
        function = partial(_then_rounded, function)
        max_rows = max(1, arrays.CHUNK_VALUES // width)
    rows.apply(function, matrix, threads, max_rows)
    return out
