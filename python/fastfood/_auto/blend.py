"""Judges candidates by their outputs on held-out rows, and weighs them into one model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize, nnls

from .._learning.labels import log_probabilities
from .._learning.parts import Part
from .task import Task

_LEAST_SHARE = 0.04  # below it, a candidate is not worth its time at prediction
_FEW_ROWS = 40  # held out, at which a blend must win by one more standard error


@dataclass(frozen=True)
class Blend:
    """A weighted sum of the candidates' outputs, plus a bias."""

    factors: np.ndarray
    shares: np.ndarray  # of the model: the factors, without their candidates' units
    bias: np.ndarray
    outputs: np.ndarray
    losses: np.ndarray  # each row's, times its weight

    @property
    def loss(self) -> float:
        return float(self.losses.mean())

    def beats(self, other: Blend) -> bool:
        """Return whether this blend's loss is clearly lower than the other's.

        The margin is half a standard error, or up to two if few rows chose among the candidates.
        """
        gains = other.losses - self.losses
        margin = min(0.5 + _FEW_ROWS / len(gains), 2)
        return bool(gains.mean() > margin * gains.std() / len(gains) ** 0.5)


def _shares(sizes: np.ndarray) -> np.ndarray:
    return sizes / (sizes.sum() or 1.0)


def _blend_values(outputs: np.ndarray, held: Part, weights: np.ndarray) -> Blend:
    """Blend regressions by least squares, with factors that sum to at most 1.

    The rest goes to the targets' mean, which is 0.
    """
    errors = np.concatenate([outputs, np.zeros_like(outputs[:1])]) - held.targets
    errors = (errors * np.sqrt(weights)[:, None]).reshape(len(errors), -1)
    errors /= np.linalg.norm(errors, axis=1).min() + 1e-100
    # Any multiple of the answer solves this too, so the one row of ones only fixes the scale.
    found = nnls(
        np.vstack([errors.T, np.ones(len(errors))]),
        np.append(np.zeros_like(errors[0]), 1),
        maxiter=1000,
    )[0]
    factors = found[:-1] / found.sum()
    blended = np.tensordot(factors, outputs, 1)
    losses = weights * np.mean((blended - held.targets) ** 2, axis=1)
    return Blend(factors, _shares(factors), np.zeros(outputs.shape[2]), blended, losses)


def _blend_logits(task: Task, outputs: np.ndarray, held: Part, weights: np.ndarray) -> Blend:
    """Blend classifiers by logistic regression on their scores and the classes' log shares."""
    n_rows, labels, n_outputs = len(weights), held.targets, task.n_outputs
    logs = np.log(np.bincount(labels, weights, task.n_classes) + 0.5)
    prior = np.ones(1) if n_outputs == 1 else logs - logs.mean()
    centred = outputs if n_outputs == 1 else outputs - outputs.mean(axis=2, keepdims=True)
    units = np.sqrt(np.mean(centred**2, axis=(1, 2))) + 1e-12
    columns = np.concatenate([centred / units[:, None, None], np.tile(prior, (1, n_rows, 1))])
    # As in Platt's scaling, n rows without a mistake do not prove certainty.
    smoothing = 0.25 / (n_rows + 2)
    wanted = (1 - smoothing) * task.values(labels) + smoothing / task.n_classes

    def objective(factors: np.ndarray) -> tuple[float, np.ndarray]:
        scores = np.tensordot(factors, columns, 1)
        logs = log_probabilities(scores)
        normaliser = scores[:, -1] - logs[:, -1]
        slopes = (np.exp(logs[:, -n_outputs:]) - wanted) * weights[:, None]
        loss = weights @ (normaliser - np.sum(wanted * scores, axis=1))
        return loss, np.tensordot(columns, slopes, 2)

    bounds = [(0, None)] * len(outputs) + [(None, None)]
    start = np.append(np.full(len(outputs), 2 / len(outputs)), 0)
    found = minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6}
    ).x
    blended = np.tensordot(found, columns, 1)
    losses = -weights * log_probabilities(blended)[np.arange(n_rows), labels]
    return Blend(found[:-1] / units, _shares(found[:-1]), found[-1] * prior, blended, losses)


def blend(task: Task, candidates: list[np.ndarray], held: Part) -> Blend:
    outputs = np.array(candidates)
    weights = np.ones(len(held.targets)) if held.weights is None else held.weights
    found = (
        _blend_logits(task, outputs, held, weights)
        if task.n_classes
        else _blend_values(outputs, held, weights)
    )
    if len(outputs) == 1:
        return found
    kept = found.shares >= _LEAST_SHARE * found.shares.sum()
    if kept.all():
        return found
    fewer = blend(task, list(outputs[kept]), held)
    return among(fewer, kept)


def among(found: Blend, used: np.ndarray) -> Blend:
    """Extend a blend of the `used` candidates to all of them, with factors of 0 for the rest."""
    factors, shares = np.zeros((2, len(used)))
    factors[used], shares[used] = found.factors, found.shares
    return replace(found, factors=factors, shares=shares)


def blend_if_better(task: Task, candidates: list[np.ndarray], held: Part) -> Blend:
    """Return the blend of all candidates if it clearly beats the first alone, the simplest."""
    alone = among(blend(task, candidates[:1], held), np.arange(len(candidates)) == 0)
    if len(candidates) == 1:
        return alone
    together = blend(task, candidates, held)
    return together if together.beats(alone) else alone
