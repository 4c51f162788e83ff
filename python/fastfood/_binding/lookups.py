"""The pieces from which a table's model is learnt: hashes, positions, sums and Fourier features."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .library import check, ffi, internals, lib, typed
from .models import training_structs

TILE = 64  # Fourier features
SPARSE_UNIT = 8  # the tables of a SparseRows have a multiple of this many columns
CALENDAR_PARTS = ("day of the year", "day of the month", "weekday", "hour")
_LEARNT = "phases", "weights", "bias", "moments"
_FEATURE_MOMENTS = 3  # for each Fourier feature


def _doubles(values: np.ndarray) -> Any:
    return typed("double", np.ascontiguousarray(values, np.float64))


class PackedTexts:
    """An mck_texts, with the bytes that it points to."""

    def __init__(self, texts: Sequence[str]) -> None:
        joined = "".join(texts)
        self.bytes = joined.encode(errors="replace")
        pieces = texts if joined.isascii() else [text.encode(errors="replace") for text in texts]
        self.starts = np.zeros(len(texts) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, pieces), np.int64, len(texts)), out=self.starts[1:])
        self._pointers = ffi.from_buffer(self.bytes), typed("int64_t", self.starts)
        self.struct = ffi.new("mck_texts *", self._pointers)

    def hashes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the hashes of all words and n-grams, and where each text's hashes start."""
        starts, count = np.empty_like(self.starts), len(self.starts) - 1
        check(internals.hash_texts(ffi.NULL, typed("int64_t", starts), self.struct, count))
        hashes = np.empty(starts[-1] + 1, np.uint32)  # an empty buffer could be NULL
        arrays = typed("uint32_t", hashes), typed("int64_t", starts)
        check(internals.hash_texts(*arrays, self.struct, count))
        return hashes[:-1], starts


def value_keys(values: np.ndarray) -> np.ndarray:
    """Return the 32-bit keys under which a model looks these exact values up."""
    keys = np.empty(values.shape, np.uint32)
    internals.value_keys(typed("uint32_t", keys), _doubles(values), keys.size)
    return keys


def calendar(days: np.ndarray) -> np.ndarray:
    """Return a column for each of CALENDAR_PARTS, counted from 0."""
    out = np.empty((len(days), len(CALENDAR_PARTS)))
    internals.calendar(typed("double", out), _doubles(days), len(days))
    return out


def multiple_at(level: float, levels: np.ndarray, multiples: np.ndarray) -> float:
    """Interpolate among quantiles, with exponential tails beyond them."""
    return internals.multiple_at(level, _doubles(levels), _doubles(multiples), len(levels))


def locate(inputs: np.ndarray, knots: np.ndarray, is_ordered: bool) -> np.ndarray:
    """Return each input's position among the bins of one feature."""
    positions = np.empty(len(inputs), np.float32)
    out = typed("float", positions)
    internals.locate(out, _doubles(inputs), len(inputs), _doubles(knots), len(knots), is_ordered)
    return positions


class SparseRows:
    """A matrix of ones and zeros, in compressed rows. Its products are in float32."""

    def __init__(self, index: np.ndarray, starts: np.ndarray, n_columns: int) -> None:
        self.index = np.ascontiguousarray(index, np.uint32)
        self.starts, self.n_columns = np.ascontiguousarray(starts, np.int64), n_columns
        self.n_rows = len(starts) - 1
        self._matrix = typed("uint32_t", self.index), typed("int64_t", self.starts), self.n_rows

    def times(self, table: np.ndarray) -> np.ndarray:
        out, width = np.empty((self.n_rows, table.shape[1]), np.float32), table.shape[1]
        check(internals.sum_rows(typed("float", out), *self._matrix, typed("float", table), width))
        return out

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        out, width = np.zeros((self.n_columns, values.shape[1]), np.float32), values.shape[1]
        source = typed("float", values)
        check(internals.scatter_rows(typed("float", out), *self._matrix, source, width))
        return out


