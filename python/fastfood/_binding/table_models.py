"""Wraps libmckernel's models of tables, and the coded rows that they take."""

from typing import Any, NamedTuple

import numpy as np

from .library import check, ffi, internals, rows, typed
from .lookups import TILE, PackedTexts
from .maps import Map
from .models import Model


class TableSizes(NamedTuple):
    columns: int  # coded ones
    texts: int
    features: int
    fourier: int
    error_scale_knots: int
    user_columns: int  # or 0, if it cannot be explained


class TableModel(Model):
    """The model of a table, which looks each value of a row up."""

    kinds = "table", "detector"
    takes_missing_values = True

    def __init__(self, pointer: Any) -> None:
        super().__init__(pointer)
        sizes = ffi.new("size_t[6]")
        internals.table_sizes(self.handle, sizes)
        self.sizes = TableSizes(*sizes)

    @property
    def rows_per_call(self) -> int:
        return max(1, min(1 << 14, (1 << 20) // self.sizes.columns))

    def predict(self, X: np.ndarray, out: np.ndarray, threads: int, texts: Any = None) -> None:
        CodedRows(self, X, texts).predict(out, threads)

    def table_bytes(self) -> memoryview:
        """Return the table's section of the model file."""
        size = ffi.new("size_t *")
        pointer = internals.table_bytes(self.handle, size)
        return memoryview(ffi.buffer(pointer, size[0]))

    def set_distance(self, on: Map, mean: np.ndarray, whitening: np.ndarray) -> None:
        """Make a table's model a detector, as mck_model_set_distance does."""
        arrays = [typed("float", np.ascontiguousarray(a, np.float32)) for a in (mean, whitening)]
        check(internals.set_distance(self.handle, on.handle, *arrays))


class CodedRows:
    """An mck_coded_rows, for a model that has a table. `texts` is (rows, columns with text)."""

    def __init__(self, model: TableModel, values: np.ndarray, texts: np.ndarray | None) -> None:
        sizes, self._model = model.sizes, model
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

    def quantiles_and_std(self, levels: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Return quantiles (rows, outputs, levels) of a new observation, and its deviations."""
        shape = self._struct.n_rows, self._model.n_outputs
        quantiles, deviations = np.empty((*shape, len(levels))), np.empty(shape)
        given = self._model.handle, self._struct, typed("double", levels), len(levels)
        check(
            internals.quantiles_coded(
                *given, typed("double", quantiles), typed("double", deviations), threads
            )
        )
        return quantiles, deviations

    def explain(self, values: np.ndarray, base: np.ndarray, threads: int) -> None:
        arrays = typed("double", values), typed("double", base)
        check(internals.explain_coded(self._model.handle, self._struct, *arrays, threads))

    def user_column_means(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a Background's two arrays. `shares` is (rows, columns), with zeros last."""
        n_user_columns, n_tiles = shares.shape[1], self._model.sizes.fourier // TILE
        means = (
            np.zeros((n_user_columns, self._model.n_outputs)),
            np.zeros((n_tiles, n_user_columns, 2 * TILE)),
        )
        arrays = (typed("double", each) for each in (shares, *means))
        check(internals.user_column_means(self._model.handle, self._struct, *arrays))
        return means

    def positions(self) -> np.ndarray:
        out = np.empty((self._struct.n_rows, self._model.sizes.features), np.float32)
        check(internals.table_positions(self._model.handle, self._struct, typed("float", out)))
        return out

    def features(self) -> np.ndarray:
        """Return each feature's coordinate, and then each tile's cosines and sines."""
        sizes = self._model.sizes
        out = np.empty((self._struct.n_rows, sizes.features + 2 * sizes.fourier), np.float32)
        check(internals.table_features(self._model.handle, self._struct, typed("float", out)))
        return out


def code_listed(model: TableModel, X: np.ndarray, out: np.ndarray, threads: int) -> None:
    """Turn the columns that mck_model_name lists into coded ones."""
    check(internals.code_listed(model.handle, rows(X), typed("double", out)))
