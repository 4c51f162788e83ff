"""The linear candidate: ridge or logistic regression, which the others must beat."""

from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np
from scipy.optimize import minimize

from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._support.arrays import Rows, slices
from fastfood._support.progress import Tick
from fastfood._tabular.auto.task import Task

from .column_scaling import ColumnScaling, Term
from .linear_term import as_map_and_weights

_MAX_WHITENED = 1024  # columns


class _ScaledRows:
    """The scaled rows as M * gain - shift, so that a sparse M stays sparse.

    Weights W have the shape (columns + 1, outputs). Their last row is the bias.
    """

    def __init__(self, column_scaling: ColumnScaling, rows: Rows) -> None:
        gain = column_scaling.scale / column_scaling.std
        if rows.is_sparse:
            self.M, self.gain, self.shift = rows.data, gain, column_scaling.mean * gain
        else:
            self.M = (rows.take(slice(None)) - column_scaling.mean) * gain
            self.gain, self.shift = np.ones(len(gain)), np.zeros(len(gain))

    def scores(self, W: np.ndarray) -> np.ndarray:
        return ((self.gain * W[:-1].T) @ self.M.T).T + (W[-1] - self.shift @ W[:-1])


def _objective(task: Task, rows: _ScaledRows, batch: Batch, W: np.ndarray) -> np.ndarray:
    """Return one vector: the loss, followed by its flattened gradient in W."""
    loss, slopes = task.objective.loss_and_gradient(
        rows.scores(W), batch.targets, batch.row_weights
    )
    total = slopes.sum(axis=0)
    gradient = rows.gain[:, None] * (slopes.T @ rows.M).T - np.outer(rows.shift, total)
    return np.concatenate([[loss], gradient.ravel(), total])


def _on_batch(task: Task, column_scaling: ColumnScaling, W: np.ndarray, batch: Batch) -> np.ndarray:
    step = 1 << 16 if batch.rows.is_sparse else batch.rows.chunk_rows
    pieces = map(batch.take, slices(batch.rows.n_rows, step))
    terms = (_objective(task, _ScaledRows(column_scaling, p.rows), p, W) for p in pieces)
    return np.asarray(sum(terms))


class PenaltyPath:
    """Fits one batch at one penalty after another, each from the solution before."""

    def __init__(self, task: Task, column_scaling: ColumnScaling, batch: Batch) -> None:
        self._task, self._column_scaling, self._batch = task, column_scaling, batch
        self._matrix, width = _ScaledRows(column_scaling, batch.rows), batch.rows.width
        self._W = np.zeros((width + 1, task.n_outputs))
        self._curvature = task.objective.typical_curvature
        self._values, self._vectors = (
            batch.rows.n_rows * np.append(column_scaling.scale**2, 1),
            None,
        )
        if width <= _MAX_WHITENED and not batch.rows.is_sparse:
            M = np.column_stack([self._matrix.M, np.ones(batch.rows.n_rows)])
            M *= np.sqrt(batch.row_weights)[:, None]
            self._values, self._vectors = np.linalg.eigh(M.T @ M)

    def fit(self, alpha: float, steps: int, data: Data | None = None) -> np.ndarray:
        """Return the weights for the penalty `alpha`, starting from those of the last call.

        It runs L-BFGS in coordinates that whiten the squared loss, on `data` if that is given, and
        otherwise on the sample.
        """
        size = 1.0 if data is None else data.n_rows / self._batch.rows.n_rows
        shape, start, vectors = self._W.shape, self._W, self._vectors
        units = (size * self._curvature * np.maximum(self._values, 0) + alpha)[:, None] ** -0.5

        def weights_at(position: np.ndarray) -> np.ndarray:
            step = units * position.reshape(shape)
            return start + (step if vectors is None else vectors @ step)

        def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
            W = weights_at(position)
            if data is None:
                totals = _objective(self._task, self._matrix, self._batch, W)
            else:
                totals = data.total(partial(_on_batch, self._task, self._column_scaling, W), add)
            gradient = totals[1:].reshape(shape)
            gradient[:-1] += alpha * W[:-1]
            gradient = units * (gradient if vectors is None else vectors.T @ gradient)
            return totals[0] + alpha * np.sum(W[:-1] ** 2) / 2, gradient.ravel()

        options = {
            "maxfun": steps,
            "maxiter": steps,
            "ftol": 1e-5 if self._task.objective.n_newton_steps else 1e-12,
            "gtol": 1e-8,
        }
        result = minimize(
            objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options
        )
        self._W = weights_at(result.x)
        return self._W


def scores(column_scaling: ColumnScaling, W: np.ndarray, rows: Rows) -> np.ndarray:
    return _ScaledRows(column_scaling, rows).scores(W)


def as_term(column_scaling: ColumnScaling, W: np.ndarray) -> Term:
    return Term(column_scaling, *as_map_and_weights(W[:-1].T), W[-1])


@dataclass(frozen=True)
class LinearRecipe:
    column_scaling: ColumnScaling  # fixed: a linear model ignores the learnt scales
    alpha: float

    def describe(self) -> str:
        return f"linear model, alpha {self.alpha:.2g}"

    def fit(self, task: Task, column_scaling: ColumnScaling, batch: Batch, tick: Tick) -> Term:
        return as_term(
            self.column_scaling, PenaltyPath(task, self.column_scaling, batch).fit(self.alpha, 100)
        )

    def refit(self, task: Task, term: Term, batch: Batch, tick: Tick) -> Term:
        return self.fit(task, self.column_scaling, batch, tick)

    def fit_all(
        self, task: Task, column_scaling: ColumnScaling, batch: Batch, data: Data, tick: Tick
    ) -> Term:
        path = PenaltyPath(task, self.column_scaling, batch)
        path.fit(self.alpha, 100)
        return as_term(self.column_scaling, path.fit(self.alpha, 8, data))
