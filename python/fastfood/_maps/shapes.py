"""Decides which axes of images and signals are their height, width and channels."""

import math
from typing import Any

from fastfood._support import checks

Shape = tuple[int, int, int]  # height, width and channels; a signal has a height of 1


def check_shape(shape: Any) -> tuple[int, ...]:
    if not isinstance(shape, tuple | list) or len(shape) not in (2, 3):
        accepted = "(length, channels) or (height, width, channels)"
        raise ValueError(f"shape must be {accepted}, got {shape!r}")
    return tuple(checks.integer("each size in shape", size, 1) for size in shape)


def find_shape(axes: tuple[int, ...], given: Any) -> Shape:
    """Return a sample's height, width and channels.

    `axes` are those of one sample, and `given` is the user's shape, if any.
    """
    if given is not None:
        shape = check_shape(given)
        same = [size for size in axes if size > 1] == [size for size in shape if size > 1]
        if math.prod(axes) == math.prod(shape) and (same or len(axes) == 1):
            _check_channels(shape, is_given=True)
            return (1, *shape) if len(shape) == 2 else shape  # type: ignore[return-value]
        hint = ": move the channels last" if sorted(axes) == sorted(shape) else ""
        held_out = f"{axes[0]} values" if len(axes) == 1 else f"the shape {axes}"
        raise ValueError(
            f"shape={shape} does not fit the data, whose samples have {held_out}{hint}"
        )
    if len(axes) == 1:
        return 1, axes[0], 1
    if len(axes) > 3:
        raise ValueError(f"a sample has the shape {axes}, but an image has at most 3 axes")
    if len(axes) == 2 and _is_grey_image(*axes):
        return axes[0], axes[1], 1
    _check_channels(axes, is_given=False)
    return (1, *axes) if len(axes) == 2 else axes  # type: ignore[return-value]


def _is_grey_image(height: int, width: int) -> bool:
    """Return whether two axes are too alike in length to be a signal's time and channels."""
    return height == width >= 6 or min(height, width) >= max(16, max(height, width) / 4)


def _check_channels(shape: tuple[int, ...], is_given: bool) -> None:
    first, last = shape[0], shape[-1]
    if len(shape) == 3:
        is_misplaced = first <= 4 < last and (first > 1 or last >= shape[1])
    else:
        is_misplaced = last > max(first, 4) and (first <= 4 or not is_given)
    if is_misplaced:
        raise ValueError(
            f"samples of shape {shape} seem to have their channels first, but they must come "
            "last: use numpy.moveaxis(X, 1, -1)"
        )
