"""The `compare` fixture: interleaved timing on top of pytest-benchmark."""

import statistics
import time
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that the limit below reaches it)
from threadpoolctl import threadpool_limits

import numeric_tables
import raw_tables as raw
import records
from fastfood._tabular.readers.binary.mnist import load_mnist


def pytest_addoption(parser):
    parser.addoption("--mnist", metavar="FOLDER", help="MNIST's IDX files")
    parser.addoption("--cifar", metavar="FOLDER", help="CIFAR-10, as train/CLASS/*.png and test/")
    parser.addoption("--tables", metavar="FOLDER", help="NAME-train.csv.gz and NAME-test.csv.gz")
    parser.addoption("--raw", metavar="FOLDER", help="raw tables, as raw_tables.py describes")
    parser.addoption(
        "--novelty", metavar="FOLDER", help="NAME.npz, with X, and y = 1 for anomalies"
    )
    parser.addoption("--tasks", metavar="FOLDER", help="the further tables that tasks.py names")
    parser.addoption("--release", metavar="FOLDER", help="version 0.3, from pip install --target")
    parser.addoption("--svc", action="store_true", help="also time SVC on MNIST: minutes")
    parser.addoption("--headline", action="store_true", help="only the README's figures")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--headline"):
        items[:] = [item for item in items if item.get_closest_marker("headline")]


def pytest_terminal_summary(terminalreporter):
    if records.missed_goals:
        terminalreporter.section("goals not yet met")
        terminalreporter.write_line("\n".join(records.missed_goals))


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def two_threads(one_thread):
    with threadpool_limits(2):
        yield


@pytest.fixture(scope="session")
def tables(request):
    folder = request.config.getoption("--tables") or pytest.skip("needs --tables FOLDER")
    return numeric_tables.read_tables(Path(folder))


@pytest.fixture(scope="session")
def raw_tables(request):
    return raw.read_tables(
        Path(request.config.getoption("--raw") or pytest.skip("needs --raw FOLDER"))
    )


@pytest.fixture(scope="session")
def mnist_folder(request):
    return request.config.getoption("--mnist") or pytest.skip("needs --mnist FOLDER")


@pytest.fixture(scope="session")
def mnist(mnist_folder):
    return load_mnist(mnist_folder)


class Timings(dict):
    """Seconds, by contender, round by round."""

    def median(self, name="ours"):
        return statistics.median(self[name])

    def ratio(self, slower, faster="ours"):
        return statistics.median(a / b for a, b in zip(self[slower], self[faster], strict=True))


@pytest.fixture
def compare(benchmark):
    """Each round times every peer and then `ours`, so that all meet the same noise."""

    def run(ours, rounds=9, before=lambda: None, **peers):
        timings = Timings({name: [] for name in ("ours", *peers)})

        def timed(name, function):
            started = time.perf_counter()
            function()
            timings[name].append(time.perf_counter() - started)

        def setup():
            for name, function in peers.items():
                before()
                timed(name, function)
            before()

        benchmark.pedantic(lambda: timed("ours", ours), setup=setup, rounds=rounds)
        benchmark.extra_info.update({name: timings.ratio(name) for name in peers})
        return timings

    return run


@pytest.fixture
def against_svm(compare, mnist):
    """Fits and scores on MNIST beside the fastest exact SVM. Gives the times and accuracies."""
    svm = pytest.importorskip("sklearnex.svm")
    X, X_test, y, y_test = mnist

    def run(ours, **others):
        scores = {}

        def fit_and_score(name, model):
            return lambda: scores.update({name: 100 * model.fit(X, y).score(X_test, y_test)})

        others["peer"] = svm.SVC(C=10, n_jobs=2)
        with threadpool_limits(2):
            calls = {name: fit_and_score(name, model) for name, model in others.items()}
            return compare(fit_and_score("ours", ours), rounds=1, **calls), scores

    return run
