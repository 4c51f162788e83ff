"""Makes a table ready for its candidates: its link, its fields and its additive part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import _binding
from ..._learning.data import Data
from ..._support.progress import Stages
from ..task import Task
from ..validation import Validation
from .additive_part import AdditivePart
from .candidates import Problem
from .draft import Layout
from .inputs import make_inputs
from .screening import Screening


def _problem(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    data: Data,
    validation: Validation,
    screening: Screening,
    stage: Stages,
) -> tuple[Problem, float]:
    """Return the problem under the task's link, and its additive part's held-out loss."""
    objective = task.objective
    data, validation = data.map(objective.encoded), validation.encoded(objective)
    tick = stage("preparing the columns")
    layout = Layout(
        columns, make_inputs(task, columns, validation, screening, tick), task.n_outputs
    )
    stage("the additive part")
    problem = Problem(task, data, validation, layout, AdditivePart.fit(task, layout, validation))
    if not problem.additive:
        return problem, np.inf
    additive = problem.additive.calibrated(task, validation)
    scores = problem.held_scores(additive, additive.out_of_fold)
    held = validation.held(len(scores))
    loss = np.average(objective.user_losses(scores, held.targets), weights=held.weights)
    task = replace(task, objective=objective.adapted(additive.out_of_fold, validation.part))
    return replace(problem, task=task), float(loss)


def _with_every_row(problem: Problem, stage: Stages) -> Problem:
    """Fit the additive part again, if there are rows beyond the sample."""
    task, validation = problem.task, problem.validation
    if validation.is_whole or not problem.additive:
        return problem
    stage("summing every row")
    others = validation.beyond_the_sample(problem.data, task.seed)
    return replace(problem, additive=AdditivePart.fit(task, problem.layout, validation, others))


def prepare(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    data: Data,
    validation: Validation,
    screening: Screening,
    stage: Stages,
) -> Problem:
    """Encode the targets, make the columns' fields, and fit the additive part.

    A skewed, positive target gets a log link if the additive part does better with it.
    """
    plain, plain_loss = _problem(task, columns, data, validation, screening, stage)
    if not (plain.additive and (objective := task.objective.with_log_link(validation.part))):
        return _with_every_row(plain, stage)
    logged, log_loss = _problem(
        replace(task, objective=objective), columns, data, validation, screening, stage
    )
    return _with_every_row(logged if log_loss < plain_loss else plain, stage)
