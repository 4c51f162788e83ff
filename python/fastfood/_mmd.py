"""The kernel two-sample test, in time linear in the rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _binding, _checks
from ._arrays import Rows
from ._maps.bandwidth import MapSettings
from ._maps.feature_map import native_of
from ._summary import summarise

_MAX_SUMS = 1 << 28
_CHUNK_ROWS = 1024


class MMDResult(NamedTuple):
    """The unbiased estimate of MMD^2, which can be negative, and its permutation p-value."""

    statistic: float
    pvalue: float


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
    X, Y : array_like of shape (rows, n_features) or (rows,)
        The numbers of rows may differ. A 1-D array is a sample of scalars.
    n_components, kernel, sigma, t, nu, method, threads
        As in :class:`FastfoodSampler`. The median is that of the pooled rows.
    n_permutations : int
        The p-value is at least ``1 / (n_permutations + 1)``.
    seed : int
        Fixes the features and the permutations, and so the result, on any number of threads.

    Returns
    -------
    MMDResult
        With ``statistic`` and ``pvalue``.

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
    """`options` override mmd_test's defaults."""
    given = (mmd_test.__kwdefaults__ or {}) | options
    kernel, sigma, t, nu, method = (
        given[name] for name in ("kernel", "sigma", "t", "nu", "method")
    )
    settings = MapSettings(n_components, kernel, sigma, None, t, nu, method)
    _checks.integer(
        "n_permutations", n_permutations, 1, _MAX_SUMS // max(n_components, _CHUNK_ROWS)
    )
    seed, threads = _checks.seed(seed), _checks.threads(threads)
    first, second = _sample(X, "X"), _sample(_in_order_of(X, Y), "Y")
    if first.width != second.width:
        raise ValueError(f"X has {first.width} columns and Y has {second.width}")
    pooled = summarise(first, seed).merge(summarise(second, seed, first.n_rows))
    model = _binding.Model.create(
        native_of(settings.build(pooled, seed, centres=True)), 1, is_double=True
    )
    model.set_scaling(pooled.mean)

    statistics = _statistics(model, first, second, n_permutations, seed, threads, on_progress)
    # Splits with equal statistics, such as mirror images, can differ in their last bits.
    as_extreme = np.count_nonzero(statistics >= statistics[0] - 1e-14)
    return MMDResult(float(statistics[0]), int(as_extreme) / (n_permutations + 1))


def _in_order_of(X: Any, Y: Any) -> Any:
    """Frames that share no name go by position."""
    ours, theirs = (list(getattr(frame, "columns", ())) for frame in (X, Y))
    if ours == theirs or not set(ours) & set(theirs):
        return Y
    if odd := [name for name in ours + theirs if ours.count(name) != 1 or theirs.count(name) != 1]:
        raise ValueError(f"X and Y need the same columns, once each; these differ: {odd[:9]}")
    return Y[ours]


def _sample(values: Any, name: str) -> Rows:
    rows = Rows(values, name)
    if rows.was_vector:
        rows = Rows(rows.data.T, name)
    if rows.n_rows < 2 or not rows.width:
        raise ValueError(f"{name} needs at least 2 rows and 1 column, got {rows.data.shape}")
    return rows


def _statistics(
    model: _binding.Model,
    first: Rows,
    second: Rows,
    n_permutations: int,
    seed: int,
    threads: int,
    on_progress: Callable[[int], object],
) -> np.ndarray:
    """MMD^2 of the observed split, then of each random one.

    A split needs only the sum of its first group's features and of their squared lengths. Both are
    rounded to a grid on which float64 adds exactly, so BLAS's order of summation cannot matter.
    """
    m, n, width = first.n_rows, second.n_rows, model.map.n_components
    grid = 2.0 ** (51 - (m + n).bit_length())
    generator = np.random.default_rng([seed, 1])
    sums, total = np.zeros((n_permutations + 1, width + 1)), np.zeros(width + 1)
    rows_left, to_choose = m + n, np.full(n_permutations, m)
    for rows in (first, second):
        step = min(_CHUNK_ROWS, rows.chunk_rows, max(16, (1 << 22) // width))
        for chunk in map(rows.take, _arrays.slices(rows.n_rows, step)):
            F = np.empty((len(chunk), width))
            model.features(chunk, F, threads)
            F = np.rint(np.column_stack([F, np.einsum("ij,ij->i", F, F)]) * grid)
            # Dealing each chunk its hypergeometric share makes every split equally likely.
            counts = generator.hypergeometric(to_choose, rows_left - to_choose, len(F))
            members = np.full((n_permutations + 1, len(F)), float(rows is first))
            members[1:] = np.arange(len(F)) < counts[:, None]
            generator.permuted(members[1:], axis=1, out=members[1:])
            sums += members @ F
            total += F.sum(axis=0)
            rows_left, to_choose = rows_left - len(F), to_choose - counts
            on_progress(len(F))

    a, b = sums / grid, (total - sums) / grid
    within_a = (np.einsum("ij,ij->i", a[:, :-1], a[:, :-1]) - a[:, -1]) / (m * (m - 1))
    within_b = (np.einsum("ij,ij->i", b[:, :-1], b[:, :-1]) - b[:, -1]) / (n * (n - 1))
    return within_a + within_b - 2 * np.einsum("ij,ij->i", a[:, :-1], b[:, :-1]) / (m * n)
