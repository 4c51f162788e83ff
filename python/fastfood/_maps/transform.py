"""The Fast Walsh-Hadamard Transform on NumPy arrays."""

import math
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfood import _binding
from fastfood._support import arrays, checks
from fastfood._support.arrays import EXACT_BELOW

_ORDERS = ("hadamard", "sequency", "dyadic")
_FORWARD_EXPONENTS = {"backward": 0.0, "ortho": 0.5, "forward": 1.0}  # of 1 / n
# The types that libmckernel reads, and that of the real numbers in each.
_REAL_PARTS = {np.dtype(code): np.dtype(code.lower()) for code in "fdFD"}
_REAL_PARTS |= {half: half for half in arrays.HALF_TYPES}
_QUICK = _binding.QuickCalls()


def fwht(
    x: ArrayLike,
    axis: int = -1,
    *,
    norm: str | None = "backward",
    order: str = "hadamard",
    n: int | None = None,
    out: np.ndarray | None = None,
    threads: int | None = None,
) -> np.ndarray:
    """Multiply by a Hadamard matrix along one axis, in O(n log n).

    Parameters
    ----------
    x : array_like
        Real or complex. Integers and booleans are promoted to float64, and float16 and bfloat16 to
        float32. Integers too large for an exact result give a warning. NaN passes through.
    axis : int, default=-1
        The axis to transform. Its length must be a power of two or, in Hadamard order, one times an
        order up to 512 that Paley's constructions give, such as 12, 20, 28, 108, 148 or 344.
    norm : {"backward", "ortho", "forward"}, default="backward"
        As in ``numpy.fft``: the direction that is divided by n, or both by sqrt(n).
    order : {"hadamard", "sequency", "dyadic"}, default="hadamard"
        The order of the matrix's rows. In sequency order, row k changes sign k times.
    n : int, default=None
        Pad the axis with zeros, or cut it, to this length first.
    out : ndarray, default=None
        Receives the result. ``out=x`` works in place; otherwise x is left alone. It may have x's
        half type, to which the result is then rounded.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.

    Returns
    -------
    ndarray
        The transform, of the shape of x but for any padding.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.fwht([1, 0, 1, 0])
    array([2., 2., 0., 0.])
    """
    # Python's overhead is most of a small call, so the plainest ones skip the planning.
    count = 0 if threads is None else checks.threads(threads)
    is_plain = n is None and axis == -1 and type(axis) is int and order == "hadamard"
    if is_plain and out is None:
        result = _QUICK.repeat(x, (norm, count))
        if result is None:
            result = _transform(x, axis, norm, order, n, out, threads, False)
            *_, scale = plan(result.shape, axis, norm, order, n, False)
            _QUICK.remember(x, (norm, count), result, scale=scale, threads=count)
        return result
    is_in_place = is_plain and out is x and type(x) is np.ndarray and norm == "backward"
    if is_in_place and out is not None and _binding.fwht_in_place(out, count):
        return out
    return _transform(x, axis, norm, order, n, out, threads, False)


def ifwht(
    x: ArrayLike,
    axis: int = -1,
    *,
    norm: str | None = "backward",
    order: str = "hadamard",
    n: int | None = None,
    out: np.ndarray | None = None,
    threads: int | None = None,
) -> np.ndarray:
    """Undo :func:`fwht`, given the same arguments.

    Parameters
    ----------
    x : array_like
        A result of :func:`fwht`.
    axis : int, default=-1
        The axis to transform. Its length must be a power of two or, in Hadamard order, one times an
        order up to 512 that Paley's constructions give, such as 12, 20, 28, 108, 148 or 344.
    norm : {"backward", "ortho", "forward"}, default="backward"
        As in ``numpy.fft``: the direction that is divided by n, or both by sqrt(n).
    order : {"hadamard", "sequency", "dyadic"}, default="hadamard"
        The order of the matrix's rows. In sequency order, row k changes sign k times.
    n : int, default=None
        Pad the axis with zeros, or cut it, to this length first.
    out : ndarray, default=None
        Receives the result. ``out=x`` works in place; otherwise x is left alone. It may have x's
        half type, to which the result is then rounded.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.

    Returns
    -------
    ndarray
        The array whose transform is x.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.ifwht([2, 2, 0, 0])
    array([1., 0., 1., 0.])
    """
    return _transform(x, axis, norm, order, n, out, threads, True)


@lru_cache(maxsize=256, typed=True)
def plan(
    shape: tuple[int, ...], axis: int, norm: str | None, order: str, n: int | None, inverse: bool
) -> tuple[int, tuple[int, ...], tuple[int, int, int], float]:
    """Check a request, and return how to carry it out.

    That is the axis, the result's shape, that shape as (outer, n, inner), and the scale. It is
    cached because the checks cost more than a small transform.
    """
    if not shape:
        raise ValueError("x must have at least one dimension")
    axis = checks.integer("axis", axis, -len(shape), len(shape) - 1) % len(shape)
    n = shape[axis] if n is None else checks.integer("n", n, 1, _binding.MAX_LENGTH)
    check_length(n, checks.choice("order", order, _ORDERS))
    exponent = _FORWARD_EXPONENTS[checks.choice("norm", norm or "backward", _FORWARD_EXPONENTS)]
    shape = (*shape[:axis], n, *shape[axis + 1 :])
    return axis, shape, _fold(shape, axis), n ** -(1 - exponent if inverse else exponent)


def _fold(shape: tuple[int, ...], axis: int) -> tuple[int, int, int]:
    return math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])


