"""How much each of the user's columns matters to a model."""

from __future__ import annotations

import numpy as np

from .. import _binding
from .._arrays import Rows, slices
from .._learning.passes import outputs_of
from .._progress import Tick
from .space import Space
from .task import Task

_MOST_SWAPPED = 2048  # columns
_ROWS = 8, 256  # for each column


def by_swapping(
    task: Task, model: _binding.Model, rows: Rows, groups: np.ndarray, tick: Tick
) -> np.ndarray:
    """Sobol's total effect: the mean squared change in the outputs when a column takes another
    row's value. Each column gets different rows, if they are too many for all to get the same."""
    n_groups = groups.max() + 1
    count = min(rows.n_rows, int(np.clip(task.effort.swaps // n_groups, *_ROWS)))
    pool = rows.take(slice(max(count, min(1024, rows.chunk_rows))))
    effects = np.zeros(n_groups)

    def outputs(X: np.ndarray) -> np.ndarray:
        found = outputs_of(model, Rows(X), task.threads) / model.scaling("target_scale")
        return found - found.mean(axis=1, keepdims=True) if task.n_classes > 2 else found

    before, others = outputs(pool), np.roll(pool, 1, axis=0)
    for cut in slices(n_groups, max(1, min(2048, rows.chunk_rows) // count)):
        swapped, places, moved = [], [], []
        for group in range(cut.start, cut.stop):
            columns = np.flatnonzero(groups == group)
            differing = np.flatnonzero((pool[:, columns] != others[:, columns]).any(axis=1))
            chosen = (
                np.resize(np.roll(differing, -group * count), count)
                if len(differing)
                else np.arange(count)
            )
            swapped.append(pool[chosen])
            swapped[-1][:, columns] = others[np.ix_(chosen, columns)]
            places.append(chosen)
            moved.append(len(differing) / len(pool))
        changes = outputs(np.vstack(swapped)) - before[np.concatenate(places)]
        effects[cut] = np.mean(changes.reshape(len(moved), -1) ** 2, axis=1) * moved
        tick(len(changes))
    return effects


def _by_correlation(task: Task, model: _binding.Model, space: Space, rows: Rows) -> np.ndarray:
    rows = rows.subset(slice(2000))
    outputs = outputs_of(model, rows, task.threads) / model.scaling("target_scale")
    covariances = rows.data.T @ (outputs - outputs.mean(axis=0))
    return np.sum(covariances**2, axis=1) * np.sign(space.scale) / space.spread**2


def importances(
    task: Task, model: _binding.Model, space: Space, rows: Rows, groups: np.ndarray, tick: Tick
) -> np.ndarray:
    """`groups` gives the user's column for each of the model's. The results sum to 1."""
    if rows.width <= _MOST_SWAPPED:
        effects = by_swapping(task, model, rows, groups, tick)
    else:
        effects = np.bincount(groups, _by_correlation(task, model, space, rows))
    return shares(effects)


def shares(effects: np.ndarray) -> np.ndarray:
    return effects / effects.sum() if effects.sum() > 0 else np.full(len(effects), 1 / len(effects))
