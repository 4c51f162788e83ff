"""The models that the automatic learner gives: of a table, or of wide rows, images or signals."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood._data.images import is_ragged, padded
from fastfood._maps.patches import pooled
from fastfood._support import checks
from fastfood._support.arrays import Rows, slices
from fastfood._tabular.models.base import EncodedKernelModel, LookupModel, TabularModel
from fastfood._tabular.models.explanation import Explanation
from fastfood._tabular.models.frames import coded_rows

from .kernel.linear_term import is_linear, sparse_predictions
from .report.explanation import shapley_values
from .report.findings import CLASS_SET_LEVELS, Findings
from .storage import export_findings


@dataclass(frozen=True, kw_only=True)
class AutoModel(TabularModel):
    findings: Findings

    is_automatic = True

    @abstractmethod
    def quantiles_and_std(
        self, rows: Rows, levels: np.ndarray, threads: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a new target's quantiles (rows, outputs, levels) and standard deviations."""

    @property
    def has_intervals(self) -> bool:
        return self.classes is None and not self.is_multilabel

    def interval(self, rows: Rows, coverage: float, threads: int | None) -> np.ndarray:
        """Return bounds of shape (rows, outputs, 2)."""
        bounds, _ = self.quantiles_and_std(
            rows, np.array([1 - coverage, 1 + coverage]) / 2, threads
        )
        return bounds

    def sets_by_class(self, probabilities: np.ndarray, coverage: float) -> np.ndarray:
        """Mark each class that reaches its own threshold, or if none does, the best."""
        if not self.findings.class_thresholds:
            raise ValueError("by_class needs a model that this release has fitted: fit it again")
        sets = probabilities >= [
            np.interp(1 - coverage, CLASS_SET_LEVELS, thresholds, left=0)
            for thresholds in self.findings.class_thresholds
        ]
        empty = np.flatnonzero(~sets.any(axis=1))
        sets[empty, probabilities[empty].argmax(axis=1)] = True
        return sets

    def class_sets(self, probabilities: np.ndarray, coverage: float) -> np.ndarray:
        """Mark the best class of each row, and the others that are likely enough."""
        if self.findings.set_thresholds:
            levels, thresholds = np.transpose(self.findings.set_thresholds)
            threshold = np.interp(1 - coverage, levels, thresholds, left=0)
        else:  # without held-out rows there are only the probabilities to go by
            falling = -np.sort(-probabilities, axis=1)
            is_needed = falling.cumsum(axis=1) - falling < coverage
            threshold = np.where(is_needed, falling, np.inf).min(axis=1, keepdims=True)
        return probabilities >= np.minimum(threshold, probabilities.max(axis=1, keepdims=True))

    def explain(self, rows: Rows, threads: int | None) -> Explanation:
        used, base = shapley_values(self.native, rows, checks.threads(threads))
        columns = self.described_columns()
        values = np.zeros((rows.n_rows, len(columns), len(base)))
        values[:, [column.number is not None for column in columns]] = used
        bases = np.tile(base, (rows.n_rows, 1))
        if self.is_flat or (len(base) == 1 and not self.has_intervals):
            values, bases = values[:, :, 0], bases[:, 0]
        names = [column.name for column in columns]
        return Explanation(values, bases, bases + values.sum(axis=1), names)

    def importances(self) -> np.ndarray:
        """Return the importance of each of the user's columns, with 0 for those left out."""
        numbers = (column.number for column in self.described_columns())
        return np.array([0.0 if k is None else self.findings.importances[k] for k in numbers])

    def summary(self) -> str:
        remarks = self.schema.remarks if self.schema else []
        sentences = (f"{text[0].upper()}{text[1:]}." for text in remarks)
        text = self.findings.text(self.described_columns(), self.is_multilabel)
        return "\n".join([text, *sentences])

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"validation_scores_": dict(self.findings.scores)}

    def unpickled(self, state: dict[str, Any]) -> AutoModel:
        state["validation_scores_"] = dict(self.findings.scores)  # older pickles lack it
        return self

    def details(self) -> dict[str, Any]:
        details = super().details()  # type: ignore[safe-super]
        return details | {"loss": self.arguments.get("loss", details["loss"])}

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        notes, _ = super().export(keep_state)
        notes["findings"], state = export_findings(self.findings)
        return notes, state


@dataclass(frozen=True, kw_only=True)
class AutoTableModel(AutoModel, LookupModel):
    def quantiles_and_std(
        self, rows: Rows, levels: np.ndarray, threads: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        rows.check_finite(allows_missing=True)
        quantiles = np.empty((rows.n_rows, self.table.n_outputs, len(levels)))
        std = np.empty(quantiles.shape[:2])
        for cut in slices(rows.n_rows, self.table.rows_per_call):
            coded = coded_rows(self.table, rows.subset(cut))
            quantiles[cut], std[cut] = coded.quantiles_and_std(levels, checks.threads(threads))
        return quantiles, std


@dataclass(frozen=True, kw_only=True)
class AutoKernelModel(AutoModel, EncodedKernelModel):
    @property
    def means(self) -> np.ndarray:
        return self.findings.means

    def _map_inputs(self, X: np.ndarray) -> np.ndarray:
        return Rows(X).apply(self.native.inputs, np.empty(X.shape, np.float32), 1)

    def read(self, X: Any) -> Rows | None:
        is_signal = self.shape and (len(self.shape) == 2 or self.shape[0] == 1)
        if is_signal and (self.findings.has_unequal_lengths or is_ragged(X)):
            rows, _ = padded(X.to_numpy() if hasattr(X, "to_numpy") else X, self.shape)
            return rows
        return super().read(X)

    def outputs(self, rows: Rows, threads: int | None) -> np.ndarray:
        if rows.is_sparse and is_linear(self.native):
            return sparse_predictions(self.native, rows)
        try:
            return super().outputs(rows, threads)
        except ValueError:
            if self.shape or rows.is_sparse:
                raise
        # It saw no missing values in training, but takes them.
        rows.check_finite(allows_missing=True)
        return super().outputs(self.filled(rows), threads)

    def quantiles_and_std(
        self, rows: Rows, levels: np.ndarray, threads: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        error_scale, n_threads = self.findings.error_scale, checks.threads(threads)
        assert error_scale is not None
        outputs = self.outputs(rows, threads)
        std = np.empty_like(outputs)
        for cut in slices(rows.n_rows, 1024):
            chunk = rows.subset(cut)
            chunk = (
                Rows(pooled(self.native, chunk, n_threads)) if self.shape else self.filled(chunk)
            )
            std[cut] = error_scale.std(chunk, outputs[cut], n_threads)
        quantiles, std = error_scale.quantiles_of(outputs, std, levels)
        floors = np.where(np.array(self.native.meanings()) == "any value", -np.inf, 0)
        return np.maximum(quantiles, floors[:, None]), std
