"""Kernels of the distance: their closed forms and their random features."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from fastfood import _binding
from fastfood._maps import factories
from fastfood._maps.feature_map import FeatureMap
from fastfood._support import checks

from ._algebra import Embedding, Kernel, MapRequest, NoFeatureMapError


@dataclass(frozen=True)
class _Radial(Kernel):
    sigma: Any = 1.0

    def __post_init__(self) -> None:
        sigma = factories.check_sigma(self.sigma, None)
        object.__setattr__(self, "sigma", tuple(sigma.tolist()) if sigma.ndim else float(sigma))

    def _of_distance(self, distance: np.ndarray, n_features: int) -> np.ndarray:
        raise NotImplementedError

    def _fastfood(self, *sizes: int, **options: Any) -> FeatureMap:
        raise NotImplementedError

    def _exact_nu(self) -> float | None:
        """Return the smoothness, if libmckernel has this kernel."""
        return None

    def _gram(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        sigma, nu = factories.check_sigma(self.sigma, X.shape[1]), self._exact_nu()
        if nu is not None and X.size and Y.size:
            centre = np.median(Y[:: 1 + len(Y) // 256], axis=0)  # so that an offset costs no digits
            left, right = (X - centre) / sigma, (Y - centre) / sigma
            if np.isfinite(left).all() and np.isfinite(right).all():
                return _binding.kernel_matrix(nu, left, right, threads=0)
        distances = cdist(X / sigma, Y / sigma) if sigma.ndim else cdist(X, Y) / sigma
        return self._of_distance(distances, X.shape[1])

    def _width(self, n_features: int, n_components: int | None) -> int:
        if n_components is None:
            raise NoFeatureMapError(
                f"{self!r} has no finite feature map: approximate it with n_components columns"
            )
        return n_components

    def _embedding(self, request: MapRequest) -> Embedding:
        d, width, seed = request.n_features, request.n_components, next(request.seeds)
        assert width is not None
        if request.method != "dense":
            return self._fastfood(
                d, width, sigma=self.sigma, seed=seed, method=request.method
            ).transform
        # Fastfood's radii are independent already. Only its directions need replacing.
        source = self._fastfood(d, 2 * width, seed=seed)
        p, generator = source.block_size, np.random.default_rng(seed)
        radii = (source.S * p**0.5 * np.linalg.norm(source.G, axis=1)[:, None]).ravel()[:width]
        W = generator.normal(size=(p, width))
        W = (W * radii / np.linalg.norm(W, axis=0))[:d]
        W /= factories.check_sigma(self.sigma, d).reshape(-1, 1)
        return partial(_dense_features, W, generator.uniform(0, 2 * np.pi, width))


def _dense_features(W: np.ndarray, b: np.ndarray, X: np.ndarray) -> np.ndarray:
    return math.sqrt(2 / len(b)) * np.cos(X @ W + b)


@dataclass(frozen=True)
class RBF(_Radial):
    """The Gaussian kernel ``exp(-|x - y|^2 / (2 sigma^2))``.

    Parameters
    ----------
    sigma : float or array_like of shape (n_features,), default=1.0
        The bandwidth, or one for each column.

    Examples
    --------
    >>> from fastfood import kernels
    >>> kernels.RBF(1.0)([[0.0]], [[1.0]]).round(3)
    array([[0.607]])
    """

    def _exact_nu(self) -> float | None:
        return math.inf

    def _of_distance(self, distance: np.ndarray, n_features: int) -> np.ndarray:
        return np.exp(-0.5 * distance**2)

    def _fastfood(self, *sizes: int, **options: Any) -> FeatureMap:
        return factories.rbf(*sizes, **options)


@dataclass(frozen=True)
class RBFMatern(_Radial):
    """The kernel of :func:`fastfood.rbf_matern`: ``0F1(; p/2 + 1; -R^2 / 4) ** t``.

    R is ``|x - y| / sigma``, and p the least power of two that holds the columns.

    Parameters
    ----------
    sigma : float or array_like of shape (n_features,), default=1.0
        The bandwidth, or one for each column.
    t : int, default=40
        The exponent. A larger one makes the kernel narrower.

    Examples
    --------
    >>> from fastfood import kernels
    >>> kernels.RBFMatern(t=1)([[0.0]], [[1.0]]).round(3)
    array([[0.841]])
    """

    t: int = 40

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("t", self.t, 1, _binding.MAX_T)

    def _of_distance(self, distance: np.ndarray, n_features: int) -> np.ndarray:
        return _ball_transform(distance, _binding.block_size(n_features) / 2) ** self.t

    def _fastfood(self, *sizes: int, **options: Any) -> FeatureMap:
        return factories.rbf_matern(*sizes, t=self.t, **options)


def _ball_transform(R: np.ndarray, order: float) -> np.ndarray:
    """Return 0F1(; order + 1; -R^2 / 4), which scipy.special.hyp0f1 fails on at large orders."""
    b, values = order + 1, np.empty_like(R)
    near = b / 2 >= R
    # Near 0, its logarithm is a series in Rayleigh's sums over the zeros of J_order. The first zero
    # is beyond b, so each term is under a quarter of the last.
    sums = [b / 4]
    for n in range(2, 31):
        sums.append(np.dot(sums, sums[::-1]) / (order + n))
    series = [0.0, *(total / n for n, total in enumerate(sums, 1))]
    values[near] = np.exp(-np.polynomial.polynomial.polyval((R[near] / b) ** 2, series))
    # Further out, J_order underflows only where the result is under 1e-40.
    bessel = special.jv(order, R[~near])
    with np.errstate(divide="ignore"):
        size = special.gammaln(b) + order * np.log(2 / R[~near]) + np.log(abs(bessel))
    values[~near] = np.sign(bessel) * np.exp(size)
    return values


@dataclass(frozen=True)
class Matern(_Radial):
    """The Matern kernel of Gaussian processes.

    Parameters
    ----------
    sigma : float or array_like of shape (n_features,), default=1.0
        The bandwidth, or one for each column.
    nu : float, default=1.5
        The smoothness. 0.5 gives ``exp(-|x - y| / sigma)``, and infinity the Gaussian kernel.

    Examples
    --------
    >>> from fastfood import kernels
    >>> kernels.Matern(nu=0.5)([[0.0]], [[1.0]]).round(3)
    array([[0.368]])
    """

    nu: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.nu(self.nu)

    def _exact_nu(self) -> float | None:
        return self.nu if self.nu in _binding.EXACT_NUS else None

    def _of_distance(self, distance: np.ndarray, n_features: int) -> np.ndarray:
        nu = self.nu
        if nu > 40:  # K_nu overflows, so average the Gaussians of which the kernel is a mixture
            mixture = zip(*_gamma_quadrature(min(nu, 1e16)), strict=True)
            return np.asarray(sum(w * np.exp(-0.5 * distance**2 / node) for node, w in mixture))
        z = np.minimum(math.sqrt(2 * nu) * distance, 1e4)
        with np.errstate(all="ignore"):
            logs = (1 - nu) * math.log(2) - special.gammaln(nu) + nu * np.log(z) - z
            values = np.exp(logs + np.log(special.kve(nu, z)))
        return np.where(np.isfinite(values), values, 1.0)  # not finite only at z near 0

    def _fastfood(self, *sizes: int, **options: Any) -> FeatureMap:
        return factories.matern(*sizes, nu=self.nu, **options)


def _gamma_quadrature(shape: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes and weights for Gamma(shape) / shape, by Golub and Welsch."""
    k = np.arange(24)
    beside = np.sqrt(k * (k + shape - 1))[1:] / shape
    nodes, vectors = linalg.eigh_tridiagonal(1 + 2 * k / shape, beside)
    return nodes, vectors[0] ** 2
