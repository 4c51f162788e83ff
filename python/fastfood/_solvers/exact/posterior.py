"""A fitted Gaussian process's deviations and gradients. libmckernel gives its means."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fastfood import _binding
from fastfood._support.arrays import Rows, slices
from fastfood._support.parallel import in_threads, serial_blas

from .calibration import Errors
from .cells import Noise
from .distances import is_dense, squared_distances, values_and_slopes
from .hyperparameters import Hyperparameters
from .process import Process
from .tree import Visit, visits

_BLOCK_VALUES = 1 << 21  # of the kernel, or of gradients, that are held at once
_KEPT_FACTORS = 4  # of cells, at about 50 MB each
_IMPORTANCE_ROWS, _IMPORTANCE_OUTPUTS, _IMPORTANCE_WORK = 256, 16, 1 << 30


class _Block:
    """Some points that visit one cell, with their kernel values there."""

    def __init__(self, kernel: _binding.ExactKernel, points: Any, visit: Visit, cut: slice) -> None:
        self.cell = kernel.cells[visit.cell]
        self.rows, self.shares = visit.rows[cut], visit.shares[cut]
        self.share_gradients = visit.share_gradients[cut] if len(kernel.cells) > 1 else None
        self.points = points[self.rows]
        self.members = kernel.points if len(kernel.cells) == 1 else kernel.points[self.cell.members]
        squares = squared_distances(self.points, self.members)
        self.values, self.slopes = values_and_slopes(kernel.nu, squares)
        if not is_dense(self.points):
            self.points = self.points.toarray()

    def blended_gradients(self, quantity: np.ndarray, in_values: np.ndarray) -> np.ndarray:
        """Return the gradient of each row's share of a quantity, given its slopes in the values."""
        pulls = 2 * self.shares[:, None] * self.slopes * in_values
        gradients = pulls.sum(axis=1)[:, None] * self.points - pulls @ self.members
        if self.share_gradients is not None:
            gradients += quantity[:, None] * self.share_gradients
        return gradients

    def mean_gradients(self, output: int) -> np.ndarray:
        weights = self.cell.weights[:, output]
        return self.blended_gradients(self.values @ weights + self.cell.intercept[output], weights)


