"""The scale and quantiles of a kernel model's errors, from which its intervals come."""

import math
from dataclasses import dataclass

import numpy as np

from fastfood import _binding
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows, slices

N_KNOTS = 5  # of the prediction; model files depend on it


@dataclass(frozen=True)
class ErrorScale:
    """A model of the errors' variance and quantiles.

    The log variance is linear in a row's novelty, and piecewise linear in its prediction. Past the
    novelty of the known rows, the variance of y itself is added by degrees.
    """

    leverage_model: _binding.MapModel  # the squares of its outputs sum to a row's leverage
    novelties: np.ndarray  # log leverages: the least and greatest known, and that of a far row
    units: np.ndarray  # each output's standard deviation
    knots: np.ndarray  # predictions, of shape (outputs, N_KNOTS)
    coefficients: np.ndarray  # for each output: one for each knot, and one for the novelty
    levels: np.ndarray  # shares of the held-out rows
    quantiles: np.ndarray  # of their error / std, of shape (outputs, levels)
    # The log odds of an exact 0 at the knots, if there is a mass there. All else is of the others.
    zero_odds: np.ndarray | None = None

    def std(self, rows: Rows, predictions: np.ndarray, threads: int) -> np.ndarray:
        """Return a new observation's standard deviations, of shape (rows, outputs)."""
        novelty, (_, edge, far) = novelty_of(self.leverage_model, rows, threads), self.novelties
        variance = np.empty_like(predictions)
        for k, (knots, coefficients) in enumerate(zip(self.knots, self.coefficients, strict=True)):
            basis = basis_of(knots, predictions[:, k], self.novelties, novelty)
            variance[:, k] = np.exp(basis @ coefficients)
        beyond = np.maximum(novelty - edge, 0)[:, None] / (far - edge)
        return self.units * np.sqrt(variance + beyond**2 * np.maximum(variance, 1))

    def quantiles_of(
        self, predictions: np.ndarray, std: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return quantiles (rows, outputs, levels) and deviations, from those of `std`."""
        quantiles, std = np.empty((*predictions.shape, len(levels))), std.copy()
        for k, prediction in enumerate(predictions.T):
            zero = np.zeros((1, 1))  # the chance of an exact 0
            if self.zero_odds is not None:
                odds = np.interp(prediction, self.knots[k], self.zero_odds[k])
                zero = 1 / (1 + np.exp(-odds[:, None]))
            others = np.maximum(levels - zero, 1e-300) / (1 - zero)
            multiples = [
                _binding.multiple_at(p, self.levels, self.quantiles[k]) for p in others.flat
            ]
            values = prediction[:, None] + std[:, [k]] * np.reshape(multiples, others.shape)
            quantiles[:, k] = np.where(levels > zero, values, 0)
            std[:, k] = np.hypot(
                np.sqrt(zero[:, 0]) * prediction, np.sqrt(1 - zero[:, 0]) * std[:, k]
            )
        return quantiles, std


def novelty_of(leverage_model: _binding.MapModel, rows: Rows, threads: int) -> np.ndarray:
    novelty = np.empty(rows.n_rows)
    for cut in slices(rows.n_rows, 4096):
        roots = outputs_of(leverage_model, rows.subset(cut), threads)
        novelty[cut] = np.log(np.einsum("ij,ij->i", roots, roots) + math.ulp(0))
    return novelty


def basis_of(
    knots: np.ndarray, predictions: np.ndarray, novelties: np.ndarray, novelty: np.ndarray
) -> np.ndarray:
    hats = [np.interp(predictions, knots, peak) for peak in np.eye(N_KNOTS)]
    return np.column_stack([*hats, np.clip(novelty, *novelties[:2]) - novelties[0]])
