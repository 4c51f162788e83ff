"""The three ways to the weights: one Cholesky, a Cholesky for each cell, and SGD on features."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._data.labels import best_class
from fastfood._losses.base import Scaler
from fastfood._solvers.base import Request
from fastfood._support.arrays import FLOAT32, FLOAT64, Rows, ceil_div
from fastfood._support.parallel import Mapper
from fastfood._support.progress import Stages, no_tick
from fastfood._support.streams import Stream

from . import features, tree
from .cells import Equations, HeldOut, solve_cell
from .distances import is_dense, squared_distances
from .hyperparameters import Hyperparameters
from .process import Process
from .search.criteria import first_unbeaten
from .training_set import TrainingSet

_MAX_SCORED = 2000  # rows of one Cholesky
_MAX_SCORED_IN_CELL = 400
_PROCESS_ROWS = 2000  # of the process that gives error bars to a model on features
_SGD_HELD_OUT_SHARE, _MAX_SGD_HELD_OUT = 0.05, 5000
_MIN_SGD_ROWS = 5  # to hold one out, and learn from the others
_TRIAL_CELLS = 16
_MIN_FLOAT32_POINTS = 1000
# Float32's rounding moves a prediction by about 1e-7 times the length of the weights.
_MAX_FLOAT32_LENGTH = 3000


@dataclass(frozen=True)
class Problem:
    data: TrainingSet
    kernel: Hyperparameters
    equations: Equations
    may_score: np.ndarray  # marks the rows to which the kernel was not fitted
    given_alpha: float | None
    request: Request
    threads: int
    mapper: Mapper
    stage: Stages

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.request.seed, int(Stream.CELLS)])


@dataclass(frozen=True)
class Fit:
    """Weights for the standardised targets."""

    solver: str
    nu: float
    kernel: _binding.ExactKernel
    indices: np.ndarray | slice  # of that kernel's points, in the training set
    held_out: HeldOut
    on_features: _binding.MapModel | None = None  # which predicts in that kernel's place

    def with_log_odds(self, link: Scaler) -> Fit:
        """Return a classifier's weights for the scores that `link` unscales its own into."""
        cells = [
            _binding.Cell(cell.members, cell.weights * link.std, link.unscale(cell.intercept))
            for cell in self.kernel.cells
        ]
        on_features = self.on_features and features.with_log_odds(self.on_features, link)
        return replace(self, kernel=replace(self.kernel, cells=cells), on_features=on_features)

    def exact_model(self, problem: Problem) -> _binding.ExactModel:
        data, kernel = problem.data, problem.kernel
        loss = "log_loss" if data.classifies else "squared_error"
        model = _binding.ExactModel.create(self.kernel, data.n_columns, loss, problem.request.seed)
        model.set_scaling(kernel.centre, kernel.scales)
        if not data.classifies:
            model.set_scaling(target_offset=data.scaler.mean, target_scale=data.scaler.std)
        return model


def _kernel(
    problem: Problem, equations: Equations, splits: _binding.Splits, cells: list[_binding.Cell]
) -> _binding.ExactKernel:
    data = problem.data
    length = max(np.linalg.norm(cell.weights, axis=0).max() for cell in cells)
    is_single = (
        (data.classifies or data.X.dtype == FLOAT32)
        and len(equations.Y) >= _MIN_FLOAT32_POINTS
        and length < _MAX_FLOAT32_LENGTH
    )
    dtype = FLOAT32 if is_single else FLOAT64
    return _binding.ExactKernel(
        equations.nu, dtype, problem.kernel.mixing, equations.points, splits, cells
    )


def _scored_last(members: np.ndarray, scored: np.ndarray) -> np.ndarray:
    return np.concatenate([members[~np.isin(members, scored)], scored])


