"""Fits a kernel model's error scale to its errors on the held-out rows."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._losses.regression import Regression
from fastfood._solvers.ridge.sums import Features
from fastfood._tabular.auto.kernel.column_scaling import ColumnScaling
from fastfood._tabular.auto.kernel.ridge import MaternKernel
from fastfood._tabular.auto.result import Result
from fastfood._tabular.auto.selection.validation import Validation

from .conformal import quantiles_at
from .error_scale import N_KNOTS, ErrorScale, basis_of, novelty_of
from .held_out_errors import NEVER_ZERO, held_out_errors

_LEVERAGE_FEATURES = 256  # few, since every interval makes them
_LEVERAGE_ROWS = 6000  # on which those are fitted
_CONTRAST = 100.0  # the least ratio of a far row's leverage to a typical row's
_MIN_SCALE = 0.1  # of the greatest: no column is ever quite irrelevant to being far
_LEVERAGE_NOISE = 0.01  # of the Gaussian process, whose kernel has a variance of 1
_BULK = 0.01, 0.99  # quantiles that leave out wild rows


def _leverage_model(
    column_scaling: ColumnScaling, batch: Batch, seed: int, threads: int
) -> tuple[_binding.MapModel, float]:
    """Return a narrow Gaussian process, and the leverage of a row that is far from all the others.

    A few random features cannot tell near from far unless the rows leave some of their directions
    empty. So the kernel is widened until they do.
    """
    floor = _MIN_SCALE * column_scaling.scale.max() * np.sign(column_scaling.scale)
    column_scaling = replace(column_scaling, scale=np.maximum(column_scaling.scale, floor))
    rows = batch.take(slice(_LEVERAGE_ROWS)).rows
    stretch = 2 * min(1.0, 4 / column_scaling.length)
    for _ in range(8):
        native_map = MaternKernel(math.inf, stretch).map(rows.width, _LEVERAGE_FEATURES, seed)
        model = column_scaling.model(native_map, _LEVERAGE_FEATURES, "squared_error")
        F = Features(model, threads).of(rows).astype(np.float64)
        values, vectors = np.linalg.eigh(F.T @ F)
        inverses = 1 / (np.maximum(values, 0) + _LEVERAGE_NOISE)
        if inverses.mean() > _CONTRAST * (values @ inverses) / rows.n_rows:
            break
        stretch /= 2
    model.set_weights((vectors * np.sqrt(inverses)).T, np.zeros(_LEVERAGE_FEATURES), 0)
    return model, float(inverses.mean())


def _log_variance(basis: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fit the log variance of the errors as a combination of the basis's columns.

    It maximises Laplace's likelihood, which a few wild errors sway less than the normal one.
    """
    flat = np.append(np.full(N_KNOTS, 2 * math.log(np.average(errors, weights=weights))), 0)
    centre = np.average(basis[:, -1], weights=weights)

    def objective(change: np.ndarray) -> tuple[float, np.ndarray]:
        logs = (basis @ (flat + change) - centre * change[-1]) / 2
        ratios = errors * np.exp(-logs)
        slopes = weights * (1 - ratios) / 2
        gradient = slopes @ basis - np.append(np.zeros(N_KNOTS), centre * slopes.sum())
        # The prior keeps few rows from giving uneven widths.
        return weights @ (logs + ratios) + 2 * change @ change, gradient + 4 * change

    bounds = [(-12, 12)] * N_KNOTS + [(0, 2)]
    change = minimize(objective, np.zeros_like(flat), jac=True, method="L-BFGS-B", bounds=bounds).x
    return flat + change - np.append(np.full(N_KNOTS, centre * change[-1]), 0)


def _zero_odds(hats: np.ndarray, is_zero: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the log odds of an exact 0 at each knot, from the rows near it."""
    if not is_zero.any():
        return np.full(N_KNOTS, NEVER_ZERO)
    share = np.average(is_zero, weights=weights)
    return np.log((weights * is_zero @ hats + share) / (weights * ~is_zero @ hats + 1 - share))


def calibrate(result: Result, validation: Validation, seed: int, threads: int) -> ErrorScale | None:
    """Fit the error scale on the held-out rows. Return None unless it is a kernel regression."""
    objective, column_scaling = result.objective, result.column_scaling
    if not (column_scaling and isinstance(objective, Regression) and objective.has_intervals):
        return None
    held_out = held_out_errors(objective, result.held_out_scores, validation.encoded(objective))
    scaler = objective.y_scaler
    leverage_model, far = _leverage_model(column_scaling, validation.batch, seed, threads)
    novelty = novelty_of(leverage_model, held_out.batch.rows, threads)
    if not validation.given:  # it was fitted on these rows: use leave-one-out leverages
        leverage = np.minimum(np.exp(novelty), 1 - 1e-4)
        novelty = np.log(leverage / (1 - leverage))
    least, edge = np.quantile(novelty, _BULK)
    novelties = np.array([least, min(edge, math.log(far) - 1), math.log(far)])
    novelties[0] = novelties[:2].min()
    levels = held_out.levels
    knots, coefficients, quantiles, zero_odds = [], [], [], []
    for predictions, errors, is_zero, is_sized in zip(
        held_out.predictions.T,
        held_out.errors.T,
        held_out.is_zero.T,
        held_out.is_sized.T,
        strict=True,
    ):
        low, high = np.quantile(predictions, _BULK)
        knots.append(np.linspace(low, max(high, low + 1e-6), N_KNOTS))
        basis = basis_of(knots[-1], predictions, novelties, novelty)
        zero_odds.append(_zero_odds(basis[:, :N_KNOTS], is_zero, held_out.weights))
        basis, errors, weights = basis[is_sized], errors[is_sized], held_out.weights[is_sized]
        log_variance = _log_variance(basis, np.maximum(abs(errors), 1e-12), weights)
        ratios = errors * np.exp(-basis @ log_variance / 2)
        size = math.sqrt(np.average(ratios**2, weights=weights)) + 1e-12
        log_variance[:N_KNOTS] += 2 * math.log(size)
        coefficients.append(log_variance)
        quantiles.append(quantiles_at(levels, ratios / size, weights, held_out.independent_share))
    in_units = scaler.mean[:, None] + scaler.std[:, None] * np.array(knots)
    return ErrorScale(
        leverage_model,
        novelties,
        scaler.std,
        in_units,
        np.array(coefficients),
        levels,
        np.array(quantiles),
        np.array(zero_odds) if held_out.is_zero.any() else None,
    )
