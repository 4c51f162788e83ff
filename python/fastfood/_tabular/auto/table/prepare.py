"""Makes a table ready for its candidates: its link, its features and its additive model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastfood import _binding
from fastfood._data.data import Data
from fastfood._support.progress import Stages
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.task import Task

from .additive.component import AdditiveComponent
from .candidates import TableProblem
from .draft import TableLayout
from .features.inputs import make_inputs
from .features.screening import Screening


def _problem(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    data: Data,
    validation: Validation,
    screening: Screening,
    stage: Stages,
) -> tuple[TableProblem, float]:
    """Return the problem under the task's link, and its additive model's held-out loss."""
    objective = task.objective
    data, validation = data.map(objective.encoded), validation.encoded(objective)
    tick = stage("preparing the columns")
    layout = TableLayout(
        columns, make_inputs(task, columns, validation, screening, tick), task.n_outputs
    )
    stage("the additive model")
    problem = TableProblem(
        task, data, validation, layout, AdditiveComponent.fit(task, layout, validation)
    )
    if not problem.additive:
        return problem, np.inf
    additive = problem.additive.calibrated(task, validation)
    scores = problem.held_out_scores(additive, additive.out_of_fold)
    held_out = validation.held_out(len(scores))
    loss = np.average(objective.user_losses(scores, held_out.targets), weights=held_out.weights)
    task = replace(task, objective=objective.adapted(additive.out_of_fold, validation.batch))
    return replace(problem, task=task), float(loss)


def _with_every_row(problem: TableProblem, stage: Stages) -> TableProblem:
    """Fit the additive model again, if there are rows beyond the sample."""
    task, validation = problem.task, problem.validation
    if validation.is_whole or not problem.additive:
        return problem
    stage("summing every row")
    others = validation.beyond_the_sample(problem.data, task.seed)
    return replace(
        problem, additive=AdditiveComponent.fit(task, problem.layout, validation, others)
    )


def prepare(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    data: Data,
    validation: Validation,
    screening: Screening,
    stage: Stages,
) -> TableProblem:
    """Encode the targets, make the columns' features, and fit the additive model.

    A skewed, positive target gets a log link if the additive model does better with it.
    """
    plain, plain_loss = _problem(task, columns, data, validation, screening, stage)
    if not (plain.additive and (objective := task.objective.with_log_link(validation.batch))):
        return _with_every_row(plain, stage)
    logged, log_loss = _problem(
        replace(task, objective=objective), columns, data, validation, screening, stage
    )
    return _with_every_row(logged if log_loss < plain_loss else plain, stage)
