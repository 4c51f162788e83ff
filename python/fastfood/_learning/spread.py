"""How far a new observation may lie from its prediction, for a model without look-ups."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import _binding
from .._support.arrays import Rows, slices
from .passes import outputs_of

N_KNOTS = 5  # of the prediction; model files depend on it


@dataclass(frozen=True)
class Spread:
    """A model of the errors' variance and quantiles.

    The log variance is linear in a row's novelty, and piecewise linear in its prediction. Past the
    novelty of the known rows, the variance of y itself is added by degrees.
    """

    leverage_model: _binding.Model  # the squares of its outputs sum to a row's leverage
    novelties: np.ndarray  # log leverages: the least and greatest known, and that of a far row
    units: np.ndarray  # each output's standard deviation
    knots: np.ndarray  # predictions, of shape (outputs, N_KNOTS)
    coefficients: np.ndarray  # for each output: one for each knot, and one for the novelty
    levels: np.ndarray  # shares of the held-out rows
    quantiles: np.ndarray  # of their error / std, of shape (outputs, levels)

    def std(self, rows: Rows, predictions: np.ndarray, threads: int) -> np.ndarray:
        """Return a new observation's standard deviations, of shape (rows, outputs)."""
        novelty, (_, edge, far) = novelty_of(self.leverage_model, rows, threads), self.novelties
        variance = np.empty_like(predictions)
        for k, (knots, coefficients) in enumerate(zip(self.knots, self.coefficients, strict=True)):
            basis = basis_of(knots, predictions[:, k], self.novelties, novelty)
            variance[:, k] = np.exp(basis @ coefficients)
        beyond = np.maximum(novelty - edge, 0)[:, None] / (far - edge)
        return self.units * np.sqrt(variance + beyond**2 * np.maximum(variance, 1))

    def multiples(self, level: float) -> np.ndarray:
        """Return each output's quantile of the error at this level, in standard deviations."""
        return np.array([_binding.multiple_at(level, self.levels, q) for q in self.quantiles])


def novelty_of(leverage_model: _binding.Model, rows: Rows, threads: int) -> np.ndarray:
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
