"""Checks of scalar arguments. Errors name the argument, its value and what is accepted."""

import math
from collections.abc import Collection
from importlib import import_module
from numbers import Integral, Real
from typing import Any


def integer(name: str, value: Any, low: int, high: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not low <= int(value) <= high:
        accepted = f"at least {low}" if int(value) < low else f"at most {high}"
        raise ValueError(f"{name} must be {accepted}, got {value}")
    return int(value)


def number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if number(name, value) < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, got {value}")
    return float(value)


def levels(name: str, values: Any) -> list[float]:
    """Check one probability or several, and return them as a list."""
    given = [values] if isinstance(values, Real | str) else list(values)
    if not given:
        raise ValueError(f"{name} needs at least one level, such as 0.5")
    return [fraction(f"each of {name}", value) for value in given]


def choice(name: str, value: Any, accepted: Collection[str]) -> str:
    if not isinstance(value, str) or value not in accepted:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, accepted))}; got {value!r}")
    return value


def is_word(name: str, value: Any, *words: str) -> bool:
    """Return whether an argument that takes a number or a word was given one of the words."""
    if isinstance(value, str) and value not in words:
        accepted = " or ".join(map(repr, words))
        raise ValueError(f"{name} must be a number or {accepted}, got {value!r}")
    return isinstance(value, str)


def nu(value: Any) -> float:
    return math.inf if isinstance(value, Real) and value == math.inf else positive("nu", value)


def seed(value: Any, name: str = "seed") -> int:
    return integer(name, value, 0, 2**64 - 1)


def threads(value: Any) -> int:
    """Return libmckernel's form of a thread count, in which 0 is the default."""
    if value is None or value == -1:
        return 0
    return min(integer("threads", value, 1), 1024)


def require_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}: install the '{extra}' extra, mckernel[{extra}]"
        ) from error
