"""The additive part: a function of each field, solved exactly.

Each field's line, steps and levels are blocks of parameters with a prior variance of their own,
which MacKay's updates find. So a column that tells nothing is shrunk away, and one that needs no
steps keeps only its line.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np
from scipy.linalg import lapack

from ... import _binding
from ..._learning.objectives.base import Objective
from ..._learning.parts import Part
from ..._support.parallel import in_threads
from ..blend import Blend, blend
from ..task import Task
from .fields import Field, first_slots
from .monotone import constrained_solution

_LINE, _STEPS, _LEVELS, _INTERCEPT = range(4)  # kinds of block
_FIRST_PENALTY = 30.0  # in rows
_PENALTIES = 1e-7, 1e3  # the least and the greatest, for each row
_POOLING = 1.0  # parameters' worth of belief that a block is like the others of its kind
_UPDATES = 6, 2  # of the penalties: in the first round, and in each later one
_LINE_EVIDENCE = 3.0  # standard errors, for a line to go on beyond the training values
_GRAM_WORK = 3e9  # products of two fields, beyond which a round takes only some of the rows
_CLEARLY_BETTER = 1.1  # the ratio of two lines' covariances with the targets
_LEAST_GRAM_ROWS = 1000  # of each fold, however many fields there are
_LEAST_THREADED_WORK = 100_000  # look-ups and matrix entries
_STRENGTH_ROWS = 4000  # on which the fields' strengths are measured


@dataclass(frozen=True)
class Additive:
    effects: np.ndarray  # (slots, outputs): each field's are centred
    line_effects: np.ndarray  # the part of them that is surely a straight line
    bias: np.ndarray
    out_of_fold: np.ndarray  # each row's scores, from the folds that it is not in
    fold_effects: list[np.ndarray]  # that gave those scores, without their intercepts
    strengths: np.ndarray  # the deviation of each field's effect over the rows


def _better_line(field: Field, target_sums: np.ndarray) -> np.ndarray:
    """Return the field's line with its tails clipped, if that fits clearly better than whole.

    A heavy tail may follow the line as the bulk does, or may be wild cells that hide it.
    """
    if field.whole_line is None:
        return field.line
    fenced, whole = (np.linalg.norm(line @ target_sums) for line in (field.line, field.whole_line))
    return field.line if fenced > _CLEARLY_BETTER * whole else field.whole_line


class _Basis:
    """The parameters, and the functions over the slots that they multiply."""

    def __init__(self, fields: Sequence[Field], target_sums: np.ndarray) -> None:
        """Build each field's basis. `target_sums` holds each slot's sum of the centred targets."""
        self.matrices: list[np.ndarray] = []
        sizes, kinds, slots = [], [], first_slots(fields)
        for index, field in enumerate(fields):
            blocks = [(_INTERCEPT, np.ones((field.n_slots, 1)))] if index == 0 else []
            if field.line.any():
                line = _better_line(field, target_sums[slots[index] : slots[index + 1]])
                blocks.append((_LINE, line[:, None]))
            steps, varies = field.steps(np.eye(field.n_slots)), field.variance > 0
            if field.is_ordered:
                blocks.append((_STEPS, steps[:, :-1][:, varies[:-1]]))
                blocks.append((_LINE, steps[:, -1:][:, varies[-1:]]))
            else:
                blocks.append((_LEVELS, steps[:, varies]))
            self.matrices.append(np.hstack([matrix for _, matrix in blocks]))
            kinds += [kind for kind, matrix in blocks if matrix.size]
            sizes += [matrix.shape[1] for _, matrix in blocks if matrix.size]
        self.kinds = np.array(kinds)
        self.blocks = np.repeat(np.arange(len(sizes)), sizes)
        parameters = np.cumsum([0, *(matrix.shape[1] for matrix in self.matrices)])
        self._slots = list(map(slice, slots, slots[1:]))
        self._parameters = list(map(slice, parameters, parameters[1:]))
        self._rises = np.zeros((0, parameters[-1]))  # between knots, where they may not be negative
        for field, matrix, own in zip(fields, self.matrices, self._parameters, strict=True):
            if field.monotone:
                rises = np.zeros((len(field.knots) - 1, parameters[-1]))
                rises[:, own] = field.monotone * np.diff(matrix[:-1], axis=0)
                self._rises = np.vstack([self._rises, rises])

    def solve(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solve the equations of that Cholesky factor, within any constraints."""
        return constrained_solution(factor, _solve(factor, right), self._rises)

    def to_parameters(self, by_slot: np.ndarray) -> np.ndarray:
        pairs = zip(self.matrices, self._slots, strict=True)
        return np.vstack([matrix.T @ by_slot[slots] for matrix, slots in pairs])

    def to_slots(self, by_parameter: np.ndarray) -> np.ndarray:
        pairs = zip(self.matrices, self._parameters, strict=True)
        return np.vstack([matrix @ by_parameter[own] for matrix, own in pairs])

    def gram(self, rows: _binding.Positions, weights: np.ndarray) -> np.ndarray:
        """Return the rows' weighted Gram matrix in this basis.

        Only its lower triangle is complete.
        """
        return self.to_parameters(self.to_parameters(rows.gram(weights)).T)


