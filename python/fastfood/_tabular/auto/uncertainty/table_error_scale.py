"""Learns how far observations lie below and above their prediction, from the held-out errors.

The logarithm of each side's scale is an additive model of the features and of the prediction. It is
built in a few steps. Each fits one statistic of the scaled errors, and is kept as far as it
improves the quantiles of rows that it did not see. Those rows then calibrate the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._losses.base import Scaler
from fastfood._losses.classification import LogLoss
from fastfood._losses.regression import Regression
from fastfood._losses.squared_error import SquaredError
from fastfood._tabular.auto.selection.blend import blend
from fastfood._tabular.auto.table.additive.solver import fit_additive
from fastfood._tabular.auto.table.candidates import TableProblem
from fastfood._tabular.auto.table.draft import stored_bins
from fastfood._tabular.auto.table.features.feature import (
    Feature,
    constant_feature,
    first_bins,
    in_order,
    number_feature,
    positions_in,
)
from fastfood._tabular.auto.task import Task
from fastfood._tabular.models.frames import coded_rows

from .conformal import quantiles_at
from .held_out_errors import NEVER_ZERO, HeldOutErrors, held_out_errors

_MIN_ROWS = 50  # for the scale to vary
_MAX_FEATURES = 40  # these two keep it a small share of a fit
_MAX_BINS = 400
_FEW_FEATURES = 40  # that are all tried
_FEATURE_KNOTS = 6  # a scale varies more slowly than a mean
_PREDICTION_KNOTS = 10
_LEVELS = np.array([0.05, 0.25, 0.75, 0.95])  # of the quantiles that judge a step
_LEVEL_WEIGHTS = np.array([4.0, 1, 1, 4])  # the tails' losses are smaller, and matter more
_FACTORS = np.array([0, 0.4, 0.7, 1, 1.4, 2])  # of a step
_MAX_SCALE = 4.0  # in deviations of the target, unless held-out rows had a greater one
_PREDICTION = -1  # as a feature's input
_BOUNDS = 0.05, 0.95  # of the 90% interval, which the steps aim at
_WILD_SIZE = 5  # mean errors
_WILD_SHARE_OF_BOUND = 1.5
_FAR_ERROR, _MIN_STRENGTH = 3.0, 0.1  # no column is ever quite irrelevant to being far


def _log_size(z: np.ndarray) -> np.ndarray:
    """Return the log of each error's size, offset so that errors near 0 cannot dominate."""
    return np.log(abs(z) + 0.05 * abs(z).mean())


def _size(z: np.ndarray) -> np.ndarray:
    """Return each error's size, as Laplace's likelihood weighs it, capped against wild errors."""
    return np.minimum(abs(z) / abs(z).mean(), _WILD_SIZE)


def _skew(z: np.ndarray) -> np.ndarray:
    """Return how far each error lies towards the upper bound, or if negative the lower."""
    low, high = np.maximum(abs(np.quantile(z, _BOUNDS)), 1e-3 * abs(z).mean())
    above, below = (np.clip(share, 0, _WILD_SHARE_OF_BOUND) for share in (z / high, -z / low))
    return above**2 - below**2


def _misses(z: np.ndarray) -> np.ndarray:
    """Return 3 for each error outside the central 90%, and 0 for the others.

    3 is about the change in the log scale for each unit of the share that is missed.
    """
    low, high = np.quantile(z, _BOUNDS)
    return 3.0 * ((z < low) | (z > high))


# Each step's statistic, and how it moves the lower and the upper scale.
_STEPS: list[tuple[Callable[[np.ndarray], np.ndarray], tuple[int, int]]] = [
    (_log_size, (1, 1)),
    (_size, (1, 1)),
    (_skew, (-1, 1)),
    (_misses, (1, 1)),
]


