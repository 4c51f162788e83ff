"""The additive model: one function of each feature, solved exactly.

Each feature's line, steps and levels are blocks of parameters, each with a prior variance that
MacKay's updates find. So a useless column is shrunk away, and one that needs no steps keeps only
its line. Each fold finds its variances without the rows that it holds out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy.linalg import lapack

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._losses.base import Objective
from fastfood._solvers.ridge.dense import cholesky
from fastfood._support.parallel import in_threads
from fastfood._tabular.auto.selection.blend import blend
from fastfood._tabular.auto.table.features.feature import Feature, first_bins
from fastfood._tabular.auto.task import Task

from .basis import LINE, Basis
from .penalties import Equations, first_penalties, updated_penalties

# Of the penalties, in the first round and in each later one; and of the final model's.
_FOLD_UPDATES, _FINAL_UPDATES = (4, 1), 2
_LINE_EVIDENCE = 3.0  # standard errors, for a line to go on beyond the training values
_GRAM_WORK = 3e9  # products of two features, beyond which a round takes only some of the rows
_MIN_GRAM_ROWS = 1000  # of each fold, however many features there are
_MIN_THREADED_WORK = 100_000  # look-ups and matrix entries


@dataclass(frozen=True)
class Additive:
    effects: np.ndarray  # (bins, outputs): each feature's are centred
    line_effects: np.ndarray  # the share of them that is surely a straight line
    bias: np.ndarray
    out_of_fold: np.ndarray  # each row's scores, from the folds that it is not in
    fold_effects: list[np.ndarray]  # that gave those scores
    fold_biases: list[np.ndarray]
    bin_shares: np.ndarray  # of the rows' weight

    def strengths(self, features: Sequence[Feature], fold: int | None = None) -> np.ndarray:
        """Return the standard deviation of each feature's effect, in a fold or at the end."""
        effects, starts = (
            self.effects if fold is None else self.fold_effects[fold],
            first_bins(features)[:-1],
        )
        means = np.add.reduceat(self.bin_shares[:, None] * effects, starts)
        squares = np.add.reduceat(self.bin_shares * np.sum(effects**2, axis=1), starts)
        return np.sqrt(np.maximum(squares - np.sum(means**2, axis=1), 0))


@dataclass(frozen=True)
class _BlockFit:
    weights: np.ndarray  # (parameters, outputs)
    penalties: np.ndarray  # of each block
    factor: np.ndarray | None = None  # Cholesky's, of the final model


@dataclass(frozen=True)
class BinSums:
    """Some rows' terms of the normal equations, as in Equations, but indexed by bin."""

    gram: np.ndarray
    right: np.ndarray
    n_rows: int = 0
    squares: float = 0.0

    def __add__(self, other: BinSums) -> BinSums:
        return BinSums(
            self.gram + other.gram,
            self.right + other.right,
            self.n_rows + other.n_rows,
            self.squares + other.squares,
        )


# Gives the sums of further rows, for a Newton step from the scores of these effects and this shift.
SumOthers = Callable[[Objective, np.ndarray, np.ndarray], BinSums]


