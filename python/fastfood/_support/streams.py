"""The independent streams of random numbers that the package takes from a seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The numbers of the random streams. A seed must keep its results, so these never change.

    Unrelated choices may share one.
    """

    KERNEL_SGD = 1
    PERMUTATIONS = 1
    DISK_BATCHES = 2
    TREE_CELLS = 2
    BULK_ROWS = 3
    FINGERPRINTS = 3
    STRATA = 4
    FOURIER = 5
    PROJECTION = 6
    TWINS = 7
    PATCHES = 7
    PATCH_IMAGES = 8
    REFIT = 9
    PRUNING = 10
    ROW_KEYS = 11
    FILTERS = 12
    LEVELS = 13
    KERNEL_SEARCH = 14
    CELLS = 15


def generator(seed: int, stream: Stream, *keys: int) -> np.random.Generator:
    return np.random.default_rng([seed, int(stream), *keys])
