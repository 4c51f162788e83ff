"""Bounds how many random features an accuracy needs, by Hoeffding's inequality."""

import math

from fastfood._support import checks


def components_for(epsilon: float, delta: float) -> int:
    """Return the width at which one kernel value is within `epsilon`, with probability 1 - `delta`.

    This is Hoeffding's bound, ``2 exp(-D epsilon^2 / 8) <= delta``, for the mean of D terms
    ``2 cos(w x + b) cos(w y + b)``. It covers one fixed pair of points: divide `delta` by the
    number of pairs to cover many. It assumes independent frequencies, as in dense random features.
    The rows of one Fastfood block are not independent, so for Fastfood it is a guide, not a
    guarantee.

    Parameters
    ----------
    epsilon : float
        The largest error that is allowed in a kernel value.
    delta : float
        The allowed probability of a larger error.

    Returns
    -------
    int
        The number of random features.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.components_for(0.1, 0.05)
    2952
    """
    epsilon = checks.positive("epsilon", epsilon)
    delta = checks.fraction("delta", delta)
    width = 8 * (math.log(2) - math.log(delta)) / epsilon / epsilon
    if math.isinf(width):
        raise ValueError(f"epsilon={epsilon} is too small: the width overflows")
    return max(1, math.ceil(width))
