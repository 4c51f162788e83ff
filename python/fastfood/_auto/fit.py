"""An automatic fit: sample the data, search for a model, and describe the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _binding
from .._columns.schema import Schema
from .._learning.data import Data
from .._learning.findings import Findings
from .._learning.labels import best_class, log_probabilities, number_labels
from .._learning.model import Fitted
from .._learning.parts import Part
from .._learning.settings import AutoSettings
from .._maps.shapes import find_shape
from .._support import checks
from .._support.arrays import Rows
from .._support.parallel import serial_blas
from .._support.progress import Stages, stages
from .._support.summary import summarise
from . import images, twins
from .calibration import calibrate
from .column_scaling import ColumnScaling, unit_variance_scaling
from .conformal import set_thresholds
from .efforts import EFFORTS
from .importance import by_swapping, importances, shares
from .multilabel import checked_labels, label_scores, output_scaling
from .patch_search import choose_plan
from .result import Result, in_target_units
from .sample import Tuning, draw
from .search import search
from .table.search import search_table
from .task import Task

_IMAGE_SWAPS, _SWAPPED_IMAGES = 1000, 256  # for importances: each swap pools an image again


def _standardised(scaling: np.ndarray, part: Part) -> Part:
    return replace(part, targets=(part.targets - scaling[0]) / scaling[1])


def _task_for(data: Data, tuning: Tuning, task: Task) -> tuple[Task, Data, Tuning, np.ndarray]:
    """Return the task, data and sample with a regression's targets standardised.

    The last result is the targets' mean and standard deviation.
    """
    if task.n_classes:
        return task, data, tuning, np.array([np.zeros(task.n_outputs), np.ones(task.n_outputs)])
    values = summarise(Rows(tuning.part.targets, "y"), task.seed, 0, tuning.part.weights)
    n_outputs = checks.integer("the number of outputs", len(values.mean), 1, _binding.MAX_OUTPUTS)
    scaling = np.array([values.mean, values.spread])
    tuning = replace(tuning, part=_standardised(scaling, tuning.part))
    data = data.map(partial(_standardised, scaling))
    return replace(task, n_outputs=n_outputs), data, tuning, scaling


def fit_auto(
    settings: AutoSettings,
    data: Data,
    seed: int,
    schema: Schema | None,
    warn: Callable[[str], None],
) -> Fitted:
    """Choose and train a model for the data, and return it with what the search found.

    `schema` describes the data's columns. Without it they are all numbers.
    """
    effort, threads, classes = EFFORTS[settings.effort], checks.threads(settings.threads), None
    is_multilabel = settings.classifies and not data.is_flat
    with serial_blas(), stages(settings.verbose) as stage:
        if is_multilabel:
            if settings.class_weight is not None:
                raise ValueError("class_weight needs one class for each row, but y is a matrix")
            data = data.map(checked_labels)
        elif settings.classifies:
            data, classes = number_labels(data, settings.class_weight)
        n_classes = 0 if classes is None else len(classes)
        n_outputs = n_classes if n_classes > 2 else 1
        task = Task(n_classes, n_outputs, effort, seed, threads, is_multilabel=is_multilabel)
        if settings.shape is None:
            model, findings = _fit_rows(task, data, schema, stage, warn)
        else:
            model, findings = _fit_images(task, data, settings.shape, stage, warn)
    kind = "AutoClassifier" if settings.classifies else "AutoRegressor"
    is_flat, shape = data.is_flat and classes is None, settings.shape and tuple(settings.shape)
    return Fitted(
        kind, model, classes=classes, is_flat=is_flat, schema=schema, findings=findings, shape=shape
    )


def _unit_variance_scaling(task: Task, part: Part) -> ColumnScaling:
    """Return the scaling that gives each column a mean of 0 and a variance of 1."""
    rows = part.rows
    if not rows.is_sparse and (gaps := np.isnan(rows.data)).any():
        means = np.sum(rows.data, axis=0, where=~gaps) / np.maximum(np.sum(~gaps, axis=0), 1)
        rows = Rows(np.where(gaps, means, rows.data))
    moments = summarise(rows, task.seed, 0, part.weights)
    if task.is_pooled:  # these share their units, and one that hardly varies says little
        return unit_variance_scaling(moments.mean, np.full(rows.width, moments.variance.mean()))
    return unit_variance_scaling(moments.mean, moments.variance)


def _limits(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return bounds half a range beyond each column's values, at which a wild cell is stopped."""
    low, high = rows.data.min(axis=0).astype(float), rows.data.max(axis=0).astype(float)
    return low - (high - low) / 2, high + (high - low) / 2


def _search_wide(
    task: Task,
    data: Data,
    tuning: Tuning,
    standard: ColumnScaling,
    scaling: np.ndarray,
    stage: Stages,
) -> Result:
    choice = search(task, data, tuning, standard, stage)
    (factor, first), *others = choice.terms
    model = first.model(task.loss, factor, choice.blend.bias)
    limits = None if task.is_pooled or tuning.part.rows.is_sparse else _limits(tuning.part.rows)
    scaling = output_scaling(task, tuning.part, choice.blend.outputs, scaling)
    model = in_target_units(task, model, others, scaling, limits)
    return Result(model, choice.blend.outputs, choice.parts(), scaling, first.column_scaling)


