"""The feature map as an immutable Python object."""

from __future__ import annotations

import copyreg
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfood import _binding
from fastfood._support import arrays, checks

from .rowwise import apply_to_rows


class FeatureMap:
    """Random features whose inner products approximate a kernel.

    Make one with :func:`rbf`, :func:`rbf_matern`, :func:`matern`, :func:`radial` or
    :func:`from_parameters`. It is immutable, safe to share between threads, and pickles as its
    recipe. Inputs may be arrays, memory maps, lists, pandas frames or SciPy sparse matrices.
    float32 and the half types give float32, and other numbers give float64.

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> x, y = ff.rbf(3, 65536).transform([[0, 0, 0], [1, 0, 0]])
    >>> bool(abs(x @ y - np.exp(-0.5)) < 0.01)
    True
    """

    __module__ = "fastfood"
    __slots__ = ("__weakref__", "_map", "_parameters", "_quick", "_recipe")
    _map: _binding.Map
    _parameters: dict[str, np.ndarray]
    _quick: _binding.QuickCalls
    _recipe: Callable[[], tuple[Any, ...] | None] | None

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("make a FeatureMap with rbf, rbf_matern, matern, radial or from_parameters")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a FeatureMap is immutable")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a FeatureMap is immutable")

    @property
    def n_features(self) -> int:
        """The number of input columns."""
        return self._map.n_features

    @property
    def n_components(self) -> int:
        """The number of output columns."""
        return self._map.n_components

    @property
    def block_size(self) -> int:
        """The least power of two that holds n_features."""
        return self._map.block_size

    @property
    def B(self) -> np.ndarray:
        """The signs, of shape (blocks, block_size)."""
        return self._parameter("B")

    @property
    def perm(self) -> np.ndarray:
        """The permutations: ``(P z)[i] = z[perm[i]]``."""
        return self._parameter("perm")

    @property
    def G(self) -> np.ndarray:
        """The Gaussian diagonals."""
        return self._parameter("G")

    @property
    def S(self) -> np.ndarray:
        """The diagonals that give each frequency its length."""
        return self._parameter("S")

    def _parameter(self, name: str) -> np.ndarray:
        if self._map.method != "fastfood":
            raise AttributeError(f"{name} exists only for method='fastfood'")
        if name not in self._parameters:
            values = self._map.parameter(name)
            assert values is not None
            # Backed by bytes, the array cannot be made writeable again.
            self._parameters[name] = np.ndarray(values.shape, values.dtype, values.tobytes())
        return self._parameters[name].view()

    def transform(
        self, X: ArrayLike, *, out: np.ndarray | None = None, threads: int | None = None
    ) -> np.ndarray:
        """Return ``sqrt(2 / n_components) * [cos(V x), sin(V x)]`` for each row x.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features) or (n_features,)
            The input rows, or one row.
        out : ndarray, default=None
            Receives the result. Reusing one saves the cost of fresh memory. It may have the input's
            half type, to which the result is then rounded.
        threads : int, default=None
            The most threads to use. By default, all the CPUs that the process may use. The result
            does not depend on it.

        Returns
        -------
        ndarray of shape (n_samples, n_components) or (n_components,)
            The features.
        """
        option = checks.threads(threads) if threads is not None else 0
        if out is None and (result := self._quick.repeat(X, option)) is not None:
            return result
        result = apply_to_rows(self._map.transform, self._rows(X), self.n_components, out, option)
        if out is None:
            self._quick.remember(X, option, result, map=self._map.handle, threads=option)
        return result

    def project(self, X: ArrayLike, *, threads: int | None = None) -> np.ndarray:
        """Return the phases ``V x`` of each row x.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features) or (n_features,)
            The input rows, or one row.
        threads : int, default=None
            The most threads to use. By default, all the CPUs that the process may use. The result
            does not depend on it.

        Returns
        -------
        ndarray of shape (n_samples, (n_components + 1) // 2)
            The phases, whose cosines and sines are the features.
        """
        width, count = (self.n_components + 1) // 2, checks.threads(threads)
        return apply_to_rows(self._map.project, self._rows(X), width, None, count)

    def dot(self, X: ArrayLike, W: ArrayLike, *, threads: int | None = None) -> np.ndarray:
        """Return ``transform(X) @ W``, in the type of the features, without storing them.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features) or (n_features,)
            The input rows, or one row.
        W : array_like of shape (n_components,) or (n_components, n_outputs)
            The weights.
        threads : int, default=None
            The most threads to use. By default, all the CPUs that the process may use. The result
            does not depend on it.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The products.
        """
        rows, weights = self._rows(X), arrays.widened(arrays.as_array(W, "W"))
        arrays.real_type(weights.dtype, "W")
        if weights.ndim not in (1, 2) or len(weights) != self.n_components:
            wanted = f"({self.n_components},) or ({self.n_components}, outputs)"
            raise ValueError(f"W must have shape {wanted}, got {weights.shape}")
        with np.errstate(over="ignore"):
            matrix = np.ascontiguousarray(weights.reshape(len(weights), -1), rows.dtype)
        arrays.Rows(matrix, f"W, as {rows.dtype},").check_finite()
        result = apply_to_rows(
            partial(self._map.dot, matrix), rows, matrix.shape[1], None, checks.threads(threads)
        )
        return result if weights.ndim == 2 else result[..., 0][()]

    def _rows(self, X: ArrayLike) -> arrays.Rows:
        rows = arrays.Rows(X, keeps_halves=True)
        if rows.width != self.n_features:
            raise ValueError(f"X has {rows.width} columns, but n_features is {self.n_features}")
        return rows

    def __reduce__(self) -> tuple[Any, ...]:
        by_file = copyreg.__newobj__, (FeatureMap,), encode(self)  # type: ignore[attr-defined]
        return (self._recipe and self._recipe()) or by_file

    def __setstate__(self, model_file: bytes) -> None:
        if hasattr(self, "_map"):
            raise AttributeError("a FeatureMap is immutable")
        _fill(self, _decoded_map(model_file), None)

    def __copy__(self) -> FeatureMap:
        return self

    def __deepcopy__(self, memo: object) -> FeatureMap:
        return self

    def __repr__(self) -> str:
        native = self._map
        details = [f"n_features={self.n_features}", f"n_components={self.n_components}"]
        if native.kernel != "custom":
            sigma = "per feature" if np.ndim(native.sigma) else f"{native.sigma:g}"
            details += [f"sigma={sigma}", f"seed={native.seed}", f"method={native.method!r}"]
        if shape := {"rbf_matern": "t", "matern": "nu"}.get(native.kernel):
            details.append(f"{shape}={native.shape:g}")
        return f"<FeatureMap {native.kernel}: {', '.join(details)}>"


def wrap(
    native: _binding.Map, recipe: Callable[[], tuple[Any, ...] | None] | None = None
) -> FeatureMap:
    """Return the public object for one of libmckernel's maps.

    `recipe` may return a shorter value for ``__reduce__`` than the map's own bytes.
    """
    return _fill(object.__new__(FeatureMap), native, recipe)


def _fill(feature_map: FeatureMap, native: _binding.Map, recipe: object) -> FeatureMap:
    state = {"_map": native, "_parameters": {}, "_quick": _binding.QuickCalls(), "_recipe": recipe}
    for name, value in state.items():
        object.__setattr__(feature_map, name, value)
    return feature_map


def native_of(feature_map: FeatureMap) -> _binding.Map:
    return feature_map._map


def encode(feature_map: FeatureMap) -> bytes:
    return _binding.MapModel.create(feature_map._map).encode()


def _decoded_map(data: bytes) -> _binding.Map:
    model = _binding.decode_model(data)
    assert isinstance(model, _binding.MapModel)
    return model.map


def decode(data: bytes) -> FeatureMap:
    return wrap(_decoded_map(data))
