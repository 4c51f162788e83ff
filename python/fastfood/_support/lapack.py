"""LAPACK routines that let other threads run. SciPy's own wrappers of them hold Python's lock."""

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
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[name]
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
