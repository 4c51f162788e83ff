"""Chooses the patches, by leave-one-out ridge on a few images or signals."""

from functools import cache

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._maps.patches import pooled
from fastfood._solvers.ridge.dense import held_out_residuals
from fastfood._support.progress import Tick
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.task import Task

from .plans import Plan

_TRIAL_ALPHAS = 0.005, 0.2  # for data with little noise, and with much


def _left_out_error(task: Task, batch: Batch, F: np.ndarray, folds: list[slice] | None) -> float:
    """Return the held-out error of a Gaussian kernel ridge on the pooled features F.

    It is that of the better of two penalties.

    Each of the `folds` is left out in turn, or with none each row.
    """
    F -= F.mean(axis=0)
    gram = F @ F.T
    lengths = np.diag(gram).copy()
    kernel = np.exp((2 * gram - lengths - lengths[:, None]) / (4 * lengths.mean() or 1.0))
    Y = task.objective.as_numbers(batch.targets)
    Y, errors = (Y - Y.mean(axis=0)).astype(np.float32), []
    for alpha in _TRIAL_ALPHAS:
        residuals = held_out_residuals(kernel, Y, alpha, folds)
        squares = np.sum(residuals**2, axis=1)
        errors.append(np.average(squares, weights=batch.take(slice(len(squares))).weights))
    return float(min(errors))


def choose_plan(task: Task, validation: Validation, plan: Plan, tick: Tick) -> Plan:
    """Improve the plan by changing one setting at a time, keeping changes that clearly help."""
    batch = validation.batch.take(slice(task.effort.patch_rows))
    rows, folds = batch.rows, None
    if validation.ends is not None:
        folds = validation.folds(rows.n_rows)[: 1 if validation.is_ordered else None]

    @cache
    def error(plan: Plan) -> float:
        front = _binding.PatchStages(plan.stages(rows, plan.trial_widths, task.seed, task.threads))
        features = pooled(front.alone(), rows, task.threads)
        tick(rows.n_rows)
        return _left_out_error(task, batch, features, folds)

    for change in plan.changes():
        rival = min((plan.changed(change.name, value) for value in change.values), key=error)
        if error(rival) < change.bound * error(plan):
            plan = rival
    return plan
