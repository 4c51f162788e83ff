"""Training: its cost beside the map's, a busy machine, ridge, and memory."""

import os
import subprocess
import sys
from timeit import Timer

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_friedman1
from sklearn.kernel_ridge import KernelRidge

import fastfood as ff
from fastfood import _binding
from fastfood._maps.feature_map import native_of
from records import extra_megabytes, judge


@pytest.mark.parametrize(("batch", "goal"), [(10, 2.1), (64, 1.85)])
def test_epoch_against_transform(compare, batch, goal):
    """An epoch is bound by arithmetic, which alone would give 1.9 times the transform's time.

    Scoring and updating ten classes take 20 multiply-adds a feature, and making the feature takes
    about 23 vector operations.
    """
    rng = np.random.default_rng(0)
    X, labels = rng.random((6000, 784), "f4"), rng.integers(10, size=6000, dtype="i4")
    fm, order = ff.rbf(784, 8192, sigma=8), rng.permutation(6000)
    model, out = _binding.MapModel.create(native_of(fm), 10, "log_loss"), fm.transform(X)

    def epoch():
        return model.train(
            X, labels, None, order, False, batch_size=batch, first_rate=0.1, alpha=1e-6
        )

    assert epoch() > epoch()  # the loss falls
    timings = compare(epoch, rounds=21, transform=lambda: fm.transform(X, out=out))
    case = f"time for an SGD epoch (10 classes, 784 -> 8,192, batch {batch}), over the transform's"
    judge("learners", case, timings.ratio("ours", "transform"), f"<= {goal}x")


def test_mnist_with_defaults(benchmark, mnist):
    X, X_test, y, y_test = mnist
    model = ff.FastfoodClassifier(random_state=0, threads=2)
    accuracy = benchmark.pedantic(lambda: model.fit(X, y).score(X_test, y_test))
    note = f"{benchmark.stats['median']:.0f} s on two threads"
    judge("learners", "MNIST accuracy, defaults", 100 * accuracy, ">= 98.0%", note)


@pytest.mark.both_isas
def test_sgd_beside_a_busy_process(compare):
    rng = np.random.default_rng(0)
    X, y = rng.random((12000, 784), "f4"), rng.integers(10, size=12000)

    def fit(threads):
        return lambda: ff.FastfoodClassifier(max_iter=4, threads=threads, random_state=0).fit(X, y)

    # Two CPUs, however many there are. Threads and the child inherit this.
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:2])
    try:
        idle = Timer(fit(1)).timeit(3) / Timer(fit(2)).timeit(3)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                timings = compare(fit(2), rounds=7, one=fit(1))
            finally:
                busy.kill()
    finally:
        os.sched_setaffinity(0, allowed)
    case = "SGD on two threads against one, beside one busy process"
    judge("learners", case, timings.ratio("one"), ">= 0.95x", f"{idle:.2f}x without it")


def test_ridge_against_kernel_ridge(compare):
    X, y = make_friedman1(25000, noise=1, random_state=0)
    y, errors = y - y[:20000].mean(), {}

    def fit_and_score(name, model):
        def run():
            predicted = model.fit(X[:20000], y[:20000]).predict(X[20000:])
            errors[name] = np.sqrt(np.mean((predicted - y[20000:]) ** 2))

        return run

    shared = {"alpha": 0.1, "gamma": 0.3}
    ours = fit_and_score("ours", ff.FastfoodRidge(random_state=0, **shared))
    timings = compare(
        ours, rounds=1, peer=fit_and_score("peer", KernelRidge(kernel="rbf", **shared))
    )
    note = f"{timings.median():.1f} s against {timings.median('peer'):.0f} s"
    judge(
        "learners",
        "ridge on 20,000 rows (Friedman 1), against `KernelRidge`",
        timings.ratio("peer"),
        ">= 10x",
        note,
    )
    judge(
        "learners",
        "its test RMSE, over `KernelRidge`'s",
        errors["ours"] / errors["peer"],
        "<= 1.05x",
    )


def test_memory_of_mnist(mnist_folder):
    setup = f"""
        from fastfood._tabular.readers.binary.mnist import load_mnist
        X, X_test, y, y_test = load_mnist({mnist_folder!r})
        model = ff.FastfoodClassifier(random_state=0, max_iter=3)
    """
    extra = extra_megabytes(setup, "model.fit(X, y).predict(X_test)")
    judge("memory", "`FastfoodClassifier` on MNIST", extra, "<= 200 MB")


def test_memory_of_ridge():
    setup = "X = np.random.default_rng(0).random((10**6, 10)); model = ff.FastfoodRidge()"
    extra = extra_megabytes(
        setup, "assert model.fit(X, np.sin(6 * X[:, 0])).predict(X[:9]).std() > 0.1"
    )
    judge("memory", "`FastfoodRidge` on 1,000,000 rows, 2,048 columns", extra, "<= 1000 MB")


def test_memory_of_mmd():
    setup = "X = np.random.default_rng(0).normal(size=(100000, 79)); X[:7000] *= 1.1; ff.mmd_test"
    extra = extra_megabytes(setup, "assert ff.mmd_test(X[:7000], X[7000:]).pvalue < 0.01")
    judge("memory", "`mmd_test` on 7,000 and 93,000 rows of 79", extra, "<= 500 MB")


def test_memory_of_the_command_line(tmp_path):
    X = np.random.default_rng(0).normal(size=(10**6, 10)).round(4)
    table = (
        pd.DataFrame(X).add_prefix("x").assign(y=np.where(X[:, 0] * X[:, 1] > 0, "same", "differ"))
    )
    peaks = []
    for count in (10**5, 10**6):
        table[:count].sort_values("y").to_csv(tmp_path / "d.csv", index=False)
        line = f"train {tmp_path}/d.csv --target y --components 1024 --epochs 2 -o {tmp_path}/m"
        setup = "import fastfood._cli.commands.train; from fastfood._cli.main import main"
        peaks.append(extra_megabytes(setup, f"assert main({line.split()!r}) == 0"))
        assert ff.load(tmp_path / "m").score(table.iloc[-2000:, :-1], table["y"][-2000:]) > 0.9
    case = "`fastfood train` on a CSV sorted by class: 1,000,000 rows over 100,000"
    judge(
        "memory", case, peaks[1] / peaks[0], "<= 1.25x", f"{peaks[1]:.0f} MB and {peaks[0]:.0f} MB"
    )
