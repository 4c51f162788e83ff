"""Turns held-out predictions into validation scores, probabilities, and the sizes of errors."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from fastfood._data.labels import best_class, log_probabilities
from fastfood._losses.base import Scaler

from .cells import HeldOut
from .training_set import TrainingSet

_MIN_REPEATS = 8  # a row that came so often will come again
_MAX_ROWS = 50_000  # that calibrate
_MAX_KEPT_ERRORS = 2000
_TAIL_ROWS = 10  # beyond a quantile, for it to be trusted
# Normal priors on the log of the factor from scores to log odds, and on each class's shift.
_USUAL_LOG_FACTOR, _LOG_FACTOR_STD, _SHIFT_STD = 1.2, 1.0, 0.5


@dataclass(frozen=True)
class _ScoredRows:
    """The rows as they came whose distinct row was held out. All is in the training set's units."""

    given: np.ndarray  # indices among the rows as they came
    distinct: np.ndarray  # and among the distinct ones
    Y: np.ndarray
    weights: np.ndarray
    predictions: np.ndarray
    variances: np.ndarray
    is_repeated: np.ndarray


def _scored_rows(data: TrainingSet, held_out: HeldOut, alphas: np.ndarray) -> _ScoredRows:
    """Give each row as it came the prediction that left out its copies too.

    But where new rows will be repeats of old ones, as on a grid, it leaves out only itself.
    """
    positions = np.full(len(data), -1)
    positions[held_out.indices] = np.arange(len(held_out.indices))
    given = np.flatnonzero(positions[data.merged_into] >= 0)
    given = given[:: 1 + len(given) // _MAX_ROWS]
    distinct = data.merged_into[given]
    Y, weights = data.given_targets(given), data.given.row_weights[given]
    predictions = held_out.predictions[positions[distinct]]
    variances = held_out.variances[positions[distinct]]

    is_repeated = np.bincount(data.merged_into)[distinct] >= _MIN_REPEATS
    if not data.classifies:  # equal values are copies of one measurement
        differs = abs(Y - data.Y[distinct]).max(axis=1) > 1e-9
        is_repeated &= np.isin(distinct, distinct[differs])
    total, own = data.weights[distinct, None], weights[:, None]
    others = np.maximum(total - own, 1e-12 * total)
    others_mean = (total * data.Y[distinct] - own * Y) / others
    trust = is_repeated[:, None] * variances / (variances + alphas / others + 1e-300)
    predictions = predictions + trust * (others_mean - predictions)
    return _ScoredRows(
        given, distinct, Y, weights, predictions, variances * (1 - trust), is_repeated
    )


def calibrate_classes(
    data: TrainingSet, held_out: HeldOut, alphas: np.ndarray
) -> tuple[Scaler, dict[str, float]]:
    """Return what unscales the scores into log odds, and the validation scores."""
    rows = _scored_rows(data, held_out, alphas)
    scores, labels = rows.predictions, data.given.targets[rows.given]
    n_outputs = scores.shape[1]
    # Copies are no further evidence, and nor is the unit of the weights.
    evidence = np.count_nonzero(rows.is_repeated) + len(set(rows.distinct[~rows.is_repeated]))
    weights = rows.weights * evidence / rows.weights.sum()
    is_label = labels[:, None] == np.arange(max(2, n_outputs))

    def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        factor, shifts = np.exp(parameters[0]), parameters[1:]
        logs = log_probabilities(factor * scores + shifts)
        slopes = weights[:, None] * (np.exp(logs) - is_label)[:, -n_outputs:]
        gradient = np.append(factor * np.sum(slopes * scores), slopes.sum(axis=0))
        stds = np.repeat([_LOG_FACTOR_STD, _SHIFT_STD], [1, n_outputs])
        departures = (parameters - start) / stds
        return departures @ departures / 2 - weights @ logs[is_label], gradient + departures / stds

    start = np.append(_USUAL_LOG_FACTOR, np.zeros(n_outputs))
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 200}
    bounds = [(-10, 10)] + [(None, None)] * n_outputs
    best = optimize.minimize(cost, start, jac=True, bounds=bounds, options=options).x
    outputs = Scaler(best[1:], np.full(n_outputs, np.exp(best[0])))
    log_odds = outputs.unscale(scores)
    return outputs, {
        "accuracy": float(np.average(best_class(log_odds) == labels, weights=weights)),
        "log_loss": -float(np.average(log_probabilities(log_odds)[is_label], weights=weights)),
    }


