"""Which rows must be held out together: those of one group, or of one time."""

import numpy as np

MIN_GROUPS = 3  # one to hold out, and two for the statistics of the others


def _scrambled(keys: np.ndarray, seed: int) -> np.ndarray:
    """Hash the keys, so that their order is random and does not depend on the other keys."""
    multiplier = np.random.default_rng(seed).integers(2**64, dtype=np.uint64) | np.uint64(1)
    mixed = keys * multiplier
    return (mixed ^ (mixed >> np.uint64(32))) * multiplier


def hold_out_order(
    groups: np.ndarray | None, times: np.ndarray | None, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the order in which rows are held out, and the end of each group or time in it.

    Groups come in random order, and times from the latest back. With both, the groups whose rows
    are latest on average come first.
    """
    if groups is None:
        assert times is not None
        units = np.unique(-times, return_inverse=True)[1]
    else:
        units = np.unique(_scrambled(groups, seed), return_inverse=True)[1]
    if groups is not None and times is not None:
        mean_times = np.bincount(units, times) / np.bincount(units)
        units = np.argsort(np.argsort(-mean_times, kind="stable"))[units]
    count = int(units.max()) + 1
    if count < MIN_GROUPS:
        name = "order" if groups is None else "groups"
        raise ValueError(
            f"{name} has {count} different value(s), but at least {MIN_GROUPS} are needed, "
            "to hold some out and learn from the others"
        )
    return np.argsort(units, kind="stable"), np.bincount(units).cumsum()


def nearest_cuts(wanted: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Move each of the rising `wanted` cuts to a nearby `allowed` one, keeping them distinct."""
    nearest = np.searchsorted((allowed[:-1] + allowed[1:]) / 2, wanted)
    steps = np.arange(len(wanted))
    spare = np.minimum(np.maximum.accumulate(nearest - steps), len(allowed) - len(wanted))
    return allowed[np.maximum(spare, 0) + steps]


def rows_to_hold_out(
    groups: np.ndarray | None, times: np.ndarray | None, share: float, seed: int
) -> np.ndarray:
    """Mark about that share of the rows, and leave enough groups or times to learn from."""
    order, ends = hold_out_order(groups, times, seed)
    is_held_out = np.zeros(len(order), bool)
    allowed = ends[:-MIN_GROUPS]
    if share and len(allowed):
        is_held_out[order[: nearest_cuts(np.array([share * len(order)]), allowed)[0]]] = True
    return is_held_out