def _cholesky(gram: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Return LAPACK's upper Cholesky factor of gram + diag(penalties)."""
    matrix = gram.copy()
    matrix.flat[:: len(matrix) + 1] += penalties
    factor, failure = lapack.dpotrf(matrix.T, overwrite_a=True, clean=True)
    if failure and np.isfinite(penalties).all():  # rounding outweighed the penalties
        return _cholesky(gram, 100 * penalties + 1e-9)
    return factor


def _solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    return lapack.dpotrs(factor, right)[0]


@dataclass(frozen=True)
class _Equations:
    """The normal equations of weighted least squares."""

    gram: np.ndarray
    right: np.ndarray
    n_rows: int
    squares: float  # of the targets
    n_free: int  # outputs that vary independently
    noise: float | None  # its variance, if that is known
    max_prior_variance: float


def _updated(basis: _Basis, equations: _Equations, penalties: np.ndarray) -> np.ndarray:
    """Return the blocks' penalties after one of MacKay's updates.

    Each is the noise over the block's prior variance.
    """
    each, n_rows = penalties[basis.blocks], equations.n_rows
    factor = _cholesky(equations.gram, each)
    W, root = _solve(factor, equations.right), lapack.dtrtri(factor)[0]
    determined = np.bincount(basis.blocks, 1 - each * np.einsum("ij,ij->i", root, root)).clip(1e-9)
    sizes = np.bincount(basis.blocks, np.sum(W**2, axis=1)) / equations.n_free
    noise = equations.noise
    if noise is None:
        misfit = (equations.squares - np.sum(W * equations.right)) / equations.n_free
        noise = max(misfit - penalties @ sizes, 1e-12) / max(n_rows - determined.sum(), 0.5)
    # The blocks of a kind are pooled, or the few rows of a small table would overfit them all.
    logs = np.bincount(basis.kinds, determined * np.log(sizes / determined + 1e-30))
    pooled = np.exp(logs / np.bincount(basis.kinds, determined).clip(1e-9))[basis.kinds]
    variances = (sizes + _POOLING * pooled) / (determined + _POOLING)
    # Without a bound, collinear columns would cancel each other to fit a single outlier.
    variances = np.minimum(variances, equations.max_prior_variance)
    least, greatest = (bound * n_rows for bound in _PENALTIES)
    return np.where(basis.kinds == _INTERCEPT, least, np.clip(noise / variances, least, greatest))


def _own_right_side(
    objective: Objective,
    basis: _Basis,
    rows: _binding.Positions,
    part: Part,
    curvature: np.ndarray,
    calibration: Blend,
    effects: np.ndarray,
    cuts: list[slice],
) -> np.ndarray:
    """Return the right side of a step from a model's own scores on the rows that it trains on.

    With a shared curvature, a step keeps much of the scores that it starts from. Held-out scores
    come from models that saw the other folds, so they would hand each fold its own labels.
    """
    assert part.weights is not None
    by_slot = np.zeros_like(effects)
    for cut in cuts:
        own = rows.take(cut)
        outputs = own.times(effects)
        scores = calibration.factors[0] * objective.centred(outputs)
        targets = objective.newton_targets(
            scores + calibration.bias, part.targets[cut], curvature[cut]
        )
        by_slot += own.transposed_times(part.weights[cut, None] * targets)
    return basis.to_parameters(by_slot)


def fit_additive(
    task: Task, fields: Sequence[Field], rows: _binding.Positions, part: Part, folds: list[slice]
) -> Additive:
    """Fit the additive part, and return it with its held-out outputs.

    `rows` are the positions of the part's rows in the fields.
    """
    assert part.weights is not None
    objective = task.objective
    targets, noise = objective.as_numbers(part.targets), None
    centred = targets - np.average(targets, axis=0, weights=part.weights)
    basis = _Basis(fields, rows.transposed_times(part.weights[:, None] * centred))
    targets = centred if objective.n_newton_steps else targets
    curvature = np.ones(rows.n_rows)
    penalties = np.where(basis.kinds == _INTERCEPT, 0, _FIRST_PENALTY)
    most = max(_LEAST_GRAM_ROWS, int(_GRAM_WORK / len(fields) ** 2 / len(folds)))
    used = [slice(fold.start, min(fold.stop, fold.start + most)) for fold in folds]
    work = rows.n_rows * len(fields) + rows.n_slots**2
    threads = task.threads if work > _LEAST_THREADED_WORK else 1
    outputs = np.zeros_like(targets)
    n_rounds = 1 + objective.n_newton_steps
    W, fold_effects = np.zeros(0), list[np.ndarray]()  # of the round before
    for turn in range(n_rounds):
        if turn:
            calibration = blend(objective, [outputs], part)
            objective = objective.adapted(calibration.scores, part)
            curvature, noise = objective.curvature(calibration.scores, part)
            targets = objective.newton_targets(calibration.scores, part.targets, curvature)
        weights, weighted = part.weights * curvature, part.weights[:, None] * targets

        def sums(
            cut: slice, weights: np.ndarray = weights, weighted: np.ndarray = weighted
        ) -> tuple[np.ndarray, np.ndarray]:
            own = rows.take(cut)
            right = basis.to_parameters(own.transposed_times(weighted[cut]))
            return basis.gram(own, weights[cut]), right

        grams, rights = zip(*in_threads(sums, used, threads), strict=True)
        squares = sum(float(np.sum(weighted[cut] * targets[cut])) for cut in used)
        n_rows = sum(cut.stop - cut.start for cut in used)
        whole = _Equations(
            reduce(add, grams),
            reduce(add, rights),
            n_rows,
            squares,
            objective.n_free_outputs,
            noise,
            objective.max_prior_variance,
        )
        fold_rights = [whole.right - right for right in rights]
        if turn and task.n_outputs > 1:
            own_right = partial(
                _own_right_side, objective, basis, rows, part, curvature, calibration
            )
            whole = replace(whole, right=own_right(basis.to_slots(W), used))
            others = ([cut for cut in used if cut is not held] for held in used)
            fold_rights = list(map(own_right, fold_effects, others))
        if turn == 1:  # scores are larger than the first round's probabilities
            penalties = penalties * np.average(curvature, weights=part.weights)
        for _ in range(_UPDATES[turn > 0]):
            penalties = _updated(basis, whole, penalties)
        each = penalties[basis.blocks]
        fold_weights = [
            basis.solve(_cholesky(whole.gram - gram, each), right)
            for gram, right in zip(grams, fold_rights, strict=True)
        ]
        fold_effects = list(map(basis.to_slots, fold_weights))
        pairs = zip(folds, fold_effects, strict=True)
        outputs = np.vstack([rows.take(fold).times(effects) for fold, effects in pairs])
        if turn == n_rounds - 1 or task.n_outputs > 1:
            factor = _cholesky(whole.gram, each)
            W = basis.solve(factor, whole.right)

    bias = W[0].copy()
    for own in (W, *fold_weights):
        own[0] = 0  # the intercept, which the first field has carried
    fold_effects = list(map(basis.to_slots, fold_weights))
    if noise is None:
        noise = float(np.average(np.mean((outputs - targets) ** 2, axis=1), weights=part.weights))
    effects = basis.to_slots(W)
    lines = basis.to_slots(_certain_lines(basis, factor, W, noise))
    return Additive(effects, lines, bias, outputs, fold_effects, _strengths(fields, rows, effects))


def _certain_lines(basis: _Basis, factor: np.ndarray, W: np.ndarray, noise: float) -> np.ndarray:
    """Return the lines' slopes, less what chance could have given, and zeros for the others."""
    lines = np.flatnonzero((basis.kinds == _LINE)[basis.blocks])
    certain = np.zeros_like(W)
    if len(lines):
        variances = noise * np.diagonal(_solve(factor, np.eye(len(W))[:, lines])[lines])
        chance = _LINE_EVIDENCE**2 * variances / (np.mean(W[lines] ** 2, axis=1) + 1e-300)
        certain[lines] = W[lines] * np.maximum(1 - chance, 0)[:, None]
    return certain


def _strengths(
    fields: Sequence[Field], rows: _binding.Positions, effects: np.ndarray
) -> np.ndarray:
    few, strengths = rows.take(slice(None, None, 1 + rows.n_rows // _STRENGTH_ROWS)), []
    for positions, own in zip(
        few.values.T, np.split(effects, first_slots(fields)[1:-1]), strict=True
    ):
        alone = _binding.Positions(positions[:, None], np.array([0, len(own)]), 1)
        strengths.append(np.sqrt(alone.times(own).var(axis=0).sum()))
    return np.array(strengths)
