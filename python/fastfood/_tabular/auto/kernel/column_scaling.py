"""The coordinates in which a kernel measures distance, and a model that is one kernel in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows
from fastfood._support.summary import summarise


@dataclass(frozen=True)
class ColumnScaling:
    """The columns' means and scales. Column j becomes scale * (x - mean) / std."""

    mean: np.ndarray
    std: np.ndarray
    scale: np.ndarray  # 0 for a constant column
    start: np.ndarray | None = None  # the scales before they were learnt

    @property
    def length(self) -> float:
        """About the root mean square length of a row."""
        return float(np.linalg.norm(self.scale)) or 1.0

    def times(self, factor: float) -> ColumnScaling:
        return replace(self, scale=self.scale * factor)

    def shrunk(self, learnt_share: float) -> ColumnScaling:
        """Shrink the learnt scales towards their initial values.

        A share of 1 keeps them as learnt.
        """
        start = self.scale if self.start is None else self.start
        return replace(self, scale=self.scale**learnt_share * start ** (1 - learnt_share))

    def model(
        self, on: _binding.Map, n_outputs: int, loss: str, is_double: bool = False
    ) -> _binding.MapModel:
        """Return an untrained model on the map `on`, which applies this scaling to raw rows."""
        model = _binding.MapModel.create(on, n_outputs, loss, is_double)
        model.set_scaling(self.mean, self.scale / self.std)
        return model

    def of(self, rows: Rows) -> np.ndarray:
        """Return the centred and scaled rows, in float32."""
        any_map = _binding.MapSpec(rows.width, 2, np.array(1.0), 0, "fastfood").build("rbf")
        out = np.empty((rows.n_rows, rows.width), np.float32)
        return rows.apply(self.model(any_map, 1, "squared_error").inputs, out, 1)


def standard_scaling(batch: Batch, shares_units: bool = False) -> ColumnScaling:
    """Return the scaling that gives each column a mean of 0 and a variance of 1.

    Columns that share their units share a variance too, since one that hardly varies says little.
    """
    rows = batch.rows
    if not rows.is_sparse and (is_missing := np.isnan(rows.data)).any():
        counts = np.maximum(np.sum(~is_missing, axis=0), 1)
        means = np.sum(rows.data, axis=0, where=~is_missing) / counts
        rows = Rows(np.where(is_missing, means, rows.data))
    moments = summarise(rows, 0, 0, batch.weights)
    variance = np.full(rows.width, moments.variance.mean()) if shares_units else moments.variance
    varies = variance > 0
    return ColumnScaling(
        moments.mean, np.where(varies, np.sqrt(variance), 1.0), varies.astype(float)
    )


@dataclass(frozen=True)
class Term:
    """One kernel model, weights @ features(scaled x) + bias. A finished model is a sum of these."""

    column_scaling: ColumnScaling
    map: _binding.Map
    weights: np.ndarray
    bias: np.ndarray

    @staticmethod
    def of(column_scaling: ColumnScaling, model: _binding.MapModel) -> Term:
        return Term(column_scaling, model.map, *model.uncentred_weights())

    def model(
        self, loss: str = "squared_error", factor: float = 1.0, shift: Any = 0
    ) -> _binding.MapModel:
        model = self.column_scaling.model(
            self.map, len(self.bias), loss, self.weights.dtype == np.float64
        )
        model.set_weights(factor * self.weights, factor * self.bias.astype(np.float64) + shift, 0)
        return model

    def outputs(self, rows: Rows, threads: int) -> np.ndarray:
        return outputs_of(self.model(), rows, threads)
