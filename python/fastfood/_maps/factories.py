"""The functions that make feature maps."""

from __future__ import annotations

import pickle
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfood import _binding
from fastfood._support import arrays, checks

from .feature_map import FeatureMap, wrap

_Quantiles = Callable[[np.ndarray, int], ArrayLike]


def _reals(name: str, values: Any) -> np.ndarray:
    array = arrays.as_array(values, name)
    arrays.real_type(array.dtype, name)
    return np.array(array, np.float64, order="C")


def check_sigma(sigma: Any, n_features: int | None) -> np.ndarray:
    """Return one bandwidth as a 0-d array, or one for each feature."""
    values = _reals("sigma", sigma)
    if values.ndim > 1 or (values.ndim and n_features not in (None, len(values))):
        wanted = f"one number, or one for each of the {n_features or 'input'} features"
        raise ValueError(f"sigma must be {wanted}; got shape {values.shape}")
    if not (usable := (values > 0) & np.isfinite(values)).all():
        raise ValueError(f"sigma must be positive and finite, got {values[~usable].flat[0]}")
    return values


def _check_n_features(n_features: int, name: str = "n_features") -> int:
    return checks.integer(name, n_features, 1, _binding.MAX_FEATURES)


def _spec(
    n_features: int, n_components: int, sigma: ArrayLike, seed: int, method: str
) -> _binding.MapSpec:
    return _binding.MapSpec(
        _check_n_features(n_features),
        checks.integer("n_components", n_components, 1, _binding.MAX_COMPONENTS),
        check_sigma(sigma, n_features),
        checks.seed(seed),
        checks.choice("method", method, _binding.METHODS),
    )


def rbf(
    n_features: int,
    n_components: int,
    *,
    sigma: ArrayLike = 1.0,
    seed: int = 0,
    method: str = "fastfood",
) -> FeatureMap:
    """Return features of the Gaussian kernel ``exp(-|x - y|^2 / (2 sigma^2))``.

    Parameters
    ----------
    n_features : int
        The number of input columns.
    n_components : int
        The number of output columns. Any positive number works.
    sigma : float or array_like of shape (n_features,), default=1.0
        The bandwidth, or one for each column.
    seed : int, default=0
        From 0 to 2**64 - 1. A seed gives the same result on every machine and in every release.
    method : {"fastfood", "orthogonal", "butterfly"}, default="fastfood"
        How the frequencies are built. The last two approximate the kernel better at the same
        width, and "butterfly" is the quickest on more than 128 columns.

    Returns
    -------
    FeatureMap
        The random features.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.rbf(2, 1000, sigma=0.5).transform([[0.0, 1.0]]).shape
    (1, 1000)
    """
    return wrap(_spec(n_features, n_components, sigma, seed, method).build("rbf"))


def rbf_matern(
    n_features: int,
    n_components: int,
    *,
    sigma: ArrayLike = 1.0,
    seed: int = 0,
    method: str = "fastfood",
    t: int = 40,
) -> FeatureMap:
    """Return features of the McKernel paper's "RBF Matern" kernel.

    Its frequencies are sums of `t` uniform points of the unit ball in p = block_size dimensions.
    For a large p it is nearly a Gaussian kernel of width ``sigma * sqrt((p + 2) / t)``. It is not
    the kernel of :func:`matern`.

    Parameters
    ----------
    n_features : int
        The number of input columns.
    n_components : int
        The number of output columns. Any positive number works.
    sigma : float or array_like of shape (n_features,), default=1.0
        The bandwidth, or one for each column.
    seed : int, default=0
        From 0 to 2**64 - 1. A seed gives the same result on every machine and in every release.
    method : {"fastfood", "orthogonal", "butterfly"}, default="fastfood"
        How the frequencies are built. The last two approximate the kernel better at the same
        width, and "butterfly" is the quickest on more than 128 columns.
    t : int, default=40
        The number of points in each sum. A larger one makes the kernel narrower.

    Returns
    -------
    FeatureMap
        The random features.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.rbf_matern(2, 64, t=5).transform([[0.0, 1.0]]).shape
    (1, 64)
    """
    spec = _spec(n_features, n_components, sigma, seed, method)
    return wrap(spec.build("rbf_matern", checks.integer("t", t, 1, _binding.MAX_T)))