@dataclass(frozen=True)
class Errors:
    """The sizes of a regression's errors. Each array's last axis is that of the outputs."""

    kernel_std: np.ndarray  # the function's deviation before any data, in y's units
    noise_std: np.ndarray  # that was learnt, for a typical row
    known_std: np.ndarray  # that was given, likewise
    ratios: np.ndarray  # held-out errors over their expected sizes, in rising order

    def factor(self, coverage: float) -> np.ndarray:
        """Return the multiple of its expected size that an error stays under, so often.

        It is a held-out quantile, as in conformal prediction. Past those that the rows can show,
        it grows as Student's t does.
        """
        count = len(self.ratios)

        def student(level: float) -> float:
            return special.stdtrit(count, (1 + level) / 2)

        def quantile(level: float) -> np.ndarray:
            return np.quantile(self.ratios, min(1, level * (count + 1) / count), axis=0)

        if count < 2 * _TAIL_ROWS:
            return student(coverage) * np.sqrt(np.mean(self.ratios**2, axis=0))
        trusted = min(coverage, 1 - _TAIL_ROWS / (count + 1))
        grown = quantile(trusted) * student(coverage) / student(trusted)
        return np.maximum(grown, quantile(coverage))


def _variance_among_copies(data: TrainingSet) -> np.ndarray:
    if len(data) == len(data.merged_into):
        return np.zeros(data.Y.shape[1])
    departures = data.given_targets(slice(None)) - data.Y[data.merged_into]
    return np.average(departures**2, axis=0, weights=data.given.row_weights)


def _value_scores(rows: _ScoredRows, units: np.ndarray) -> dict[str, float]:
    def mean(values: np.ndarray) -> np.ndarray:
        return np.average(values, axis=0, weights=rows.weights / rows.weights.max())

    errors = rows.predictions - rows.Y
    squares, variances = mean(errors**2), mean((rows.Y - mean(rows.Y)) ** 2)
    unexplained = np.where(variances > 0, squares / (variances + 1e-300), squares > 1e-20)
    return {
        "r2": float(np.mean(1 - unexplained)),
        "rmse": float(np.mean(units * np.sqrt(squares))),
        "mae": float(np.mean(units * mean(abs(errors)))),
    }


def calibrate_values(
    data: TrainingSet, held_out: HeldOut, alphas: np.ndarray, amplitudes: np.ndarray | None
) -> tuple[Errors, dict[str, float]]:
    """Return the sizes of errors, and the validation scores.

    Without `amplitudes`, the kernel's variance is that which explains the held-out errors.
    """
    if amplitudes is None:
        weights = data.weights[held_out.indices, None]
        squares = (held_out.predictions - data.Y[held_out.indices]) ** 2
        expected = held_out.variances + alphas / weights
        amplitudes = np.sum(weights * squares, axis=0) / (
            np.sum(weights * expected, axis=0) + 1e-300
        )
        amplitudes = np.where(amplitudes > 1e-24, amplitudes, 1.0)  # or y was constant
    rows = _scored_rows(data, held_out, alphas)
    among_copies = _variance_among_copies(data)
    noise = amplitudes * alphas * np.mean(1 / data.weights[data.merged_into]) + among_copies
    expected = amplitudes * (rows.variances + alphas / data.weights[rows.distinct, None])
    expected += among_copies
    known = np.zeros_like(noise)
    if data.known_noise is not None:
        known = data.known_noise.mean(axis=0)
        expected += data.known_noise[rows.distinct]
    ratios = np.sort(abs(rows.predictions - rows.Y) / np.sqrt(expected + 1e-300), axis=0)
    if len(ratios) > _MAX_KEPT_ERRORS:
        ratios = ratios[np.linspace(0, len(ratios) - 1, _MAX_KEPT_ERRORS).astype(int)]
    if len(data) < 3:  # which cannot check each other
        ratios = np.ones_like(ratios)
    units = data.scaler.std
    kernel_std, noise_std, known_std = units * np.sqrt([amplitudes, noise, known])
    return Errors(kernel_std, noise_std, known_std, ratios), _value_scores(rows, units)
