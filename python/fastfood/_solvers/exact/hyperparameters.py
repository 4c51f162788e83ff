"""What the search learns: a kernel, a metric and a noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood._support.arrays import slices

from .distances import is_dense
from .training_set import MAX_NARROW


@dataclass(frozen=True)
class Hyperparameters:
    """The kernel has unit bandwidth and variance on the points ((x - centre) * scales) @ mixing."""

    nu: float
    metric: str  # "scalar", "diagonal" or "full"
    centre: np.ndarray
    scales: np.ndarray
    alpha: float  # the variance of the noise at a weight of 1, over the kernel's
    mixing: np.ndarray | None = None
    amplitude: float = 1.0  # the kernel's variance in the targets' units, which a known noise needs

    def embed(self, X: Any, dtype: Any = None) -> Any:
        """Return the rows' points: by default in float64, but for wide float32 rows."""
        if not is_dense(X):
            return type(X)((X.data * self.scales[X.indices], X.indices, X.indptr), X.shape)
        points = np.empty(X.shape, dtype or (X.dtype if X.shape[1] > MAX_NARROW else np.float64))
        limit = np.sqrt(np.finfo(points.dtype).max) * 1e-6  # so that squared distances stay finite
        for cut in slices(len(X), max(1, (1 << 18) // X.shape[1])):
            with np.errstate(over="ignore"):
                scaled = np.clip((X[cut] - self.centre) * self.scales, -limit, limit)
            points[cut] = scaled if self.mixing is None else scaled @ self.mixing
        return points

    def noise(self, weights: np.ndarray, known: np.ndarray | None) -> np.ndarray:
        """Return the variance of each row's noise, over the kernel's."""
        return self.alpha / weights + (0 if known is None else known / self.amplitude)
