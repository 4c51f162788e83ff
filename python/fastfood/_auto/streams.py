"""The independent streams of random numbers that an automatic fit takes from its seed."""

from __future__ import annotations

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    FINGERPRINTS = 3
    STRATA = 4
    WAVES = 5
    PROJECTION = 6
    TWINS = 7


def generator(seed: int, stream: Stream, *keys: int) -> np.random.Generator:
    return np.random.default_rng([seed, int(stream), *keys])