class _AdditiveSolver:
    """Solves one model without each fold, and one with all the rows, a Newton step at a time."""

    def __init__(
        self,
        task: Task,
        features: Sequence[Feature],
        rows: _binding.Positions,
        batch: Batch,
        folds: list[slice],
    ) -> None:
        self._objective, self._rows, self._batch, self._folds = task.objective, rows, batch, folds
        numbers = self._objective.as_numbers(batch.targets)
        centred = numbers - np.average(numbers, axis=0, weights=batch.weights)
        self.basis = Basis(features, rows.transposed_times(batch.row_weights[:, None] * centred))
        limit = max(_MIN_GRAM_ROWS, int(_GRAM_WORK / len(features) ** 2 / len(folds)))
        self._used = [slice(fold.start, min(fold.stop, fold.start + limit)) for fold in folds]
        work = rows.n_rows * len(features) + rows.n_bins**2
        self._threads = task.threads if work > _MIN_THREADED_WORK else 1
        self._curvature = np.ones(rows.n_rows)
        self._factor, self._shift = 1.0, np.zeros(task.n_outputs)  # that calibrate the scores
        self.noise: float | None = None
        start = _BlockFit(np.zeros(0), first_penalties(self.basis))
        self.by_fold = [start] * len(folds)
        self._grams = self._find_grams()
        self._solve(centred if self._objective.n_newton_steps else numbers, _FOLD_UPDATES[0])

    def out_of_fold(self) -> np.ndarray:
        pairs = zip(self._folds, self.by_fold, strict=True)
        return np.vstack([self._scores(fold, solution) for fold, solution in pairs])

    def _scores(self, cut: slice, solution: _BlockFit) -> np.ndarray:
        return self._rows.take(cut).times(self.basis.to_bins(solution.weights))

    def _find_grams(self) -> list[np.ndarray]:
        weights = self._batch.row_weights * self._curvature

        def gram(cut: slice) -> np.ndarray:
            return self.basis.gram_from_bins(self._rows.take(cut).gram(weights[cut]))

        return list(in_threads(gram, self._used, self._threads))

    def _right_side(self, cut: slice, targets: np.ndarray) -> np.ndarray:
        weighted = self._batch.row_weights[cut, None] * targets
        return self.basis.to_parameters(self._rows.take(cut).transposed_times(weighted))

    def _fit(self, equations: Equations, penalties: np.ndarray, n_updates: int) -> _BlockFit:
        for _ in range(n_updates):
            penalties = updated_penalties(self.basis, equations, penalties)
        factor = cholesky(equations.gram, penalties[self.basis.blocks])
        return _BlockFit(self.basis.solve(factor, equations.right), penalties, factor)

    def _solve(self, targets: np.ndarray | list[np.ndarray], n_updates: int) -> None:
        """Solve each fold's model, and set up the final model's equations.

        `targets` is (rows, outputs), or else a list of right sides: each fold's, then the final's.
        """
        objective, sizes = self._objective, np.array([cut.stop - cut.start for cut in self._used])
        if isinstance(targets, list):
            rights, squares = targets, np.zeros(len(sizes))
        else:
            by_fold = [self._right_side(cut, targets[cut]) for cut in self._used]
            total = reduce(add, by_fold)
            rights = [total - right for right in by_fold] + [total]
            weights = self._batch.row_weights
            squares = np.array([weights[c] @ np.sum(targets[c] ** 2, axis=1) for c in self._used])
        self._whole = Equations(
            gram=reduce(add, self._grams),
            right=rights[-1],
            n_rows=int(sizes.sum()),
            squares=float(squares.sum()),
            n_free=objective.n_free_outputs,
            noise=self.noise,
            max_prior_variance=objective.max_prior_variance,
        )

        def without(fold: int) -> _BlockFit:
            equations = replace(
                self._whole,
                gram=self._whole.gram - self._grams[fold],
                right=rights[fold],
                n_rows=int(sizes.sum() - sizes[fold]),
                squares=float(squares.sum() - squares[fold]),
            )
            solution = self._fit(equations, self.by_fold[fold].penalties, n_updates)
            return replace(solution, factor=None)

        self.by_fold = list(in_threads(without, range(len(sizes)), self._threads))

    def solve_with_all_rows(self, n_updates: int = _FINAL_UPDATES) -> _BlockFit:
        logs = np.log([np.maximum(each.penalties, 1e-300) for each in self.by_fold])
        return self._fit(self._whole, np.exp(logs.mean(axis=0)), n_updates)

    def add_other_rows(self, sum_others: SumOthers) -> None:
        """Add the sums of more rows to the final model's equations."""
        effects = self._factor * self.basis.to_bins(self.solve_with_all_rows().weights)
        sums = sum_others(self._objective, effects, self._shift)
        self._whole = replace(
            self._whole,
            gram=self._whole.gram + self.basis.gram_from_bins(sums.gram),
            right=self._whole.right + self.basis.to_parameters(sums.right),
            n_rows=self._whole.n_rows + sums.n_rows,
            squares=self._whole.squares + sums.squares,
        )

    def newton_step(self) -> None:
        batch, before = self._batch, np.average(self._curvature, weights=self._batch.weights)
        calibration = blend(self._objective, [self.out_of_fold()], batch)
        self._factor, self._shift = float(calibration.factors[0]), calibration.bias
        objective = self._objective = self._objective.adapted(calibration.scores, batch)
        starts = [*self.by_fold, self.solve_with_all_rows(0)] if objective.n_outputs > 1 else []
        curvature, self.noise = objective.curvature(calibration.scores, batch)
        if np.ptp(curvature) == 0 == np.ptp(self._curvature):
            self._grams = [gram * (curvature[0] / self._curvature[0]) for gram in self._grams]
            self._curvature = curvature
        else:
            self._curvature, self._grams = curvature, []
            self._grams = self._find_grams()
        ratio = np.average(curvature, weights=batch.weights) / before
        self.by_fold = [replace(each, penalties=ratio * each.penalties) for each in self.by_fold]
        if not starts:
            targets = objective.newton_targets(calibration.scores, batch.targets, curvature)
            return self._solve(targets, _FOLD_UPDATES[1])

        # With a curvature that outputs share, a step keeps much of the scores that it starts from.
        # Out-of-fold scores would leak a fold's labels, so each model starts from its own scores.
        def right_side_of(index: int) -> np.ndarray:
            total = np.zeros_like(starts[index].weights)
            for cut in self._used[:index] + self._used[index + 1 :]:
                scores = objective.centred(self._scores(cut, starts[index]))
                scores = calibration.factors[0] * scores + calibration.bias
                targets = objective.newton_targets(scores, batch.targets[cut], curvature[cut])
                total += self._right_side(cut, targets)
            return total

        rights = list(in_threads(right_side_of, range(len(starts)), self._threads))
        self._solve(rights, _FOLD_UPDATES[1])


