"""Learns the columns' scales for the automatic learner's kernels, for each fold."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._learning.parts import Part
from .._learning.scale_search import MOST_SCALED, POOL_VALUES, ScaleSearch
from .._support.parallel import in_threads
from .._support.progress import Tick
from .column_scaling import ColumnScaling
from .ridges import MaternKernel, evidence
from .task import Task

_NU = 1.5  # a Matern smoothness between rough and Gaussian


def _initial_scaling(task: Task, column_scaling: ColumnScaling, part: Part) -> ColumnScaling:
    """Return the scaling from which learning starts.

    It gives unit variances, unless the columns share a unit, as pixels do, and do better in it.
    """
    own = replace(
        column_scaling,
        scale=column_scaling.scale * column_scaling.spread / column_scaling.spread.max(),
    )
    starts = [start.times(1 / start.length) for start in (column_scaling, own)]
    if len(column_scaling.scale) <= 64:  # then the steps can mend any start
        return starts[0]
    few = part.take(slice(task.effort.scale_rows))
    judge = partial(evidence, task, few, MaternKernel(_NU, 1.0))
    standard, shared = (cost for cost, _ in in_threads(judge, starts, task.threads))
    return starts[1] if shared < standard else starts[0]


def _learn_scaling(
    task: Task, column_scaling: ColumnScaling, n_draws: int, tick: Tick, part: Part
) -> ColumnScaling:
    effort = task.effort
    width = part.rows.width
    column_scaling = _initial_scaling(task, column_scaling, part)
    if width > MOST_SCALED:
        task.limits.add(f"Past {MOST_SCALED:,} columns, kernels learn no scale for each column.")
    if width > MOST_SCALED or not column_scaling.scale.any():
        return column_scaling
    pool = part.take(slice(POOL_VALUES // width))
    Y = task.objective.as_numbers(pool.targets).astype(np.float32)
    unit = replace(column_scaling, scale=np.sign(column_scaling.scale))
    # Rare classes are drawn more often, or a step would hardly see them.
    rarity = np.sqrt(np.bincount(pool.targets)[pool.targets]) if task.objective.classifies else 1.0
    search = ScaleSearch(
        nu=_NU,
        n_steps=effort.scale_steps,
        n_draws=n_draws,
        n_rows=effort.scale_rows,
        n_frequencies=effort.scale_frequencies,
        seed=task.seed,
        threads=task.threads,
    )
    scale = search.run(unit.of(pool.rows), Y, pool.row_weights, column_scaling.scale, rarity, tick)
    return replace(unit, scale=scale * unit.scale, start=column_scaling.scale)


def learn_scalings(
    task: Task, column_scaling: ColumnScaling, parts: list[Part], tick: Tick
) -> list[ColumnScaling]:
    """Learn one scaling for each part.

    Many parts share the threads, and the noise of their draws averages out in the finished model.
    For few, each step makes two draws instead.
    """
    if len(parts) < 3:
        return [_learn_scaling(task, column_scaling, 2, tick, part) for part in parts]
    alone = partial(_learn_scaling, replace(task, threads=1), column_scaling, 1, tick)
    return list(in_threads(alone, parts, task.threads))
