"""The quick path of a call on one vector, where Python's checks would take most of the time."""

from typing import Any

import numpy as np

from .library import buffer, ffi, internals, type_code

_MAX_PLANS = 256  # that are remembered, one for each shape and type of input
_SPARE_VALUES = 16  # in a result's block, so that it can start on a cache line
_BYTES, _call, _empty, _ndarray = ffi.typeof("char[]"), internals.quick_call, np.empty, np.ndarray


class QuickCalls:
    """Remembers the kinds of vector that have passed a function's checks, and repeats the call.

    An `option` stands for the arguments other than the vector.
    """

    def __init__(self) -> None:
        self._plans: dict[tuple[Any, ...], tuple[Any, int, np.dtype, bool]] = {}

    def remember(self, x: Any, option: Any, result: np.ndarray, **call: Any) -> None:
        """Store a plan that repeats a checked call on any vector of x's type and shape.

        `result` is what that call gave for x. `call` has the fields of mck_quick_call.
        """
        is_vector = type(x) is np.ndarray and x.ndim <= 2 and x.size == x.shape[-1] > 0
        if is_vector and (code := type_code(x.dtype)) is not None and x.itemsize > 1:
            if len(self._plans) >= _MAX_PLANS:
                self._plans.clear()
            plan = ffi.new("mck_quick_call *", call | {"dtype": code, "length": x.size})
            self._plans[x.dtype, x.shape, option] = plan, result.size, result.dtype, x.ndim == 2

    def repeat(self, x: Any, option: Any) -> np.ndarray | None:
        """Return the result, or None if the checked way must give it, or say what is wrong."""
        if type(x) is not _ndarray:
            return None
        try:
            plan, length, dtype, is_row = self._plans[x.dtype, x.shape, option]
            block = _empty(length + _SPARE_VALUES, dtype)
            start = _call(plan, buffer(_BYTES, x), buffer(_BYTES, block))
        except (KeyError, TypeError, ValueError):  # the last if x is not contiguous
            return None
        if start < 0:
            return None
        return block[None, start : start + length] if is_row else block[start : start + length]
