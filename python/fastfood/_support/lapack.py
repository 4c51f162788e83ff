"""BLAS and LAPACK routines that let other threads run. SciPy's wrappers hold Python's lock."""

import ctypes
from collections.abc import Callable
from functools import cache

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


def _in_place(name: str, flags: list[bytes], matrix: np.ndarray) -> bool:
    assert matrix.dtype == np.float64 and matrix.flags.f_contiguous
    side, failure = ctypes.c_int(len(matrix)), ctypes.c_int()
    arguments = ctypes.byref(side), matrix.ctypes.data, ctypes.byref(side), ctypes.byref(failure)
    _routine(name, len(flags) + len(arguments))(*flags, *arguments)
    return not failure.value


def factorise(matrix: np.ndarray) -> bool:
    """Overwrite the upper triangle with its Cholesky factor. Return False if there is none."""
    return _in_place("dpotrf", [b"U"], matrix)


def invert_triangle(matrix: np.ndarray) -> bool:
    """Overwrite the upper triangle with its inverse. Return False if there is none."""
    return _in_place("dtrtri", [b"U", b"N"], matrix)


def lower_gram(rows: np.ndarray) -> np.ndarray:
    """Return the lower triangle of rows^T rows in Fortran's order, for float32 rows in C's."""
    assert rows.dtype == np.float32 and rows.flags.c_contiguous
    count, side = (ctypes.byref(ctypes.c_int(size)) for size in rows.shape)
    one, zero = ctypes.byref(ctypes.c_float(1)), ctypes.byref(ctypes.c_float(0))
    gram = np.zeros((rows.shape[1],) * 2, np.float32, order="F")
    _routine("ssyrk", 10)(
        b"L", b"N", side, count, one, rows.ctypes.data, side, zero, gram.ctypes.data, side
    )
    return gram