def matern(
    n_features: int,
    n_components: int,
    *,
    sigma: ArrayLike = 1.0,
    seed: int = 0,
    method: str = "fastfood",
    nu: float = 1.5,
) -> FeatureMap:
    """Return features of the Matern kernel of Gaussian processes, with length scale `sigma`.

    Parameters
    ----------
    n_features : int
        The number of input columns.
    n_components : int
        The number of output columns. Any positive number works.
    sigma : float or array_like of shape (n_features,), default=1.0
        The bandwidth, or one for each column.
    seed : int, default=0
        From 0 to 2**64 - 1. A seed gives the same result on every machine and in every release.
    method : {"fastfood", "orthogonal", "butterfly"}, default="fastfood"
        How the frequencies are built. The last two approximate the kernel better at the same
        width, and "butterfly" is the quickest on more than 128 columns.
    nu : float, default=1.5
        The smoothness, above 0. 0.5 gives ``exp(-|x - y| / sigma)``, and infinity the Gaussian
        kernel.

    Returns
    -------
    FeatureMap
        The random features.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.matern(2, 64, nu=0.5).transform([[0.0, 1.0]]).shape
    (1, 64)
    """
    spec = _spec(n_features, n_components, sigma, seed, method)
    return wrap(spec.build("matern", checks.nu(nu)))


def radial(
    n_features: int,
    n_components: int,
    *,
    sigma: ArrayLike = 1.0,
    seed: int = 0,
    method: str = "fastfood",
    ppf: _Quantiles,
) -> FeatureMap:
    """Return features of any radial kernel, given the distribution of its frequencies' length.

    Parameters
    ----------
    n_features : int
        The number of input columns.
    n_components : int
        The number of output columns. Any positive number works.
    sigma : float or array_like of shape (n_features,), default=1.0
        The bandwidth, or one for each column.
    seed : int, default=0
        From 0 to 2**64 - 1. A seed gives the same result on every machine and in every release.
    method : {"fastfood", "orthogonal", "butterfly"}, default="fastfood"
        How the frequencies are built. The last two approximate the kernel better at the same
        width, and "butterfly" is the quickest on more than 128 columns.
    ppf : callable
        ``ppf(u, p)`` returns the quantiles of that length in p dimensions, at the array of levels
        u. The map pickles as `ppf` if it can, and otherwise (a lambda) as one radius for each
        frequency.

    Returns
    -------
    FeatureMap
        The random features.

    Examples
    --------
    >>> import fastfood as ff
    >>> from scipy.stats import chi
    >>> ff.radial(5, 64, ppf=chi.ppf).n_components  # the Gaussian kernel again
    64
    """
    spec = _spec(n_features, n_components, sigma, seed, method)
    if not callable(ppf):
        raise TypeError(f"ppf must be a function of (u, p), got {ppf!r}")
    levels = spec.radial_levels()
    radii = _reals("the result of ppf", ppf(levels, _binding.block_size(n_features)))
    if radii.shape not in ((), levels.shape):
        raise ValueError(f"ppf must return the shape of u, {levels.shape}; got {radii.shape}")
    if not (usable := (radii >= 0) & np.isfinite(radii)).all():
        raise ValueError(f"ppf must return finite radii >= 0, got {radii[~usable].flat[0]}")
    native = spec.build("radial", np.full(levels.shape, radii))
    again = partial(radial, sigma=native.sigma, seed=seed, method=method, ppf=_by_name(ppf))
    return wrap(native, partial(_reduce_radial, again, (n_features, n_components)))