def _fit_rows(
    task: Task, data: Data, schema: Schema | None, stage: Stages, warn: Callable[[str], None]
) -> tuple[_binding.Model, Findings]:
    stage("sampling")
    tuning = draw(data, task.effort, task.seed, allows_gaps=not task.is_pooled)
    meanings = [] if task.n_classes else _meanings(task, data)
    task, data, tuning, scaling = _task_for(data, tuning, task)
    rows = tuning.part.rows
    columns = schema.coded_columns if schema else [_binding.CodedColumn()] * rows.width
    if tuning.ends is None and twins.has_near_twins(rows, columns, task.seed):
        warn(twins.WARNING)
    standard = _unit_variance_scaling(task, tuning.part)
    is_plain = not tuning.has_gaps and all(column.is_plain_number for column in columns)
    if task.is_pooled or (is_plain and rows.width > task.effort.table_up_to):
        result = _search_wide(task, data, tuning, standard, scaling, stage)
    else:
        result = search_table(task, columns, data, tuning, scaling, stage)

    tick = stage("describing")
    groups = schema.groups() if schema else np.arange(rows.width)
    column_shares = np.zeros(0)
    if not task.is_pooled:
        text_groups = groups[[column.has_text for column in columns]].tolist()
        model = result.plain_model or result.model
        column_shares = importances(task, model, standard, rows, groups, tick, text_groups)
    held, spread = tuning.part.take(slice(len(result.held_outputs))), None
    outputs, thresholds = result.scaling[0] + result.scaling[1] * result.held_outputs, None
    if task.n_classes:
        scores, thresholds = _class_scores(held, outputs), set_thresholds(held, outputs)
    elif task.is_multilabel:
        scores = label_scores(held, outputs, scaling)
    else:
        least = np.where(np.array(meanings) == "never negative", -scaling[0] / scaling[1], -np.inf)
        scores = _value_scores(held, np.maximum(result.held_outputs, least), scaling[1])
        if result.column_scaling:
            spread = calibrate(
                task, result.column_scaling, tuning.part, result.held_outputs, scaling
            )
    if meanings:
        result.model.set_meanings(meanings)
    parts = sorted((part for part in result.parts if part[1]), key=lambda part: -part[1])
    return result.model, Findings(
        n_rows=data.n_rows,
        n_tuning_rows=data.n_rows if tuning.is_whole else rows.n_rows,
        n_held_rows=held.rows.n_rows,
        parts=parts or [("a constant: no column helped", 1.0)],
        scores=scores,
        warped=[],
        importances=column_shares,
        means=standard.mean,
        spread=spread,
        treatments=_treatments(result, groups),
        recalls_rows=result.plain_model is not None,
        validation=_validation(held),
        set_thresholds=thresholds,
    )


def _least_targets(part: Part) -> np.ndarray:
    has_weight = True if part.weights is None else part.weights[:, None] > 0
    return np.min(part.targets, axis=0, where=has_weight, initial=np.inf)


def _meanings(task: Task, data: Data) -> list[str]:
    """Return what each output of a regression stands for."""
    least = data.total(_least_targets, lambda a, b: np.minimum(a, b))
    if task.is_multilabel:
        return ["log odds"] * len(least)
    return ["never negative" if value >= 0 else "any value" for value in least]


def _validation(held: Part) -> str:
    if held.groups is not None:
        which = "whole groups" if held.times is None else "the latest whole groups"
        return f"They were held out as {which}, {len(np.unique(held.groups)):,} in all."
    if held.times is not None:
        return "They are the latest rows, predicted from the earlier ones."
    return "They were held out at random, which assumes that rows are independent."


def _treatments(result: Result, groups: np.ndarray) -> list[str] | None:
    """Return what a table's model makes of each of the user's columns."""
    if not result.model.has_table:
        return None
    names: list[dict[str, None]] = [{} for _ in range(groups.max() + 1)]
    for column, own in result.treatments.items():
        names[groups[column]] |= dict.fromkeys(own)
    return [", ".join(own) for own in names]


def _fit_images(
    task: Task, data: Data, given: tuple[int, ...], stage: Stages, warn: Callable[[str], None]
) -> tuple[_binding.Model, Findings]:
    tick, effort = stage("choosing patches"), task.effort
    few = draw(data, replace(effort, sample_rows=effort.patch_rows), task.seed)
    probe, _, few, _ = _task_for(data, few, task)
    shape, rows = find_shape((few.part.rows.width,), given), few.part.rows
    plan = choose_plan(probe, few, shape, tick)
    front = _binding.Front(plan.stages(rows, shape, effort.n_pooled, task.seed))

    tick = stage("pooling")
    front = images.with_projection(task, front, data)
    features = images.pool_all(front.alone(), data, task.threads, tick)
    # Pooled features are nearly linear already, and need half the width.
    effort = replace(effort, wide_width=effort.wide_width // 2, held_rows=effort.held_rows // 2)
    task = replace(task, is_pooled=True, effort=effort)
    model, findings = _fit_rows(task, features, None, stage, warn)
    front.add_to(model)

    regions = images.regions(shape)
    probe = replace(probe, effort=replace(effort, swaps=_IMAGE_SWAPS))
    effects = by_swapping(probe, model, rows.subset(slice(_SWAPPED_IMAGES)), regions, tick)
    return model, replace(
        findings,
        importances=shares((effects / np.bincount(regions))[regions]),
        means=summarise(rows, task.seed).mean,
        patches=plan.describe(shape, effort.n_pooled),
        has_unequal_lengths=rows.lengths is not None,
    )


def _class_scores(held: Part, outputs: np.ndarray) -> dict[str, float]:
    losses = -log_probabilities(outputs)[np.arange(len(outputs)), held.targets]
    return {
        "accuracy": float(np.average(best_class(outputs) == held.targets, weights=held.weights)),
        "log loss": float(np.average(losses, weights=held.weights)),
    }


def _value_scores(held: Part, outputs: np.ndarray, units: np.ndarray) -> dict[str, float]:
    errors = np.average((outputs - held.targets) ** 2, axis=0, weights=held.weights)
    return {"R^2": float(1 - errors.mean()), "RMSE": float(np.sqrt(np.mean(errors * units**2)))}
