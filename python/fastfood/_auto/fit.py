"""An automatic fit: sample the data, search for a model, and describe the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _binding, _checks
from .._arrays import Rows
from .._learning.data import Data, Part
from .._learning.findings import Findings
from .._learning.labels import best_class, log_probabilities, number_labels
from .._learning.model import Fitted
from .._learning.settings import AutoSettings
from .._maps.shapes import find_shape
from .._parallel import serial_blas
from .._progress import Stages, stages
from .._summary import summarise
from .._tables.schema import Schema
from . import images
from .calibration import calibrate
from .efforts import EFFORTS
from .importance import by_swapping, importances, shares
from .patch_search import choose_plan
from .result import Result, in_target_units
from .sample import Tuning, draw
from .search import search
from .space import Space, standard_space
from .table.search import search_table
from .task import Task


def _standardised(scaling: np.ndarray, part: Part) -> Part:
    return replace(part, targets=(part.targets - scaling[0]) / scaling[1])


def _task_for(data: Data, tuning: Tuning, task: Task) -> tuple[Task, Data, Tuning, np.ndarray]:
    """A regression's targets are standardised. The last result is their mean and deviation."""
    if task.n_classes:
        return task, data, tuning, np.array([np.zeros(task.n_outputs), np.ones(task.n_outputs)])
    values = summarise(Rows(tuning.part.targets, "y"), task.seed, 0, tuning.part.weights)
    n_outputs = _checks.integer("the number of outputs", len(values.mean), 1, _binding.MAX_OUTPUTS)
    scaling = np.array([values.mean, values.spread])
    tuning = replace(tuning, part=_standardised(scaling, tuning.part))
    data = data.map(partial(_standardised, scaling))
    return replace(task, n_outputs=n_outputs), data, tuning, scaling


def fit_auto(settings: AutoSettings, data: Data, seed: int, schema: Schema | None) -> Fitted:
    """`schema` describes the data's columns. Without it they are all numbers."""
    effort, threads, classes = EFFORTS[settings.effort], _checks.threads(settings.threads), None
    with serial_blas(), stages(settings.verbose) as stage:
        if settings.classifies:
            data, classes = number_labels(data, settings.class_weight)
        n_classes = 0 if classes is None else len(classes)
        task = Task(n_classes, n_classes if n_classes > 2 else 1, effort, seed, threads)
        if settings.shape is None:
            model, findings = _fit_rows(task, data, schema, stage)
        else:
            model, findings = _fit_images(task, data, settings.shape, stage)
    kind = "AutoRegressor" if classes is None else "AutoClassifier"
    is_flat, shape = data.is_flat and classes is None, settings.shape and tuple(settings.shape)
    return Fitted(
        kind, model, classes=classes, is_flat=is_flat, schema=schema, findings=findings, shape=shape
    )


def _standard_space(task: Task, part: Part) -> Space:
    """Return the space in which each column has mean 0 and variance 1."""
    rows = part.rows
    if not rows.is_sparse and (gaps := np.isnan(rows.data)).any():
        means = np.sum(rows.data, axis=0, where=~gaps) / np.maximum(np.sum(~gaps, axis=0), 1)
        rows = Rows(np.where(gaps, means, rows.data))
    moments = summarise(rows, task.seed, 0, part.weights)
    if task.is_pooled:  # these share their units, and one that hardly varies says little
        return standard_space(moments.mean, np.full(rows.width, moments.variance.mean()))
    return standard_space(moments.mean, moments.variance)