def _blocks(kernel: _binding.ExactKernel, points: Any, visit: Visit) -> Iterator[_Block]:
    size = max(len(kernel.cells[visit.cell].members), points.shape[1])
    for cut in slices(len(visit.rows), max(1, _BLOCK_VALUES // size)):
        yield _Block(kernel, points, visit, cut)


def _mean_gradients(kernel: _binding.ExactKernel, points: Any, outputs: range) -> np.ndarray:
    """Return the gradients in the scaled columns, of shape (rows, outputs, columns)."""
    out = np.zeros((points.shape[0], len(outputs), points.shape[1]))
    for visit in visits(kernel.splits, points, len(out)):
        for block in _blocks(kernel, points, visit):
            for index, output in enumerate(outputs):
                out[block.rows, index] += block.mean_gradients(output)
    return out if kernel.matrix is None else out @ kernel.matrix.T


def importances(kernel: _binding.ExactKernel, deviations: np.ndarray) -> np.ndarray:
    """Return each column's share of the mean squared gradient, in units of its scaled deviation."""
    n_points, width = kernel.points.shape
    n_members, n_outputs = kernel.cells[0].weights.shape
    outputs = range(0, n_outputs, 1 + (n_outputs - 1) // _IMPORTANCE_OUTPUTS)
    work = len(outputs) * width * (n_members if is_dense(kernel.points) else 1024)
    count = min(n_points, int(np.clip(_IMPORTANCE_WORK // work, 8, _IMPORTANCE_ROWS)))
    sample = kernel.points[np.linspace(0, n_points - 1, count).astype(int)]
    squares = np.sum((_mean_gradients(kernel, sample, outputs) * deviations) ** 2, axis=(0, 1))
    return squares / squares.sum() if squares.sum() > 1e-20 else np.zeros(len(squares))


class Posterior:
    """The distribution of a regression's function. A cell is factorised when it is needed."""

    def __init__(
        self, model: _binding.ExactModel, noises: list[Noise], has_intercept: bool, errors: Errors
    ) -> None:
        self.model, self.noises, self.has_intercept = model, noises, has_intercept
        self.errors = errors
        self._processes = lru_cache(_KEPT_FACTORS)(self._factorise)

    def _factorise(self, cell: int) -> list[Process]:
        kernel = self.model.kernel
        members = kernel.cells[cell].members
        points = kernel.points[members]
        return [
            Process.of_points(kernel.nu, points, noise.variances[members], self.has_intercept)
            for noise in self.noises
        ]

    def _points(self, rows: Rows) -> Any:
        rows.check_finite()
        model, kernel = self.model, self.model.kernel
        metric = Hyperparameters(
            kernel.nu, "", model.scaling("offset"), model.scaling("scale"), 0.0, kernel.matrix
        )
        if is_dense(kernel.points):
            return metric.embed(rows.take(slice(None)), np.float64)
        X = rows.data if rows.is_sparse else rows.take(slice(None))
        return metric.embed(sparse.csr_array(X, dtype=np.float64))

    def mean_gradients(self, rows: Rows) -> np.ndarray:
        """Return an array of shape (rows, outputs, columns)."""
        model = self.model
        with serial_blas():
            gradients = _mean_gradients(model.kernel, self._points(rows), range(model.n_outputs))
        return gradients * model.scaling("scale") * model.scaling("target_scale")[:, None]

    def _variances(
        self, rows: Rows, threads: int, wants_gradients: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the variances over the kernel's, and their gradients in the points if wanted."""
        kernel, points = self.model.kernel, self._points(rows)
        variances = np.zeros((rows.n_rows, self.model.n_outputs))
        gradients = np.zeros((*variances.shape, points.shape[1] if wants_gradients else 0))

        def in_cell(visit: Visit) -> list[tuple[Any, np.ndarray, Any]]:
            processes, results = self._processes(visit.cell), []
            for block in _blocks(kernel, points, visit):
                for noise, process in zip(self.noises, processes, strict=True):
                    variance, gradient = process.variances(block.values), np.zeros((1, 0))
                    if wants_gradients:
                        slopes = process.variance_slopes(block.values)
                        gradient = block.blended_gradients(variance, slopes)
                    where = np.ix_(block.rows, noise.outputs)
                    results.append((where, block.shares * variance, gradient))
            return results

        every_visit = visits(kernel.splits, points, rows.n_rows)
        for results in in_threads(in_cell, every_visit, threads, len(kernel.cells)):
            for where, variance, gradient in results:
                variances[where] += variance[:, None]
                gradients[where] += gradient[:, None]
        return variances, gradients

    def std(self, rows: Rows, threads: int) -> np.ndarray:
        """Return the function's standard deviations, of shape (rows, outputs)."""
        variances, _ = self._variances(rows, threads, wants_gradients=False)
        return self.errors.kernel_std * np.sqrt(variances)

    def std_gradients(self, rows: Rows, threads: int) -> np.ndarray:
        """Return their gradients, of shape (rows, outputs, columns)."""
        variances, gradients = self._variances(rows, threads, wants_gradients=True)
        if (matrix := self.model.kernel.matrix) is not None:
            gradients = gradients @ matrix.T
        factors = self.errors.kernel_std / (2 * np.sqrt(np.where(variances > 0, variances, np.inf)))
        return gradients * factors[:, :, None] * self.model.scaling("scale")

    def half_widths(self, rows: Rows, coverage: float, threads: int) -> np.ndarray:
        """Return half the widths of the intervals for new targets, of shape (rows, outputs)."""
        noise = np.hypot(self.errors.noise_std, self.errors.known_std)
        return self.errors.factor(coverage) * np.hypot(self.std(rows, threads), noise)
