"""Fits a kernel model to any loss of a regression, by a few rounds of weighted least squares."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._losses.base import Objective
from fastfood._maps.prediction import outputs_of
from fastfood._tabular.auto.selection.blend import blend
from fastfood._tabular.auto.task import Task

from .column_scaling import Term

_CALIBRATION_ROWS = 20_000


def with_numbers(objective: Objective, batch: Batch) -> Batch:
    return replace(batch, targets=objective.as_numbers(batch.targets))


def _newton_step(
    objective: Objective, model: _binding.MapModel, unit: float, threads: int, batch: Batch
) -> Batch:
    """Return the batch with the targets and weights of a step from the model's scores."""
    if not batch.rows.n_rows:
        return batch
    scores = outputs_of(model, batch.rows, threads)
    curvature = objective.curvature(scores, batch)[0]
    targets = objective.newton_targets(scores, batch.targets, curvature) / curvature[:, None]
    return replace(batch, targets=targets, weights=batch.row_weights * curvature / unit)


def fit_to_loss(
    task: Task, sample: Batch, data: Data, least_squares: Callable[[Data], Term], max_steps: int
) -> Term:
    """Return the model that `least_squares` gives after the objective's Newton steps."""
    objective, sample = task.objective, sample.take(slice(_CALIBRATION_ROWS))
    term = least_squares(data.map(partial(with_numbers, objective)))
    for _ in range(min(objective.n_newton_steps, max_steps)):
        calibration = blend(objective, [term.outputs(sample.rows, task.threads)], sample)
        objective = objective.adapted(calibration.scores, sample)
        curvature, _ = objective.curvature(calibration.scores, sample)
        unit = float(np.average(curvature, weights=sample.weights))
        model = term.model(factor=float(calibration.factors[0]), shift=calibration.bias)
        stepped = data.map(
            partial(_newton_step, objective, model, unit, data.threads_for(task.threads))
        )
        stepped.is_weighted = True
        term = least_squares(stepped)
    return term
