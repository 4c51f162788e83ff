"""An automatic fit: sample the data, search, join the terms, and describe the result."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ... import _binding, _checks
from ..._arrays import Rows
from ..._parallel import serial_blas
from ..._progress import stages
from ..._summary import summarise
from ..data import Data, Part
from ..labels import best_class, number_labels
from ..model import Fitted
from ..settings import AutoSettings
from .calibration import calibrate
from .efforts import EFFORTS
from .findings import Findings
from .importance import importances
from .sample import draw
from .search import N_STAGES, Choice, search
from .space import standard_space
from .task import Task


def _standardised(scaling: np.ndarray, part: Part) -> Part:
    return replace(part, targets=(part.targets - scaling[0]) / scaling[1])


def fit_auto(settings: AutoSettings, data: Data, seed: int, groups: np.ndarray | None) -> Fitted:
    """`groups` gives the user's column for each column of the data, if they differ."""
    effort, threads, classes = EFFORTS[settings.effort], _checks.threads(settings.threads), None
    with serial_blas(), stages(N_STAGES + 2, settings.verbose) as stage:
        stage("sampling")
        if settings.classifies:
            data, classes = number_labels(data, settings.class_weight)
        tuning = draw(data, effort, seed)
        rows, weights = tuning.part.rows, tuning.part.weights
        columns = summarise(rows, seed, 0, weights)
        standard = standard_space(columns.mean, columns.variance)
        if classes is None:
            values = summarise(Rows(tuning.part.targets, "y"), seed, 0, weights)
            n_outputs = _checks.integer(
                "the number of outputs", len(values.mean), 1, _binding.MAX_OUTPUTS
            )
            scaling = np.array([values.mean, values.spread])
            data = data.map(partial(_standardised, scaling))
            tuning = replace(tuning, part=_standardised(scaling, tuning.part))
        else:
            n_outputs = 1 if len(classes) == 2 else len(classes)
            scaling = np.array([np.zeros(n_outputs), np.ones(n_outputs)])
        task = Task(0 if classes is None else len(classes), n_outputs, effort, seed, threads)

        choice = search(task, data, tuning, standard, stage)
        model = _joined(task, choice, scaling)

        tick = stage("describing")
        groups = np.arange(rows.width) if groups is None else groups
        held, space, spread = choice.arena.held, choice.terms[0][1].space, None
        if classes is None:
            spread = calibrate(task, space, tuning.part, held, choice.blend.outputs, scaling)
        findings = Findings(
            data.n_rows,
            data.n_rows if tuning.is_whole else rows.n_rows,
            held.rows.n_rows,
            choice.parts(),
            _scores(task, choice, scaling[1]),
            np.unique(groups[space.mix > 0]).tolist(),
            importances(task, model, standard, rows, groups, tick),
            columns.mean,
            spread,
        )
    kind = "AutoRegressor" if classes is None else "AutoClassifier"
    return Fitted(
        kind, model, classes=classes, is_flat=data.is_flat and classes is None, findings=findings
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
