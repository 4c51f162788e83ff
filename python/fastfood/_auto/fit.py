"""An automatic fit: sample the data, search, join the terms, and describe the result."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .. import _binding, _checks
from .._arrays import Rows
from .._learning.data import Data, Part
from .._learning.findings import Findings
from .._learning.labels import best_class, number_labels
from .._learning.model import Fitted
from .._learning.settings import AutoSettings
from .._maps.shapes import find_shape
from .._parallel import serial_blas
from .._progress import Stages, stages
from .._summary import summarise
from . import images
from .calibration import calibrate
from .efforts import EFFORTS
from .importance import by_swapping, importances, shares
from .patch_search import choose_plan
from .sample import Tuning, draw
from .search import N_STAGES, Choice, search
from .space import standard_space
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


def fit_auto(settings: AutoSettings, data: Data, seed: int, groups: np.ndarray | None) -> Fitted:
    """`groups` gives the user's column for each column of the data, if they differ."""
    effort, threads, classes = EFFORTS[settings.effort], _checks.threads(settings.threads), None
    n_stages = N_STAGES + (2 if settings.shape is None else 4)
    with serial_blas(), stages(n_stages, settings.verbose) as stage:
        if settings.classifies:
            data, classes = number_labels(data, settings.class_weight)
        n_classes = 0 if classes is None else len(classes)
        task = Task(n_classes, n_classes if n_classes > 2 else 1, effort, seed, threads)
        if settings.shape is None:
            model, findings = _fit_table(task, data, groups, stage)
        else:
            model, findings = _fit_images(task, data, settings.shape, stage)
    kind = "AutoRegressor" if classes is None else "AutoClassifier"
    is_flat, shape = data.is_flat and classes is None, settings.shape and tuple(settings.shape)
    return Fitted(kind, model, classes=classes, is_flat=is_flat, findings=findings, shape=shape)


def _fit_table(
    task: Task, data: Data, groups: np.ndarray | None, stage: Stages
) -> tuple[_binding.Model, Findings]:
    stage("sampling")
    task, data, tuning, scaling = _task_for(data, draw(data, task.effort, task.seed), task)
    rows = tuning.part.rows
    columns = summarise(rows, task.seed, 0, tuning.part.weights)
    if task.is_pooled:  # these share their units, and one that hardly varies says little
        standard = standard_space(columns.mean, np.full(rows.width, columns.variance.mean()))
    else:
        standard = standard_space(columns.mean, columns.variance)

    choice = search(task, data, tuning, standard, stage)
    model = _joined(task, choice, scaling)

    tick = stage("describing")
    groups = np.arange(rows.width) if groups is None else groups
    held, space, spread = choice.arena.held, choice.terms[0][1].space, None
    if not task.n_classes:
        spread = calibrate(task, space, tuning.part, held, choice.blend.outputs, scaling)
    return model, Findings(
        data.n_rows,
        data.n_rows if tuning.is_whole else rows.n_rows,
        held.rows.n_rows,
        choice.parts(),
        _scores(task, choice, scaling[1]),
        np.unique(groups[space.mix > 0]).tolist(),
        np.zeros(0) if task.is_pooled else importances(task, model, standard, rows, groups, tick),
        columns.mean,
        spread,
    )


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
    model, findings = _fit_table(task, features, None, stage)
    front.add_to(model)

    regions, probe = images.regions(shape), replace(probe, effort=replace(effort, swaps=1000))
    effects = by_swapping(probe, model, rows.subset(slice(256)), regions, tick)
    return model, replace(
        findings,
        importances=shares((effects / np.bincount(regions))[regions]),
        means=summarise(rows, task.seed).mean,
        patches=plan.describe(shape, effort.n_pooled),
    )


def _joined(task: Task, choice: Choice, scaling: np.ndarray) -> _binding.Model:
    """One model of libmckernel, in the targets' own units."""
    (factor, first), *others = choice.terms
    model = first.model(task.loss, factor, choice.blend.bias)
    added = [term.model(task.loss, factor) for factor, term in others]
    if not task.n_classes:
        model.set_scaling(target_offset=scaling[0])
        for each in (model, *added):
            each.set_scaling(target_scale=scaling[1])
    for each in added:
        model.add(each)
    return model


def _scores(task: Task, choice: Choice, units: np.ndarray) -> dict[str, float]:
    held, blend = choice.arena.held, choice.blend
    if task.n_classes:
        hits = best_class(blend.outputs) == held.targets
        log_loss = blend.loss / (1.0 if held.weights is None else held.weights.mean())
        return {
            "accuracy": float(np.average(hits, weights=held.weights)),
            "log loss": float(log_loss),
        }
    errors = np.average((blend.outputs - held.targets) ** 2, axis=0, weights=held.weights)
    return {"R^2": float(1 - errors.mean()), "RMSE": float(np.sqrt(np.mean(errors * units**2)))}
