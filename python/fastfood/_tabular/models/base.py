"""Fitted models that may know a table's columns, and so can read raw frames."""

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fastfood import _binding
from fastfood._data.frames import is_frame
from fastfood._maps.feature_map import wrap
from fastfood._maps.patches import pooled
from fastfood._models.base import ExactKernelModel, FittedModel, KernelModel, SolvedModel
from fastfood._models.onnx_graph import GraphBuilder
from fastfood._solvers.base import Solution
from fastfood._support.arrays import Rows
from fastfood._tabular.columns.schema import DescribedColumn, Schema

from .frames import coded_rows, is_encoded, rows_in_schema
from .onnx_inputs import encoded_inputs, takes_an_array
from .onnx_table import table_scores
from .records import outputs_of_records


@dataclass(frozen=True, kw_only=True)
class TabularModel(FittedModel):
    schema: Schema | None = None

    is_automatic: ClassVar[bool] = False  # it was fitted on raw columns, not on their encoding
    expects_novelty: ClassVar[bool] = False  # so new levels and missing values need no warning

    @property
    @abstractmethod
    def n_components(self) -> int:
        """The number of columns of `features`."""

    @abstractmethod
    def features(self, rows: Rows, dtype: np.dtype, threads: int | None) -> np.ndarray:
        """Return the features of each row, on which the first term is linear."""

    @abstractmethod
    def details(self) -> dict[str, Any]:
        """Describe the model for `fastfood info`."""

    @property
    def cell_columns(self) -> list[str] | None:
        """The names of a row's cells in C, as mck_model_column gives them."""
        return self.columns

    @property
    def takes_raw_columns(self) -> bool:
        return bool(self.schema and self.is_automatic)

    def filled(self, rows: Rows) -> Rows:
        """Return the rows with their missing values as `outputs` takes them."""
        return rows

    def read(self, X: Any) -> Rows | None:
        if not self.schema or (self.shape and not is_frame(X)):
            return None
        if is_encoded(self.schema, X, self.is_automatic):
            return None
        return self.filled(rows_in_schema(self.schema, X, warns=not self.expects_novelty))

    def attributes(self) -> dict[str, Any]:
        attributes = super().attributes()
        if self.schema and self.takes_raw_columns:
            names = self.schema.given_names()
            attributes["n_features_in_"] = len(self.schema.given)
            attributes["feature_names_in_"] = np.array(names, object) if names else None
        if self.schema and self.schema.has_loose_names:  # scikit-learn's names are only strings
            attributes["feature_names_in_"] = None
        return attributes

    def with_names(self, names: list[str] | None) -> FittedModel:
        if self.schema and self.takes_raw_columns:
            names = self.schema.encoded_names() or names
        return replace(self, columns=names)

    def described_columns(self) -> list[DescribedColumn]:
        if self.schema:
            return self.schema.described_columns()
        names = self.columns or [f"x{index}" for index in range(self.n_features)]
        return [DescribedColumn(name, "", index) for index, name in enumerate(names)]


@dataclass(frozen=True, kw_only=True)
class EncodedModel(TabularModel, SolvedModel):
    """A model of one-hot and scaled columns. A missing value gets its column's centre."""

    @property
    def means(self) -> np.ndarray:
        return self.native.scaling("offset")

    def filled(self, rows: Rows) -> Rows:
        if rows.is_sparse:
            return rows
        X = rows.take(slice(None))
        is_missing = np.isnan(X)
        return Rows(np.where(is_missing, self.means, X)) if is_missing.any() else rows

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        notes, state = super().export(keep_state)
        return notes | {"table": self.schema and self.schema.to_json()}, state


@dataclass(frozen=True, kw_only=True)
class EncodedExactModel(EncodedModel, ExactKernelModel):
    @property
    def n_components(self) -> int:
        raise ValueError(f"a {self.estimator} on the exact kernel has no features")

    def features(self, rows: Rows, dtype: np.dtype, threads: int | None) -> np.ndarray:
        return np.empty((rows.n_rows, self.n_components))

    def details(self) -> dict[str, Any]:
        native = self.solution.native
        kernel = native.kernel
        details: dict[str, Any] = {"kernel": "rbf"}
        if np.isfinite(kernel.nu):
            details = {"kernel": "matern", "nu": kernel.nu}
        details |= {"seed": native.seed, "loss": native.loss}
        return details | {"training_rows_held": native.n_points, "local_models": len(kernel.cells)}


