"""The feature map as a scikit-learn transformer."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from fastfood import _binding
from fastfood._maps.bandwidth import MapSettings as Defaults
from fastfood._maps.feature_map import native_of
from fastfood._models.base import KernelModel
from fastfood._solvers.base import Solution
from fastfood._support import arrays, checks
from fastfood._support.summary import summarise

from .base import OnFeatureMap, draw_seed, settings_of, unchanged_on_error


class FastfoodSampler(ClassNamePrefixFeaturesOutMixin, TransformerMixin, OnFeatureMap):
    """Random kernel features; a replacement for scikit-learn's ``RBFSampler``.

    Parameters
    ----------
    n_components : int
        The number of output columns.
    kernel : {"rbf", "rbf_matern", "matern"}
    sigma : float, array_like of shape (n_features,) or "median", optional
        The bandwidth. "median" is the median distance between rows, from a sample.
    gamma : float or "scale", optional
        ``1 / (2 sigma^2)``. With neither it is "scale", ``1 / (n_features * X.var())``.
    t : int
        The shape of "rbf_matern".
    nu : float
        The smoothness of "matern".
    method : {"fastfood", "orthogonal"}
    threads : int, optional
        The most threads to use. Results do not depend on it.
    random_state : int, RandomState or Generator, optional
        An integer is the map's seed.

    Attributes
    ----------
    feature_map_ : FeatureMap
    sigma_ : float or ndarray

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.FastfoodSampler(gamma=1.0, n_components=50).fit_transform([[0, 0], [1, 1]]).shape
    (2, 50)
    """

    __module__ = "fastfood"
    _settings = Defaults

    def __init__(
        self,
        n_components: int = Defaults.n_components,
        *,
        kernel: str = Defaults.kernel,
        sigma: Any = None,
        gamma: float | str | None = None,
        t: int = Defaults.t,
        nu: float = Defaults.nu,
        method: str = Defaults.method,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return self._fitted.native.map.n_components

    def fit(self, X: Any, y: Any = None) -> FastfoodSampler:
        """Choose the bandwidth and draw the map. `y` is ignored."""
        settings, seed = settings_of(self), draw_seed(self.random_state)
        with unchanged_on_error(self):
            rows = self._rows(X, reset=True)
            if not settings.depends_on_data:  # then one row tells all that is needed: the width
                rows.check_finite()
                rows = arrays.Rows(rows.take(slice(1)))
            built = settings.build(summarise(rows, seed), seed, centres=False)
            solution = Solution(_binding.MapModel.create(native_of(built)))
            self._fitted = KernelModel(estimator="FastfoodSampler", solution=solution)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the features, of shape (rows, n_components)."""
        rows = self._rows(X, reset=False)
        out = arrays.empty((rows.n_rows, self._n_features_out), rows.dtype)
        return rows.apply(self._fitted.native.map.transform, out, checks.threads(self.threads))
