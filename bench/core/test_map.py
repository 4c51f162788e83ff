"""The feature map against RBFSampler, in float32, into a fresh output."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from sklearn.kernel_approximation import RBFSampler
from sklearn.metrics.pairwise import rbf_kernel

import fastfood as ff
from records import ISA, judge, judge_all, record


def rows(count, width):
    return np.random.default_rng(0).normal(size=(count, width)).astype("f4")


def check_kernel(transform, width):
    X = rows(20, width)
    features = transform(X)
    assert features.dtype == "f4"
    assert_allclose(
        features @ features.T, rbf_kernel(X, gamma=0.5 / width), atol=5 / features.shape[1] ** 0.5
    )


@pytest.mark.headline
@pytest.mark.both_isas
@pytest.mark.parametrize(
    ("n", "d", "width", "target"),
    [
        (20000, 16, 1024, 2.5),
        (20000, 128, 2048, 5),
        (4096, 1024, 8192, 15),
        (1024, 4096, 16384, 48),
        (1, 1024, 32768, 150),
        (20000, 3, 1024, 0),
        (1024, 1025, 8194, 0),
    ],
)
def test_map_against_rbf_sampler(compare, n, d, width, target):
    X, fm = rows(n, d), ff.rbf(d, width, sigma=d**0.5)
    peer = RBFSampler(gamma=0.5 / d, n_components=width, random_state=0).fit(X)
    check_kernel(fm.transform, d), check_kernel(peer.transform, d)
    times = 20 if n == 1 else 1
    timings = compare(
        lambda: [fm.transform(X) is None for _ in range(times)],
        rounds=5,
        peer=lambda: [peer.transform(X) is None for _ in range(times)],
        fill=lambda: [np.empty((n, width), "f4").fill(1) for _ in range(times)],
    )
    least = target * {"avx512": 1, "avx2": 0.6}.get(ISA, 0)
    shape, note = f"{n:,} x {d:,} -> {width:,}", f"{timings.median() / times * 1e3:.3g} ms"
    figures = [(shape, timings.ratio("peer"), f">= {least:g}x" if least else ">= x", note)]
    if target and n > 1:
        most = {"avx512": 1.5, "avx2": 1.6}.get(ISA, "")
        figures += [(f"{shape}, time over filling", timings.ratio("ours", "fill"), f"<= {most}x")]
    judge_all("map", *figures)


@pytest.mark.both_isas
def test_one_row(compare):
    X, fm = rows(512, 1024), ff.rbf(1024, 32768, sigma=32)
    out = fm.transform(X)
    timings = compare(
        lambda: [fm.transform(x) is None for x in X],
        rounds=21,
        batch=lambda: fm.transform(X),
        reused=lambda: fm.transform(X, out=out),
    )
    case = "time for a feature of one row, over that in a batch, 1,024 -> 32,768"
    note = f"{timings.ratio('ours', 'reused'):.2f}x if the batch reuses its output"
    judge("map_calls", case, timings.ratio("ours", "batch"), "<= 1.4x", note)


def test_building(compare):
    X = rows(10, 784)
    assert ff.rbf_matern(784, 18432, t=40).S.shape == (9, 1024)
    timings = compare(
        lambda: ff.rbf_matern(784, 18432, t=40), peer=lambda: RBFSampler(n_components=18432).fit(X)
    )
    case = "building `rbf_matern(784, 18432, t=40)`, against `RBFSampler.fit`"
    judge("map_calls", case, timings.ratio("peer"), ">= 3x", f"{timings.median() * 1e3:.0f} ms")


@pytest.mark.parametrize(
    ("n", "d", "width"),
    [
        (20000, 16, 1024),
        (20000, 128, 2048),
        (4096, 1024, 8192),
        (1024, 4096, 16384),
        (1, 1024, 32768),
    ],
)
def test_orthogonal_speed(compare, n, d, width):
    X, times = rows(n, d), 200 if n == 1 else 1
    fastfood, orthogonal = (
        ff.rbf(d, width, sigma=d**0.5, method=m) for m in ("fastfood", "orthogonal")
    )
    check_kernel(orthogonal.transform, d)
    timings = compare(
        lambda: [orthogonal.transform(X) is None for _ in range(times)],
        rounds=21,
        peer=lambda: [fastfood.transform(X) is None for _ in range(times)],
    )
    judge(
        "map_calls",
        f"orthogonal against Fastfood, {n:,} x {d:,} -> {width:,}",
        timings.ratio("peer"),
        ">= 0.85x",  # it has three transforms to Fastfood's two
    )


@pytest.mark.parametrize("d", [64, 784])
@pytest.mark.parametrize("width", [256, 512, 1024, 2048, 4096, 8192])
def test_kernel_error(d, width):
    X, pairs = rows(100, d), np.triu_indices(100, 1)
    sigma = np.median(pdist(X))
    exact = np.exp(-0.5 * (pdist(X) / sigma) ** 2)
    makers = {
        "RBFSampler": lambda seed: RBFSampler(
            gamma=0.5 / sigma**2, n_components=width, random_state=seed
        ).fit(X),
        "fastfood": lambda seed: ff.rbf(d, width, sigma=sigma, seed=seed),
        "orthogonal": lambda seed: ff.rbf(d, width, sigma=sigma, seed=seed, method="orthogonal"),
        "butterfly": lambda seed: ff.rbf(d, width, sigma=sigma, seed=seed, method="butterfly"),
    }
    errors = {}
    for name, make in makers.items():
        features = (make(seed).transform(X) for seed in range(60))
        errors[name] = float(np.sqrt(np.mean([((F @ F.T)[pairs] - exact) ** 2 for F in features])))
    record(f"error_{d}", width, **errors)
    assert errors["fastfood"] <= 1.1 * errors["RBFSampler"]
    bound = 0.35 if width >= 2 * ff.rbf(d, 2).block_size else 0.75
    assert errors["orthogonal"] <= bound * errors["RBFSampler"]


@pytest.mark.parametrize("grows", ["rows", "columns", "n_features"])
def test_scaling(compare, grows):
    """From a tenth of the paper's sizes to ten times them, by `dot`, which needs no output."""
    base = {"rows": 2000, "columns": 18432, "n_features": 1024}
    sizes = {
        "rows": [6000, 60000, 600000],
        "columns": [2048, 18432, 184320],
        "n_features": [128, 256, 512, 1024, 2048, 4096, 8192],
    }[grows]
    base["columns"] = {"rows": 2048, "n_features": 16384}.get(grows, 18432)
    calls, features = {}, {}
    for size in sizes:
        n, width, d = (base | {grows: size}).values()
        fm, X, W = ff.rbf(d, width, sigma=d**0.5), np.ones((n, d), "f4"), np.ones(width, "f4")
        assert_allclose(fm.dot(X[:1], W), fm.transform(X[:1]) @ W, atol=1e-3)
        calls[str(size)], features[size] = (lambda fm=fm, X=X, W=W: fm.dot(X, W)), n * width
    timings = compare(calls[str(sizes[0])], rounds=5, **calls)
    costs = [timings.median(str(size)) / features[size] * 1e9 for size in sizes]
    for size, cost in zip(sizes, costs, strict=True):
        record(f"scaling_{grows}", size, nanoseconds=cost)
    allowed = np.log(sizes[-1]) / np.log(sizes[0]) if grows == "n_features" else 1
    figures = [
        (
            f"a feature's cost, at the most {grows} over the fewest",
            costs[-1] / costs[0],
            f"<= {1.5 * allowed:.2f}x",
        )
    ]
    if grows == "n_features":  # no step: from 2,048 on, the growth is within a tenth of log's
        figures.append(("its cost at 8,192 inputs over 2,048", costs[-1] / costs[-3], "<= 1.3x"))
    judge_all("map_calls", *figures)
