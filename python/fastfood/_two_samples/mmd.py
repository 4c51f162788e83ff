"""The kernel two-sample test, in time linear in the rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastfood import _binding
from fastfood._data.frames import as_frame
from fastfood._maps.bandwidth import MapSettings
from fastfood._maps.feature_map import native_of
from fastfood._support import checks
from fastfood._support.summary import summarise

from .permutations import as_sample, check_count, split_sums


class MMDResult(NamedTuple):
    """The result of :func:`mmd_test`, as a named tuple.

    Attributes
    ----------
    statistic : float
        The unbiased estimate of MMD^2, which can be negative.
    pvalue : float
        The share of permutations with a statistic at least as large.
    """

    statistic: float
    pvalue: float


MMDResult.__module__ = "fastfood"


def mmd_test(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    n_components: int = 1024,
    kernel: str = "rbf",
    sigma: Any = "median",
    n_permutations: int = 999,
    seed: int = 0,
    t: int = 40,
    nu: float = 1.5,
    method: str = "orthogonal",
    threads: int | None = None,
) -> MMDResult:
    """Test whether two samples come from one distribution, by maximum mean discrepancy.

    Parameters
    ----------
    X : array_like of shape (n_samples_X, n_features) or (n_samples_X,)
        The first sample. A 1-D array is a sample of scalars.
    Y : array_like of shape (n_samples_Y, n_features) or (n_samples_Y,)
        The second sample.
    n_components : int, default=1024
        The number of random features. More of them approximate the kernel better, at a proportional
        cost.
    kernel : {"rbf", "rbf_matern", "matern"}, default="rbf"
        The kernel to approximate: that of :func:`rbf`, :func:`rbf_matern` or :func:`matern`.
    sigma : float, array_like of shape (n_features,) or "median", default="median"
        The bandwidth, or one for each column. "median" is the median distance between the pooled
        rows.
    n_permutations : int, default=999
        How often the rows are split anew. A p-value is at least ``1 / (n_permutations + 1)``.
    seed : int, default=0
        Fixes the features and the permutations, and so the result.
    t : int, default=40
        The shape of the "rbf_matern" kernel. A larger one makes it narrower.
    nu : float, default=1.5
        The smoothness of the "matern" kernel.
    method : {"fastfood", "orthogonal", "butterfly"}, default="orthogonal"
        How the frequencies are built. The last two approximate the kernel better at the same
        width, and "butterfly" is the quickest on more than 128 columns.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.

    Returns
    -------
    MMDResult
        The statistic and its p-value.

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> rng = np.random.default_rng(0)
    >>> ff.mmd_test(rng.normal(0, 1, 300), rng.normal(0, 2, 200)).pvalue
    0.001
    """
    options = {"kernel": kernel, "sigma": sigma, "t": t, "nu": nu, "method": method}
    return run_test(X, Y, lambda rows: None, n_permutations, seed, threads, n_components, **options)


def run_test(
    X: ArrayLike,
    Y: ArrayLike,
    on_progress: Callable[[int], object],
    n_permutations: int,
    seed: int,
    threads: int | None,
    n_components: int = 1024,
    **options: Any,
) -> MMDResult:
    """Run the test with a report of its progress. `options` override mmd_test's defaults."""
    given = (mmd_test.__kwdefaults__ or {}) | options
    kernel, sigma, t, nu, method = (
        given[name] for name in ("kernel", "sigma", "t", "nu", "method")
    )
    settings = MapSettings(n_components, kernel, sigma, None, t, nu, method)
    check_count(n_permutations, n_components)
    seed, threads = checks.seed(seed), checks.threads(threads)
    X, Y = as_frame(X), as_frame(Y)
    first, second = as_sample(X, "X"), as_sample(_in_order_of(X, Y), "Y")
    if first.width != second.width:
        raise ValueError(f"X has {first.width} columns and Y has {second.width}")
    pooled = summarise(first, seed).merge(summarise(second, seed, first.n_rows))
    model = _binding.MapModel.create(
        native_of(settings.build(pooled, seed, centres=True)), 1, is_double=True
    )
    model.set_scaling(pooled.mean)

    features = partial(_features, model, threads)
    # On this grid, sums over all the rows are exact in float64, whatever their order.
    grid = 2.0 ** (51 - pooled.n_rows.bit_length())
    samples = first, second
    splits = split_sums(
        features, n_components + 1, grid, samples, n_permutations, seed, on_progress
    )
    statistics = splits.mmd(slice(n_components), n_components)
    # Splits with equal statistics, such as mirror images, can differ in their last bits.
    as_extreme = np.count_nonzero(statistics >= statistics[0] - 1e-14)
    return MMDResult(float(statistics[0]), int(as_extreme) / (n_permutations + 1))


def _in_order_of(X: Any, Y: Any) -> Any:
    """Return Y with its columns in X's order. Frames that share no name go by position."""
    ours, theirs = (list(getattr(frame, "columns", ())) for frame in (X, Y))
    if ours == theirs or not set(ours) & set(theirs):
        return Y
    if odd := [name for name in ours + theirs if ours.count(name) != 1 or theirs.count(name) != 1]:
        raise ValueError(f"X and Y need the same columns, once each; these differ: {odd[:9]}")
    return Y[ours]


def _features(model: _binding.MapModel, threads: int, chunk: np.ndarray) -> np.ndarray:
    """Return the rows' features, with their squared length as a last column."""
    F = np.empty((len(chunk), model.map.n_components))
    model.features(chunk, F, threads)
    return np.column_stack([F, np.einsum("ij,ij->i", F, F)])
