"""Wraps libmckernel's linear models: training, prediction and their files."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .library import (
    ATTACHMENTS,
    DTYPES,
    LOSSES,
    buffer,
    c_path,
    check,
    copy_of,
    ffi,
    internals,
    lib,
    row_fields,
    rows,
    typed,
)
from .maps import Map


def training_structs(
    X: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray | None,
    order: np.ndarray | None,
    settings: Mapping[str, float],
) -> tuple[Any, Any]:
    """Return the mck_examples and mck_pass of a training call.

    The caller keeps the arrays alive.
    """
    examples = ffi.new("mck_examples *", {"x": row_fields(X), "weights": typed("double", weights)})
    if targets.dtype == np.int32:
        examples.labels = typed("int32_t", targets)
    else:
        examples.values = typed("double", targets)
    rows = {"order": typed("size_t", order), "count": len(X if order is None else order)}
    return examples, ffi.new("mck_pass *", {**rows, **settings})


KINDS = ("none", "map", "kernel", "patches", "table", "detector")  # as mck_kind
# What an output of a regression stands for, as mck_meaning.
MEANINGS = ("any value", "never negative", "log odds", "log value", "hidden log")


class TableSizes(NamedTuple):
    columns: int  # coded ones
    texts: int
    fields: int
    waves: int
    spread_knots: int
    players: int  # the user's columns, if it can be explained


class Model:
    """Owns an mck_model. It pickles as the bytes of a model file."""

    def __init__(self, pointer: Any) -> None:
        self.handle = ffi.gc(pointer, lib.mck_model_free)
        self._attaching = threading.Lock()
        info = self._info()
        self.map = Map(lib.mck_map_retain(info.map))
        self.n_outputs: int = info.n_outputs
        self.loss = LOSSES[info.loss]
        self.dtype = DTYPES[info.dtype]
        self._find_table()

    @staticmethod
    def create(
        on: Map, n_outputs: int = 0, loss: str = "squared_error", is_double: bool = False
    ) -> Model:
        made = ffi.new("mck_model **")
        check(lib.mck_model_create(made, on.handle, n_outputs, LOSSES.index(loss), is_double))
        return Model(made[0])

    def _info(self) -> Any:
        info = ffi.new("mck_model_info *")
        check(lib.mck_model_describe(self.handle, info))
        return info

    @property
    def kind(self) -> str:
        return KINDS[lib.mck_model_kind(self.handle)]

    @property
    def has_table(self) -> bool:
        """Whether it takes coded rows, and looks their values up."""
        return self.table_sizes.columns > 0

    @property
    def rows_seen(self) -> int:
        return self._info().rows_seen

    @property
    def centre(self) -> float:
        return self._info().centre

    def scaling(self, name: str) -> np.ndarray:
        """Return a copy of "offset", "scale", "target_offset" or "target_scale"."""
        count = self.n_outputs if name.startswith("target") else self.map.n_features
        return copy_of(getattr(self._info(), name), count)

    def set_scaling(
        self,
        offset: np.ndarray | None = None,
        scale: np.ndarray | None = None,
        target_offset: np.ndarray | None = None,
        target_scale: np.ndarray | None = None,
    ) -> None:
        arrays = [typed("double", a) for a in (offset, scale, target_offset, target_scale)]
        check(lib.mck_model_set_scaling(self.handle, *arrays))

    def clip_inputs(self, low: np.ndarray, high: np.ndarray) -> None:
        """Keep each column between its bounds, where those differ, by a warp with flat ends."""
        span = high - low
        knots = np.column_stack([low - span, low, high, high + span])[span > 0]
        values = np.column_stack([low, low, high, high])[span > 0]
        counts = typed("uint32_t", np.where(span > 0, 4, 0).astype(np.uint32))
        arrays = typed("double", knots), typed("double", values)
        check(lib.mck_model_set_warp(self.handle, counts, *arrays))

    def add(self, term: Model) -> None:
        check(lib.mck_model_add(self.handle, term.handle))

    @property
    def n_terms(self) -> int:
        return lib.mck_model_n_terms(self.handle)

    def terms(self) -> list[Model]:
        """Return the model, and a copy of each further term, which holds the later ones too."""
        found = [self]
        while found[-1].n_terms > 1:
            made = ffi.new("mck_model **")
            check(internals.next_term(made, found[-1].handle))
            found.append(Model(made[0]))
        return found

    def warps(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return the knots and the values of each warped column."""
        knots, values = ffi.new("double **"), ffi.new("double **")
        if not (pointer := internals.get_warp(self.handle, knots, values)):
            return {}
        counts = copy_of(pointer, self.map.n_features, np.uint32)
        ends = np.cumsum(counts, dtype=int)
        own = (np.split(copy_of(each[0], int(ends[-1])), ends[:-1]) for each in (knots, values))
        return {
            column: pair for column, pair in enumerate(zip(*own, strict=True)) if counts[column]
        }

    @property
    def n_inputs(self) -> int:
        return lib.mck_model_n_inputs(self.handle)

    @property
    def n_pooled(self) -> int:
        return lib.mck_model_n_pooled(self.handle)

    def _find_table(self) -> None:
        sizes = ffi.new("size_t[6]")
        internals.table_sizes(self.handle, sizes)
        self.table_sizes = TableSizes(*sizes)  # all 0, unless it is the model of a table

    def table_bytes(self) -> memoryview:
        """Return the table's part of the model file."""
        size = ffi.new("size_t *")
        pointer = internals.table_bytes(self.handle, size)
        return memoryview(ffi.buffer(pointer, size[0]))

    def require_newest_format(self) -> None:
        internals.require_version(self.handle, lib.MCK_FORMAT_VERSION)

    def set_table(self, data: bytes) -> None:
        check(internals.set_table(self.handle, data, len(data)))
        self._find_table()

    def set_distance(self, on: Map, mean: np.ndarray, whitening: np.ndarray) -> None:
        """Make a table's model a detector, as mck_model_set_distance does."""
        arrays = [typed("float", np.ascontiguousarray(a, np.float32)) for a in (mean, whitening)]
        check(internals.set_distance(self.handle, on.handle, *arrays))

    def meanings(self) -> list[str]:
        """Return one of MEANINGS for each output."""
        found = ffi.new("uint32_t[]", self.n_outputs)
        internals.get_meanings(self.handle, found)
        return [MEANINGS[index] for index in found]

    def set_meanings(self, meanings: list[str]) -> None:
        check(internals.set_meanings(self.handle, list(map(MEANINGS.index, meanings))))

    def finish_outputs(self, outputs: np.ndarray) -> None:
        """Turn outputs into predictions in place, as their meanings say."""
        internals.finish_outputs(self.handle, typed("double", outputs), len(outputs))

    def pool(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        check(lib.mck_model_pool(self.handle, rows(X), typed("float", out), threads))

    def inputs(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        check(lib.mck_model_inputs(self.handle, rows(X), typed("float", out)))

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        weights = np.empty((self.n_outputs, self.map.n_components), self.dtype)
        bias = np.empty(self.n_outputs)
        check(lib.mck_model_get_weights(self.handle, buffer(weights), typed("double", bias)))
        return weights, bias

    def uncentred_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and bias for features whose cosines have not been centred."""
        (weights, bias), width = self.weights(), self.map.n_components
        cosine_sums = weights[:, : width // 2].sum(axis=1, dtype=float)
        return weights, bias - self.centre * (2 / width) ** 0.5 * cosine_sums

    def set_weights(self, weights: np.ndarray, bias: np.ndarray, rows_seen: int) -> None:
        values = buffer(np.ascontiguousarray(weights, self.dtype))
        check(lib.mck_model_set_weights(self.handle, values, typed("double", bias), rows_seen))

    def features(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        check(lib.mck_model_features(self.handle, rows(X), buffer(out), threads))

    def predict(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        check(lib.mck_model_predict(self.handle, rows(X), typed("double", out), threads))

    def calibrate(self, X: np.ndarray) -> None:
        check(lib.mck_model_calibrate(self.handle, rows(X)))

    def rate(self, batch_size: int, row_weight: float) -> float:
        rate = ffi.new("double *")
        check(lib.mck_model_rate(self.handle, batch_size, row_weight, rate))
        return rate[0]

    def greatest_rate(self, X: np.ndarray) -> float:
        """Return the rate beyond which squared loss diverges on one of these rows."""
        rate = ffi.new("double *")
        check(internals.greatest_rate(self.handle, rows(X), rate))
        return rate[0]

    def train(
        self,
        X: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray | None,
        order: np.ndarray | None,
        is_features: bool,
        **settings: float,
    ) -> float:
        """Train one pass over X, and return its loss.

        With `is_features`, X holds cached features.
        """
        features = typed("float", X if is_features else None)
        examples, sweep = training_structs(X, targets, weights, order, settings)
        examples.x.n_features = self.map.n_features if is_features else X.shape[1]
        examples.features, loss = features, ffi.new("double *")
        check(lib.mck_model_train(self.handle, examples, sweep, loss))
        return loss[0]

    def _attach(self, attachments: Mapping[str, bytes]) -> None:
        for name, data in attachments.items():
            check(lib.mck_model_attach(self.handle, ATTACHMENTS.index(name), data, len(data)))

    @contextmanager
    def _with(self, attachments: Mapping[str, bytes]) -> Iterator[None]:
        with self._attaching:
            try:
                self._attach(attachments)
                yield
            finally:
                self._attach(dict.fromkeys(attachments, b""))

    def save(self, path: str, attachments: Mapping[str, bytes]) -> None:
        with self._with(attachments):
            check(lib.mck_model_save(self.handle, c_path(path)), path)

    def encode(self, attachments: Mapping[str, bytes] | None = None) -> bytes:
        with self._with(attachments or {}):
            data = bytearray(lib.mck_model_encoded_size(self.handle))
            check(lib.mck_model_encode(self.handle, buffer(data), len(data)))
        return bytes(data)

    def take_attachments(self) -> dict[str, bytes]:
        found, pointer, size = {}, ffi.new("void **"), ffi.new("size_t *")
        for index, name in enumerate(ATTACHMENTS):
            check(lib.mck_model_attachment(self.handle, index, pointer, size))
            found[name] = bytes(ffi.buffer(pointer[0], size[0])) if size[0] else b""
        self._attach(dict.fromkeys(ATTACHMENTS, b""))
        return found

    def copy(self) -> Model:
        """Return a copy of the model. It shares the map, which is immutable."""
        made = ffi.new("mck_model **")
        check(lib.mck_model_copy(made, self.handle))
        return Model(made[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return decode_model, (self.encode(),)


def decode_model(data: bytes) -> Model:
    made = ffi.new("mck_model **")
    check(lib.mck_model_decode(made, data, len(data)))
    return Model(made[0])


def load_model(path: str) -> Model:
    made = ffi.new("mck_model **")
    check(lib.mck_model_load(made, c_path(path)), path)
    return Model(made[0])
