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
    n_components : int, default=100
        The number of random features. More of them approximate the kernel better, at a proportional
        cost.
    kernel : {"rbf", "rbf_matern", "matern"}, default="rbf"
        The kernel to approximate: that of :func:`rbf`, :func:`rbf_matern` or :func:`matern`.
    sigma : float, array_like of shape (n_features,) or "median", default=None
        The bandwidth, or one for each column. "median" is the median distance between rows, from a
        sample. Give `sigma` or `gamma`, not both.
    gamma : float or "scale", default=None
        The bandwidth as scikit-learn states it, ``1 / (2 sigma^2)``. "scale", which applies if
        neither is given, is ``1 / (n_features * X.var())``.
    t : int, default=40
        The shape of the "rbf_matern" kernel. A larger one makes it narrower.
    nu : float, default=1.5
        The smoothness of the "matern" kernel.
    method : {"fastfood", "orthogonal", "butterfly"}, default="fastfood"
        How the frequencies are built. The last two approximate the kernel better at the same
        width, and "butterfly" is the quickest on more than 128 columns.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.

    Attributes
    ----------
    feature_map_ : FeatureMap
        The fitted map.
    sigma_ : float or ndarray of shape (n_features,)
        The bandwidth in use.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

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
        """Choose the bandwidth and draw the map.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        y : None, default=None
            Ignored. It is there for pipelines.

        Returns
        -------
        self
            The fitted estimator.
        """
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
        """Return the random features of each row.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The features: float32 for float32 input, and otherwise float64.
        """
        rows = self._rows(X, reset=False)
        out = arrays.empty((rows.n_rows, self._n_features_out), rows.dtype)
        return rows.apply(self._fitted.native.map.transform, out, checks.threads(self.threads))
