"""Wraps libmckernel's linear models: training, prediction and their files."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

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
    row_members,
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
    examples = ffi.new("mck_examples *", {"x": row_members(X), "weights": typed("double", weights)})
    if targets.dtype == np.int32:
        examples.labels = typed("int32_t", targets)
    else:
        examples.values = typed("double", targets)
    visits = {"order": typed("size_t", order), "count": len(X if order is None else order)}
    return examples, ffi.new("mck_pass *", {**visits, **settings})


KINDS = ("none", "map", "kernel", "patches", "table", "detector", "exact")  # as mck_kind
# What an output of a regression stands for, as mck_meaning.
MEANINGS = ("any value", "never negative", "log odds", "log value", "hidden log")


# Feature values in one call to C, which Ctrl-C cannot interrupt: about a tenth of a second.
_VALUES_PER_CALL = 1 << 26


class Model(ABC):
    """Owns an mck_model of any kind. It pickles as the bytes of a model file."""

    kinds: ClassVar[tuple[str, ...]]  # that the subclass wraps
    takes_missing_values: ClassVar[bool]

    def __init__(self, pointer: Any) -> None:
        self.handle = ffi.gc(pointer, lib.mck_model_free)
        self._attaching = threading.Lock()
        info = self._info()
        self.n_outputs: int = info.n_outputs
        self.loss = LOSSES[info.loss]
        self.dtype = DTYPES[info.dtype]
        self.seed = Map(lib.mck_map_retain(info.map)).seed

    @property
    @abstractmethod
    def rows_per_call(self) -> int:
        """How many rows one call to C may take, so that it ends soon enough for Ctrl-C."""

    @abstractmethod
    def predict(self, X: np.ndarray, out: np.ndarray, threads: int, texts: Any = None) -> None:
        """Fill `out` (rows, outputs). Only a table's model reads `texts`."""

    def _info(self) -> Any:
        info = ffi.new("mck_model_info *")
        check(lib.mck_model_describe(self.handle, info))
        return info

    @property
    def kind(self) -> str:
        return KINDS[lib.mck_model_kind(self.handle)]

    @property
    def rows_seen(self) -> int:
        return self._info().rows_seen

    @property
    def n_inputs(self) -> int:
        return lib.mck_model_n_inputs(self.handle)

    @property
    def n_terms(self) -> int:
        return lib.mck_model_n_terms(self.handle)

    def scaling(self, name: str) -> np.ndarray:
        """Return a copy of "offset", "scale", "target_offset" or "target_scale"."""
        info = self._info()
        count = (
            self.n_outputs
            if name.startswith("target")
            else Map(lib.mck_map_retain(info.map)).n_features
        )
        return copy_of(getattr(info, name), count)

    def bias(self) -> np.ndarray:
        return copy_of(internals.bias(self.handle), self.n_outputs)

    def set_bias(self, bias: np.ndarray, rows_seen: int = 0) -> None:
        check(internals.set_bias(self.handle, typed("double", bias), rows_seen))

    def further_terms(self) -> Iterator[MapModel]:
        """Yield a copy of each term that was added. Each holds the later ones too."""
        term: Model = self
        while term.n_terms > 1:
            pointer = ffi.new("mck_model **")
            check(internals.next_term(pointer, term.handle))
            term = MapModel(pointer[0])
            yield term

    def set_scaling(
        self,
        offset: np.ndarray | None = None,
        scale: np.ndarray | None = None,
        target_offset: np.ndarray | None = None,
        target_scale: np.ndarray | None = None,
    ) -> None:
        arrays = [typed("double", a) for a in (offset, scale, target_offset, target_scale)]
        check(lib.mck_model_set_scaling(self.handle, *arrays))

    def add(self, term: MapModel) -> None:
        check(lib.mck_model_add(self.handle, term.handle))

    def meanings(self) -> list[str]:
        """Return one of MEANINGS for each output."""
        codes = ffi.new("uint32_t[]", self.n_outputs)
        internals.get_meanings(self.handle, codes)
        return [MEANINGS[index] for index in codes]

    @property
    def is_multilabel(self) -> bool:
        """Whether each output scores a label of its own."""
        return self.n_outputs > 0 and "log odds" in self.meanings()

    def set_meanings(self, meanings: list[str]) -> None:
        check(internals.set_meanings(self.handle, list(map(MEANINGS.index, meanings))))

    def require_format(self, version: int) -> None:
        """Keep releases that lack this format version from opening the model's file."""
        internals.require_version(self.handle, version)

    def _attach(self, attachments: Mapping[str, bytes]) -> None:
        for name, data in attachments.items():
            check(lib.mck_model_attach(self.handle, ATTACHMENTS.index(name), data, len(data)))

    @contextmanager
    def _attached(self, attachments: Mapping[str, bytes]) -> Iterator[None]:
        with self._attaching:
            try:
                self._attach(attachments)
                yield
            finally:
                self._attach(dict.fromkeys(attachments, b""))

    def save(self, path: str, attachments: Mapping[str, bytes]) -> None:
        with self._attached(attachments):
            check(lib.mck_model_save(self.handle, c_path(path)), path)

    def encode(self, attachments: Mapping[str, bytes] | None = None) -> bytes:
        with self._attached(attachments or {}):
            data = bytearray(lib.mck_model_encoded_size(self.handle))
            check(lib.mck_model_encode(self.handle, buffer(data), len(data)))
        return bytes(data)

    def take_attachments(self) -> dict[str, bytes]:
        attachments, pointer, size = {}, ffi.new("void **"), ffi.new("size_t *")
        for index, name in enumerate(ATTACHMENTS):
            check(lib.mck_model_attachment(self.handle, index, pointer, size))
            attachments[name] = bytes(ffi.buffer(pointer[0], size[0])) if size[0] else b""
        self._attach(dict.fromkeys(ATTACHMENTS, b""))
        return attachments

    def __reduce__(self) -> tuple[Any, ...]:
        return decode_model, (self.encode(),)


