"""Passes the model of a table to libmckernel. docs/format.md specifies its bytes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .columns import ByteReader, ColumnSpec, count_bytes, read_columns
from .library import check, ffi, internals, rows, typed
from .lookups import TILE, PackedTexts
from .maps import MapSpec
from .models import Model

_DERIVATION_KINDS = ("values", "words", "leading number", "calendar", "quantities")
_HAS_FEWER_FIELDS = 4  # a flag: the waves' number of fields follows
_MOST_FINE_PHASES = 1 << 20  # a model with more stores each in one byte, and not in two


def tile_bytes(n_slots: int, n_outputs: int) -> int:
    """Return the size of a tile of waves in the file of a large model."""
    return n_slots * (TILE + 4) + n_outputs * 2 * TILE * 4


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
class TableField:
    """Places one input among its slots: the knots; other values, unless it is ordered; and gaps."""

    input: int
    knots: np.ndarray
    is_ordered: bool

    @property
    def n_slots(self) -> int:
        return len(self.knots) + (1 if self.is_ordered else 2)

    def to_bytes(self) -> bytes:
        head = count_bytes(self.input, self.is_ordered, len(self.knots))
        return head + self.knots.astype("<f8").tobytes()


@dataclass(frozen=True)
class TableSpread:
    """An mck_spread: the log scales of the errors below and above a prediction."""

    knots: np.ndarray  # (outputs, knots), of the prediction
    at_knots: np.ndarray  # (outputs, 2, knots)
    effects: np.ndarray  # (slots, outputs, 2)
    ceilings: np.ndarray  # of each output
    squares: np.ndarray  # (outputs, 2)
    levels: np.ndarray
    multiples: np.ndarray  # (outputs, levels)
    # Likewise the log odds of an exact 0, if there is a mass there.
    zero_at_knots: np.ndarray | None = None  # (outputs, knots)
    zero_effects: np.ndarray | None = None  # (slots, outputs)

    def to_bytes(self) -> bytes:
        pieces = [count_bytes(self.knots.shape[1]), _f8(self.knots, self.at_knots)]
        pieces += [self.effects.astype("<f4").tobytes(), _f8(self.ceilings, self.squares)]
        return b"".join([*pieces, count_bytes(len(self.levels)), _f8(self.levels, self.multiples)])


@dataclass(frozen=True)
class Background:
    """An mck_background: the training means from which explanations start."""

    effects: np.ndarray  # (players, outputs)
    waves: np.ndarray  # (tiles, players, 2 TILE)
    shares: Sequence[Derivation]  # for each column

    def to_bytes(self) -> bytes:
        pieces = [count_bytes(1), _f8(self.effects), self.waves.astype("<f4").tobytes()]
        return b"".join([*pieces, *(shares.to_bytes() for shares in self.shares)])


@dataclass(frozen=True)
class Table:
    columns: Sequence[ColumnSpec]
    derivations: Sequence[Derivation]
    fields: Sequence[TableField]
    effects: np.ndarray  # (slots, outputs)
    coordinates: np.ndarray  # of each slot, which further terms take
    phases: np.ndarray  # (tiles, slots, TILE), where the slots are those of the first fields
    weights: np.ndarray  # (outputs, tiles, 2 TILE)
    spread: TableSpread | None = None
    background: Background | None = None

    @staticmethod
    def untrained(
        columns: Sequence[ColumnSpec],
        derivations: Sequence[Derivation],
        fields: Sequence[TableField],
        n_outputs: int,
    ) -> Table:
        """Return a table with no effects and no waves."""
        n_slots = sum(each.n_slots for each in fields)
        slots = np.zeros((n_slots, n_outputs)), np.zeros(n_slots)
        waves = np.zeros((0, n_slots, TILE)), np.zeros((n_outputs, 0, 2 * TILE))
        return Table(columns, derivations, fields, *slots, *waves)

    @staticmethod
    def of(model: Model) -> Table:
        """Return what a model's table predicts from. Its spread and background are left out."""
        reader, n_outputs = ByteReader(model.table_bytes()), model.n_outputs
        columns, derivations, fields = read_columns(reader), [], []
        for _ in range(reader.count()):
            kind, is_term = _DERIVATION_KINDS[reader.count()], bool(reader.count())
            own = tuple(reader.array("<u4", reader.count()).tolist())
            width, count = reader.count(), reader.count()
            keys, values = reader.array("<u4", count, len(own)), reader.array("<f4", count, width)
            derivations.append(Derivation(kind, own, values, keys, is_term))
        for _ in range(reader.count()):
            input, is_ordered = reader.count(), bool(reader.count())
            fields.append(TableField(input, reader.array("<f8", reader.count()), is_ordered))
        n_slots = sum(each.n_slots for each in fields)
        effects, coordinates = reader.array("<f8", n_slots, n_outputs), reader.array("<f4", n_slots)
        n_tiles, layout = reader.count(), reader.count()
        if layout & _HAS_FEWER_FIELDS:
            n_slots = sum(each.n_slots for each in fields[: reader.count()])
        units = reader.array("<f4", n_tiles, n_slots, 1)
        weights = reader.array("<f4", n_outputs, n_tiles, 2 * TILE)
        phases = units * reader.array(f"<i{layout % _HAS_FEWER_FIELDS}", n_tiles, n_slots, TILE)
        return Table(columns, derivations, fields, effects, coordinates, phases, weights)

    def to_bytes(self) -> bytes:
        pieces = []
        for items in (self.columns, self.derivations, self.fields):
            pieces += [count_bytes(len(items)), *(item.to_bytes() for item in items)]
        phase_bytes = 2 if self.phases.size <= _MOST_FINE_PHASES else 1
        greatest_multiple = 2 ** (8 * phase_bytes - 1) - 1
        units = (abs(self.phases).max(axis=2, keepdims=True) / greatest_multiple).astype("<f4")
        multiples = np.rint(self.phases / np.maximum(units, np.finfo(np.float32).tiny))
        pieces += [self.effects.astype("<f8").tobytes(), self.coordinates.astype("<f4").tobytes()]
        slots = np.cumsum([0, *(each.n_slots for each in self.fields)])
        layout = [phase_bytes]
        if self.phases.shape[1] < slots[-1]:
            layout = [phase_bytes + _HAS_FEWER_FIELDS, slots.tolist().index(self.phases.shape[1])]
        pieces += [count_bytes(len(self.phases), *layout), units.tobytes()]
        pieces += [self.weights.astype("<f4").tobytes()]
        pieces += [multiples.astype(f"<i{phase_bytes}").tobytes()]
        pieces += [
            part.to_bytes() if part else count_bytes(0) for part in (self.spread, self.background)
        ]
        if (spread := self.spread) and spread.zero_at_knots is not None:
            pieces += [_f8(spread.zero_at_knots), np.asarray(spread.zero_effects, "<f4").tobytes()]
        return b"".join(pieces)

    def model(self, loss: str = "squared_error", seed: int = 0) -> Model:
        """Return a model of this table. Its map only tells C programs the width of their rows."""
        n_listed = sum(column.n_listed for column in self.columns)
        made = MapSpec(n_listed, 2, np.array(1.0), seed, "fastfood").build("rbf")
        model, data = Model.create(made, self.effects.shape[1], loss), self.to_bytes()
        model.set_table(data)
        return model