def fit_additive(
    task: Task,
    features: Sequence[Feature],
    rows: _binding.Positions,
    batch: Batch,
    folds: list[slice],
    sum_others: SumOthers | None = None,
) -> Additive:
    """Fit the additive model. `rows` are the positions of the batch's rows in the features.

    The final model also learns from the rows beyond the sample, if there is a way to sum them.
    """
    solver = _AdditiveSolver(task, features, rows, batch, folds)
    for _ in range(task.objective.n_newton_steps):
        solver.newton_step()
    if sum_others:
        solver.add_other_rows(sum_others)
    basis, final, out_of_fold = solver.basis, solver.solve_with_all_rows(), solver.out_of_fold()
    noise = solver.noise
    if noise is None:
        losses = task.objective.losses(out_of_fold, batch.targets)
        noise = float(np.average(losses, weights=batch.weights))
    bias, *fold_biases = (each.weights[0].copy() for each in (final, *solver.by_fold))
    for solution in (final, *solver.by_fold):
        solution.weights[0] = 0  # the intercept, which the first feature has carried
    shares = batch.row_weights[:, None] / batch.row_weights.sum()
    return Additive(
        effects=basis.to_bins(final.weights),
        line_effects=basis.to_bins(_certain_lines(basis, final, noise)),
        bias=bias,
        out_of_fold=out_of_fold,
        fold_effects=[basis.to_bins(each.weights) for each in solver.by_fold],
        fold_biases=fold_biases,
        bin_shares=rows.transposed_times(shares)[:, 0],
    )


def _certain_lines(basis: Basis, solution: _BlockFit, noise: float) -> np.ndarray:
    """Return weights that are zero but for the lines' slopes, shrunk by their uncertainty."""
    W, lines = solution.weights, np.flatnonzero((basis.kinds == LINE)[basis.blocks])
    certain = np.zeros_like(W)
    if len(lines):
        inverse = lapack.dpotrs(solution.factor, np.eye(len(W))[:, lines])[0]
        variances = noise * np.diagonal(inverse[lines])
        chance = _LINE_EVIDENCE**2 * variances / (np.mean(W[lines] ** 2, axis=1) + 1e-300)
        certain[lines] = W[lines] * np.maximum(1 - chance, 0)[:, None]
    return certain
