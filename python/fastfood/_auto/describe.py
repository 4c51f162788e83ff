"""Turns the result of a search into findings: its scores, calibration and importances."""

from __future__ import annotations

import numpy as np

from .._columns.schema import Schema
from .._learning.findings import Findings
from .._support.progress import Tick
from .calibration import calibrate
from .column_scaling import ColumnScaling
from .conformal import class_thresholds, set_thresholds
from .importance import importances
from .result import Result
from .scoring import margin_of_error
from .task import Task
from .validation import Validation


def _treatments(by_coded_column: dict[int, list[str]], groups: np.ndarray) -> list[str]:
    """Return what a table's model makes of each of the user's columns."""
    names: list[dict[str, None]] = [{} for _ in range(groups.max() + 1)]
    for column, own in by_coded_column.items():
        names[groups[column]] |= dict.fromkeys(own)
    return [", ".join(own) for own in names]


def describe(
    task: Task,
    result: Result,
    validation: Validation,
    standard: ColumnScaling,
    schema: Schema | None,
    n_rows: int,
    tick: Tick,
) -> Findings:
    """Return the findings of a search on data of `n_rows`. `standard` is the columns' scaling."""
    rows, held, scores = validation.part.rows, result.held, result.held_scores
    groups = schema.groups() if schema else np.arange(rows.width)
    column_shares = np.zeros(0)
    if not task.is_pooled:
        has_text = [column.has_text for column in schema.coded_columns] if schema else []
        model, text_groups = result.plain_model or result.model, groups[has_text].tolist()
        column_shares = importances(task, model, standard, rows, groups, tick, text_groups)
    parts = sorted((part for part in result.parts if part[1]), key=lambda part: -part[1])
    objective, n_scored = result.objective, validation.n_scored(len(scores))
    scored, clusters = held.take(slice(n_scored)), validation.clusters(n_scored)
    n_units = int(validation.units[-1]) + 1
    margin, is_uncertain = margin_of_error(objective, scores[:n_scored], scored, clusters, n_units)
    return Findings(
        n_rows=n_rows,
        n_tuning_rows=n_rows if validation.is_whole else rows.n_rows,
        n_held_rows=n_scored,
        parts=parts or [("a constant: no column helped", 1.0)],
        scores=objective.metrics(scores[:n_scored], scored),
        margin=(objective.main_metric, margin),
        is_uncertain=is_uncertain,
        limits=sorted(task.limits),
        importances=column_shares,
        means=standard.mean,
        spread=calibrate(result, validation, task.seed, task.threads),
        treatments=None if result.treatments is None else _treatments(result.treatments, groups),
        recalls_rows=result.plain_model is not None,
        validation=validation.describe(n_scored),
        objective=objective.describe(),
        set_thresholds=set_thresholds(held, scores, validation.clusters(len(scores)))
        if objective.classifies
        else None,
        class_thresholds=class_thresholds(held, scores) if objective.classifies else None,
    )
