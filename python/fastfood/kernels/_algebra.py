"""The Kernel base class, and the ways to make kernels from kernels."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfood import _binding
from fastfood._support import checks
from fastfood._support.arrays import Rows

MAX_WIDTH = 1 << 22
Embedding = Callable[[np.ndarray], np.ndarray]


class NoFeatureMapError(ValueError):
    """The kernel has no feature map of the kind asked for."""


def matrix(X: Any, name: str) -> np.ndarray:
    rows = Rows(X, name)
    rows.check_finite()
    return rows.take(slice(None)).astype(np.float64, copy=False)


@dataclass(frozen=True)
class MapRequest:
    n_features: int
    n_components: int | None  # for each radial kernel; None for an exact map
    method: str
    seeds: Iterator[int]  # one for each radial kernel, so that their errors are independent


@dataclass(frozen=True)
class KernelFeatures:
    """A feature map of a kernel: ``transform(X) @ transform(Y).T`` is, or is near, ``k(X, Y)``."""

    n_features: int
    n_components: int
    _embed: Embedding

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return float64 features of shape (rows, n_components). A 1-D x gives a 1-D result."""
        rows = matrix(X, "X")
        if rows.shape[1] != self.n_features:
            raise ValueError(f"X has {rows.shape[1]} columns, but n_features is {self.n_features}")
        features = self._embed(rows)
        return features[0] if np.ndim(X) == 1 else features


class Kernel:
    """A kernel. ``k(X, Y)`` is its Gram matrix, so it can be handed to ``SVC(kernel=k)``.

    ``c * k`` for c >= 0, ``k1 + k2``, ``k1 * k2``, ``k.weighted(f)`` and ``exp(k)`` are kernels.

    Examples
    --------
    >>> from fastfood import kernels
    >>> (2 * kernels.Linear() + kernels.Delta())([[1.0, 2.0]])
    array([[11.]])
    """

    def __call__(self, X: ArrayLike, Y: ArrayLike | None = None) -> np.ndarray:
        """Evaluate the kernel between each row of X and each row of Y.

        Parameters
        ----------
        X : array_like of shape (n_samples_X, n_features)
            The first rows.
        Y : array_like of shape (n_samples_Y, n_features), default=None
            The second rows. By default they are X.

        Returns
        -------
        ndarray of shape (n_samples_X, n_samples_Y)
            The Gram matrix, in float64.
        """
        left = matrix(X, "X")
        right = left if Y is None else matrix(Y, "Y")
        if left.shape[1] != right.shape[1]:
            raise ValueError(f"X has {left.shape[1]} columns and Y has {right.shape[1]}")
        with np.errstate(over="ignore", invalid="ignore"):
            gram = self._gram(left, right)
        if not np.isfinite(gram).all():
            raise ValueError(f"{self!r} overflows on these rows: scale them down")
        return gram

    def feature_map(
        self,
        n_features: int,
        n_components: int | None = None,
        *,
        method: str = "fastfood",
        seed: int = 0,
    ) -> KernelFeatures:
        """Return the kernel's feature map, exact wherever it is finite.

        Parameters
        ----------
        n_features : int
            The number of input columns.
        n_components : int, default=None
            The columns that approximate each radial kernel. Without it, a kernel that holds one is
            an error. Sums add the columns of their terms, and products multiply them.
        method : {"fastfood", "orthogonal", "butterfly", "dense"}, default="fastfood"
            How the random frequencies are built. "dense" is ``sqrt(2 / D) cos(W x + b)`` with
            independent rows of W.
        seed : int, default=0
            From 0 to 2**64 - 1. A seed gives the same result on every machine and in every release.

        Returns
        -------
        object
            Its ``transform(X)`` returns the features, and its ``n_components`` is their number.
        """
        checks.integer("n_features", n_features, 1, _binding.MAX_FEATURES)
        if n_components is not None:
            checks.integer("n_components", n_components, 1)
        checks.choice("method", method, (*_binding.METHODS, "dense"))
        request = MapRequest(n_features, n_components, method, _seeds(checks.seed(seed)))
        if (width := self._width(n_features, n_components)) > MAX_WIDTH:
            raise NoFeatureMapError(
                f"the feature map of {self!r} is too large: {width:,} columns, against a limit "
                f"of {MAX_WIDTH:,}"
            )
        return KernelFeatures(n_features, width, self._embedding(request))

    def weighted(self, f: Callable[[np.ndarray], ArrayLike]) -> Kernel:
        """Return the kernel ``f(x) k(x, y) f(y)``.

        Parameters
        ----------
        f : callable
            It takes a matrix, and gives a number for each row.

        Returns
        -------
        Kernel
            The new kernel.
        """
        if not callable(f):
            raise TypeError(f"f must be a function of a matrix of rows, got {f!r}")
        return _Weighted(self, f)

    def exp(self) -> Kernel:
        """Return the kernel ``exp(k(x, y))``.

        Returns
        -------
        Kernel
            The new kernel.
        """
        return _Exponential(self)

    def __add__(self, other: Kernel) -> Kernel:
        return _Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: Kernel | float) -> Kernel:
        if isinstance(other, Kernel):
            return _Product(self, other)
        if isinstance(other, Real):
            return _Scaled(checks.non_negative("a kernel's factor", other), self)
        return NotImplemented

    __rmul__ = __mul__

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _width(self, n_features: int, n_components: int | None) -> int:
        """Return the columns of the feature map, found without building it."""
        raise NoFeatureMapError(f"{self!r} has no finite feature map")

    def _embedding(self, request: MapRequest) -> Embedding:
        raise NotImplementedError


