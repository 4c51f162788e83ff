"""Loads libmckernel, turns its statuses into errors, and passes arrays to it."""

import os
import re
from importlib.resources import files
from typing import Any

import _cffi_backend
import numpy as np
from cffi import FFI

ABI_VERSION = 1
KERNELS = ("rbf", "rbf_matern", "matern", "radial", "custom", "frequencies")
METHODS = ("fastfood", "orthogonal", "butterfly")
LOSSES = ("log_loss", "hinge", "squared_error", "huber")
ATTACHMENTS = ("labels", "columns", "notes", "state")
DTYPES = (np.dtype(np.float32), np.dtype(np.float64))


def _declarations(name: str) -> str:
    header = (files("fastfood") / name).read_text(encoding="utf-8")
    header = re.sub(r"#ifdef __cplusplus.*?#endif", "", header, flags=re.DOTALL)
    return re.sub(r"^#.*|MCK_API", "", header, flags=re.MULTILINE)


ffi = FFI()
ffi.cdef(_declarations("mckernel.h") + _declarations("internals.h"))
_path = str(files("fastfood") / "libmckernel.so")
lib: Any = ffi.dlopen(_path)
buffer = _cffi_backend.FFI().from_buffer  # the compiled FFI's, which has no Python wrapper

# NumPy has no bfloat16. ml_dtypes' arrays and torch's tensors are viewed as records of its bits.
BFLOAT16 = np.dtype([("bfloat16", np.uint16)])
_TYPE_CODES: dict[np.dtype, int] = {
    DTYPES[0]: lib.MCK_F32,
    DTYPES[1]: lib.MCK_F64,
    np.dtype(np.uint8): lib.MCK_U8,
    np.dtype(np.float16): lib.MCK_F16,
    BFLOAT16: lib.MCK_BF16,
}
type_code = _TYPE_CODES.get  # the mck_dtype, or None
MAX_FEATURES: int = lib.MCK_MAX_FEATURES
MAX_COMPONENTS: int = lib.MCK_MAX_COMPONENTS
MAX_T: int = lib.MCK_MAX_T
MAX_OUTPUTS: int = lib.MCK_MAX_OUTPUTS
MAX_LENGTH: int = 1 << lib.MCK_MAX_LOG2_LENGTH


class NotFiniteError(ValueError):
    """The input holds NaN or infinity."""


class DivergedError(ValueError):
    """Training ran away."""


class OtherKindError(ValueError):
    """The file holds a rotation where a model is wanted, or the reverse."""


def _text(pointer: Any) -> str:
    return bytes(ffi.string(pointer)).decode()


def check(status: int, path: str | None = None) -> None:
    if not status:
        return
    if status == lib.MCK_ERR_IO:
        raise OSError(ffi.errno, os.strerror(ffi.errno), path)
    message = _text(lib.mck_strerror(status))
    kinds: dict[int, type[Exception]] = {
        lib.MCK_ERR_MEMORY: MemoryError,
        lib.MCK_ERR_NOT_FINITE: NotFiniteError,
        lib.MCK_ERR_DIVERGED: DivergedError,
        lib.MCK_ERR_KIND: OtherKindError,
    }
    raise kinds.get(status, ValueError)(f"{path}: {message}" if path else message)


def _available_isas() -> list[str]:
    names: list[str] = []
    while name := lib.mck_available_isa(len(names)):
        names.append(_text(name))
    return names


def _check_library() -> None:
    if (version := lib.mck_abi_version()) != ABI_VERSION:
        raise ImportError(
            f"{_path} has ABI version {version}, not {ABI_VERSION}: reinstall mckernel"
        )
    if (status := lib.mck_init()) == lib.MCK_ERR_ISA:
        raise ImportError(
            f"MCKERNEL_ISA={os.environ.get('MCKERNEL_ISA')} is not available on this CPU; "
            f"choose from {', '.join(_available_isas())}"
        )
    if status:
        raise ImportError(_text(lib.mck_strerror(status)))


_check_library()
internals: Any = ffi.cast("mck_internal_functions *", lib.mck_internals())


def build_info() -> dict[str, Any]:
    """Describe the library in use.

    Returns
    -------
    dict
        ``version``; ``isa``, the instruction set in use; ``available_isas``, slowest first;
        ``library``, the path of libmckernel; and ``threads``, the default thread count.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.build_info()["available_isas"][0]
    'scalar'
    """
    return {
        "version": _text(lib.mck_version()),
        "isa": _text(lib.mck_isa()),
        "available_isas": _available_isas(),
        "library": _path,
        "threads": lib.mck_get_num_threads(),
    }


def typed(ctype: str, array: np.ndarray | None) -> Any:
    return ffi.NULL if array is None else buffer(ffi.typeof(f"{ctype}[]"), array)


def copy_of(pointer: Any, count: int, dtype: type = np.float64) -> np.ndarray:
    return np.frombuffer(ffi.buffer(pointer, count * np.dtype(dtype).itemsize), dtype).copy()


def row_members(X: np.ndarray) -> tuple[Any, ...]:
    """Return the fields of an mck_rows for X. The caller must keep X alive."""
    return buffer(X), _TYPE_CODES[X.dtype], *X.shape


def rows(X: np.ndarray) -> Any:
    return ffi.new("mck_rows *", row_members(X))


def c_path(path: str) -> bytes:
    if "\0" in path:
        raise ValueError(f"the path {path!r} contains a zero byte")
    return os.fsencode(path)


def address_of(array: np.ndarray) -> int:
    """Return a contiguous array's address, several times as quickly as ``array.ctypes.data``."""
    return int(ffi.cast("uintptr_t", buffer(array)))
