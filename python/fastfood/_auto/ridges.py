"""Candidates with a fixed Matern kernel, solved exactly."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _binding
from .._learning.data import Arrays, Data
from .._learning.parts import Part
from .._learning.ridge_equations import Ridge
from .._learning.ridge_sums import Features, Statistics, combine, gather
from .._support.parallel import in_threads
from .._support.progress import Tick
from .column_scaling import ColumnScaling, Term
from .newton import fit_to_loss, with_numbers
from .task import Task

_ALPHAS = np.logspace(-4, 3, 29)
_LEAST_ALPHA = 2e-8  # for each row: float32 sums cannot be trusted below it
_SMOOTHNESSES = 0.75, 1.5, math.inf  # Matern's nu, from rough to the Gaussian kernel


@dataclass(frozen=True)
class MaternKernel:
    """A Matern kernel, on scaled columns that are stretched by `stretch`."""

    nu: float
    stretch: float

    def map(self, n_features: int, width: int, seed: int) -> _binding.Map:
        spec = _binding.MapSpec(n_features, width, np.array(1 / self.stretch), seed, "orthogonal")
        return spec.build("matern", self.nu)

    def describe(self) -> str:
        return "Gaussian kernel" if self.nu == math.inf else f"Matern {self.nu:g} kernel"


def evidence(
    task: Task, part: Part, kernel: MaternKernel, column_scaling: ColumnScaling
) -> tuple[float, float]:
    """Return a narrow map's least negative log marginal likelihood, and its alpha."""
    n, width = part.rows.n_rows, 2 * task.effort.scale_frequencies
    made = kernel.map(part.rows.width, width if n > width else 4 * width, task.seed)
    F = Features(column_scaling.model(made, 1, "squared_error"), 1).of(part.rows)
    weights = part.row_weights
    F, Y = (
        ((a - weights / weights.sum() @ a) * np.sqrt(weights)[:, None]).astype(np.float32)
        for a in (F, task.objective.as_numbers(part.targets))
    )
    values, vectors = np.linalg.eigh(F.T @ F if n > width else F @ F.T)
    values = np.maximum(values.astype(np.float64), 1e-6)
    energy = np.sum((vectors.T @ (F.T @ Y if n > width else Y)) ** 2, axis=1, dtype=np.float64)
    energy /= values if n > width else 1
    return least_cost(
        values, np.asarray(energy), max(0.0, np.sum(Y**2, dtype=np.float64) - energy.sum()), n
    )


def least_cost(
    values: np.ndarray, energy: np.ndarray, outside: float, n_rows: int
) -> tuple[float, float]:
    """Return the same from a kernel's eigenvalues, and the targets' squares in and outside them."""
    left = _ALPHAS[:, None] / (values + _ALPHAS[:, None])
    misfit = outside + left @ energy + 1e-12
    costs = (n_rows - 1) * np.log(misfit) - np.log(left).sum(axis=1)
    return float(costs.min()), float(_ALPHAS[costs.argmin()])


def statistics_of(features: Features, data: Data, tick: Tick) -> Statistics:
    features = replace(features, threads=data.threads_for(features.threads))
    return data.total(partial(gather, features), partial(combine, features), tick)


def solve(features: Features, statistics: Statistics, alpha: float) -> None:
    """Solve the ridge, and put its weights in the features' model."""
    alpha = max(alpha, _LEAST_ALPHA * statistics.weight)
    try:
        _ = Ridge(features, statistics, alpha, True).chosen_alpha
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

    def fit(self, task: Task, column_scaling: ColumnScaling, part: Part, tick: Tick) -> Term:
        return self.fit_all(task, column_scaling, part, Arrays(part), tick)

    def refit(self, task: Task, term: Term, part: Part, tick: Tick) -> Term:
        return self.fit(task, term.column_scaling, part, tick)

    def fit_all(
        self, task: Task, column_scaling: ColumnScaling, part: Part, data: Data, tick: Tick
    ) -> Term:
        # With few rows the system's side is their number, and width is cheap.
        width = self.width * (4 if 2 * data.n_rows <= self.width else 1)
        made = self.kernel.map(part.rows.width, width, task.seed)

        def least_squares(numbers: Data) -> Term:
            model = column_scaling.model(made, task.n_outputs, "squared_error")
            features = Features(model, task.threads)
            solve(features, statistics_of(features, numbers, tick), self.alpha)
            return Term.of(column_scaling, model)

        if task.objective.classifies:  # the blend turns a fit of indicators into probabilities
            return least_squares(data.map(partial(with_numbers, task.objective)))
        return fit_to_loss(task, part, data, least_squares, max_steps=2)


def choose_ridge(task: Task, column_scaling: ColumnScaling, part: Part) -> KernelRidge:
    """Return the smoothness, overall scale and penalty of greatest marginal likelihood."""
    few = part.take(slice(2 * task.effort.scale_rows))
    kernels = [MaternKernel(nu, stretch) for nu in _SMOOTHNESSES for stretch in (1.0, 2.0)]
    found = list(
        in_threads(lambda k: evidence(task, few, k, column_scaling), kernels, task.threads)
    )
    (_, alpha), kernel = min(zip(found, kernels, strict=True), key=lambda pair: pair[0])
    return KernelRidge(kernel, alpha, task.effort.ridge_width)
