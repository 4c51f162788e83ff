"""Training on a given kernel, for every source of data: survey it, choose the map, solve."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .. import _binding
from .._maps.feature_map import native_of
from .._support import checks
from .._support.progress import progress
from . import ridge_sums, sgd
from .data import Arrays, Data
from .labels import number_labels
from .learnt_sigma import learn_sigma
from .model import KernelModel
from .parts import Part, join
from .ridge_equations import Ridge
from .settings import RidgeSettings, SGDSettings
from .survey import survey
from .target_scale import scale_targets

Settings = SGDSettings | RidgeSettings
_FAIR_ROWS = 20  # that a bandwidth needs
_ROWS_FOR_HUBER = 64  # that show y's units


def fit(
    settings: Settings,
    data: Data,
    seed: int,
    warn: sgd.Warn,
    earlier: KernelModel | None = None,
    standardised: np.ndarray | None = None,
) -> KernelModel:
    """Train a model on the kernel that the settings give.

    `earlier` is the model to go on from, for a warm start. `standardised` marks the columns to
    bring to unit variance.
    """
    if isinstance(settings, RidgeSettings):
        ridge_sums.check_side(data.n_rows, settings.n_components)
        fitted = _add_to_ridge(settings, _begin(settings, data, seed, None, standardised), data)
        fitted.solved()
        return fitted
    classes = None if earlier is None else earlier.classes
    if settings.classifies:
        data, classes = number_labels(data, settings.class_weight, classes)
    if earlier is None:
        fitted = _begin(settings, data, seed, classes, standardised)
    else:
        fitted = _warm(settings, earlier, data)
    descent, scores = sgd.descend(settings, fitted.native, data, warn)
    losses = descent.loss_curve
    return replace(
        fitted,
        native=descent.model,
        n_iter=len(losses),
        loss_curve=losses,
        validation_scores=scores,
    )


def fit_more(
    settings: Settings,
    data: Arrays,
    seed: int,
    warn: sgd.Warn,
    earlier: KernelModel | None,
    classes: np.ndarray | None = None,
) -> KernelModel:
    """Learn from the next rows of a stream. The first ones fix the map."""
    if earlier is not None:
        _check_outputs(earlier, data.whole.targets)
    elif settings.depends_on_data and data.n_rows < _FAIR_ROWS:
        warn(
            f"the first partial_fit fixes the bandwidth, and {data.n_rows} row(s) are too few for "
            f"that: set sigma or gamma, or start with at least {_FAIR_ROWS} rows"
        )
    if isinstance(settings, RidgeSettings):
        if earlier is None:
            return _add_to_ridge(settings, _begin(settings, data, seed), data)
        state = earlier.state("partial_fit")
        if bool(settings.fit_intercept) != state.has_intercept:
            raise ValueError("fit_intercept changed since the first call: call fit")
        data.whole.rows.check_finite()
        later = _add_to_ridge(settings, earlier, data)
        return replace(later, ridge=state.followed_by(later.state("partial_fit"), data.whole))
    if settings.classifies:
        data, classes = number_labels(data, settings.class_weight, classes)
    if earlier is None:  # rows of no weight are better than none to fix a map by
        has_weight = data.whole.weights is None or data.whole.weights.any()
        first = data if has_weight else Arrays(replace(data.whole, weights=None), data.is_flat)
        earlier = _begin(settings, first, seed, classes)
    if settings.loss != earlier.native.loss:
        raise ValueError(
            f"loss changed from {earlier.native.loss!r} to {settings.loss!r}: call fit"
        )
    if settings.loss == "huber" and (earlier.first_rows or not earlier.native.rows_seen):
        return _begin_huber(settings, earlier, data.whole, warn)
    sgd.continue_stream(settings, earlier.native, data.whole, warn)
    return replace(earlier, n_iter=1)


def _begin_huber(
    settings: SGDSettings, earlier: KernelModel, part: Part, warn: sgd.Warn
) -> KernelModel:
    """Train on the first rows of a stream with Huber's loss.

    Huber's steps are bounded in y's units, which a stream's first few rows do not show. So those
    rows are kept, and learnt afresh in better units as more arrive.
    """
    part = part.weighted()
    if not part.rows.n_rows:
        return replace(earlier, n_iter=1)
    part = replace(
        part, weights=np.ones(len(part.targets)) if part.weights is None else part.weights
    )
    model, rows = earlier.native.copy(), join(*filter(None, [earlier.first_rows]), part)
    if earlier.first_rows:
        scale_targets(model, found := survey(Arrays(rows), model.map.seed))
        model.calibrate(found.rows.sample)
        weights, bias = model.weights()
        model.set_weights(np.zeros_like(weights), np.zeros_like(bias), 0)
    sgd.continue_stream(settings, model, rows, warn)
    kept = rows if rows.rows.n_rows < _ROWS_FOR_HUBER else None
    return replace(earlier, native=model, n_iter=1, first_rows=kept)


def _begin(
    settings: Settings,
    data: Data,
    seed: int,
    classes: np.ndarray | None = None,
    standardised: np.ndarray | None = None,
) -> KernelModel:
    """Survey the data and choose the map: a model of zero weights."""
    is_ridge = isinstance(settings, RidgeSettings)
    found = survey(data, seed, is_ridge, checks.threads(settings.threads))
    unit = None if standardised is None else np.where(standardised, found.rows.spread, 1.0)
    if found.values is None:
        assert classes is not None
        n_outputs = 1 if len(classes) == 2 else len(classes)
    else:
        n_outputs = len(found.values.mean)
        checks.integer("the number of outputs", n_outputs, 1, _binding.MAX_OUTPUTS)
    learnt = None
    if isinstance(settings, RidgeSettings) and settings.learns_sigma:
        learnt = learn_sigma(settings, data, found, seed)
    made = native_of(settings.build(found.rows, seed, centres=True, unit=unit, learnt=learnt))
    model = _binding.Model.create(
        made, n_outputs, getattr(settings, "loss", "squared_error"), is_ridge
    )
    model.set_scaling(found.rows.mean, None if unit is None else 1 / unit)
    if isinstance(settings, RidgeSettings):
        assert found.values is not None
        model.set_scaling(target_offset=found.values.mean if settings.fit_intercept else None)
        return KernelModel("FastfoodRidge", model, is_flat=data.is_flat)
    model.calibrate(found.rows.sample)
    if found.values is None:
        return KernelModel("FastfoodClassifier", model, classes=classes)
    scale_targets(model, found)
    return KernelModel("FastfoodRegressor", model, is_flat=data.is_flat)


def _warm(settings: SGDSettings, earlier: KernelModel, data: Data) -> KernelModel:
    """Return a copy of the earlier model, calibrated for these rows."""
    model = earlier.native.copy()
    changed = "loss" if settings.loss != model.loss else settings.difference_from(model.map)
    if changed:
        raise ValueError(f"{changed} changed, so there is no model to go on from: unset warm_start")
    found = survey(data, model.map.seed)
    if len(found.rows.mean) != model.map.n_features:
        widths = f"X has {len(found.rows.mean)} features, and the model {model.map.n_features}"
        raise ValueError(f"{widths}: unset warm_start")
    if found.values is not None:
        _check_outputs(earlier, found.values.sample)
    model.calibrate(found.rows.sample)
    return replace(earlier, native=model, first_rows=None)


def _check_outputs(earlier: KernelModel, targets: np.ndarray) -> None:
    if targets.ndim == 2 and targets.shape[1] != (n_outputs := earlier.native.n_outputs):
        raise ValueError(f"y has {targets.shape[1]} outputs, but the model has {n_outputs}")


def _add_to_ridge(settings: RidgeSettings, fitted: KernelModel, data: Data) -> KernelModel:
    features = ridge_sums.Features(fitted.native, checks.threads(settings.threads))
    alpha = settings.penalty(fitted.native.n_outputs)
    n_before = fitted.ridge.statistics.n_rows if fitted.ridge else 0
    ridge_sums.check_side(n_before + data.n_rows, features.width)
    in_tasks = replace(features, threads=data.threads_for(features.threads))
    gather, combine = (partial(f, in_tasks) for f in (ridge_sums.gather, ridge_sums.combine))
    with progress("training", data.n_rows, settings.verbose) as tick:
        statistics = data.total(gather, combine, tick if settings.verbose else None)
    if fitted.ridge:
        statistics = combine(fitted.ridge.statistics, statistics)
    ridge = Ridge(features, statistics, alpha, bool(settings.fit_intercept))
    return replace(fitted, ridge=ridge, stored_likelihood=None)