class Positions:
    """An mck_positions. It stands for the sparse matrix A, of a column for each bin."""

    def __init__(self, values: np.ndarray, first_bins: np.ndarray, n_smooth: int) -> None:
        self.values, self.n_smooth = np.ascontiguousarray(values, np.float32), n_smooth
        self.first_bins = np.ascontiguousarray(first_bins, np.uint32)
        self.n_rows, self.n_features = values.shape
        self.n_bins = int(first_bins[-1])
        positions, bins = typed("float", self.values), typed("uint32_t", self.first_bins)
        self.struct = ffi.new("mck_positions *", (positions, *values.shape, n_smooth, bins))

    def take(self, rows: slice | np.ndarray) -> Positions:
        return Positions(self.values[rows], self.first_bins, self.n_smooth)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """Return A' diag(weights) A, but with zeros where the first feature is after the second."""
        gram = np.zeros((self.n_bins, self.n_bins))
        check(internals.add_gram(typed("double", gram), self.struct, _doubles(weights)))
        return gram

    def sincos(self, phases: np.ndarray) -> np.ndarray:
        """Return each tile's cosines, then its sines, for float32 phases (tiles, bins, TILE)."""
        out = np.empty((self.n_rows, len(phases) * 2 * TILE), np.float32)
        arrays = typed("float", out), typed("float", phases)
        check(internals.fourier_features(*arrays, len(phases), self.struct))
        return out

    def times(self, effects: np.ndarray) -> np.ndarray:
        out = np.empty((self.n_rows, effects.shape[1]))
        internals.sum_effects(typed("double", out), self.struct, _doubles(effects), out.shape[1])
        return out

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        out = np.zeros((self.n_bins, values.shape[1]))
        internals.add_effects(typed("double", out), self.struct, _doubles(values), out.shape[1])
        return out


class NativeLoss(NamedTuple):
    """A loss of model/training/loss.c: the name of its constant, and its parameters."""

    name: str
    parameters: tuple[float, ...] = ()

    def slopes(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the gradient in the scores (rows, outputs) by which C trains."""
        out = np.array(scores, np.float64, order="C")
        examples, _ = training_structs(out, targets, None, None, {})
        loss = getattr(lib, self.name)
        parameters = ffi.new("double[2]", self.parameters)
        internals.loss_slopes(loss, parameters, examples, out.shape[1], typed("double", out))
        return out


class FourierModel:
    """An mck_fourier_model with zero weights. `prior` and `settings` fill its other members."""

    def __init__(
        self,
        phases: np.ndarray,
        bias: np.ndarray,
        loss: NativeLoss,
        prior: dict[str, np.ndarray],
        **settings: float,
    ) -> None:
        n_tiles, n_outputs = len(phases), len(bias)
        n_weights = n_outputs * n_tiles * 2 * TILE
        n_feature_moments = _FEATURE_MOMENTS * n_tiles * len(prior["feature_rates"]) * TILE
        self.phases, self.bias = (np.array(a, np.float32, order="C") for a in (phases, bias))
        self.weights = np.zeros((n_outputs, n_tiles, 2 * TILE), np.float32)
        self.moments = np.zeros(2 * (n_weights + n_outputs) + n_feature_moments, np.float32)
        self._prior = {name: np.array(values, np.float32) for name, values in prior.items()}
        self._is_ordered = self._prior.pop("is_ordered").astype(np.uint8)
        self._scalars = {"n_tiles": n_tiles, "n_outputs": n_outputs, "n_steps": 0, **settings}
        self._loss = loss

    def _members(self) -> dict[str, Any]:
        """Return the fields of the struct. It is made for each call, so that the model pickles."""
        floats = self._prior | {name: getattr(self, name) for name in _LEARNT}
        pointers = {name: typed("float", values) for name, values in floats.items()}
        pointers["is_ordered"] = typed("uint8_t", self._is_ordered)
        loss = {"loss": getattr(lib, self._loss.name), "loss_parameters": self._loss.parameters}
        return pointers | loss | self._scalars

    def average(self, copies: Sequence[FourierModel]) -> None:
        """Take the mean of all that the copies have learnt."""
        for name in _LEARNT:
            setattr(self, name, sum(getattr(each, name) for each in copies) / len(copies))
        self._scalars = dict(copies[0]._scalars)

    def train(
        self,
        rows: Positions,
        targets: np.ndarray,
        weights: np.ndarray | None,
        offsets: np.ndarray | None,
        order: np.ndarray,
        **settings: float,
    ) -> None:
        """Visit the rows of `order` in mini-batches. `settings` are fields of mck_pass."""
        examples, one_pass = training_structs(rows.values, targets, weights, order, settings)
        shifts = typed("float", offsets)
        struct = ffi.new("mck_fourier_model *", self._members())
        check(internals.train_fourier(struct, rows.struct, examples, shifts, one_pass))
        self._scalars["n_steps"] = struct.n_steps

    def scores(self, rows: Positions) -> np.ndarray:
        out = np.empty((rows.n_rows, len(self.bias)), np.float32)
        struct = ffi.new("mck_fourier_model *", self._members())
        check(internals.score_fourier(typed("float", out), struct, rows.struct))
        return out
