"""Fits the Spread of a model of wide rows to the errors on the held-out rows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from .. import _binding
from .._learning.objectives.regression import Regression
from .._learning.parts import Part
from .._learning.ridge_sums import Features
from .._learning.spread import N_KNOTS, Spread, basis_of, novelty_of
from .column_scaling import ColumnScaling
from .conformal import quantile_levels, quantiles_at, tempered_weights
from .result import Result
from .ridges import MaternKernel
from .validation import Validation

_LEVERAGE_FEATURES = 256  # few, since every interval makes them
_LEVERAGE_ROWS = 6000  # on which those are fitted
_CONTRAST = 100.0  # the least ratio of a far row's leverage to a typical row's
_LEAST_SCALE = 0.1  # of the greatest: no column is ever quite irrelevant to being far
_MOST_HELD = 10_000  # rows: more would not move a quantile
_LEVERAGE_NOISE = 0.01  # of the Gaussian process, whose kernel has a variance of 1
_BULK = 0.01, 0.99  # quantiles that leave out wild rows


def _leverage_model(
    column_scaling: ColumnScaling, part: Part, seed: int, threads: int
) -> tuple[_binding.Model, float]:
    """Return a narrow Gaussian process, and the leverage of a row that is far from all the others.

    A few random features cannot tell near from far unless the rows leave some of their directions
    empty. So the kernel is widened until they do.
    """
    floor = _LEAST_SCALE * column_scaling.scale.max() * np.sign(column_scaling.scale)
    column_scaling = replace(column_scaling, scale=np.maximum(column_scaling.scale, floor))
    rows = part.take(slice(_LEVERAGE_ROWS)).rows
    stretch = 2 * min(1.0, 4 / column_scaling.length)
    for _ in range(8):
        made = MaternKernel(math.inf, stretch).map(rows.width, _LEVERAGE_FEATURES, seed)
        model = column_scaling.model(made, _LEVERAGE_FEATURES, "squared_error")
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


def calibrate(result: Result, validation: Validation, seed: int, threads: int) -> Spread | None:
    """Return the spread of new observations, if the result is a kernel regression.

    It is learnt from the errors on held-out rows.
    """
    objective, column_scaling = result.objective, result.column_scaling
    if not (column_scaling and isinstance(objective, Regression) and objective.has_intervals):
        return None
    held, scaler = result.held.take(slice(_MOST_HELD)), objective.y_scaler
    outputs = scaler.scale(objective.predictions(result.held_scores[:_MOST_HELD]))
    observed = scaler.scale(objective.decode(held.targets))
    leverage_model, far = _leverage_model(column_scaling, validation.part, seed, threads)
    novelty = novelty_of(leverage_model, held.rows, threads)
    if not validation.given:  # the process saw these rows, so find what each has when left out
        leverage = np.minimum(np.exp(novelty), 1 - 1e-4)
        novelty = np.log(leverage / (1 - leverage))
    least, edge = np.quantile(novelty, _BULK)
    novelties = np.array([least, min(edge, math.log(far) - 1), math.log(far)])
    novelties[0] = novelties[:2].min()
    weights = tempered_weights(held)
    levels = quantile_levels(weights)
    knots, coefficients, quantiles = [], [], []
    for predictions, targets in zip(outputs.T, observed.T, strict=True):
        low, high = np.quantile(predictions, _BULK)
        knots.append(np.linspace(low, max(high, low + 1e-6), N_KNOTS))
        basis = basis_of(knots[-1], predictions, novelties, novelty)
        errors = np.maximum(abs(targets - predictions), 1e-12)
        found = _log_variance(basis, errors, weights)
        ratios = errors * np.exp(-basis @ found / 2)
        size = math.sqrt(np.average(ratios**2, weights=weights))
        found[:N_KNOTS] += 2 * math.log(size)
        coefficients.append(found)
        signed = np.sign(targets - predictions) * ratios / size
        quantiles.append(quantiles_at(levels, signed, weights))
    in_units = scaler.mean[:, None] + scaler.std[:, None] * np.array(knots)
    return Spread(
        leverage_model,
        novelties,
        scaler.std,
        in_units,
        np.array(coefficients),
        levels,
        np.array(quantiles),
    )