def check_length(n: int, order: str, names_argument: bool = True) -> None:
    bases = _binding.HADAMARD_ORDERS.values() if order == "hadamard" else (1,)
    accepted = sorted(base << k for base in bases for k in range(n.bit_length() + 1))
    if n in accepted:
        return
    above = next(length for length in accepted if length > n)
    name = "n=" if names_argument else "a length of "
    advice = f"{name}{above} to pad"
    if below := [length for length in accepted if length < n]:
        advice += f" or {name}{below[-1]} to cut"
    rule = ", or one times a Paley order up to 512" if order == "hadamard" else f" in {order} order"
    raise ValueError(f"the length {n} is not a power of two{rule}: pass {advice}")


def _result_type(dtype: np.dtype) -> np.dtype:
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return arrays.real_type(dtype, "x")


def _warn_of_rounding(integers: np.ndarray, axis: int) -> None:
    """Warn if the sums of these integers may be beyond those that float64 holds exactly."""
    greatest = max(int(integers.max()), -int(integers.min()))
    if greatest * integers.shape[axis] <= EXACT_BELOW:
        return
    if greatest > EXACT_BELOW or abs(integers.astype(float)).sum(axis).max() >= EXACT_BELOW:
        warnings.warn(
            "x has integers whose sums may pass 2**53, so the float64 result is rounded; "
            "pass x.astype(float) to accept that",
            RuntimeWarning,
            stacklevel=4,
        )


def _transform(
    x: Any,
    axis: int,
    norm: str | None,
    order: str,
    n: int | None,
    out: np.ndarray | None,
    threads: int | None,
    inverse: bool,
) -> np.ndarray:
    x = arrays.as_array(x, "x")
    axis, shape, folded, scale = plan(x.shape, axis, norm, order, n, inverse)
    threads = 0 if threads is None else checks.threads(threads)
    if x.dtype.kind in "iu" and x.size:
        _warn_of_rounding(x, axis)
    is_simple = x.dtype in _REAL_PARTS and n is None and order == "hadamard"

    dtype = _result_type(x.dtype)
    if out is None:
        target = out = _empty_like(x, shape, dtype)
    else:
        target = arrays.check_out(out, shape, dtype, x.dtype)
        if (
            target is not x
            and np.may_share_memory(x, target)
            and not arrays.is_same_view(x, target)
        ):
            x = x.copy()
    if is_simple and x.flags.c_contiguous and target.flags.c_contiguous:
        _run(target, x, folded, scale, inverse, threads)
    elif target.size:
        axes = _memory_order(target)
        views = np.asarray(target).transpose(axes), x.transpose(axes)
        _transform_views(*views, axes.index(axis), order, scale, inverse, threads)
    return out


def _run(
    out: np.ndarray,
    x: np.ndarray,
    folded: tuple[int, int, int],
    scale: float,
    inverse: bool,
    threads: int,
) -> None:
    if out.dtype.kind == "c":  # real and imaginary parts are two interleaved columns
        folded = folded[0], folded[1], 2 * folded[2]
    types = _REAL_PARTS[out.dtype], _REAL_PARTS[x.dtype]
    _binding.fwht(out, x, types, folded, scale, inverse, threads)


def _memory_order(array: np.ndarray) -> list[int]:
    return sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))


def _empty_like(x: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if x.flags.c_contiguous:
        return arrays.empty(shape, dtype)
    axes = _memory_order(x)
    return arrays.empty(tuple(shape[a] for a in axes), dtype).transpose(np.argsort(axes))


def _transform_views(
    out: np.ndarray, x: np.ndarray, axis: int, order: str, scale: float, inverse: bool, threads: int
) -> None:
    """Transform any view, by taking the axes in the order of out's memory."""
    is_rounded = out.dtype in arrays.HALF_TYPES
    needs_scratch = is_rounded or order != "hadamard" or not out.flags.c_contiguous
    others = [a for a in range(out.ndim) if a != axis and out.shape[a] > 1]
    if needs_scratch and others and out.size > arrays.CHUNK_VALUES:
        length = out.shape[others[0]]
        for cut in arrays.slices(length, max(1, arrays.CHUNK_VALUES * length // out.size)):
            piece = (*[slice(None)] * others[0], cut)
            _transform_views(out[piece], x[piece], axis, order, scale, inverse, threads)
        return

    work = arrays.empty(out.shape, _result_type(out.dtype)) if needs_scratch else out
    if not (x.shape == work.shape and x.dtype == work.dtype and x.flags.c_contiguous):
        before, kept = [slice(None)] * axis, min(x.shape[axis], work.shape[axis])
        work[(*before, slice(kept))] = arrays.widened(x[(*before, slice(kept))])
        work[(*before, slice(kept, None))] = 0
        x = work
    _run(work, x, _fold(work.shape, axis), scale, inverse, threads)
    if is_rounded:
        exact, work = work, arrays.empty(out.shape, out.dtype)
        _binding.narrow(work, exact)
    if order != "hadamard":  # both reordered matrices are symmetric, so this inverts too
        np.take(work, hadamard_rows(work.shape[axis], order), axis, out, mode="wrap")
    elif needs_scratch:
        out[...] = work


def hadamard_rows(n: int, order: str) -> np.ndarray:
    """Return the row of Sylvester's matrix that stands at each index of another order.

    The dyadic order reverses the bits, and the sequency order those of the Gray code.
    """
    rows = np.zeros(n, np.intp)
    for level in range(n.bit_length() - 1):
        done = rows[: 1 << level]
        if order == "sequency":
            done = done[::-1]
        rows[1 << level : 2 << level] = done + (n >> (level + 1))
    return rows
