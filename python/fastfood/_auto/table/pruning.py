"""Keeps the strongest of a blend's waves, and refits their weights to give what all of them gave.

The models of an ensemble learn much the same thing, so a few of their waves can stand for all.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ... import _binding
from ..._binding import TILE
from ..._support.arrays import slices
from ..._support.parallel import in_threads
from ..._support.streams import Stream, generator
from .candidates import Problem
from .draft import Draft
from .fields import positions_in
from .other_rows import Locator
from .penalties import cholesky

# The share by which the loss may rise. A model that is quick anyway should give up less.
_RISE_PER_TILE, _GREATEST_RISE = 0.0003, 0.003
_LEAST_TILES, _FIRST_TILES = 6, 3  # for pruning to matter, and that it tries first
_LEAST_ROWS_PER_TILE = 300  # of the sample: mixtures cannot stand in for all of them
_WAVES_AT_ONCE = 8
_MOST_KEPT_SHARE, _MOST_KEPT_TILES = 0.6, 14  # keeping more would gain little, and take long
_ROWS_PER_TILE, _LEAST_ROWS = 768, 2048  # to which the weights are fitted
_MOST_CHECKED, _PIECE_ROWS = 3000, 1024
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

    def __init__(self, problem: Problem, draft: Draft, held_scores: np.ndarray) -> None:
        fields = problem.layout.accepted_by(lambda field: field.has_phases)
        self._task, self._rows = problem.task, positions_in(fields)
        self._columns = np.unique([field.column for field in fields], return_inverse=True)[1]
        self._random = generator(self._task.seed, Stream.PRUNING)
        validation, n_held = problem.validation, len(held_scores)
        checked = self._random.permutation(n_held)[: min(validation.n_rows // 4, _MOST_CHECKED)]
        self._held, self._held_scores = validation.held(n_held).take(checked), held_scores[checked]
        fitted = np.arange(validation.n_rows)
        if validation.given:
            self._checked = Locator.of(self._task, problem.layout, fields).positions(self._held)
        else:
            self._checked, fitted = self._rows.take(checked), np.delete(fitted, checked)
        self._fitted = self._random.permutation(fitted)
        phases, weights = draft.waves()
        weights = weights.reshape(len(weights), -1).T.astype(np.float32)
        means = self._rows.take(self._fitted[:_PIECE_ROWS]).waves(phases).mean(axis=0)
        pairs = _features_of(np.arange(len(phases) * TILE))
        variances = np.sum(weights[pairs] ** 2, axis=(1, 2)) * (
            1 - np.sum(means[pairs] ** 2, axis=1)
        )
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
        return _binding.Positions(values, rows.first_slots, rows.n_smooth)

    def _rise_in_loss(self, errors: np.ndarray) -> float:
        """Return by what share such errors in the scores raise the held-out loss, on average.

        They are tried with either sign, since they are as likely to point one way as the other.
        """
        held, scores = self._held, self._held_scores
        below, now, above = (
            held.row_weights @ self._task.objective.losses(scores + sign * errors, held.targets)
            for sign in (-1, 0, 1)
        )
        return float(((below + above) / 2 - now) / (now + 1e-300))

    def pruned(self, n_pooled: int, n_tiles: int) -> Iterator[_Pruned]:
        """Yield the best 1 to `n_tiles` tiles that the strongest `n_pooled` can give."""
        rows = self._rows_to_fit(max(_LEAST_ROWS, _ROWS_PER_TILE * n_tiles))

        def with_scores(rows: _binding.Positions) -> tuple[np.ndarray, np.ndarray]:
            width = n_pooled * 2 * TILE
            scores = rows.waves(self._phases[n_pooled:]) @ self._weights[width:]
            pooled = rows.waves(self._phases[:n_pooled])
            scores += pooled @ self._weights[:width] - self._means @ self._weights
            pooled -= self._means[:width]
            return pooled, scores

        def sums(cut: slice) -> list[np.ndarray]:
            own, scores = with_scores(rows.take(cut))
            return [own.T @ own, own.T @ scores]

        pieces = in_threads(sums, slices(rows.n_rows, _PIECE_ROWS), self._task.threads, 2)
        gram, right = next(pieces)
        for piece in pieces:
            gram += piece[0]
            right += piece[1]
            del piece  # before the next is made
        # The penalty draws each weight towards the one that it had.
        gram.flat[:: len(gram) + 1] += _PENALTY * rows.n_rows
        right += _PENALTY * rows.n_rows * self._weights[: len(gram)]
        checked, wanted = with_scores(self._checked)
        for waves, own in _forward_selection(gram, right, n_tiles * TILE):
            weights = np.zeros_like(right)
            weights[_features_of(waves)] = own
            rise = self._rise_in_loss(checked @ weights - wanted)
            shift = self._means @ self._weights - self._means[: len(gram)] @ weights
            yield _Pruned(*_in_tiles(self._phases, weights, waves), shift, rise)


def _features_of(waves: np.ndarray) -> np.ndarray:
    """Return the places (waves, 2) of these waves' cosines and sines among the tiles' features."""
    cosines = waves + waves // TILE * TILE
    return np.column_stack([cosines, cosines + TILE])


def _in_tiles(
    phases: np.ndarray, weights: np.ndarray, waves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the phases and the weights (features, outputs) of these waves, packed into tiles."""
    tiles, places = np.divmod(waves.reshape(-1, TILE), TILE)
    features = _features_of(waves).reshape(-1, TILE, 2).transpose(0, 2, 1).ravel()
    return np.ascontiguousarray(phases[tiles, :, places].transpose(0, 2, 1)), weights[features]