class MapModel(Model):
    """A linear model on the features of a map, perhaps after stages of patches."""

    kinds = "map", "kernel", "patches"
    takes_missing_values = False

    def __init__(self, pointer: Any) -> None:
        super().__init__(pointer)
        self.map = Map(lib.mck_map_retain(self._info().map))

    @staticmethod
    def create(
        on: Map, n_outputs: int = 0, loss: str = "squared_error", is_double: bool = False
    ) -> MapModel:
        pointer = ffi.new("mck_model **")
        check(lib.mck_model_create(pointer, on.handle, n_outputs, LOSSES.index(loss), is_double))
        return MapModel(pointer[0])

    def copy(self) -> MapModel:
        """Return a copy of the model. It shares the map, which is immutable."""
        pointer = ffi.new("mck_model **")
        check(lib.mck_model_copy(pointer, self.handle))
        return MapModel(pointer[0])

    @property
    def rows_per_call(self) -> int:
        if self.n_pooled:
            return max(16, (1 << 20) // self.n_inputs)
        work = 2 * self.map.n_blocks * self.map.block_size * (1 + self.n_outputs // 16)
        if self.n_terms > 1:
            work = self.n_terms * max(work, 8192)
        return max(1, _VALUES_PER_CALL // work)

    @property
    def n_pooled(self) -> int:
        return lib.mck_model_n_pooled(self.handle)

    @property
    def centre(self) -> float:
        return self._info().centre

    def clip_inputs(self, low: np.ndarray, high: np.ndarray) -> None:
        """Keep each column between its bounds, where those differ, by a warp with flat ends."""
        span = high - low
        knots = np.column_stack([low - span, low, high, high + span])[span > 0]
        values = np.column_stack([low, low, high, high])[span > 0]
        counts = typed("uint32_t", np.where(span > 0, 4, 0).astype(np.uint32))
        arrays = typed("double", knots), typed("double", values)
        check(lib.mck_model_set_warp(self.handle, counts, *arrays))

    def warps(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return the knots and the values of each warped column."""
        pointers = ffi.new("double **"), ffi.new("double **")
        if not (sizes := internals.get_warp(self.handle, *pointers)):
            return {}
        counts = copy_of(sizes, self.map.n_features, np.uint32)
        ends = np.cumsum(counts, dtype=int)
        knots, values = (np.split(copy_of(p[0], int(ends[-1])), ends[:-1]) for p in pointers)
        return {k: (knots[k], values[k]) for k in np.flatnonzero(counts).tolist()}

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

    def predict(self, X: np.ndarray, out: np.ndarray, threads: int, texts: Any = None) -> None:
        check(lib.mck_model_predict(self.handle, rows(X), typed("double", out), threads))

    @property
    def takes_short_products(self) -> bool:
        """Whether training makes 16-bit features, and so would differ on cached ones."""
        return bool(internals.takes_short_products(self.handle))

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
        """Train one pass over X, or over cached features, and return the summed loss."""
        examples, one_pass = training_structs(X, targets, weights, order, settings)
        if is_features:
            examples.x.n_features = self.map.n_features
            examples.features = typed("float", X)
        loss = ffi.new("double *")
        check(lib.mck_model_train(self.handle, examples, one_pass, loss))
        return loss[0]


def _wrapped(pointer: Any) -> Model:
    kind = KINDS[lib.mck_model_kind(pointer)]
    subclasses: list[Any] = Model.__subclasses__()
    return next(cls(pointer) for cls in subclasses if kind in cls.kinds)


def decode_model(data: bytes) -> Model:
    pointer = ffi.new("mck_model **")
    check(lib.mck_model_decode(pointer, data, len(data)))
    return _wrapped(pointer[0])


def load_model(path: str) -> Model:
    pointer = ffi.new("mck_model **")
    check(lib.mck_model_load(pointer, c_path(path)), path)
    return _wrapped(pointer[0])
