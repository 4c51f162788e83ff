"""Learns the columns' scales for the automatic learner's kernels, for each fold."""

from dataclasses import replace
from functools import partial

import numpy as np

from fastfood._data.batch import Batch
from fastfood._support.parallel import in_threads
from fastfood._support.progress import Tick
from fastfood._tabular.auto.task import Task

from .column_scaling import ColumnScaling
from .ridge import MaternKernel, evidence
from .scale_search import MAX_SCALED, POOL_VALUES, ScaleSearch

_NU = 1.5  # a Matern smoothness between rough and Gaussian


def _initial_scaling(task: Task, column_scaling: ColumnScaling, batch: Batch) -> ColumnScaling:
    """Return the scaling from which learning starts.

    It gives unit variances, unless the columns share a unit, as pixels do, and do better in it.
    """
    in_shared_units = replace(
        column_scaling, scale=column_scaling.scale * column_scaling.std / column_scaling.std.max()
    )
    starts = [start.times(1 / start.length) for start in (column_scaling, in_shared_units)]
    if len(column_scaling.scale) <= 64:  # then the steps can mend any start
        return starts[0]
    few = batch.take(slice(task.effort.scale_rows))
    judge = partial(evidence, task, few, MaternKernel(_NU, 1.0))
    standard, shared = (cost for cost, _ in in_threads(judge, starts, task.threads))
    return starts[1] if shared < standard else starts[0]


def _learn_scaling(
    task: Task, column_scaling: ColumnScaling, n_draws: int, tick: Tick, batch: Batch
) -> ColumnScaling:
    effort = task.effort
    width = batch.rows.width
    column_scaling = _initial_scaling(task, column_scaling, batch)
    if width > MAX_SCALED:
        task.limits.add(f"Past {MAX_SCALED:,} columns, kernels learn no scale for each column.")
    if width > MAX_SCALED or not column_scaling.scale.any():
        return column_scaling
    pool = batch.take(slice(POOL_VALUES // width))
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
    task: Task, column_scaling: ColumnScaling, batches: list[Batch], tick: Tick
) -> list[ColumnScaling]:
    """Learn one scaling for each batch.

    Many batches share the threads, and the noise of their draws averages out in the finished model.
    For few, each step makes two draws instead.
    """
    if len(batches) < 3:
        return [_learn_scaling(task, column_scaling, 2, tick, batch) for batch in batches]
    alone = partial(_learn_scaling, replace(task, threads=1), column_scaling, 1, tick)
    return list(in_threads(alone, batches, task.threads))
