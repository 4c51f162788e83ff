"""A model in which the columns' effects multiply, as they do for prices and counts.

Its score is an additive model of the target's logarithm, and its output is a logistic curve of the
score: an exponential that levels off far above the targets. That curve's Fourier series is one tile
of waves, so the model is stored, served and explained as the learnt waves are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from ... import _binding
from ..._learning.objectives.regression import SquaredError
from ..._support.progress import Stages
from ..task import Task
from ..validation import Validation
from .additive import fit_additive
from .candidates import Problem
from .draft import Draft
from .fields import Field, positions_in

_LEAST_SKEW = 0.5  # below it, a sum describes the targets as well as a product
_CEILING = 4.0  # times the greatest target
_LEAST_SHIFT = 0.02  # of the mean, added before the logarithm
_NEWTON_STEPS = 12
_GREATEST_EXCESS = 10.0  # of a target over its prediction, as a multiple of that, in the second fit
# The series is within 3e-6 of the curve for scores up to 88 in size. Its harmonics are the odd
# numbers up to 127, which a file's one-byte phases hold exactly.
_HALF_PERIOD = 100.0
_FREQUENCIES = np.arange(1, 2 * _binding.TILE, 2) * np.pi / _HALF_PERIOD
_AMPLITUDES = 2 * np.pi / _HALF_PERIOD / np.sinh(np.pi * _FREQUENCIES)
_GREATEST_SCORE = 88.0


@dataclass(frozen=True)
class Series:
    """Fixed waves, in the arrays that trained ones have."""

    phases: np.ndarray
    weights: np.ndarray
    bias: np.ndarray


@dataclass(frozen=True)
class Product:
    """A candidate for the blend, like a bag of one member."""

    fields: list[Field]
    series: Series
    held_scores: np.ndarray
    n_bytes: int

    @staticmethod
    def accepts(field: Field) -> bool:
        return field.has_lookups

    @classmethod
    def fit(cls, problem: Problem, stage: Stages) -> list[Product]:
        objective, fields = problem.task.objective, problem.layout.accepted_by(cls.accepts)
        if type(objective) is not SquaredError or not fields or problem.validation.given:
            return []
        if any(field.monotone for field in fields):
            return []
        if not (found := _fit_product(problem.task, fields, problem.validation)):
            return []
        series, out_of_fold = found
        n_bytes = _binding.tile_bytes(series.phases.shape[1], 1)
        return [cls(fields, series, out_of_fold[: problem.validation.n_validating], n_bytes)]

    def parts(self) -> list[tuple[str, float]]:
        return [("a product of the columns' effects", 1.0)]

    def add_to(self, draft: Draft, factor: float) -> None:
        draft.add_waves(self.fields, self.series, factor)  # type: ignore[arg-type]


def _logistic_regression(x: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the intercept and the slope, by Newton's method with bounded steps."""
    X = np.column_stack([np.ones_like(x), x])
    line = np.array([logit(np.average(shares, weights=weights)), 0.0])
    for _ in range(_NEWTON_STEPS):
        fitted = expit(X @ line)
        curvature = (X.T * (weights * fitted * (1 - fitted))) @ X + 1e-9 * np.eye(2)
        step = np.linalg.solve(curvature, X.T @ (weights * (shares - fitted)))
        line += step / max(1.0, abs(step).max())
    return line


def _fit_scores(
    task: Task, fields: Sequence[Field], validation: Validation, shares: np.ndarray, shift: float
) -> tuple[np.ndarray, float, np.ndarray]:
    """Fit a score whose logistic curve predicts `shares`.

    Return its effects, its constant, and each row's prediction from the other folds.

    The first fit is to logarithms. The second is a step of Poisson regression from there, which
    mends their bias and gives large targets their due weight.
    """
    part, rows, folds = validation.part, positions_in(fields), validation.folds()
    assert part.weights is not None
    targets, weights = np.log(shares + shift), part.weights
    for _ in range(2):
        standardised = (targets[:, None] - targets.mean()) / (targets.std() or 1.0)
        own = replace(part, targets=standardised, weights=weights)
        additive = fit_additive(task, fields, rows, own, folds)
        intercept, slope = _logistic_regression(additive.out_of_fold[:, 0], shares, part.weights)
        scores = intercept + slope * additive.out_of_fold[:, 0]
        predicted = np.maximum(expit(scores), 1e-12)
        targets = scores + np.minimum(shares / predicted - 1, _GREATEST_EXCESS)
        weights = part.weights * predicted / np.average(predicted, weights=part.weights)
    return slope * additive.effects[:, 0], intercept + slope * additive.bias[0], predicted


def _fit_product(
    task: Task, fields: Sequence[Field], validation: Validation
) -> tuple[Series, np.ndarray] | None:
    """Return None unless there is one target, which is never negative and has a long tail."""
    part = validation.part
    if task.n_outputs > 1:
        return None
    assert part.weights is not None
    mean, unit, standardised = (
        task.objective.scaler.mean[0],
        task.objective.scaler.std[0],
        part.targets[:, 0],
    )
    y = mean + unit * standardised
    if y.min() < -1e-6 * unit or np.average(standardised**3, weights=part.weights) < _LEAST_SKEW:
        return None
    ceiling = _CEILING * y.max()
    shift = max(_LEAST_SHIFT, np.mean(y < 1e-6 * unit)) * mean
    shares = y.clip(min=0) / ceiling
    effects, constant, predicted = _fit_scores(task, fields, validation, shares, shift / ceiling)
    by_field = np.split(abs(effects), np.cumsum([field.n_slots for field in fields])[:-1])
    if abs(constant) + sum(own.max() for own in by_field) > _GREATEST_SCORE:
        return None
    # sin(a + b) = sin a cos b + cos a sin b. Trained weights are over the root of their number.
    angles, size = _FREQUENCIES * constant, ceiling / unit * np.sqrt(_binding.TILE) * _AMPLITUDES
    weights = np.concatenate([size * np.sin(angles), size * np.cos(angles)])
    bias = np.array([(ceiling / 2 - mean) / unit])
    series = Series(np.outer(effects, _FREQUENCIES)[None], weights[None, None], bias)
    return series, (ceiling * predicted[:, None] - mean) / unit
