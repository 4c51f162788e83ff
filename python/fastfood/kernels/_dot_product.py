"""Kernels of the inner product, and the Kronecker delta."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from fastfood._support import checks

from ._algebra import Embedding, Kernel, MapRequest, NoFeatureMapError, matrix


class Linear(Kernel):
    """The linear kernel ``x^T A y``.

    Parameters
    ----------
    A : array_like of shape (n_features, n_features), default=None
        A symmetric positive semidefinite matrix. By default it is the identity.

    Examples
    --------
    >>> from fastfood import kernels
    >>> kernels.Linear()([[1.0, 2.0]])
    array([[5.]])
    """

    def __init__(self, A: ArrayLike | None = None) -> None:
        self.A = None if A is None else matrix(A, "A").copy()
        if self.A is None:
            return
        tolerance = 1e-8 * abs(self.A).max(initial=0)
        if self.A.shape != self.A.T.shape or (abs(self.A - self.A.T) > tolerance).any():
            raise ValueError(f"A must be a symmetric square matrix; its shape is {self.A.shape}")
        values, vectors = np.linalg.eigh(self.A)
        if values[0] < -tolerance:
            raise ValueError(f"A must be positive semidefinite, but has eigenvalue {values[0]:g}")
        self._root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def __repr__(self) -> str:
        return "Linear()" if self.A is None else f"Linear(A of shape {self.A.shape})"

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        self._width(X.shape[1], None)
        return X @ Y.T if self.A is None else X @ self.A @ Y.T

    def _width(self, n_features: int, n_components: int | None) -> int:
        if self.A is not None and len(self.A) != n_features:
            raise ValueError(f"A has shape {self.A.shape}, but the rows have {n_features} columns")
        return n_features

    def _embedding(self, request: MapRequest) -> Embedding:
        return np.array if self.A is None else self._root.__rmatmul__


@dataclass(frozen=True)
class Polynomial(Kernel):
    """The kernel ``(gamma x^T y + coef0) ** degree``. Its exact features are scaled monomials.

    Parameters
    ----------
    degree : int, default=3
        The exponent.
    gamma : float, default=1.0
        The factor on the inner product.
    coef0 : float, default=1.0
        The constant that is added to it.

    Examples
    --------
    >>> from fastfood import kernels
    >>> kernels.Polynomial(2)([[1.0, 2.0]])
    array([[36.]])
    """

    degree: int = 3
    gamma: float = 1.0
    coef0: float = 1.0

    def __post_init__(self) -> None:
        checks.integer("degree", self.degree, 1, 1000)
        checks.positive("gamma", self.gamma)
        checks.non_negative("coef0", self.coef0)

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return (self.gamma * X @ Y.T + self.coef0) ** self.degree

    def _width(self, n_features: int, n_components: int | None) -> int:
        return math.comb(n_features + bool(self.coef0) + self.degree - 1, self.degree)

    def _embedding(self, request: MapRequest) -> Embedding:
        # A monomial is a shorter one times a variable no earlier than that one's last.
        n_variables = request.n_features + bool(self.coef0)
        last, power = np.zeros(1, np.intp), np.zeros(1)
        steps: list[tuple[np.ndarray, ...]] = []
        for degree in range(1, self.degree + 1):
            counts = n_variables - last
            parent = np.repeat(np.arange(len(last)), counts)
            step = np.arange(len(parent)) - (counts.cumsum() - counts)[parent]
            last, power = last[parent] + step, np.where(step == 0, power[parent] + 1, 1)
            steps.append((parent, last, np.sqrt(degree / power)))  # the multinomial coefficient
        return partial(self._monomials, steps)

    def _monomials(self, steps: list[tuple[np.ndarray, ...]], X: np.ndarray) -> np.ndarray:
        variables = np.column_stack([self.gamma**0.5 * X, np.full(len(X), self.coef0**0.5)])
        features = np.ones((len(X), 1))
        for parent, variable, factor in steps:
            features = features[:, parent] * variables[:, variable] * factor
        return features


@dataclass(frozen=True)
class Sigmoid(Kernel):
    """The function ``tanh(gamma x^T y + coef0)``.

    It is not positive definite, so it has no feature map.

    Parameters
    ----------
    gamma : float, default=1.0
        The factor on the inner product.
    coef0 : float, default=0.0
        The constant that is added to it.

    Examples
    --------
    >>> from fastfood import kernels
    >>> kernels.Sigmoid()([[0.0]])
    array([[0.]])
    """

    gamma: float = 1.0
    coef0: float = 0.0

    def __post_init__(self) -> None:
        checks.positive("gamma", self.gamma)
        checks.number("coef0", self.coef0)

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return np.tanh(self.gamma * X @ Y.T + self.coef0)

    def _width(self, n_features: int, n_components: int | None) -> int:
        raise NoFeatureMapError(f"{self!r} is not positive definite, so it has no feature map")


@dataclass(frozen=True)
class Delta(Kernel):
    """The kernel that is 1 where two rows are equal, and 0 elsewhere.

    Examples
    --------
    >>> from fastfood import kernels
    >>> kernels.Delta()([[1.0]], [[1.0], [2.0]])
    array([[1., 0.]])
    """

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return (cdist(X, Y, "hamming") == 0).astype(np.float64)