def _forward_selection(
    gram: np.ndarray, right: np.ndarray, n_waves: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Keep adding the waves that lower the squared error most. This is Cholesky with pivoting.

    After each tile, yield the chosen waves and their weights (waves, 2, outputs).
    """
    pairs = _features_of(np.arange(len(gram) // 2))
    factor = np.empty((2 * n_waves, len(gram)), gram.dtype)
    projections = np.empty((2 * n_waves, right.shape[1]))
    variances, residuals = gram.diagonal().astype(float), right.astype(float)
    chosen = np.zeros(0, np.intp)
    while len(chosen) < n_waves:
        gains = (np.sum(residuals**2, axis=1) / variances.clip(1e-12))[pairs].sum(axis=1)
        gains[chosen] = -1
        best = np.argsort(-gains, kind="stable")[:_WAVES_AT_ONCE]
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


def prune_waves(problem: Problem, draft: Draft, held_scores: np.ndarray) -> None:
    """Leave the draft with the fewest tiles of waves that hardly raise its loss."""
    most = min(int(_MOST_KEPT_SHARE * draft.n_tiles), _MOST_KEPT_TILES)
    most = min(most, problem.validation.n_rows // _LEAST_ROWS_PER_TILE)
    if draft.n_tiles < _LEAST_TILES or not most:
        return
    pruner, n_tiles = _Pruner(problem, draft, held_scores), min(_FIRST_TILES, most)
    while True:
        for found in pruner.pruned(min(n_tiles + min(n_tiles, 4), draft.n_tiles), n_tiles):
            if found.rise <= min(_RISE_PER_TILE * len(found.phases), _GREATEST_RISE):
                draft.bias += found.shift
                before, after = draft.n_tiles * TILE, len(found.phases) * TILE
                problem.task.limits.add(
                    f"The {before:,} waves were pruned to {after:,}, which is expected to "
                    f"raise the loss by {found.rise:.2%}."
                )
                weights = found.weights.T.reshape(-1, len(found.phases), 2 * TILE)
                return draft.set_waves(found.phases, weights)
        # The rise falls about as the square of the tiles.
        needed = (n_tiles**2 * found.rise / _RISE_PER_TILE) ** (1 / 3)
        if n_tiles == most or not needed <= 1.5 * most:
            return
        n_tiles = min(max(math.ceil(1.1 * needed) + 1, 3 * n_tiles // 2), most)
