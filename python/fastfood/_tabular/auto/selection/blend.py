"""Judges candidates by their scores on held-out rows, and weighs them into one model."""

from __future__ import annotations

import weakref
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize, nnls

from fastfood._data.batch import Batch
from fastfood._losses.base import Objective

_MIN_SHARE = 0.04  # below it, a candidate is not worth its time at prediction
_NORMAL_SHARE = 1 / 3  # of rows with normal errors are informative
_FEW_ROWS = 20  # informative ones, at which a blend must win by one more standard error


@dataclass(frozen=True)
class Blend:
    """A weighted sum of the candidates' scores, plus a bias."""

    factors: np.ndarray
    shares: np.ndarray  # of the model: the factors, without their candidates' units
    bias: np.ndarray
    scores: np.ndarray
    losses: np.ndarray  # each row's, times its weight

    @property
    def loss(self) -> float:
        return float(self.losses.mean())

    def beats(self, other: Blend, informative_share: float) -> bool:
        """Return whether this blend's loss is clearly lower than the other's.

        It must win by half a standard error, or by up to three if there are few informative rows.
        """
        gains = other.losses - self.losses
        margin = min(0.5 + _FEW_ROWS / (min(informative_share, _NORMAL_SHARE) * len(gains)), 3)
        return bool(gains.mean() > margin * gains.std() / len(gains) ** 0.5)


def weighted_sum(
    factors: np.ndarray, scores: list[np.ndarray], bias: np.ndarray | float
) -> np.ndarray:
    """Return a blend's scores. With many classes each matrix is large, so none is stacked."""
    total = np.full(scores[0].shape, bias, float)
    for factor, candidate in zip(factors, scores, strict=True):
        if factor:
            total += factor * candidate
    return total


def _shares(sizes: np.ndarray) -> np.ndarray:
    return sizes / (sizes.sum() or 1.0)


def _blend_by_least_squares(scores: np.ndarray, held_out: Batch) -> Blend:
    """Blend regressions by least squares, with factors that sum to at most 1.

    The rest goes to the targets' mean, which is 0.
    """
    weights = held_out.row_weights
    errors = np.concatenate([scores, np.zeros_like(scores[:1])]) - held_out.targets
    errors = (errors * np.sqrt(weights)[:, None]).reshape(len(errors), -1)
    errors /= np.linalg.norm(errors, axis=1).min() + 1e-100
    # Any multiple of the answer solves this too, so the one row of ones only fixes the scale.
    solution = nnls(
        np.vstack([errors.T, np.ones(len(errors))]),
        np.append(np.zeros_like(errors[0]), 1),
        maxiter=1000,
    )[0]
    factors = solution[:-1] / solution.sum()
    blended = np.tensordot(factors, scores, 1)
    losses = weights * np.mean((blended - held_out.targets) ** 2, axis=1)
    return Blend(factors, _shares(factors), np.zeros(scores.shape[2]), blended, losses)


def _blend_by_descent(objective: Objective, scores: list[np.ndarray], held_out: Batch) -> Blend:
    """Blend by minimising the loss over a factor for each candidate and a bias."""
    n_candidates, weights = len(scores), held_out.row_weights
    units = (
        np.sqrt([np.mean(objective.centred(candidate) ** 2, dtype=float) for candidate in scores])
        + 1e-12
    )
    directions, targets = objective.bias_directions(held_out), objective.softened(held_out.targets)
    smooth = objective.adapted(
        weighted_sum(np.full(n_candidates, 1 / n_candidates), scores, 0.0), held_out
    )

    def blended(position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        factors, bias = position[:n_candidates] / units, position[n_candidates:] @ directions
        return factors, bias, weighted_sum(factors, scores, bias)

    def loss_and_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slopes = smooth.loss_and_gradient(blended(position)[2], targets, weights)
        for_factors = [np.einsum("ij,ij->", candidate, slopes) for candidate in scores] / units
        return loss, np.append(for_factors, directions @ slopes.sum(axis=0))

    # A classifier's candidates may be in any units, but a regression's are already near right.
    sizes = np.full(n_candidates, 2.0) if objective.classifies else units
    optimum = minimize(
        # Old SciPy keeps its function, and so all the scores, until a garbage collection.
        weakref.proxy(loss_and_gradient),
        np.append(sizes / n_candidates, np.zeros(len(directions))),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * n_candidates + [(None, None)] * len(directions),
        options={"ftol": 1e-6},
    ).x
    factors, bias, together = blended(optimum)
    losses = weights * objective.losses(together, held_out.targets)
    return Blend(factors, _shares(optimum[:n_candidates]), bias, together, losses)


def blend(objective: Objective, candidates: list[np.ndarray], held_out: Batch) -> Blend:
    """Weigh the candidates' scores for the held-out rows, and leave out those of little weight."""
    if objective.n_newton_steps:
        result = _blend_by_descent(objective, candidates, held_out)
    else:
        result = _blend_by_least_squares(np.array(candidates, float), held_out)
    kept = result.shares >= _MIN_SHARE * result.shares.sum()
    if kept.all():
        return result
    del result
    return among(blend(objective, [candidates[k] for k in np.flatnonzero(kept)], held_out), kept)


def among(partial_blend: Blend, used: np.ndarray) -> Blend:
    """Extend a blend of the `used` candidates to all of them, with factors of 0 for the rest."""
    factors, shares = np.zeros((2, len(used)))
    factors[used], shares[used] = partial_blend.factors, partial_blend.shares
    return replace(partial_blend, factors=factors, shares=shares)


def blend_if_better(objective: Objective, candidates: list[np.ndarray], held_out: Batch) -> Blend:
    """Return the blend of all candidates if it clearly beats the first alone, the simplest."""
    best = among(blend(objective, candidates[:1], held_out), np.arange(len(candidates)) == 0)
    if len(candidates) > 1:
        together = blend(objective, candidates, held_out)
        best = together if together.beats(best, objective.informative_share(held_out)) else best
    shift = objective.exact_shift(best.scores, held_out)
    best.scores[...] += shift
    return replace(best, bias=best.bias + shift)