def _by_name(ppf: Any) -> Any:
    """Refer to a method of a scipy.stats distribution by name, so that its pickle is small."""
    owner = getattr(ppf, "__self__", None)
    if type(owner).__module__.startswith("scipy.stats"):
        from scipy import stats

        if getattr(stats, name := getattr(owner, "name", ""), None) is owner:
            return _Named(f"scipy.stats:{name}.{ppf.__name__}")
    return ppf


@dataclass(frozen=True)
class _Named:
    """Unpickles as the object of this name."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self.name,)


def _reduce_radial(again: partial[FeatureMap], sizes: tuple[int, int]) -> tuple[Any, ...] | None:
    try:
        pickle.dumps(again)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return again, sizes


def from_parameters(
    n_features: int,
    B: ArrayLike,
    perm: ArrayLike,
    G: ArrayLike,
    S: ArrayLike,
    *,
    n_components: int | None = None,
) -> FeatureMap:
    """Return the map whose blocks are ``S H G P H B``, from your own arrays, which are copied.

    Parameters
    ----------
    n_features : int
        The number of input columns. block_size is the least power of two that holds them.
    B : array_like of shape (blocks, block_size) or (block_size,)
        The signs: +1 and -1.
    perm : array_like of shape (blocks, block_size) or (block_size,)
        A permutation for each block: ``(P z)[i] = z[perm[i]]``.
    G : array_like of shape (blocks, block_size) or (block_size,)
        The Gaussian diagonals.
    S : array_like of shape (blocks, block_size) or (block_size,)
        The diagonals that give each frequency its length.
    n_components : int, default=None
        The number of output columns, by default ``2 * blocks * block_size``. A smaller number drops
        the last frequencies.

    Returns
    -------
    FeatureMap
        The random features.

    Examples
    --------
    >>> import fastfood as ff
    >>> ff.from_parameters(2, [1, -1], [1, 0], [0.3, -1.2], [0.5, 0.5]).n_components
    4
    """
    p = _binding.block_size(_check_n_features(n_features))
    given = {"B": B, "perm": perm, "G": G, "S": S}
    parameters = {name: np.atleast_2d(_reals(name, values)) for name, values in given.items()}
    shape = (max(1, len(parameters["B"])), p)
    for name, values in parameters.items():
        if values.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, got {values.shape}")
        arrays.Rows(values, name).check_finite()
    if not np.array_equal(np.sort(parameters["perm"]), np.broadcast_to(np.arange(p), shape)):
        raise ValueError(f"each row of perm must be a permutation of 0 .. {p - 1}")
    parameters["perm"] = parameters["perm"].astype(np.uint32)
    limit = 2 * shape[0] * p
    width = checks.integer(
        "n_components", limit if n_components is None else n_components, 1, limit
    )
    return wrap(_binding.Map.from_parameters(int(n_features), width, **parameters))


def sample_ball(n_samples: int, dim: int, *, seed: int = 0) -> np.ndarray:
    """Draw uniform points of the unit ball.

    Parameters
    ----------
    n_samples : int
        The number of points.
    dim : int
        The number of dimensions.
    seed : int, default=0
        From 0 to 2**64 - 1. A seed gives the same result on every machine and in every release.

    Returns
    -------
    ndarray of shape (n_samples, dim)
        The points, in float64.

    Examples
    --------
    >>> import fastfood as ff
    >>> bool(((ff.sample_ball(100, 3) ** 2).sum(axis=1) <= 1).all())
    True
    """
    shape = checks.integer("n_samples", n_samples, 0), _check_n_features(dim, "dim")
    points = arrays.empty(shape, arrays.FLOAT64)
    _binding.sample_ball(points, checks.seed(seed))
    return points


# Pickles name them by their public home.
for _factory in (rbf, rbf_matern, matern, radial, from_parameters, sample_ball):
    _factory.__module__ = "fastfood"