class CodedRows:
    """An mck_coded_rows, for a model that has a table. `texts` is (rows, columns with text)."""

    def __init__(self, model: Model, values: np.ndarray, texts: np.ndarray | None) -> None:
        sizes, self._model = model.table_sizes, model
        if values.shape[1] != sizes.columns or (
            texts is not None and texts.shape[1] != sizes.texts
        ):
            raise ValueError(f"the rows have {values.shape[1]} columns, not {sizes.columns}")
        self._values = typed("double", np.require(values, np.float64, ["C", "A"]))
        self._struct: Any = ffi.new("mck_coded_rows *", (self._values, len(values)))
        if texts is not None:
            self._texts = PackedTexts(texts.ravel().tolist())
            self._struct.texts = self._texts.struct[0]

    def predict(self, out: np.ndarray, threads: int) -> None:
        arguments = self._struct, typed("double", out), threads
        check(internals.predict_coded(self._model.handle, *arguments))

    def spread(self, levels: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Return quantiles (rows, outputs, levels) of a new observation, and its deviations."""
        shape = self._struct.n_rows, self._model.n_outputs
        quantiles, deviations = np.empty((*shape, len(levels))), np.empty(shape)
        given = self._model.handle, self._struct, typed("double", levels), len(levels)
        check(
            internals.spread_coded(
                *given, typed("double", quantiles), typed("double", deviations), threads
            )
        )
        return quantiles, deviations

    def explain(self, values: np.ndarray, base: np.ndarray, threads: int) -> None:
        arrays = typed("double", values), typed("double", base)
        check(internals.explain_coded(self._model.handle, self._struct, *arrays, threads))

    def player_means(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a Background's effects and waves. `shares` is (rows, players), with zeros last."""
        n_players, n_tiles = shares.shape[1], self._model.table_sizes.waves // TILE
        means = (
            np.zeros((n_players, self._model.n_outputs)),
            np.zeros((n_tiles, n_players, 2 * TILE)),
        )
        arrays = (typed("double", each) for each in (shares, *means))
        check(internals.player_means(self._model.handle, self._struct, *arrays))
        return means

    def positions(self) -> np.ndarray:
        out = np.empty((self._struct.n_rows, self._model.table_sizes.fields), np.float32)
        check(internals.table_positions(self._model.handle, self._struct, typed("float", out)))
        return out

    def features(self) -> np.ndarray:
        """Return each field's coordinate, and then each tile's cosines and sines."""
        sizes = self._model.table_sizes
        out = np.empty((self._struct.n_rows, sizes.fields + 2 * sizes.waves), np.float32)
        check(internals.table_features(self._model.handle, self._struct, typed("float", out)))
        return out


def code_listed(model: Model, X: np.ndarray, out: np.ndarray, threads: int) -> None:
    """Turn the columns that mck_model_name lists into coded ones."""
    check(internals.code_listed(model.handle, rows(X), typed("double", out)))