@dataclass(frozen=True, kw_only=True)
class EncodedKernelModel(EncodedModel, KernelModel):
    @property
    def n_components(self) -> int:
        return self.native.map.n_components

    def features(self, rows: Rows, dtype: np.dtype, threads: int | None) -> np.ndarray:
        X = self._map_inputs(pooled(self.native, rows, 0) if self.native.n_pooled else rows.data)
        X = X.astype(np.promote_types(X.dtype, dtype), copy=False)
        return wrap(self.native.map).transform(X, threads=threads)

    def _map_inputs(self, X: np.ndarray) -> np.ndarray:
        return (X - self.native.scaling("offset")) * self.native.scaling("scale")

    def details(self) -> dict[str, Any]:
        fm = self.native.map
        details = {"n_components": fm.n_components, "kernel": fm.kernel, "method": fm.method}
        details |= {"sigma": np.asarray(fm.sigma).tolist(), "seed": fm.seed}
        if fm.shape:
            details["t" if fm.kernel == "rbf_matern" else "nu"] = fm.shape
        if self.native.n_outputs:
            details |= {"loss": self.native.loss, "rows_seen": self.native.rows_seen}
        return details

    def onnx_inputs(self, g: GraphBuilder) -> str:
        if self.schema and not takes_an_array(self.schema):
            x = encoded_inputs(g, self.schema)
        else:
            x = super().onnx_inputs(g)
            if not self.is_automatic:
                return x
        return g.Where(g.IsNaN(x), self.means, x)


@dataclass(frozen=True, kw_only=True)
class LookupModel(TabularModel):
    """A model of coded columns, which looks each value up. It learns from missing values too."""

    table: _binding.TableModel

    is_automatic = True

    @property
    def native(self) -> _binding.TableModel:
        return self.table

    @property
    def n_components(self) -> int:
        return self.table.sizes.features + 2 * self.table.sizes.fourier

    @property
    def cell_columns(self) -> list[str] | None:
        names = [column.name for column in _binding.stored_columns(self.table.table_bytes())]
        return names if any(names) else None

    def features(self, rows: Rows, dtype: np.dtype, threads: int | None) -> np.ndarray:
        return coded_rows(self.table, rows).features()

    def from_listed(self, rows: Rows) -> Rows:
        if not (self.schema and self.schema.encodings):
            return rows
        coded = np.empty((rows.n_rows, self.table.sizes.columns))
        return Rows(rows.apply(partial(_binding.code_listed, self.table), coded, 1))

    def quick_outputs(self, X: Any, threads: int | None) -> np.ndarray | None:
        return outputs_of_records(self.table, self.schema, X, threads) if self.schema else None

    def details(self) -> dict[str, Any]:
        sizes = self.table.sizes
        # Programs read these keys from --json, so they stay, though a table has no map.
        details = {"n_components": 2 * sizes.fourier, "kernel": "look-ups", "method": "fastfood"}
        details |= {"sigma": 1.0, "seed": self.table.seed, "fields": sizes.features}
        return details | {"loss": self.table.loss, "rows_seen": self.table.rows_seen}

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        if not self.schema:
            return {}, b""
        return {"table": self.schema.without_levels().to_json(), "levels_in_table": True}, b""

    def onnx_first_term(self, g: GraphBuilder) -> tuple[str, str]:
        return table_scores(g, self.table, self.schema)


def as_tabular(model: FittedModel) -> TabularModel:
    """Return any model as one that can have a schema."""
    return (
        model
        if isinstance(model, TabularModel)
        else encoded_model(**{field.name: getattr(model, field.name) for field in fields(model)})
    )


def encoded_model(solution: Solution, **members: Any) -> EncodedModel:
    is_exact = isinstance(solution.native, _binding.ExactModel)
    return (EncodedExactModel if is_exact else EncodedKernelModel)(solution=solution, **members)
