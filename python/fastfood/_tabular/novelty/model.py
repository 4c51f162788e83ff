"""A fitted detector of novel rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood._models.onnx_graph import GraphBuilder
from fastfood._tabular.models.base import LookupModel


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
