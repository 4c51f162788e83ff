"""Passes the model of a table to libmckernel. docs/format.md specifies its bytes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .columns import ByteReader, ColumnSpec, count_bytes, read_columns
from .library import LOSSES, check, ffi, internals
from .lookups import TILE
from .table_models import TableModel

_DERIVATION_KINDS = ("values", "words", "leading number", "calendar", "quantities")
_HAS_FEWER_FEATURES = 4  # a flag: the Fourier features' number of features follows
_MAX_FINE_PHASES = 1 << 20  # a model with more stores each in one byte, and not in two


def tile_bytes(n_bins: int, n_outputs: int) -> int:
    """Return the size of a tile of Fourier features in the file of a large model."""
    return n_bins * (TILE + 4) + n_outputs * 2 * TILE * 4


def _f8(*arrays: np.ndarray) -> bytes:
    return b"".join(array.astype("<f8").tobytes() for array in arrays)


@dataclass(frozen=True)
class Derivation:
    """Makes inputs from columns. The kinds "values" and "words" look them up under `keys`."""

    kind: str
    columns: tuple[int, ...]
    values: np.ndarray  # (entries, inputs)
    keys: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (entries, columns)
    is_term: bool = False  # what it finds is added to the outputs instead

    def to_bytes(self) -> bytes:
        kind, (n_entries, width) = _DERIVATION_KINDS.index(self.kind), self.values.shape
        head = count_bytes(kind, self.is_term, len(self.columns), *self.columns, width, n_entries)
        return head + self.keys.astype("<u4").tobytes() + self.values.astype("<f4").tobytes()


@dataclass(frozen=True)
class TableFeature:
    """One input, divided into bins: the knots, other values unless it is ordered, and missing."""

    input: int
    knots: np.ndarray
    is_ordered: bool

    @property
    def n_bins(self) -> int:
        return len(self.knots) + (1 if self.is_ordered else 2)

    def to_bytes(self) -> bytes:
        head = count_bytes(self.input, self.is_ordered, len(self.knots))
        return head + self.knots.astype("<f8").tobytes()


@dataclass(frozen=True)
class TableErrorScale:
    """An mck_error_scale: the log scales of the errors below and above a prediction."""

    knots: np.ndarray  # (outputs, knots), of the prediction
    at_knots: np.ndarray  # (outputs, 2, knots)
    effects: np.ndarray  # (bins, outputs, 2)
    ceilings: np.ndarray  # of each output
    squares: np.ndarray  # (outputs, 2)
    levels: np.ndarray
    multiples: np.ndarray  # (outputs, levels)
    # Likewise the log odds of an exact 0, if there is a mass there.
    zero_at_knots: np.ndarray | None = None  # (outputs, knots)
    zero_effects: np.ndarray | None = None  # (bins, outputs)

    def to_bytes(self) -> bytes:
        pieces = [count_bytes(self.knots.shape[1]), _f8(self.knots, self.at_knots)]
        pieces += [self.effects.astype("<f4").tobytes(), _f8(self.ceilings, self.squares)]
        return b"".join([*pieces, count_bytes(len(self.levels)), _f8(self.levels, self.multiples)])


@dataclass(frozen=True)
class Background:
    """An mck_background: the training means from which explanations start."""

    effects: np.ndarray  # (columns, outputs)
    sincos: np.ndarray  # (tiles, columns, 2 TILE)
    shares: Sequence[Derivation]  # for each column

    def to_bytes(self) -> bytes:
        pieces = [count_bytes(1), _f8(self.effects), self.sincos.astype("<f4").tobytes()]
        return b"".join([*pieces, *(shares.to_bytes() for shares in self.shares)])


@dataclass(frozen=True)
class Table:
    columns: Sequence[ColumnSpec]
    derivations: Sequence[Derivation]
    features: Sequence[TableFeature]
    effects: np.ndarray  # (bins, outputs)
    coordinates: np.ndarray  # of each bin, which further terms take
    phases: np.ndarray  # (tiles, bins, TILE), where the bins are those of the first features
    weights: np.ndarray  # (outputs, tiles, 2 TILE)
    error_scale: TableErrorScale | None = None
    background: Background | None = None

    @staticmethod
    def untrained(
        columns: Sequence[ColumnSpec],
        derivations: Sequence[Derivation],
        features: Sequence[TableFeature],
        n_outputs: int,
    ) -> Table:
        """Return a table with no effects and no Fourier features."""
        n_bins = sum(each.n_bins for each in features)
        by_bin = np.zeros((n_bins, n_outputs)), np.zeros(n_bins)
        no_fourier = np.zeros((0, n_bins, TILE)), np.zeros((n_outputs, 0, 2 * TILE))
        return Table(columns, derivations, features, *by_bin, *no_fourier)

    @staticmethod
    def of(model: TableModel) -> Table:
        """Read a model's table back, without its error scale and background."""
        reader, n_outputs = ByteReader(model.table_bytes()), model.n_outputs
        columns, derivations, features = read_columns(reader), [], []
        for _ in range(reader.count()):
            kind, is_term = _DERIVATION_KINDS[reader.count()], bool(reader.count())
            sources = tuple(reader.array("<u4", reader.count()).tolist())
            width, count = reader.count(), reader.count()
            keys, values = (
                reader.array("<u4", count, len(sources)),
                reader.array("<f4", count, width),
            )
            derivations.append(Derivation(kind, sources, values, keys, is_term))
        for _ in range(reader.count()):
            input, is_ordered = reader.count(), bool(reader.count())
            features.append(TableFeature(input, reader.array("<f8", reader.count()), is_ordered))
        n_bins = sum(each.n_bins for each in features)
        effects, coordinates = reader.array("<f8", n_bins, n_outputs), reader.array("<f4", n_bins)
        n_tiles, layout = reader.count(), reader.count()
        if layout & _HAS_FEWER_FEATURES:
            n_bins = sum(each.n_bins for each in features[: reader.count()])
        units = reader.array("<f4", n_tiles, n_bins, 1)
        weights = reader.array("<f4", n_outputs, n_tiles, 2 * TILE)
        phases = units * reader.array(f"<i{layout % _HAS_FEWER_FEATURES}", n_tiles, n_bins, TILE)
        return Table(columns, derivations, features, effects, coordinates, phases, weights)

    def to_bytes(self) -> bytes:
        pieces = []
        for items in (self.columns, self.derivations, self.features):
            pieces += [count_bytes(len(items)), *(item.to_bytes() for item in items)]
        phase_bytes = 2 if self.phases.size <= _MAX_FINE_PHASES else 1
        greatest_multiple = 2 ** (8 * phase_bytes - 1) - 1
        units = (abs(self.phases).max(axis=2, keepdims=True) / greatest_multiple).astype("<f4")
        multiples = np.rint(self.phases / np.maximum(units, np.finfo(np.float32).tiny))
        pieces += [self.effects.astype("<f8").tobytes(), self.coordinates.astype("<f4").tobytes()]
        bins = np.cumsum([0, *(each.n_bins for each in self.features)])
        layout = [phase_bytes]
        if self.phases.shape[1] < bins[-1]:
            layout = [phase_bytes + _HAS_FEWER_FEATURES, bins.tolist().index(self.phases.shape[1])]
        pieces += [count_bytes(len(self.phases), *layout), units.tobytes()]
        pieces += [self.weights.astype("<f4").tobytes()]
        pieces += [multiples.astype(f"<i{phase_bytes}").tobytes()]
        for section in (self.error_scale, self.background):
            pieces.append(section.to_bytes() if section else count_bytes(0))
        if (error_scale := self.error_scale) and error_scale.zero_at_knots is not None:
            pieces += [
                _f8(error_scale.zero_at_knots),
                np.asarray(error_scale.zero_effects, "<f4").tobytes(),
            ]
        return b"".join(pieces)

    def model(self, loss: str = "squared_error", seed: int = 0) -> TableModel:
        data = self.to_bytes()
        pointer = ffi.new("mck_model **")
        settings = self.effects.shape[1], LOSSES.index(loss), seed
        check(internals.create_table(pointer, data, len(data), *settings))
        return TableModel(pointer[0])
