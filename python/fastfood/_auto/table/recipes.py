"""Which recipes of waves are tried, and for how long."""

from __future__ import annotations

import numpy as np

from ..._progress import Tick
from ..blend import Blend
from ..task import Task
from .waves import Bag, Recipe, WaveTrainer


def train_bags(
    task: Task, trainer: WaveTrainer, strengths: np.ndarray, additive: Blend, tick: Tick
) -> list[Bag]:
    return trainer.bags({0: Recipe(), 1: Recipe(is_boosted=True)}, strengths, trainer.n_folds, tick)
