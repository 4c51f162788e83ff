"""Fits a kernel model to any loss of a regression, by a few rounds of weighted least squares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _binding
from .._learning.data import Data
from .._learning.objectives.base import Objective
from .._learning.parts import Part
from .._learning.passes import outputs_of
from .blend import blend
from .column_scaling import Term
from .task import Task

_CALIBRATION_ROWS = 20_000


def with_numbers(objective: Objective, part: Part) -> Part:
    return replace(part, targets=objective.as_numbers(part.targets))


def _newton_step(
    objective: Objective, model: _binding.Model, unit: float, threads: int, part: Part
) -> Part:
    """Return the part with the targets and weights of a step from the model's scores."""
    if not part.rows.n_rows:
        return part
    scores = outputs_of(model, part.rows, threads)
    curvature = objective.curvature(scores, part)[0]
    targets = objective.newton_targets(scores, part.targets, curvature) / curvature[:, None]
    return replace(part, targets=targets, weights=part.row_weights * curvature / unit)


def fit_to_loss(
    task: Task, sample: Part, data: Data, least_squares: Callable[[Data], Term], max_steps: int
) -> Term:
    """Return the model that `least_squares` gives after the objective's Newton steps."""
    objective, sample = task.objective, sample.take(slice(_CALIBRATION_ROWS))
    term = least_squares(data.map(partial(with_numbers, objective)))
    for _ in range(min(objective.n_newton_steps, max_steps)):
        found = blend(objective, [term.outputs(sample.rows, task.threads)], sample)
        objective = objective.adapted(found.scores, sample)
        unit = float(
            np.average(objective.curvature(found.scores, sample)[0], weights=sample.weights)
        )
        model = term.model(factor=float(found.factors[0]), shift=found.bias)
        stepped = data.map(
            partial(_newton_step, objective, model, unit, data.threads_for(task.threads))
        )
        stepped.is_weighted = True
        term = least_squares(stepped)
    return term
