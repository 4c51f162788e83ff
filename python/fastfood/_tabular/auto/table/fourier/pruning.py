"""Prunes a blend's Fourier features, and refits the remaining weights to give the same scores.

The models of an ensemble learn much the same thing, so a few of their features can replace all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from fastfood import _binding
from fastfood._binding import TILE
from fastfood._solvers.ridge.dense import cholesky
from fastfood._support.arrays import slices
from fastfood._support.parallel import in_threads
from fastfood._support.streams import Stream, generator
from fastfood._tabular.auto.table.candidates import TableProblem
from fastfood._tabular.auto.table.draft import Draft
from fastfood._tabular.auto.table.features.feature import positions_in
from fastfood._tabular.auto.table.other_rows import Locator

# The share by which the loss may rise. A model that is quick anyway should give up less.
_RISE_PER_TILE, _MAX_RISE = 0.0003, 0.003
_MIN_TILES, _FIRST_TILES = 6, 3  # for pruning to matter, and that it tries first
_MIN_ROWS_PER_TILE = 300  # of the sample: mixtures cannot stand in for all of them
_FOURIER_AT_ONCE = 8
_MAX_KEPT_SHARE, _MAX_KEPT_TILES = 0.6, 14  # keeping more would gain little, and take long
_ROWS_PER_TILE, _MIN_ROWS = 768, 2048  # to which the weights are fitted
_MAX_CHECKED, _PIECE_ROWS = 3000, 1024
_SWAPPED_SHARE = 0.2  # of a made-up row's columns come from another row
_PENALTY = 1e-4  # for each row, on the change of a weight


@dataclass(frozen=True)
class _Pruned:
    phases: np.ndarray
    weights: np.ndarray  # (features, outputs)
    shift: np.ndarray  # of the bias
    rise: float  # of the loss


class _Pruner:
    """Fits on some of the sample's rows and on mixtures of them, and checks on held-out rows."""

    def __init__(self, problem: TableProblem, draft: Draft, held_out_scores: np.ndarray) -> None:
        features = problem.layout.accepted_by(lambda feature: feature.has_phases)
        self._task, self._rows = problem.task, positions_in(features)
        self._columns = np.unique([feature.column for feature in features], return_inverse=True)[1]
        self._random = generator(self._task.seed, Stream.PRUNING)
        validation, n_held_out = problem.validation, len(held_out_scores)
        checked = self._random.permutation(n_held_out)[: min(validation.n_rows // 4, _MAX_CHECKED)]
        self._held_out, self._held_out_scores = (
            validation.held_out(n_held_out).take(checked),
            held_out_scores[checked],
        )
        fitted = np.arange(validation.n_rows)
        if validation.given:
            self._checked = Locator.of(self._task, problem.layout, features).positions(
                self._held_out
            )
        else:
            self._checked, fitted = self._rows.take(checked), np.delete(fitted, checked)
        self._fitted = self._random.permutation(fitted)
        phases, weights = draft.fourier()
        weights = weights.reshape(len(weights), -1).T.astype(np.float32)
        means = self._rows.take(self._fitted[:_PIECE_ROWS]).sincos(phases).mean(axis=0)
        pairs = _columns_of(np.arange(len(phases) * TILE))
        squared_weights = np.sum(weights[pairs] ** 2, axis=(1, 2))
        variances = squared_weights * (1 - np.sum(means[pairs] ** 2, axis=1))
        strongest = np.argsort(-variances, kind="stable")
        self._phases, self._weights = _in_tiles(phases, weights, strongest)
        self._means = _in_tiles(phases, means, strongest)[1]

    def _rows_to_fit(self, count: int) -> _binding.Positions:
        """Return rows of the sample. If it has too few, they return with some columns swapped."""
        rows, random = self._rows, self._random
        values = rows.values[np.resize(self._fitted, count)]
        repeats = values[len(self._fitted) :]
        is_swapped = random.random((len(repeats), self._columns.max() + 1)) < _SWAPPED_SHARE
        others = rows.values[random.choice(self._fitted, len(repeats))]
        np.copyto(repeats, others, where=is_swapped[:, self._columns])
        return _binding.Positions(values, rows.first_bins, rows.n_smooth)

    def _rise_in_loss(self, errors: np.ndarray) -> float:
        """Return the relative rise in the held-out loss if the scores had these errors.

        It is the mean over both signs of the errors, which are equally likely.
        """
        held_out, scores = self._held_out, self._held_out_scores
        below, now, above = (
            held_out.row_weights
            @ self._task.objective.losses(scores + sign * errors, held_out.targets)
            for sign in (-1, 0, 1)
        )
        return float(((below + above) / 2 - now) / (now + 1e-300))

    def pruned(self, n_pooled: int, n_tiles: int) -> Iterator[_Pruned]:
        """Yield models of 1 to `n_tiles` tiles, chosen from the strongest `n_pooled` tiles."""
        rows = self._rows_to_fit(max(_MIN_ROWS, _ROWS_PER_TILE * n_tiles))

        def with_scores(rows: _binding.Positions) -> tuple[np.ndarray, np.ndarray]:
            width = n_pooled * 2 * TILE
            scores = rows.sincos(self._phases[n_pooled:]) @ self._weights[width:]
            pooled = rows.sincos(self._phases[:n_pooled])
            scores += pooled @ self._weights[:width] - self._means @ self._weights
            pooled -= self._means[:width]
            return pooled, scores

        def sums(cut: slice) -> list[np.ndarray]:
            F, scores = with_scores(rows.take(cut))
            return [F.T @ F, F.T @ scores]

        pieces = in_threads(sums, slices(rows.n_rows, _PIECE_ROWS), self._task.threads, 2)
        gram, right = next(pieces)
        for piece_gram, piece_right in pieces:
            gram += piece_gram
            right += piece_right
            del piece_gram  # before the next is made
        # The penalty draws each weight towards the one that it had.
        gram.flat[:: len(gram) + 1] += _PENALTY * rows.n_rows
        right += _PENALTY * rows.n_rows * self._weights[: len(gram)]
        checked, wanted = with_scores(self._checked)
        for chosen, chosen_weights in _forward_selection(gram, right, n_tiles * TILE):
            weights = np.zeros_like(right)
            weights[_columns_of(chosen)] = chosen_weights
            rise = self._rise_in_loss(checked @ weights - wanted)
            shift = self._means @ self._weights - self._means[: len(gram)] @ weights
            yield _Pruned(*_in_tiles(self._phases, weights, chosen), shift, rise)


def _columns_of(chosen: np.ndarray) -> np.ndarray:
    """Return the columns (n, 2) of these Fourier features' cosines and sines."""
    cosines = chosen + chosen // TILE * TILE
    return np.column_stack([cosines, cosines + TILE])


def _in_tiles(
    phases: np.ndarray, weights: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pack these Fourier features into tiles. Return their phases and their weights."""
    tiles, lanes = np.divmod(chosen.reshape(-1, TILE), TILE)
    features = _columns_of(chosen).reshape(-1, TILE, 2).transpose(0, 2, 1).ravel()
    return np.ascontiguousarray(phases[tiles, :, lanes].transpose(0, 2, 1)), weights[features]


def _forward_selection(
    gram: np.ndarray, right: np.ndarray, n_fourier: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Greedily add the Fourier features that lower the squared error most (pivoted Cholesky).

    After each tile, yield the chosen Fourier features and their weights (Fourier features, 2,
    outputs).
    """
    pairs = _columns_of(np.arange(len(gram) // 2))
    factor = np.empty((2 * n_fourier, len(gram)), gram.dtype)
    projections = np.empty((2 * n_fourier, right.shape[1]))
    variances, residuals = gram.diagonal().astype(float), right.astype(float)
    chosen = np.zeros(0, np.intp)
    while len(chosen) < n_fourier:
        gains = (np.sum(residuals**2, axis=1) / variances.clip(1e-12))[pairs].sum(axis=1)
        gains[chosen] = -1
        best = np.argsort(-gains, kind="stable")[:_FOURIER_AT_ONCE]
        new, start, stop = pairs[best].ravel(), 2 * len(chosen), 2 * (len(chosen) + len(best))
        rest = gram[new] - factor[:start, new].T @ factor[:start]
        inverse = np.linalg.inv(cholesky(rest[:, new].astype(float), np.zeros(len(new))).T)
        factor[start:stop], projections[start:stop] = inverse @ rest, inverse @ residuals[new]
        variances -= np.sum(factor[start:stop] ** 2, axis=0)
        residuals -= factor[start:stop].T @ projections[start:stop]
        chosen = np.append(chosen, best)
        if not len(chosen) % TILE:
            triangle = factor[:stop, pairs[chosen].ravel()]
            weights = solve_triangular(triangle, projections[:stop], check_finite=False)
            yield chosen, weights.reshape(len(chosen), 2, -1)


def prune_fourier(problem: TableProblem, draft: Draft, held_out_scores: np.ndarray) -> None:
    """Leave the draft with the fewest tiles of Fourier features that hardly raise its loss."""
    limit = min(int(_MAX_KEPT_SHARE * draft.n_tiles), _MAX_KEPT_TILES)
    limit = min(limit, problem.validation.n_rows // _MIN_ROWS_PER_TILE)
    if draft.n_tiles < _MIN_TILES or not limit:
        return
    pruner, n_tiles = _Pruner(problem, draft, held_out_scores), min(_FIRST_TILES, limit)
    while True:
        for pruned in pruner.pruned(min(n_tiles + min(n_tiles, 4), draft.n_tiles), n_tiles):
            if pruned.rise <= min(_RISE_PER_TILE * len(pruned.phases), _MAX_RISE):
                draft.bias += pruned.shift
                before, after = draft.n_tiles * TILE, len(pruned.phases) * TILE
                problem.task.limits.add(
                    f"The {before:,} Fourier features were pruned to {after:,}, which is expected "
                    f"to raise the loss by {pruned.rise:.2%}."
                )
                weights = pruned.weights.T.reshape(-1, len(pruned.phases), 2 * TILE)
                return draft.set_fourier(pruned.phases, weights)
        # The rise falls about as the square of the tiles.
        needed = (n_tiles**2 * pruned.rise / _RISE_PER_TILE) ** (1 / 3)
        if n_tiles == limit or not needed <= 1.5 * limit:
            return
        n_tiles = min(max(math.ceil(1.1 * needed) + 1, 3 * n_tiles // 2), limit)