def _limits(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return bounds half a range beyond each column's values, at which a wild cell is stopped."""
    low, high = rows.data.min(axis=0).astype(float), rows.data.max(axis=0).astype(float)
    return low - (high - low) / 2, high + (high - low) / 2


def _search_wide(
    task: Task, data: Data, tuning: Tuning, standard: Space, scaling: np.ndarray, stage: Stages
) -> Result:
    choice = search(task, data, tuning, standard, stage)
    (factor, first), *others = choice.terms
    model = first.model(task.loss, factor, choice.blend.bias)
    limits = None if task.is_pooled or tuning.part.rows.is_sparse else _limits(tuning.part.rows)
    model = in_target_units(task, model, others, scaling, limits)
    return Result(model, choice.blend.outputs, choice.parts(), first.space)


def _fit_rows(
    task: Task, data: Data, schema: Schema | None, stage: Stages
) -> tuple[_binding.Model, Findings]:
    stage("sampling")
    tuning = draw(data, task.effort, task.seed, allows_gaps=not task.is_pooled)
    task, data, tuning, scaling = _task_for(data, tuning, task)
    rows, number = tuning.part.rows, _binding.CodedColumn()
    columns = schema.coded_columns if schema else [number] * rows.width
    standard = _standard_space(task, tuning.part)
    is_plain = not tuning.has_gaps and all(column == number for column in columns)
    if task.is_pooled or (is_plain and rows.width > task.effort.table_up_to):
        result = _search_wide(task, data, tuning, standard, scaling, stage)
    else:
        result = search_table(task, columns, data, tuning, scaling, stage)

    tick = stage("describing")
    groups, weighs = schema.groups() if schema else np.arange(rows.width), np.zeros(0)
    if not task.is_pooled:
        text_groups = groups[[column.has_text for column in columns]].tolist()
        model = result.plain_model or result.model
        weighs = importances(task, model, standard, rows, groups, tick, text_groups)
    held, spread = tuning.part.take(slice(len(result.held_outputs))), None
    if not task.n_classes:
        space = result.space or _by_importance(standard, columns, weighs[groups])
        spread = calibrate(task, space, tuning.part, result.held_outputs, scaling)
    parts = sorted((part for part in result.parts if part[1]), key=lambda part: -part[1])
    return result.model, Findings(
        n_rows=data.n_rows,
        n_tuning_rows=data.n_rows if tuning.is_whole else rows.n_rows,
        n_held_rows=held.rows.n_rows,
        parts=parts or [("a constant: no column helped", 1.0)],
        scores=_scores(task, held, result.held_outputs, scaling[1]),
        warped=[],
        importances=weighs,
        means=standard.mean,
        spread=spread,
        treatments=_treatments(result, groups),
        recalls_rows=result.plain_model is not None,
    )


def _by_importance(
    standard: Space, columns: Sequence[_binding.CodedColumn], weighs: np.ndarray
) -> Space:
    """Return the space in which a table's row is near or far. A level's index is no distance."""
    is_number = np.array([column.kind != "category" for column in columns])
    space = replace(standard, scale=standard.scale * is_number * np.sqrt(weighs + 1e-6))
    return space.times(1 / space.length)


def _treatments(result: Result, groups: np.ndarray) -> list[str] | None:
    """Return what a table's model makes of each of the user's columns."""
    if not result.model.has_table:
        return None
    names: list[dict[str, None]] = [{} for _ in range(groups.max() + 1)]
    for column, own in result.treatments.items():
        names[groups[column]] |= dict.fromkeys(own)
    return [", ".join(own) for own in names]


def _fit_images(
    task: Task, data: Data, given: tuple[int, ...], stage: Stages
) -> tuple[_binding.Model, Findings]:
    tick, effort = stage("choosing patches"), task.effort
    few = draw(data, replace(effort, sample_rows=effort.patch_rows), task.seed)
    probe, _, few, _ = _task_for(data, few, task)
    shape, rows = find_shape((few.part.rows.width,), given), few.part.rows
    plan = choose_plan(probe, few.part, shape, tick)
    front = _binding.Front(plan.stages(rows.take(slice(None)), shape, effort.n_pooled, task.seed))

    tick = stage("pooling")
    front = images.with_projection(task, front, data)
    features = images.pool_all(front.alone(), data, task.threads, tick)
    # Pooled features are nearly linear already, and need half the width.
    effort = replace(effort, wide_width=effort.wide_width // 2, held_rows=effort.held_rows // 2)
    task = replace(task, is_pooled=True, effort=effort)
    model, findings = _fit_rows(task, features, None, stage)
    front.add_to(model)

    regions, probe = images.regions(shape), replace(probe, effort=replace(effort, swaps=1000))
    effects = by_swapping(probe, model, rows.subset(slice(256)), regions, tick)
    return model, replace(
        findings,
        importances=shares((effects / np.bincount(regions))[regions]),
        means=summarise(rows, task.seed).mean,
        patches=plan.describe(shape, effort.n_pooled),
    )


def _scores(task: Task, held: Part, outputs: np.ndarray, units: np.ndarray) -> dict[str, float]:
    if task.n_classes:
        losses = -log_probabilities(outputs)[np.arange(len(outputs)), held.targets]
        return {
            "accuracy": float(
                np.average(best_class(outputs) == held.targets, weights=held.weights)
            ),
            "log loss": float(np.average(losses, weights=held.weights)),
        }
    errors = np.average((outputs - held.targets) ** 2, axis=0, weights=held.weights)
    return {"R^2": float(1 - errors.mean()), "RMSE": float(np.sqrt(np.mean(errors * units**2)))}
