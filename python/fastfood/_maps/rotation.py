"""Random rotations in any dimension, as immutable Python objects."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfood import _binding
from fastfood._support import arrays, checks

from .rowwise import apply_to_rows


class Rotation:
    """An orthogonal matrix that is never stored. Make one with :func:`rotation`.

    It is immutable, safe to share between threads, and pickles as its sizes and its seed. Inputs
    are as for a :class:`FeatureMap`: float32 and the half types give float32, and other numbers
    give float64. NaN passes through.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.rotation(100, 10).transform([1.0] * 100).shape
    (10,)
    """

    __module__ = "fastfood"
    __slots__ = ("__weakref__", "_native", "_quick")
    _native: _binding.Rotation
    _quick: _binding.QuickCalls

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("make a Rotation with fastfood.rotation")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Rotation is immutable")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Rotation is immutable")

    @property
    def n_features(self) -> int:
        """The number of input columns."""
        return self._native.n_features

    @property
    def n_components(self) -> int:
        """The number of output columns."""
        return self._native.n_components

    @property
    def seed(self) -> int:
        """With the sizes, it gives the same bits on every CPU and in every release."""
        return self._native.seed

    def transform(
        self, X: ArrayLike, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> np.ndarray:
        """Rotate each row. Fewer components are the first ones, scaled to keep the mean length.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features) or (n_features,)
            The input rows, or one row.
        out : ndarray, default=None
            Receives the result. It may be the input itself, or have the input's half type.
        threads : int, default=None
            The most threads to use. By default, all the CPUs that the process may use. The result
            does not depend on it.

        Returns
        -------
        ndarray of shape (n_samples, n_components) or (n_components,)
            The rotated rows.
        """
        option = checks.threads(threads) if threads is not None else 0
        if out is None and (result := self._quick.repeat(X, option)) is not None:
            return result
        rows, native = self._rows(X, "X", "n_features"), self._native
        result = apply_to_rows(native.transform, rows, self.n_components, out, option, True)
        if out is None:
            self._quick.remember(X, option, result, rotation=native.handle, threads=option)
        return result

    def inverse_transform(
        self, Y: ArrayLike, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> np.ndarray:
        """Apply the transpose of `transform`, which undoes it if no component was cut.

        Parameters
        ----------
        Y : array_like of shape (n_samples, n_components) or (n_components,)
            Rotated rows, or one row.
        out : ndarray, default=None
            Receives the result. It may be the input itself, or have the input's half type.
        threads : int, default=None
            The most threads to use. By default, all the CPUs that the process may use. The result
            does not depend on it.

        Returns
        -------
        ndarray of shape (n_samples, n_features) or (n_features,)
            The rows, rotated back.
        """
        rows, count = self._rows(Y, "Y", "n_components"), checks.threads(threads)
        return apply_to_rows(self._native.inverse, rows, self.n_features, out, count, True)

    def signs(self, X: ArrayLike, *, threads: int | None = None) -> np.ndarray:
        """Return ``np.packbits(transform(X) > 0, axis=-1, bitorder="little")``, directly.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features) or (n_features,)
            The input rows, or one row.
        threads : int, default=None
            The most threads to use. By default, all the CPUs that the process may use. The result
            does not depend on it.

        Returns
        -------
        ndarray of shape (n_samples, ceil(n_components / 8))
            One bit for each component, as uint8.
        """
        rows = self._rows(X, "X", "n_features")
        out = arrays.empty((rows.n_rows, arrays.ceil_div(self.n_components, 8)), np.dtype(np.uint8))
        rows.apply(self._native.signs, out, checks.threads(threads))
        return out[0] if rows.was_vector else out

    def _rows(self, values: ArrayLike, name: str, size: str) -> arrays.Rows:
        rows = arrays.Rows(values, name, keeps_halves=True)
        if rows.width != getattr(self, size):
            raise ValueError(
                f"{name} has {rows.width} columns, but {size} is {getattr(self, size)}"
            )
        return rows

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(rotation, seed=self.seed), (self.n_features, self.n_components)

    def __repr__(self) -> str:
        return f"fastfood.rotation({self.n_features}, {self.n_components}, seed={self.seed})"


def rotation(n_features: int, n_components: int | None = None, *, seed: int = 0) -> Rotation:
    """Return a random rotation, in O(n log n) for each vector and with no padding.

    From 96 dimensions on it mixes as well as a uniformly random one.

    Parameters
    ----------
    n_features : int
        The number of dimensions, from 1 to 2^24.
    n_components : int, default=None
        Keep only that many values of the result, times ``sqrt(n_features / n_components)``.
    seed : int, default=0
        From 0 to 2**64 - 1. A seed gives the same result on every machine and in every release.

    Returns
    -------
    Rotation
        The rotation.

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> r, x = ff.rotation(768), np.arange(768.0)
    >>> np.allclose(r.inverse_transform(r.transform(x)), x), r.signs(x).shape
    (True, (96,))
    """
    width = checks.integer("n_features", n_features, 1, _binding.MAX_FEATURES)
    kept = width if n_components is None else checks.integer("n_components", n_components, 1, width)
    return wrap_rotation(_binding.Rotation.create(width, kept, checks.seed(seed)))


rotation.__module__ = "fastfood"


def wrap_rotation(native: _binding.Rotation) -> Rotation:
    instance = object.__new__(Rotation)
    object.__setattr__(instance, "_native", native)
    object.__setattr__(instance, "_quick", _binding.QuickCalls())
    return instance