def exp(kernel: Kernel) -> Kernel:
    """Return the kernel ``exp(k(x, y))``, which has no finite feature map.

    Parameters
    ----------
    kernel : Kernel
        The kernel k.

    Returns
    -------
    Kernel
        The new kernel.

    Examples
    --------
    >>> from fastfood import kernels
    >>> kernels.exp(kernels.Linear())([[0.0]])
    array([[1.]])
    """
    if not isinstance(kernel, Kernel):
        raise TypeError(f"exp takes a Kernel, got {kernel!r}")
    return kernel.exp()


def _seeds(seed: int) -> Iterator[int]:
    while True:
        yield seed
        seed = (seed + 0x9E3779B97F4A7C15) % 2**64  # far from the small seeds that people pick


@dataclass(frozen=True)
class _Exponential(Kernel):
    kernel: Kernel

    def __repr__(self) -> str:
        return f"exp({self.kernel!r})"

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return np.exp(self.kernel._gram(X, Y))


class _Rescaled(Kernel):
    """A kernel whose features are another's, times a number for each row."""

    kernel: Kernel

    def _factors(self, X: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return self._factors(X) * self.kernel._gram(X, Y) * self._factors(Y).T

    def _width(self, n_features: int, n_components: int | None) -> int:
        return self.kernel._width(n_features, n_components)

    def _embedding(self, request: MapRequest) -> Embedding:
        return partial(self._embed, self.kernel._embedding(request))

    def _embed(self, inner: Embedding, X: np.ndarray) -> np.ndarray:
        return self._factors(X) * inner(X)


@dataclass(frozen=True)
class _Scaled(_Rescaled):
    factor: float
    kernel: Kernel

    def __repr__(self) -> str:
        return f"{self.factor:g} * {self.kernel!r}"

    def _factors(self, X: np.ndarray) -> np.ndarray:
        return np.sqrt([[self.factor]])

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return self.factor * self.kernel._gram(X, Y)


@dataclass(frozen=True)
class _Weighted(_Rescaled):
    kernel: Kernel
    f: Callable[[np.ndarray], ArrayLike]

    def __repr__(self) -> str:
        return f"({self.kernel!r}).weighted({getattr(self.f, '__name__', self.f)})"

    def _factors(self, X: np.ndarray) -> np.ndarray:
        factors = np.asarray(self.f(X))
        if factors.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(f"f must return one number a row, ({len(X)},); got {factors.shape}")
        return matrix(factors.reshape(-1, 1), "the result of f")


@dataclass(frozen=True)
class _Pair(Kernel):
    first: Kernel
    second: Kernel

    def _embedding(self, request: MapRequest) -> Embedding:
        return partial(self._embed, self.first._embedding(request), self.second._embedding(request))

    def _embed(self, first: Embedding, second: Embedding, X: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class _Sum(_Pair):
    def __repr__(self) -> str:
        return f"({self.first!r} + {self.second!r})"

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return self.first._gram(X, Y) + self.second._gram(X, Y)

    def _width(self, *sizes: Any) -> int:
        return self.first._width(*sizes) + self.second._width(*sizes)

    def _embed(self, first: Embedding, second: Embedding, X: np.ndarray) -> np.ndarray:
        return np.hstack([first(X), second(X)])


class _Product(_Pair):
    def __repr__(self) -> str:
        return f"{self.first!r} * {self.second!r}"

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return self.first._gram(X, Y) * self.second._gram(X, Y)

    def _width(self, *sizes: Any) -> int:
        return self.first._width(*sizes) * self.second._width(*sizes)

    def _embed(self, first: Embedding, second: Embedding, X: np.ndarray) -> np.ndarray:
        a, b = first(X), second(X)
        return (a[:, :, None] * b[:, None, :]).reshape(len(X), a.shape[1] * b.shape[1])
