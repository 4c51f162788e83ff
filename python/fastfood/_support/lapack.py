"""BLAS and LAPACK routines that let other threads run. SciPy's wrappers hold Python's lock.

Matrices are in Fortran's order, or are blocks of such, and all of a call's have one type.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str, n_arguments: int) -> Callable[..., None]:
    """Return the routine that SciPy exports for Cython. Every argument is a pointer."""
    from scipy.linalg import cython_blas, cython_lapack

    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)
    return signature(_pointer_in(capsule, _name_of(capsule)))


def _argument(value: Any, scalar: Any) -> list[Any]:
    """Return an argument's pointers. A matrix is followed by its leading dimension."""
    if isinstance(value, np.ndarray):
        assert value.strides[0] == value.itemsize or len(value) == 1, (
            "it must be in Fortran's order"
        )
        leading = max(1, len(value), value.strides[1] // value.itemsize)
        return [value.ctypes.data, ctypes.byref(ctypes.c_int(leading))]
    if isinstance(value, int | float):
        return [ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else scalar(value))]
    return [value]


def _call(name: str, dtype: np.dtype, *arguments: Any) -> None:
    prefix, scalar = ("s", ctypes.c_float) if dtype == np.float32 else ("d", ctypes.c_double)
    pointers = [pointer for value in arguments for pointer in _argument(value, scalar)]
    _routine(prefix + name, len(pointers))(*pointers)


def _in_place(name: str, flags: list[bytes], matrix: np.ndarray) -> bool:
    failure = ctypes.c_int()
    _call(name, matrix.dtype, *flags, len(matrix), matrix, ctypes.byref(failure))
    return not failure.value


def factorise(matrix: np.ndarray, triangle: bytes = b"U") -> bool:
    """Overwrite a triangle with its Cholesky factor. Return False if there is none."""
    return _in_place("potrf", [triangle], matrix)


def invert_triangle(matrix: np.ndarray) -> bool:
    """Overwrite the upper triangle with its inverse. Return False if there is none."""
    return _in_place("trtri", [b"U", b"N"], matrix)


def solve_lower(lower: np.ndarray, columns: np.ndarray, is_transposed: bool = False) -> None:
    """Overwrite the columns with lower^-1 columns, or with lower^-T columns."""
    flags = b"L", b"T" if is_transposed else b"N", b"N"
    if columns.shape[1] == 1:
        _call("trsv", lower.dtype, *flags, len(lower), lower, columns.ctypes, 1)
    else:
        _call("trsm", lower.dtype, b"L", *flags, *columns.shape, 1.0, lower, columns)


def solve_rows(lower: np.ndarray, rows: np.ndarray) -> None:
    """Overwrite the rows with rows lower^-T."""
    _call("trsm", lower.dtype, b"R", b"L", b"T", b"N", *rows.shape, 1.0, lower, rows)


def subtract_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Subtract left right^T from the target: only its lower triangle, if those two are one."""
    dtype, depth = target.dtype, left.shape[1]
    if left is right:
        _call("syrk", dtype, b"L", b"N", len(target), depth, -1.0, left, 1.0, target)
    else:
        _call("gemm", dtype, b"N", b"T", *target.shape, depth, -1.0, left, right, 1.0, target)


def lower_gram(rows: np.ndarray) -> np.ndarray:
    """Return the lower triangle of rows^T rows, for rows in C's order."""
    gram = np.zeros((rows.shape[1],) * 2, rows.dtype, order="F")
    _call("syrk", rows.dtype, b"L", b"N", len(gram), len(rows), 1.0, rows.T, 0.0, gram)
    return gram


def diagonalise(matrix: np.ndarray) -> np.ndarray:
    """Return a float64 lower triangle's eigenvalues, and overwrite it with the eigenvectors."""
    side, failure = len(matrix), ctypes.c_int()
    values, work = np.empty(side), np.empty(1 + 6 * side + 2 * side**2)
    indices = np.empty(3 + 5 * side, np.intc)
    room = work.ctypes, len(work), indices.ctypes, len(indices), ctypes.byref(failure)
    _call("syevd", matrix.dtype, b"V", b"L", side, matrix, values.ctypes, *room)
    if failure.value:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values
