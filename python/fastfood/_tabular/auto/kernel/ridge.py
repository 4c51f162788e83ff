"""Candidates with a fixed Matern kernel, solved exactly."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Arrays, Data
from fastfood._solvers.ridge.dense import best_likelihood
from fastfood._solvers.ridge.equations import Ridge
from fastfood._solvers.ridge.sums import Features, Statistics, statistics_of
from fastfood._support.parallel import in_threads
from fastfood._support.progress import Tick
from fastfood._tabular.auto.task import Task

from .column_scaling import ColumnScaling, Term
from .newton import fit_to_loss, with_numbers

_MIN_ALPHA = 2e-8  # for each row: float32 sums cannot be trusted below it
_SMOOTHNESSES = 0.75, 1.5, math.inf  # Matern's nu, from rough to the Gaussian kernel


@dataclass(frozen=True)
class MaternKernel:
    """A Matern kernel, on scaled columns that are stretched by `stretch`."""

    nu: float
    stretch: float

    def map(self, n_features: int, width: int, seed: int) -> _binding.Map:
        method = _binding.best_method(n_features)
        spec = _binding.MapSpec(n_features, width, np.array(1 / self.stretch), seed, method)
        return spec.build("matern", self.nu)

    def describe(self) -> str:
        return "Gaussian kernel" if self.nu == math.inf else f"Matern {self.nu:g} kernel"


def evidence(
    task: Task, batch: Batch, kernel: MaternKernel, column_scaling: ColumnScaling
) -> tuple[float, float]:
    """Return a narrow map's least negative log marginal likelihood, and its alpha."""
    n, width = batch.rows.n_rows, 2 * task.effort.scale_frequencies
    native_map = kernel.map(batch.rows.width, width if n > width else 4 * width, task.seed)
    F = Features(column_scaling.model(native_map, 1, "squared_error"), 1).of(batch.rows)
    weights = batch.row_weights
    F, Y = (
        ((a - weights / weights.sum() @ a) * np.sqrt(weights)[:, None]).astype(np.float32)
        for a in (F, task.objective.as_numbers(batch.targets))
    )
    return best_likelihood(F.T @ F, Y, F) if n > width else best_likelihood(F @ F.T, Y)


def solve(features: Features, statistics: Statistics, alpha: float) -> None:
    """Solve the ridge, and put its weights in the features' model."""
    alpha = max(alpha, _MIN_ALPHA * statistics.weight)
    try:
        Ridge(features, statistics, alpha, has_intercept=True).solve()
    except np.linalg.LinAlgError:  # features so alike that their rounding errors add up
        solve(features, statistics, 30 * alpha)


@dataclass(frozen=True)
class KernelRidge:
    kernel: MaternKernel
    alpha: float
    width: int

    def describe(self) -> str:
        return (
            f"ridge on a {self.kernel.describe()}, {self.width:,} features, alpha {self.alpha:.2g}"
        )

    def fit(self, task: Task, column_scaling: ColumnScaling, batch: Batch, tick: Tick) -> Term:
        return self.fit_all(task, column_scaling, batch, Arrays(batch), tick)

    def refit(self, task: Task, term: Term, batch: Batch, tick: Tick) -> Term:
        return self.fit(task, term.column_scaling, batch, tick)

    def fit_all(
        self, task: Task, column_scaling: ColumnScaling, batch: Batch, data: Data, tick: Tick
    ) -> Term:
        # With few rows the system's side is their number, and width is cheap.
        width = self.width * (4 if 2 * data.n_rows <= self.width else 1)
        native_map = self.kernel.map(batch.rows.width, width, task.seed)

        def least_squares(numbers: Data) -> Term:
            model = column_scaling.model(native_map, task.n_outputs, "squared_error")
            features = Features(model, task.threads)
            solve(features, statistics_of(features, numbers, tick), self.alpha)
            return Term.of(column_scaling, model)

        if task.objective.classifies:  # the blend turns a fit of indicators into probabilities
            return least_squares(data.map(partial(with_numbers, task.objective)))
        return fit_to_loss(task, batch, data, least_squares, max_steps=2)


def choose_ridge(task: Task, column_scaling: ColumnScaling, batch: Batch) -> KernelRidge:
    """Return the smoothness, overall scale and penalty of greatest marginal likelihood."""
    few = batch.take(slice(2 * task.effort.scale_rows))
    kernels = [MaternKernel(nu, stretch) for nu in _SMOOTHNESSES for stretch in (1.0, 2.0)]
    fits = list(in_threads(lambda k: evidence(task, few, k, column_scaling), kernels, task.threads))
    (_, alpha), kernel = min(zip(fits, kernels, strict=True), key=lambda pair: pair[0])
    return KernelRidge(kernel, alpha, task.effort.ridge_width)
