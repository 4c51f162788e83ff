"""The linear candidate: ridge or logistic regression, which the others must beat."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any

import numpy as np
from scipy.optimize import minimize

from .._learning.data import Data
from .._learning.linear_term import as_map_and_weights
from .._learning.parts import Part
from .._support.arrays import Rows, slices
from .._support.progress import Tick
from .column_scaling import ColumnScaling, Term
from .task import Task

_MOST_WHITENED = 1024  # columns


def _matrix(column_scaling: ColumnScaling, rows: Rows) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return M, gain and shift, where the scaled rows are M * gain - shift.

    Sparse rows stay sparse in M.
    """
    gain = column_scaling.scale / column_scaling.spread
    if rows.is_sparse:
        return rows.data, gain, column_scaling.mean * gain
    return (
        (rows.take(slice(None)) - column_scaling.mean) * gain,
        np.ones(len(gain)),
        np.zeros(len(gain)),
    )


def _scores(matrix: tuple[Any, ...], W: np.ndarray) -> np.ndarray:
    M, gain, shift = matrix
    return ((gain * W[:-1].T) @ M.T).T + (W[-1] - shift @ W[:-1])


def _objective(task: Task, matrix: tuple[Any, ...], part: Part, W: np.ndarray) -> np.ndarray:
    """Return the loss, then its gradient in W, whose last row is the bias."""
    M, gain, shift = matrix
    loss, slopes = task.objective.loss_and_gradient(
        _scores(matrix, W), part.targets, part.row_weights
    )
    total = slopes.sum(axis=0)
    gradient = gain[:, None] * (slopes.T @ M).T - np.outer(shift, total)
    return np.concatenate([[loss], gradient.ravel(), total])


def _on_part(task: Task, column_scaling: ColumnScaling, W: np.ndarray, part: Part) -> np.ndarray:
    pieces = map(
        part.take,
        slices(part.rows.n_rows, 1 << 16 if part.rows.is_sparse else part.rows.chunk_rows),
    )
    return np.asarray(sum(_objective(task, _matrix(column_scaling, p.rows), p, W) for p in pieces))


class PenaltyPath:
    """Fits one part at one penalty after another, each from the solution before."""

    def __init__(self, task: Task, column_scaling: ColumnScaling, part: Part) -> None:
        self._task, self._column_scaling, self._part = task, column_scaling, part
        self._matrix, width = _matrix(column_scaling, part.rows), part.rows.width
        self._W = np.zeros((width + 1, task.n_outputs))
        self._curvature = task.objective.typical_curvature
        self._values, self._vectors = part.rows.n_rows * np.append(column_scaling.scale**2, 1), None
        if width <= _MOST_WHITENED and not part.rows.is_sparse:
            M = np.column_stack([self._matrix[0], np.ones(part.rows.n_rows)])
            M *= 1 if part.weights is None else np.sqrt(part.weights)[:, None]
            self._values, self._vectors = np.linalg.eigh(M.T @ M)

    def fit(self, alpha: float, steps: int, data: Data | None = None) -> np.ndarray:
        """Return the weights for the penalty `alpha`, starting from those of the last call.

        It runs L-BFGS in coordinates that whiten the squared loss, on `data` if that is given, and
        otherwise on the sample.
        """
        size = 1.0 if data is None else data.n_rows / self._part.rows.n_rows
        shape, start, vectors = self._W.shape, self._W, self._vectors
        units = (size * self._curvature * np.maximum(self._values, 0) + alpha)[:, None] ** -0.5

        def weights_at(position: np.ndarray) -> np.ndarray:
            step = units * position.reshape(shape)
            return start + (step if vectors is None else vectors @ step)

        def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
            W = weights_at(position)
            if data is None:
                found = _objective(self._task, self._matrix, self._part, W)
            else:
                found = data.total(partial(_on_part, self._task, self._column_scaling, W), add)
            gradient = found[1:].reshape(shape)
            gradient[:-1] += alpha * W[:-1]
            gradient = units * (gradient if vectors is None else vectors.T @ gradient)
            return found[0] + alpha * np.sum(W[:-1] ** 2) / 2, gradient.ravel()

        options = {
            "maxfun": steps,
            "maxiter": steps,
            "ftol": 1e-5 if self._task.objective.n_newton_steps else 1e-12,
            "gtol": 1e-8,
        }
        found = minimize(
            objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options
        )
        self._W = weights_at(found.x)
        return self._W


def scores(column_scaling: ColumnScaling, W: np.ndarray, rows: Rows) -> np.ndarray:
    return _scores(_matrix(column_scaling, rows), W)


def as_term(column_scaling: ColumnScaling, W: np.ndarray) -> Term:
    return Term(column_scaling, *as_map_and_weights(W[:-1].T), W[-1])


@dataclass(frozen=True)
class Linear:
    column_scaling: ColumnScaling  # its own, which is not learnt
    alpha: float

    def describe(self) -> str:
        return f"linear model, alpha {self.alpha:.2g}"

    def fit(self, task: Task, column_scaling: ColumnScaling, part: Part, tick: Tick) -> Term:
        return as_term(
            self.column_scaling, PenaltyPath(task, self.column_scaling, part).fit(self.alpha, 100)
        )

    def refit(self, task: Task, term: Term, part: Part, tick: Tick) -> Term:
        return self.fit(task, self.column_scaling, part, tick)

    def fit_all(
        self, task: Task, column_scaling: ColumnScaling, part: Part, data: Data, tick: Tick
    ) -> Term:
        path = PenaltyPath(task, self.column_scaling, part)
        path.fit(self.alpha, 100)
        return as_term(self.column_scaling, path.fit(self.alpha, 8, data))
