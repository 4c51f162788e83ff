"""The Gaussian kernel's exact feature map, cut to a finite length, for points in a small box."""

from dataclasses import dataclass

import numpy as np

from ._algebra import Embedding, Kernel, MapRequest


@dataclass(frozen=True)
class TaylorRBF(Kernel):
    """In one dimension, with u = (x - centre) / sigma, feature k is exp(-u^2 / 2) u^k / sqrt(k!).

    What is cut is at most the chance that a Poisson variable of mean u^2 reaches `terms`.
    """

    sigma: float
    centre: float
    terms: int

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return self._embed(X) @ self._embed(Y).T

    def _width(self, n_features: int, n_components: int | None) -> int:
        return self.terms**n_features

    def _embedding(self, request: MapRequest) -> Embedding:
        return self._embed

    def _embed(self, X: np.ndarray) -> np.ndarray:
        features = np.ones((len(X), 1))
        for u in (X.T[:, :, None] - self.centre) / self.sigma:
            ratios = np.hstack([np.exp(-(u**2) / 2), u / np.sqrt(np.arange(1, self.terms))])
            features = (features[:, :, None] * ratios.cumprod(axis=1)[:, None]).reshape(len(X), -1)
        return features