def _whole(problem: Problem) -> Fit:
    equations = problem.equations
    scored = np.flatnonzero(problem.may_score)
    if len(scored) > _MAX_SCORED:  # which would take a good part of the time
        count = max(_MAX_SCORED // 2, len(problem.may_score) // 5)
        scored = problem.generator().permutation(scored)[: min(count, _MAX_SCORED)]
    members = _scored_last(np.arange(len(equations.Y)), scored)
    tick = problem.stage("solving")
    cell, held_out = solve_cell(
        members, len(scored), equations, tick, problem.threads, problem.mapper
    )
    in_order = np.argsort(members)  # as sparse points must be
    cell = _binding.Cell(members[in_order], cell.weights[in_order], cell.intercept)
    kernel = _kernel(problem, equations, tree.no_splits(equations.points.shape[1]), [cell])
    return Fit("cholesky", equations.nu, kernel, slice(None), held_out)


def _solve_cells(
    problem: Problem, regions: list[tree.Region], may_score: np.ndarray
) -> tuple[list[_binding.Cell], HeldOut]:
    jobs, generator = [], problem.generator()
    for region in regions:
        scored = region.inside[may_score[region.inside]]
        scored = generator.permutation(scored)[:_MAX_SCORED_IN_CELL]
        jobs.append(partial(solve_cell, _scored_last(region.members, scored), len(scored)))
    tick = problem.stage("solving")
    results = problem.request.data.run(problem.equations, jobs, problem.threads, tick)
    return [cell for cell, _ in results], HeldOut.joined([held_out for _, held_out in results])


def _local(problem: Problem, splits: _binding.Splits, regions: list[tree.Region]) -> Fit:
    cells, held_out = _solve_cells(problem, regions, problem.may_score)
    kernel = _kernel(problem, problem.equations, splits, cells)
    return Fit("local", kernel.nu, kernel, slice(None), held_out)


def _on_features(problem: Problem) -> Fit:
    data, equations, generator = problem.data, problem.equations, problem.generator()
    count = min(_MAX_SGD_HELD_OUT, ceil_div(len(data), round(1 / _SGD_HELD_OUT_SHARE)))
    scored = generator.permutation(np.flatnonzero(problem.may_score))[: min(count, len(data) - 1)]
    is_trained_on = ~np.isin(np.arange(len(data)), scored)
    problem.stage("training on features")
    model = features.train(
        data, problem.kernel, is_trained_on, problem.given_alpha, problem.request, problem.threads
    )
    predictions = features.standardised_outputs(model, data, Rows(data.X[scored]), problem.threads)

    indices = np.sort(generator.permutation(np.flatnonzero(is_trained_on))[:_PROCESS_ROWS])
    few = equations.of_points(indices)
    cell, _ = solve_cell(np.arange(len(indices)), 0, few, no_tick, problem.threads)
    variances = np.zeros_like(predictions)
    if not data.classifies:
        squares = squared_distances(equations.points[scored], few.points)
        values = _binding.kernel_values(few.nu, squares, squares)
        for noise in few.noises:
            process = Process.of_points(few.nu, few.points, noise.variances, few.has_intercept)
            variances[:, noise.outputs] = process.variances(values)[:, None]
    kernel = _kernel(problem, few, tree.no_splits(data.n_columns), [cell])
    held_out = HeldOut(scored, predictions, variances)
    return Fit("fastfood", features.nu_of(model), kernel, indices, held_out, model)


def _cells_are_better(problem: Problem, regions: list[tree.Region], rival: HeldOut) -> bool:
    """Solve a few cells, and compare them with the rival on the rows that both have held out."""
    data = problem.data
    is_scored = np.isin(np.arange(len(data)), rival.indices)
    _, cells = _solve_cells(problem, regions[:: ceil_div(len(regions), _TRIAL_CELLS)], is_scored)
    _, in_cells, in_rival = np.intersect1d(cells.indices, rival.indices, return_indices=True)
    Y, weights = data.Y[cells.indices[in_cells]], data.weights[cells.indices[in_cells]]

    def losses(predictions: np.ndarray) -> np.ndarray:
        if data.classifies:
            return weights * (best_class(predictions) != best_class(Y))
        return weights * np.sum((predictions - Y) ** 2, axis=1)

    both = np.array([losses(rival.predictions[in_rival]), losses(cells.predictions[in_cells])])
    return len(Y) > 0 and first_unbeaten(both) == 1


def solve(problem: Problem, solver: str, may_switch: bool) -> Fit:
    """Solve as `solver` says. With `may_switch`, cells replace features that they beat."""
    points = problem.equations.points
    if solver == "cholesky" or (solver == "fastfood" and len(problem.data) < _MIN_SGD_ROWS):
        return _whole(problem)
    if solver == "local" and len(points) <= 2 * tree.CELL_ROWS:  # each cell would hold them all
        return replace(_whole(problem), solver="local")
    fit = _on_features(problem) if solver == "fastfood" else None
    if fit and not (may_switch and is_dense(points)):
        return fit
    splits, regions = tree.grow(points, problem.generator())
    if fit and not _cells_are_better(problem, regions, fit.held_out):
        return fit
    return _local(problem, splits, regions)
