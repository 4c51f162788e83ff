import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.metrics.pairwise import rbf_kernel
from threadpoolctl import threadpool_limits

import fastfood as ff
from helpers import peak_allocation


def unbiased_mmd(K, is_first):
    a, b = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    within = [(K[np.ix_(i, i)].sum() - K[i, i].sum()) / (len(i) * (len(i) - 1)) for i in (a, b)]
    return sum(within) - 2 * K[np.ix_(a, b)].mean()


def test_matches_the_exact_statistic(rng):
    pooled = np.vstack([rng.normal(size=(150, 4)), rng.normal(0.5, 1.2, size=(90, 4))])
    result = ff.mmd_test(pooled[:150], pooled[150:], n_components=65537, n_permutations=9)

    def exact(sigma):
        return unbiased_mmd(rbf_kernel(pooled, gamma=0.5 / sigma**2), np.arange(240) < 150)

    assert result.statistic == pytest.approx(exact(np.median(pdist(pooled))), rel=0.02)
    assert result.statistic != pytest.approx(exact(1.1 * np.median(pdist(pooled))), rel=0.02)
    assert result.pvalue == 0.1


def test_the_p_value_matches_all_splits_enumerated(rng):
    pooled = rng.normal(size=(10, 2)) + 0.8 * (np.arange(10) < 4)[:, None]
    F = ff.rbf(2, 64, method="orthogonal").transform(pooled)
    splits = [np.isin(np.arange(10), first) for first in itertools.combinations(range(10), 4)]
    values = np.array([unbiased_mmd(F @ F.T, split) for split in splits])
    result = ff.mmd_test(pooled[:4], pooled[4:], sigma=1.0, n_components=64, n_permutations=20000)
    assert result.statistic == pytest.approx(values[0], abs=1e-12)
    assert result.pvalue == pytest.approx(np.mean(values >= values[0]), abs=0.01)


def test_it_rejects_five_percent_of_true_nulls(rng):
    options = {"n_components": 32, "n_permutations": 99}
    pvalues = np.array(
        [
            ff.mmd_test(
                rng.normal(size=(25, 3)), rng.normal(size=(60, 3)), seed=seed, **options
            ).pvalue
            for seed in range(1000)
        ]
    )
    assert 0.033 < np.mean(pvalues <= 0.05) < 0.067
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("kernel", ["rbf", "rbf_matern", "matern"])
def test_it_finds_a_change_of_variance_alone(kernel, rng):
    X, Y = rng.normal(size=(300, 5)), 1.3 * rng.normal(size=(400, 5))
    assert ff.mmd_test(X - X.mean(axis=0), Y - Y.mean(axis=0), kernel=kernel).pvalue < 0.01


def test_threads_and_units_change_nothing(rng):
    X, Y = rng.normal(size=(1500, 70)), rng.normal(size=(1100, 70))
    result = ff.mmd_test(X, Y, n_permutations=200, threads=3)
    with threadpool_limits(1):
        assert ff.mmd_test(X, Y, n_permutations=200) == result
    for scale in (1e-9, 1e9):
        assert ff.mmd_test(scale * (X + 5), scale * (Y + 5), n_permutations=200) == pytest.approx(
            result, rel=1e-6
        )


def test_no_gram_matrix_or_table_of_features_is_formed(rng):
    X, Y = rng.normal(size=(2, 30000, 2))
    assert peak_allocation(lambda: ff.mmd_test(X, Y, n_components=256, n_permutations=9)) < 30e6


def test_constant_samples_and_bad_input():
    assert ff.mmd_test(np.ones(5), np.ones(7)).pvalue == 1
    for Y, message in [
        (np.ones((1, 2)), "at least 2 rows"),
        (np.ones((3, 3)), "columns"),
        (np.full((3, 2), np.nan), "Y contains NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            ff.mmd_test(np.ones((3, 2)), Y)


def test_frames_are_matched_by_name(rng):
    a, b = (pd.DataFrame(rng.normal([0, 50], size=(60, 2)), columns=["u", "v"]) for _ in "ab")
    assert ff.mmd_test(a, b[["v", "u"]]) == ff.mmd_test(a.to_numpy(), b.to_numpy())
    with pytest.raises(ValueError, match="'v', 'w'"):
        ff.mmd_test(a, b.rename(columns={"v": "w"}))
