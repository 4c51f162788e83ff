"""Turns the result of a search into findings: its scores, calibration and importances."""

from dataclasses import replace

import numpy as np

from fastfood._support.progress import Tick
from fastfood._tabular.auto.kernel.column_scaling import ColumnScaling
from fastfood._tabular.auto.result import Result
from fastfood._tabular.auto.selection.scoring import margin_of_error
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.task import Task
from fastfood._tabular.auto.uncertainty.calibration import calibrate
from fastfood._tabular.auto.uncertainty.conformal import class_thresholds, set_thresholds
from fastfood._tabular.columns.schema import Schema

from .findings import Findings
from .importance import importances


def _treatments(by_coded_column: dict[int, list[str]], groups: np.ndarray) -> list[str]:
    """Return what a table's model makes of each of the user's columns."""
    names: list[dict[str, None]] = [{} for _ in range(groups.max() + 1)]
    for column, column_names in by_coded_column.items():
        names[groups[column]] |= dict.fromkeys(column_names)
    return [", ".join(column_names) for column_names in names]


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
    rows, held_out, scores = validation.batch.rows, result.held_out, result.held_out_scores
    groups = schema.groups() if schema else np.arange(rows.width)
    column_shares = np.zeros(0)
    if not task.is_pooled:
        has_text = [column.has_text for column in schema.coded_columns] if schema else []
        model, text_groups = result.plain_model or result.model, groups[has_text].tolist()
        column_shares = importances(task, model, standard, rows, groups, tick, text_groups)
    components = sorted(
        (component for component in result.components if component[1]),
        key=lambda component: -component[1],
    )
    objective, n_scored = result.objective, validation.n_scored(len(scores))
    scored, clusters = held_out.take(slice(n_scored)), validation.clusters(n_scored)
    if validation.given_targets is not None:
        scored = replace(scored, targets=objective.encode(validation.given_targets[:n_scored]))
    n_units = int(validation.units[-1]) + 1
    margin, is_uncertain = margin_of_error(objective, scores[:n_scored], scored, clusters, n_units)
    return Findings(
        n_rows=n_rows,
        n_tuning_rows=n_rows if validation.is_whole else rows.n_rows,
        n_held_out_rows=n_scored,
        components=components or [("a constant: no column helped", 1.0)],
        scores=objective.metrics(scores[:n_scored], scored),
        margin=(objective.main_metric, margin),
        is_uncertain=is_uncertain,
        limits=sorted(task.limits),
        importances=column_shares,
        means=standard.mean,
        error_scale=calibrate(result, validation, task.seed, task.threads),
        treatments=None if result.treatments is None else _treatments(result.treatments, groups),
        recalls_rows=result.plain_model is not None,
        validation=validation.describe(n_scored),
        objective=objective.describe(),
        set_thresholds=set_thresholds(held_out, scores, validation.clusters(len(scores)))
        if objective.classifies
        else None,
        class_thresholds=class_thresholds(held_out, scores) if objective.classifies else None,
    )
