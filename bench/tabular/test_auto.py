"""AutoRegressor and AutoClassifier, beside boosted trees, the fastest SVM and linear models."""

import statistics
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import fastfood as ff
from hard_tables import PROBLEMS
from numeric_tables import CLASSES, LARGE, ours, outcome, trees
from records import extra_megabytes, guard_errors, judge, judge_all, record

pytestmark = pytest.mark.usefixtures("two_threads")

# Over the trees': the error's geometric mean and worst, and the time.
TARGETS = {"quick": (0.67, 1.40, 1), "normal": (0.60, 1.02, 2.1), "thorough": (0.50, 1.05, 30)}


@pytest.mark.parametrize(
    "effort", ["quick", pytest.param("normal", marks=pytest.mark.headline), "thorough"]
)
def test_against_trees(tables, effort, tmp_path):
    ratios, losses, coverages, sizes, seconds, errors = {}, [], [], [], np.zeros(2), {}
    for name, data in tables.items():
        model, peer, (X_test, y_test) = ours(name, effort), trees(name), data[2:]
        theirs, own = outcome(name, peer, *data), outcome(name, model, *data)
        record(f"trees_{effort}", name, ours=own[0], trees=theirs[0], seconds=own[1])
        errors[name], ratios[name] = own[0], own[0] / theirs[0]
        seconds += own[1], theirs[1]
        ff.save(model, tmp_path / "m")
        sizes.append((tmp_path / "m").stat().st_size / 1e6)
        if name in CLASSES:
            mine, other = (
                log_loss(y_test, m.predict_proba(X_test), labels=m.classes_) for m in (model, peer)
            )
            losses.append(mine / other)
        elif name in LARGE:
            low, high = model.predict_interval(X_test).T
            coverages.append(100 * np.mean((low <= y_test) & (y_test <= high)))
    mean, worst, slowest = TARGETS[effort]
    geometric, times = statistics.geometric_mean, "{:.0f} s against {:.0f} s".format(*seconds)
    judge_all(
        f"auto_{effort}",
        ("error over the trees', geometric mean", geometric(ratios.values()), f"<= {mean}x"),
        (
            "the same, worst table",
            max(ratios.values()),
            f"<= {worst}x",
            max(ratios, key=ratios.get),
        ),
        ("time over the trees'", seconds[0] / seconds[1], f"<= {slowest}x", times),
        ("log loss over the trees', geometric mean", geometric(losses), "<= 1x"),
        ("least coverage of 90% intervals", min(coverages), ">= 87%"),
        ("greatest coverage", max(coverages), "<= 93%"),
        ("largest model file", max(sizes), "<= 5 MB"),
    )
    guard_errors(f"auto_{effort}", errors)
    assert effort != "thorough" or errors["kin40k"] <= 0.06


@pytest.mark.headline
def test_a_table_with_almost_no_noise(request):
    folder = Path(request.config.getoption("--tables") or pytest.skip("needs --tables FOLDER"))
    X, X_test = (pd.read_csv(folder / f"parkinsons-{part}.csv.gz") for part in ("train", "test"))
    y, y_test = X.pop("y"), X_test.pop("y")
    predictions = ff.AutoRegressor(random_state=0).fit(X.to_numpy(), y).predict(X_test.to_numpy())
    guard_errors(
        "auto_normal", {"parkinsons": root_mean_squared_error(y_test, predictions) / y.std()}
    )


@pytest.mark.parametrize("problem", PROBLEMS)
def test_against_a_linear_model(problem):
    ratios = []
    for seed in range(3):
        X, y, X_test, y_test = PROBLEMS[problem](np.random.default_rng(seed))
        if y.dtype.kind == "f":
            model, line = ff.AutoRegressor(random_state=seed), RidgeCV(np.logspace(-3, 5, 17))
        else:
            model = ff.AutoClassifier(random_state=seed)
            line = LogisticRegressionCV(Cs=np.logspace(-2, 2, 5), cv=3, scoring="neg_log_loss")
        with warnings.catch_warnings(), threadpool_limits(1):
            warnings.simplefilter("ignore")
            line = make_pipeline(StandardScaler(), line).fit(X, y)
        own, theirs = (
            root_mean_squared_error(y_test, m.predict(X_test))
            if y.dtype.kind == "f"
            else log_loss(y_test, m.predict_proba(X_test))
            for m in (model.fit(X, y), line)
        )
        ratios.append(own / theirs)
    judge("linear", problem, statistics.mean(ratios), "<= 1.1x", f"at worst {max(ratios):.2f}x")


def test_flat_mnist(against_svm):
    timings, scores = against_svm(ff.AutoClassifier(random_state=0))
    accuracy, theirs = scores["ours"], scores["peer"]
    note = f"{timings.median():.0f} s against {timings.median('peer'):.0f} s"
    judge_all(
        "auto",
        ("MNIST as 784 flat columns, accuracy", accuracy, ">= 98.4%", f"the SVM: {theirs:.2f}%"),
        (
            "its time over scikit-learn-intelex's `SVC`",
            timings.ratio("ours", "peer"),
            "<= 0.5x",
            note,
        ),
    )


MILLION = """
    X = np.random.default_rng(0).normal(size=({}, 10)); model = ff.AutoRegressor(random_state=0)
    y = np.sin(2 * X[:, 0]) * X[:, 1] + 0.1 * np.random.default_rng(1).normal(size=len(X))
"""


def test_a_million_rows():
    seconds = []
    for count in (500_000, 1_000_000):
        started = time.perf_counter()
        work = "assert model.fit(X, y).score(X[:9999], y[:9999]) > 0.97"
        extra = extra_megabytes(MILLION.format(count), work)
        seconds.append(time.perf_counter() - started)
    note = f"{seconds[1]:.0f} s"
    judge_all(
        "auto",
        ("time for 1,000,000 rows of 10, over 500,000", seconds[1] / seconds[0], "<= 2.2x", note),
        ("its memory beyond the data", extra, "<= 1000 MB"),
    )
