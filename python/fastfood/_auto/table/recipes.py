"""Chooses which recipes of waves are trained, and at what size.

A first round trains a small bag of each recipe. A second trains the most useful ones again, wider
and for longer. The more the first round gained over the additive part, the larger the second is.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._binding import TILE
from ..._support.progress import Tick
from ..blend import Blend, blend
from ..task import Task
from .waves import Bag, Recipe, WaveTrainer

# From random searches on validation rows of 31 public tables: each is what added most to a blend
# of those before it. An effort takes the first few.
RECIPES = (
    Recipe(  # for noisy targets
        weight_decay=0.97, phase_decay=0.13, phase_rate=0.53, lasso=0.0,
        steps=1.5, length=1.1, focus=0.63, rate=0.064,
    ),
    Recipe(  # for smooth targets with little noise
        weight_decay=0.1, phase_decay=0.02, phase_rate=0.6, lasso=0.045,
        steps=0.3, length=2.1, focus=0.4, rate=0.07,
    ),
    Recipe(  # for a few interactions among many columns
        weight_decay=1.2, phase_decay=0.07, phase_rate=1.9, lasso=0.25,
        steps=0.44, length=1.1, focus=0.45, rate=0.04,
    ),
    Recipe(  # for targets with steps and little noise
        weight_decay=0.3, phase_decay=0.005, phase_rate=0.42, lasso=0.02,
        steps=1.8, length=0.9, focus=0.27, rate=0.055,
    ),
    Recipe(  # for heavy-tailed targets, such as prices
        weight_decay=0.12, phase_decay=0.07, phase_rate=0.7, lasso=0.03,
        steps=0.8, length=1.0, focus=0.48, rate=0.035,
    ),
    Recipe(  # for targets that are nearly additive
        weight_decay=0.9, phase_decay=0.47, phase_rate=1.5, lasso=0.0,
        steps=0.78, length=1.1, focus=0.39, rate=0.032, is_boosted=True,
    ),
)  # fmt: skip

_LEAST_EPOCHS = 2  # so that time is linear in the rows, beyond what the budget covers
_LEAST_GAIN = 0.003  # in the logarithm of the loss, for a second round
_GROWTH, _GROWTH_GAINS = 8.0, (0.1, 0.6)  # of the second round, between these gains
_MOST_GROWTH = 24.0  # however great the gain
_RIVAL_SHARE = 0.4  # of the best recipe's, that another needs to be trained again
_WIDTH = 1.3  # a member's tiles, over the root of its budget
MOST_BYTES = 2_200_000  # of a model's waves


def _first_round(task: Task, trainer: WaveTrainer) -> tuple[list[Recipe], int]:
    """Return the first round's recipes, and the number of members of each.

    Past the budget there are fewer members, and then fewer epochs.
    """
    effort = task.effort
    recipes = RECIPES[: effort.n_recipes]
    affordable = effort.first_work / trainer.epoch_work / len(recipes)  # epochs, for each recipe
    n_members = int(np.clip(affordable / effort.epochs, trainer.least_members, trainer.n_folds))
    epochs = float(np.clip(affordable / n_members, _LEAST_EPOCHS, effort.epochs))
    return [replace(recipe, n_waves=TILE, epochs=epochs) for recipe in recipes], n_members


def _second_round(
    task: Task, trainer: WaveTrainer, bags: list[Bag], shares: np.ndarray, gain: float
) -> tuple[list[Recipe], int]:
    """Return the same for the second round. `shares` are the bags' in the first round's blend."""
    effort, (low, high) = task.effort, _GROWTH_GAINS
    n_members = len(bags[0].members)
    growth = min(_GROWTH ** min(max(0, gain - low) / (high - low), 2), _MOST_GROWTH)
    wanted = effort.second_size * growth * n_members  # tiles of the first round's length
    affordable = effort.second_work / trainer.epoch_work / effort.epochs
    if affordable < wanted and gain > high:  # with so little noise, width does more than averaging
        n_members = trainer.least_members
    best = np.argsort(-shares, kind="stable")[: effort.n_finalists]
    best = best[shares[best] >= _RIVAL_SHARE * shares.max()]
    most_tiles = MOST_BYTES / trainer.tile_bytes / n_members
    recipes = []
    for place, share in zip(best, shares[best] / shares[best].sum(), strict=True):
        size = share * min(wanted, affordable) / n_members
        n_tiles = max(1, min(round(_WIDTH * math.sqrt(size)), int(share * most_tiles)))
        epochs = max(effort.epochs * min(size / n_tiles, 2 * math.sqrt(size)), _LEAST_EPOCHS)
        recipes.append(replace(bags[place].recipe, n_waves=n_tiles * TILE, epochs=epochs))
    return recipes, n_members


def train_bags(task: Task, trainer: WaveTrainer, additive: Blend, tick: Tick) -> list[Bag]:
    """Return the bags of both rounds. `additive` is the calibrated additive part."""
    recipes, n_members = _first_round(task, trainer)
    bags, held = trainer.bags(recipes, n_members, tick), trainer.held(n_members)
    base = additive.outputs[: held.rows.n_rows]
    together = blend(task, [base, *(bag.outputs for bag in bags)], held)
    gain = math.log((blend(task, [base], held).loss + 1e-12) / (together.loss + 1e-12))
    if gain < _LEAST_GAIN or not together.shares[1:].any():
        return bags
    recipes, n_members = _second_round(task, trainer, bags, together.shares[1:], gain)
    return bags + trainer.bags(recipes, n_members, tick)
