"""A fitted detector of novel rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._models.onnx_graph import GraphBuilder
from fastfood._support.arrays import Rows
from fastfood._tabular.models.base import LookupModel
from fastfood._tabular.models.explanation import Explanation

_N_TRIED = 16  # values of a column, to explain a row


@dataclass(frozen=True, kw_only=True)
class DetectorModel(LookupModel):
    """Its output is a row's score minus the threshold."""

    calibration: np.ndarray  # (2, n): rising outputs of held-out rows; the p-value just below each

    expects_novelty = True

    @property
    def threshold(self) -> float:
        return -float(self.table.bias()[0])

    def pvalues(self, outputs: np.ndarray) -> np.ndarray:
        """Return the share of ordinary rows whose output is no greater than each of these."""
        known, pvalues = self.calibration
        return np.append(pvalues, 1.0)[np.searchsorted(known, outputs, side="right")]

    def explain(self, rows: Rows, threads: int | None) -> Explanation:
        """Share each row's output, less a typical row's, by what changing a column would gain."""
        outputs = self.outputs(rows, threads)[:, 0]
        by_value = np.column_stack(
            [self._best_outputs(rows, index, threads) - outputs for index in range(rows.width)]
        )
        groups = self.schema.groups() if self.schema else np.arange(rows.width)
        # Squares let the one column that would mend a row stand out from those that help a little.
        gains = np.maximum(by_value, 0) ** 2
        gains[~gains.any(axis=1)] = 1
        known, pvalues = self.calibration
        base = np.full(len(outputs), np.interp(0.5, pvalues, known))
        shares = gains * ((outputs - base) / gains.sum(axis=1))[:, None]
        columns = self.described_columns()
        values = np.column_stack([shares[:, groups == c.number].sum(axis=1) for c in columns])
        return Explanation(values, base, outputs, [column.name for column in columns])

    def _best_outputs(self, rows: Rows, index: int, threads: int | None) -> np.ndarray:
        """Return each row's highest output, over usual values of one column."""
        X, best = np.array(rows.dense().take(slice(None)), float), np.full(rows.n_rows, -np.inf)
        for value in self._usual_values[index]:
            X[:, index] = value
            best = np.maximum(best, self.outputs(Rows(X, texts=rows.texts), threads)[:, 0])
        return best

    @cached_property
    def _usual_values(self) -> dict[int, np.ndarray]:
        """Some of each coded column's knots or levels, evenly spread."""
        values = dict[int, np.ndarray]()
        for feature in _binding.Table.of(self.table).features:
            knots = feature.knots if feature.is_ordered else feature.knots[1:]
            picks = np.linspace(0, len(knots) - 1, min(len(knots), _N_TRIED)).round().astype(int)
            values.setdefault(feature.input, knots[picks])
        return values

    def details(self) -> dict[str, Any]:
        return {"seed": self.table.seed, "rows_seen": self.table.rows_seen}

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        notes, _ = super().export(keep_state)
        return notes, self.calibration.astype("<f8").tobytes()

    def onnx_first_term(self, g: GraphBuilder) -> tuple[str, str]:
        raise ValueError("a NoveltyDetector cannot be exported: C and Python score its file")


def restore_calibration(data: bytes) -> np.ndarray:
    calibration = np.frombuffer(data, "<f8").astype(float).reshape(2, -1)
    if not (len(data) and np.isfinite(calibration).all() and (np.diff(calibration) >= 0).all()):
        raise ValueError("its p-values are not in order")
    return calibration
