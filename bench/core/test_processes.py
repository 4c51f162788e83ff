"""The ridge as a Gaussian process, beside the exact one and beside Nystroem's features."""

import time
import warnings

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fastfood as ff
from records import judge, judge_all

pytestmark = pytest.mark.usefixtures("two_threads")


def error_and_seconds(model, X, X_test, y, y_test):
    started = time.perf_counter()
    predictions = model.fit(X, y).predict(X_test)
    return np.mean((predictions - y_test) ** 2) ** 0.5, time.perf_counter() - started


@pytest.mark.parametrize("name", ["airfoil", "concrete"])
def test_learnt_bandwidths(tables, name):
    X, y, X_test, y_test = tables[name]
    split = X, X_test, y, y_test
    kernel = ConstantKernel() * Matern(np.ones(split[0].shape[1]), nu=1.5) + WhiteKernel()
    exact = make_pipeline(StandardScaler(), GaussianProcessRegressor(kernel, normalize_y=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = error_and_seconds(exact, *split)
    figures = []
    for width in (2048, 8192, 65536):
        ridges = [
            ff.FastfoodRidge(width, sigma="learn", kernel="matern", random_state=seed)
            for seed in range(3)
        ]
        error, seconds = np.median([error_and_seconds(r, *split) for r in ridges], axis=0) / peer
        figures += [
            (f"{name}, {width:,} features: error over the exact process's", error, "<= 1.1x"),
            (f"{name}, {width:,} features: time", seconds, "<= 1x", f"of {peer[1]:.0f} s"),
        ]
    judge_all("processes", *figures)


def smooth(count, generator):
    X = generator.uniform(size=(count, 4))
    return X, np.sin(6 * X[:, 0]) * X[:, 1] + 0.05 * generator.normal(size=count)


def test_time_is_linear_in_the_rows(compare):
    X, y = smooth(200_000, np.random.default_rng(0))
    ridge = ff.FastfoodRidge(1024, sigma="learn", random_state=0)
    timings = compare(
        lambda: ridge.fit(X[:50_000], y[:50_000]), rounds=1, more=lambda: ridge.fit(X, y)
    )
    judge("processes", "time on 200,000 rows over that on 50,000", timings.ratio("more"), "<= 4x")


def test_drawing(compare):
    X, y = smooth(20_000, np.random.default_rng(0))
    figures = []
    for width in (1024, 2048, 4096):
        ridge = ff.FastfoodRidge(width, alpha=0.01, sigma=0.4, random_state=0).fit(
            X[:5000], y[:5000]
        )
        ridge.sample_functions(1)

        def add_and_draw(ridge=ridge):
            started = time.perf_counter()
            ridge.partial_fit(X[:1], y[:1]).sample_functions(1)
            return time.perf_counter() - started

        milliseconds = 1e3 * np.median([add_and_draw() for _ in range(9)])
        bound = 100 * (width / 2048) ** 2
        figures.append(
            (f"a new row and a draw, {width:,} features", milliseconds, f"<= {bound:g} ms")
        )
    milliseconds = 1e3 * compare(lambda: ridge.sample_y(X)).median()
    judge_all(
        "processes",
        *figures,
        ("`sample_y` on 20,000 rows, 4,096 features", milliseconds, "<= 200 ms"),
    )


@pytest.mark.parametrize("name", ["kin40k", "pol", "protein"])
def test_against_nystroem(tables, name):
    """The same Gaussian kernel and penalty. Nystroem's time buys us the widest map that it can."""
    X, y, X_test, y_test = tables[name]
    scaler, options = StandardScaler().fit(X), {"gamma": 1 / X.shape[1], "random_state": 0}
    split = scaler.transform(X), scaler.transform(X_test), y, y_test

    def median_of_three(model):
        return np.median([error_and_seconds(model, *split) for _ in range(3)], axis=0)

    error, seconds = median_of_three(
        make_pipeline(Nystroem(n_components=1024, **options), Ridge(0.01))
    )
    ours = {
        width: median_of_three(ff.FastfoodRidge(width, alpha=0.01, **options))
        for width in (1024, 1536, 2048, 2560, 3072)
    }
    widest = max([1024, *(width for width, own in ours.items() if own[1] <= seconds)])
    judge_all(
        "nystroem",
        (f"{name}: error at equal width", ours[1024][0] / error, "<= x"),
        (
            f"{name}: error at equal time",
            ours[widest][0] / error,
            "<= 1.02x",
            f"{widest:,} features",
        ),
    )
