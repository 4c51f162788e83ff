"""Warns at the user's own line, however deep in the package the cause lies."""

import sys
import warnings
from collections.abc import Callable

Warn = Callable[[str], object]  # Python warns, and the command line prints


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fastfood."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