def _scaled(errors: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
    return errors * np.exp(-np.where(errors > 0, log_scales[:, 1], log_scales[:, 0]))


def _pinball_loss(errors: np.ndarray, log_scales: np.ndarray, weights: np.ndarray) -> float:
    multiples = np.quantile(_scaled(errors, log_scales), _LEVELS)
    excess = errors - multiples[:, None] * np.exp(log_scales.T)[(multiples > 0).astype(int)]
    return float(_LEVEL_WEIGHTS @ (excess * (_LEVELS[:, None] - (excess < 0))) @ weights)


def _coarse(index: int, feature: Feature, weights: np.ndarray) -> Feature | None:
    """Return a feature of the held-out rows with fewer knots, over the positions in `feature`."""
    positions = feature.positions
    if not feature.is_ordered:
        return replace(feature, input=index)
    bins = np.where(positions == len(feature.knots), np.nan, np.rint(positions))
    if not (coarse := number_feature(index, feature.column, bins, weights, _FEATURE_KNOTS)):
        return None
    exact = _binding.locate(np.where(np.isnan(bins), np.nan, positions), coarse.knots, True)
    return replace(coarse, positions=exact)


def _max_informative(features: list[Feature], sizes: np.ndarray) -> list[Feature]:
    """Return the features that best explain the errors' sizes, by F statistic, within a budget."""
    sizes = sizes - sizes.mean()

    def evidence(feature: Feature) -> float:
        bins = np.rint(feature.positions).astype(np.intp)
        counts = np.bincount(bins)
        explained = np.sum(np.bincount(bins, sizes) ** 2 / np.maximum(counts, 1))
        n_free = max(1, int(np.count_nonzero(counts)) - 1)
        return (explained / (sizes.var() + 1e-12) - n_free) / math.sqrt(n_free)

    # Among many features the best by chance would fit these rows' errors, and no others.
    least = 0 if len(features) <= _FEW_FEATURES else math.sqrt(2) * 2 * math.log(len(features))
    ranked = sorted(features, key=evidence, reverse=True)[:_MAX_FEATURES]
    ranked = [feature for feature in ranked if not least or evidence(feature) > least]
    return ranked[: int(np.sum(first_bins(ranked)[1:] <= _MAX_BINS))]


@dataclass(frozen=True)
class _Scales:
    """One output's log scales. Arrays have a column for each side."""

    held_out: np.ndarray  # of the held-out rows, each from the other folds
    effects: list[tuple[Feature, np.ndarray]]


def _learn_scales(
    task: Task, features: list[Feature], batch: Batch, folds: list[slice], n_steps: int
) -> _Scales:
    """Learn the errors' log scale as a sum over the features.

    The batch's targets are the errors. The prediction's feature takes the constant.
    """
    assert batch.weights is not None
    errors, rows = batch.targets[:, 0], positions_in(features)
    held_out = np.zeros((len(errors), 2))
    effects = np.zeros((rows.n_bins, 2))
    constant = np.zeros(2)
    for statistic, sides in _STEPS[:n_steps]:
        targets = statistic(_scaled(errors, held_out))
        if not (unit := targets.std()):
            continue
        standardised = replace(batch, targets=(targets[:, None] - targets.mean()) / unit)
        fit = fit_additive(task, features, rows, standardised, folds)
        step = unit * np.array(sides)
        weights = batch.weights * np.exp(-held_out.mean(axis=1))  # so that narrow rows count too
        losses = [
            _pinball_loss(errors, held_out + f * step * fit.out_of_fold, weights) for f in _FACTORS
        ]
        step *= _FACTORS[np.argmin(losses)]
        held_out, effects = held_out + step * fit.out_of_fold, effects + step * fit.effects
        constant += step * fit.bias
    return _Scales(held_out, _by_feature(features, effects, constant))


def _by_feature(
    features: list[Feature], effects: np.ndarray, constant: np.ndarray
) -> list[tuple[Feature, np.ndarray]]:
    pieces = zip(features, np.split(effects, first_bins(features)[1:-1]), strict=True)
    return [
        (feature, values + constant * (feature.input == _PREDICTION)) for feature, values in pieces
    ]


def _on_bins(coarse: Feature, effects: np.ndarray, feature: Feature) -> np.ndarray:
    """Return a coarse feature's effects on the bins of the feature that it was made from."""
    if not feature.is_ordered:
        return effects
    at_knots = [
        np.interp(np.arange(len(feature.knots)), coarse.knots, column) for column in effects[:-1].T
    ]
    return np.vstack([np.column_stack(at_knots), effects[-1]])


def _evenly_long(knots: np.ndarray, count: int) -> np.ndarray:
    """Pad rising knots to the length `count`, with knots just beyond the last."""
    knots = np.unique(knots)
    step = max(1.0, abs(knots[-1])) * 1e-3
    return np.append(knots, knots[-1] + step * np.arange(1, 1 + count - len(knots)))


@dataclass(frozen=True)
class _AdditiveScale:
    """An additive model of the features and the prediction, with a column for each result."""

    knots: np.ndarray  # standardised predictions
    at_knots: np.ndarray
    effects: np.ndarray  # of all the table's bins

    def at(self, knots: np.ndarray) -> np.ndarray:
        return np.array([np.interp(knots, self.knots, curve) for curve in self.at_knots.T])

    def _with_rises(self, least: np.ndarray | float, most: np.ndarray | float) -> "_AdditiveScale":
        """Bound each rise from one knot to the next, and keep each curve's mean."""
        rises = np.clip(np.diff(self.at_knots, axis=0), least, most)
        curves = np.vstack([np.zeros(self.at_knots.shape[1]), rises]).cumsum(axis=0)
        return replace(self, at_knots=curves + np.mean(self.at_knots - curves, axis=0))

    def falling(self) -> "_AdditiveScale":
        return self._with_rises(-np.inf, 0)

    def with_rising_quantiles(self, zero: float) -> "_AdditiveScale":
        """Return log scales with which every quantile rises with the prediction.

        The upper one must not fall. The lower may grow in proportion to the prediction's distance
        from `zero`, at which quantiles stop.
        """
        growth = np.diff(self.knots) / np.maximum(self.knots[1:] - zero, 1e-12)
        return self._with_rises(np.array([-np.inf, 0]), np.column_stack([growth, growth + np.inf]))


class _ScaleLearner:
    """Fits additive models of the errors, with few knots, on some of the held-out rows."""

    def __init__(
        self, problem: TableProblem, held_out: HeldOutErrors, rows: np.ndarray, output: int
    ) -> None:
        self._task, self._all = problem.task, problem.layout.features
        self.weights = held_out.weights[rows] / held_out.weights[rows].mean()
        self._batch = replace(held_out.batch.take(rows), weights=self.weights)
        edges = np.unique(np.searchsorted(rows, [0, *(fold.stop for fold in held_out.folds)]))
        self._folds = list(map(slice, edges, edges[1:]))
        self._can_learn = len(rows) >= _MIN_ROWS and len(self._folds) > 1
        predictions = held_out.predictions[rows, output]
        prediction = number_feature(_PREDICTION, 0, predictions, self.weights, _PREDICTION_KNOTS)
        self._prediction = prediction or replace(constant_feature(len(rows)), input=_PREDICTION)
        self._positions = _positions_of(problem, held_out, rows) if self._can_learn else {}

    def _features_for(self, sizes: np.ndarray) -> list[Feature]:
        coarse = (
            _coarse(index, replace(self._all[index], positions=positions), self.weights)
            for index, positions in self._positions.items()
        )
        return in_order(
            [self._prediction, *_max_informative([feature for feature in coarse if feature], sizes)]
        )

    def _sum_of(self, pieces: list[tuple[Feature, np.ndarray]]) -> _AdditiveScale:
        bins = first_bins(self._all)
        effects = np.zeros((bins[-1], pieces[0][1].shape[1]))
        for feature, values in pieces:
            if feature.input == _PREDICTION:
                at_knots = values[:-1]
            else:
                start, stop = bins[feature.input : feature.input + 2]
                effects[start:stop] = _on_bins(feature, values, self._all[feature.input])
        return _AdditiveScale(self._prediction.knots, at_knots, effects)

    def log_scales(self, errors: np.ndarray) -> tuple[_AdditiveScale, np.ndarray]:
        """Return the log scales on both sides, and those of each row from the other folds."""
        # Each step is a fit for each output, so many outputs get fewer.
        n_outputs = self._task.n_outputs
        n_steps = 0
        if self._can_learn and abs(errors).mean() > 1e-12 and n_outputs <= 16:
            n_steps = len(_STEPS) if n_outputs <= 2 else 2
        features = self._features_for(_size(errors)) if n_steps else [self._prediction]
        task, batch = (
            replace(self._task, objective=SquaredError.standard(1)),
            replace(self._batch, targets=errors[:, None]),
        )
        scales = _learn_scales(task, features, batch, self._folds, n_steps)
        return self._sum_of(scales.effects), scales.held_out

    def zero_odds(self, is_zero: np.ndarray) -> _AdditiveScale:
        """Return the log odds of an exact 0."""
        objective, features = LogLoss.of(2), [self._prediction]
        batch = replace(self._batch, targets=is_zero.astype(np.int32))
        effects, constant = np.zeros((self._prediction.n_bins, 1)), objective.first_scores(batch)
        if not is_zero.any():
            constant = np.array([NEVER_ZERO])
        elif self._can_learn:
            features, task = (
                self._features_for(1.0 * is_zero),
                replace(self._task, objective=objective),
            )
            fit = fit_additive(task, features, positions_in(features), batch, self._folds)
            calibration = blend(objective, [fit.out_of_fold], batch)
            effects = calibration.factors[0] * fit.effects
            constant = calibration.factors[0] * fit.bias + calibration.bias
        return self._sum_of(_by_feature(features, effects, constant))


def _positions_of(
    problem: TableProblem, held_out: HeldOutErrors, rows: np.ndarray
) -> dict[int, np.ndarray]:
    """Return the rows' positions in each feature that a scale may depend on, by its index."""
    layout = problem.layout
    # The latest period's errors are not the next one's, so a trend says nothing here. And a
    # monotone column may only act through the prediction.
    indices = [
        feature.index
        for feature in layout.features
        if feature.is_additive and not (feature.is_trend or feature.monotone)
    ]
    if not problem.validation.given:
        return {k: layout.features[k].positions[held_out.indices[rows]] for k in indices}
    positions = coded_rows(layout.locator, held_out.batch.rows.subset(rows)).positions()
    return {k: positions[:, k] for k in indices}


def _fit(
    problem: TableProblem, held_out: HeldOutErrors, scaler: Scaler, never_negative: np.ndarray
) -> _binding.TableErrorScale:
    """Return the scale of the errors in y's units, on the bins of the problem's features."""
    levels, every_row = held_out.levels, np.arange(len(held_out.indices))
    scales, odds, multiples, squares, ceilings = [], [], [], [], []
    is_monotone = any(feature.monotone for feature in problem.layout.features)
    for k, (errors, is_zero) in enumerate(zip(held_out.errors.T, held_out.is_zero.T, strict=True)):
        rows = every_row[held_out.is_sized[:, k]]
        learner = _ScaleLearner(problem, held_out, rows, k)
        log_scale, of_rows = learner.log_scales(errors[rows])
        if is_monotone:
            zero = -scaler.mean[k] / scaler.std[k] if never_negative[k] else -np.inf
            before, log_scale = log_scale, log_scale.with_rising_quantiles(zero)
            predictions = held_out.predictions[rows, k]
            of_rows = of_rows + (log_scale.at(predictions) - before.at(predictions)).T
        z, weights = _scaled(errors[rows], of_rows), learner.weights
        scales.append(log_scale)
        multiples.append(quantiles_at(levels, z, weights, held_out.independent_share))
        squares.append([np.average(z**2 * side, weights=weights) for side in (z < 0, z > 0)])
        widest = math.log(_MAX_SCALE / (math.sqrt(sum(squares[-1])) + 1e-12))
        ceilings.append(max(widest, of_rows.max() + 1))
        if held_out.is_zero.any():
            of_zero = _ScaleLearner(problem, held_out, every_row, k).zero_odds(is_zero)
            odds.append(of_zero.falling() if is_monotone else of_zero)

    in_units = []
    for k, sums in enumerate(scales):
        every = np.append(sums.knots, odds[k].knots) if odds else sums.knots
        in_units.append(np.unique(scaler.mean[k] + scaler.std[k] * every))
    knots = np.array([_evenly_long(values, max(map(len, in_units))) for values in in_units])
    standardised, log_units = scaler.scale(knots.T).T, np.log(scaler.std)
    error_scale = _binding.TableErrorScale(
        knots=knots,
        at_knots=np.array(list(map(_AdditiveScale.at, scales, standardised)))
        + log_units[:, None, None],
        effects=np.stack([each.effects for each in scales], axis=1),
        ceilings=ceilings + log_units,
        squares=np.array(squares),
        levels=levels,
        multiples=np.array(multiples),
    )
    if not odds:
        return error_scale
    at_knots = np.vstack(list(map(_AdditiveScale.at, odds, standardised)))
    return replace(
        error_scale, zero_at_knots=at_knots, zero_effects=np.hstack([each.effects for each in odds])
    )


def with_error_scale(
    problem: TableProblem, table: _binding.Table, scores: np.ndarray
) -> _binding.Table:
    """Return a regression's table with the scale of its errors, learnt from held-out scores.

    Far beyond a number's training values, the scale grows by a few times the number's strength.
    """
    objective, features, additive = (
        problem.task.objective,
        problem.layout.features,
        problem.additive,
    )
    if not (isinstance(objective, Regression) and objective.has_intervals):
        return table
    held_out = held_out_errors(objective, scores, problem.validation)
    learnt = _fit(problem, held_out, objective.y_scaler, objective.least >= 0)
    strengths = additive.strengths_of(features) if additive else np.zeros(len(features))
    far_errors = _FAR_ERROR * (strengths[:, None] + _MIN_STRENGTH)
    typical_errors = np.sqrt(np.average(held_out.errors**2, axis=0, weights=held_out.weights))
    far_rises = np.log1p(far_errors / (typical_errors + 1e-6))
    far_rises[[feature.index for feature in features if feature.monotone]] = 0
    sources, outer = stored_bins(features)
    effects = learnt.effects[sources]
    effects[outer >= 0] += far_rises[outer[outer >= 0], :, None]
    zero_effects = None if learnt.zero_effects is None else learnt.zero_effects[sources]
    return replace(table, error_scale=replace(learnt, effects=effects, zero_effects=zero_effects))
