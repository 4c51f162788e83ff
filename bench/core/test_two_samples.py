"""two_sample_test's power and time, beside mmd_test, hyppo and an exact version of itself.

The exact test fuses the same bandwidths, from whole kernel matrices. Blobs have two columns, so
their narrow kernels are computed among neighbours, which is slower.
"""

import time

import numpy as np
import pytest
from sklearn.metrics.pairwise import euclidean_distances

import fastfood as ff
from fastfood._two_samples.fused import bandwidths, fuse, share_as_large
from records import extra_megabytes, judge, judge_all


def blobs(rng, count, size):
    noise = rng.multivariate_normal([0, 0], [[1, size], [size, 1]], count)
    return 10 * rng.integers(3, size=(count, 2)) + noise


def ages(rng, count, size):
    return np.column_stack([rng.normal(40 + size, 10, count), rng.lognormal(10, 1, count)])


def shifts(rng, count, size):
    return rng.normal(size, 1, (count, 20))


def rejections(tests, draw, count, size, n_draws):
    """Each test's share of rejections at 0.05, and its median seconds."""
    rng, found = np.random.default_rng(0), []
    for _ in range(n_draws):
        X, Y = draw(rng, count, 0), draw(rng, count, size)
        for test in tests:
            started = time.perf_counter()
            found.append([test(X, Y) <= 0.05, time.perf_counter() - started])
    found = np.reshape(found, (n_draws, len(tests), 2))
    return found[..., 0].mean(axis=0), np.median(found[..., 1], axis=0)


def ours(X, Y, n_permutations=999):
    return ff.two_sample_test(X, Y, n_permutations=n_permutations).pvalue


def exact(X, Y, n_permutations=999):
    """For samples of one size, in float32 as ours is."""
    Z, rng = np.vstack([X, Y]), np.random.default_rng(0)
    Z = ((Z - Z.mean(axis=0)) / Z.std(axis=0)).astype(np.float32)
    signs = np.tile(np.repeat(np.float32([1, -1]), len(X)), (n_permutations + 1, 1))
    rng.permuted(signs[1:], axis=1, out=signs[1:])
    squares, statistics = euclidean_distances(Z, squared=True), []
    for sigma in bandwidths(rng.permutation(Z)[:1000]):
        kernel = np.exp(np.maximum(squares * np.float32(-0.5 / sigma**2), -60))
        statistics.append(np.einsum("ij,ij->i", signs @ kernel, signs))
    fused = fuse(np.array(statistics, float))
    return share_as_large(fused, fused[0])


@pytest.mark.parametrize(
    ("draw", "count", "size", "least"),
    [(blobs, 1000, 0.7, 0.95), (ages, 300, 5, 0.95), (shifts, 300, 0.09, 0.8)],
)
def test_power(draw, count, size, least):
    (power, median), _ = rejections(
        [ours, lambda *XY: ff.mmd_test(*XY).pvalue], draw, count, size, 40
    )
    case = f"power on {draw.__name__}, {count:,} rows a side"
    judge("samples", case, power, f">= {least}", f"`mmd_test`: {median:.2f}")


@pytest.mark.parametrize(("draw", "size"), [(blobs, 0.4), (shifts, 0.035)])
def test_power_against_the_exact_test(draw, size):
    tests = [lambda X, Y, test=test: test(X, Y, 59) for test in (ours, exact)]
    (power, best), _ = rejections(tests, draw, 2000, size, 40)
    case = f"power lost to the exact test on weaker {draw.__name__}, 2,000 rows a side"
    judge("samples", case, best - power, "<= 0.05", f"{power:.2f} against {best:.2f}")


@pytest.mark.parametrize("draw", [blobs, shifts])
def test_time_against_the_exact_test(draw):
    _, seconds = rejections([ours, exact], draw, 2000, 0, 3)
    case = f"speed against the exact test on {draw.__name__}, 2,000 rows a side"
    judge("samples", case, seconds[1] / seconds[0], ">= 10x", f"{seconds[0]:.2f} s")


@pytest.mark.parametrize(("draw", "size"), [(blobs, 0.4), (shifts, 0.035)])
def test_hyppo(draw, size):
    MMD = pytest.importorskip("hyppo.ksample").MMD
    (power,), (seconds,) = rejections([lambda X, Y: MMD().test(X, Y)[1]], draw, 2000, size, 10)
    judge("samples", f"hyppo's power on weaker {draw.__name__}", power, "", f"{seconds:.1f} s")


def test_many_rows(compare):
    setup = "X, Y = np.random.default_rng(0).normal(size=(2, 100_000, 50)); ff.two_sample_test"
    X, Y = np.random.default_rng(0).normal(size=(2, 100_000, 50))
    timings = compare(lambda: ours(X, Y), rounds=1, peer=lambda: ff.mmd_test(X, Y))
    case = "time for 100,000 rows a side of 50, over `mmd_test`'s"
    note = f"{timings.median():.0f} s"
    judge_all(
        "samples",
        (case, timings.ratio("ours", "peer"), "<= 3x", note),
        ("its memory", extra_megabytes(setup, "ff.two_sample_test(X, Y)"), "<= 500 MB"),
    )
