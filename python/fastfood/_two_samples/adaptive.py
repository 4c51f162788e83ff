"""The two-sample test that needs no bandwidth."""

from typing import Any, NamedTuple

import numpy as np

from fastfood._data.frames import as_frame, is_frame
from fastfood._support import checks
from fastfood._support.arrays import FLOAT32, FLOAT64
from fastfood._support.progress import progress
from fastfood._support.table_layer import table_layer

from .fused import fused_test
from .permutations import as_sample, check_count


class TwoSampleResult(NamedTuple):
    """The result of :func:`two_sample_test`, as a named tuple.

    Attributes
    ----------
    statistic : float
        The statistic, which combines kernels of many bandwidths.
    pvalue : float
        The share of permutations with a statistic at least as large.
    columns : dict
        Each column's p-value, adjusted for their number. The keys are names, or else indices in a
        flattened row.
    """

    statistic: float
    pvalue: float
    columns: dict[Any, float]


TwoSampleResult.__module__ = "fastfood"


def two_sample_test(
    X: Any,
    Y: Any,
    *,
    n_permutations: int = 999,
    seed: int = 0,
    threads: int | None = None,
    verbose: int = 0,
) -> TwoSampleResult:
    """Test whether two samples come from one distribution, and find the columns that differ.

    Parameters
    ----------
    X : array_like or frame
        The first sample. Its first axis is the rows, and an array may have any further axes. A
        pandas or polars frame may hold categories, dates and missing values.
    Y : array_like or frame
        The second sample, with any number of rows. Frames are matched by name, and a warning names
        the columns that are not compared.
    n_permutations : int, default=999
        How often the rows are split anew. A p-value is at least ``1 / (n_permutations + 1)``.
    seed : int, default=0
        Fixes the result.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    verbose : int, default=0
        Show a progress bar if it is not 0.

    Returns
    -------
    TwoSampleResult
        The statistic, its p-value, and a p-value for each column.

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> rng = np.random.default_rng(0)
    >>> result = ff.two_sample_test(rng.normal(size=(300, 3)), rng.normal([0, 1, 0], size=(200, 3)))
    >>> result.pvalue, [column for column, p in result.columns.items() if p < 0.01]
    (0.001, [1])
    """
    check_count(n_permutations, 1)
    seed, count = checks.seed(seed), checks.threads(threads)
    X, Y = (
        values if is_frame(values) else _matrix(values)
        for values in _same_axes(as_frame(X), as_frame(Y))
    )
    if _is_plain(X) and _is_plain(Y):
        if {X.dtype, Y.dtype} == {FLOAT32, FLOAT64}:  # or equal readings would differ
            X, Y = X.astype(FLOAT32), Y.astype(FLOAT32)
        samples = as_sample(X, "X"), as_sample(Y, "Y")
        if samples[0].width != samples[1].width:
            raise ValueError(f"X has {samples[0].width} columns and Y has {samples[1].width}")
        groups, names = np.arange(samples[0].width), list(range(samples[0].width))
    else:
        A, B, groups, names = table_layer().encode_samples(X, Y)
        samples = as_sample(A, "X"), as_sample(B, "Y")
    with progress("testing", samples[0].n_rows + samples[1].n_rows, verbose) as tick:
        statistic, pvalue, columns = fused_test(samples, groups, n_permutations, seed, count, tick)
    return TwoSampleResult(statistic, pvalue, dict(zip(names, columns.tolist(), strict=True)))


def _same_axes(X: Any, Y: Any) -> tuple[Any, Any]:
    axes = [getattr(values, "shape", ())[1:] for values in (X, Y)]
    if min(map(len, axes)) > 1 and axes[0] != axes[1]:
        raise ValueError(f"a sample of X has the shape {axes[0]}, and one of Y {axes[1]}")
    return X, Y


def _matrix(values: Any) -> Any:
    if hasattr(values, "to_frame") and getattr(values, "name", None):  # a series
        return values.to_frame()
    if hasattr(values, "tocsr") or hasattr(values, "divisions"):
        return values
    array = np.atleast_1d(np.asanyarray(values))
    return array.reshape(len(array), np.prod(array.shape[1:], dtype=int))


def _is_plain(X: Any) -> bool:
    if not isinstance(X, np.ndarray):
        return not is_frame(X)
    return X.dtype.kind in "iubc" or (X.dtype.kind == "f" and not np.isnan(X.min(initial=0)))
