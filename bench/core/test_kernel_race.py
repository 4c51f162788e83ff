"""The kernel machines against Falkon, xGPR, xRFM and scikit-learn, on one thread."""

import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pandas as pd
import pytest
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import log_loss
from sklearn.svm import SVC

import falkon
import fastfood as ff
import numeric_tables
from records import extra_megabytes, judge, judge_all, read, record

NAMES = [*numeric_tables.NAMES, "gas", "vehicle", "mnist20k", "forest"]
PLOTTED = ["pol", "kin40k", "protein"]


def frames(request, name):
    def folder(option):
        return Path(request.config.getoption(option) or pytest.skip(f"needs {option} FOLDER"))

    if name == "mnist20k":
        X, X_test, y, y_test = request.getfixturevalue("mnist")
        return pd.DataFrame(X[:20_000]).assign(y=y[:20_000]), pd.DataFrame(X_test).assign(y=y_test)
    if name == "forest":
        table = pd.read_csv(folder("--tasks") / "forest_elevation.csv.gz").astype(float)
        table = table.rename(columns={table.columns[0]: "y"})
        table = table.iloc[np.random.default_rng(0).permutation(len(table))]
        return table[10_000:], table[:10_000]
    return (pd.read_csv(folder("--tables") / f"{name}-{part}.csv.gz") for part in ("train", "test"))


def load(request, name):
    """Standardised float32 rows, with standardised values or one-hot classes; and a test set."""
    train, test = frames(request, name)
    train = train.sample(frac=1, random_state=0)
    X = train.drop(columns="y").to_numpy(float)
    unit = X.var(axis=0).mean() ** 0.5 if name == "mnist20k" else X.std(axis=0)
    for table in (train, test):
        yield np.float32(
            (table.drop(columns="y") - X.mean(axis=0)) / np.where(unit, unit, 1)
        ).copy()
        y = table[["y"]].to_numpy()
        is_value = y.dtype.kind == "f"
        yield np.float32(
            (y - train.y.mean()) / train.y.std() if is_value else y == np.unique(train.y)
        )


def outcome(function, Y_test):
    """The RMSE over y's deviation, or the share wrong; and the seconds to fit and predict."""
    started = time.process_time()
    predictions = function().reshape(Y_test.shape)
    seconds = time.process_time() - started
    if Y_test.shape[1] == 1:
        return float(np.mean((predictions - Y_test) ** 2) ** 0.5), seconds
    return float(np.mean(predictions.argmax(axis=1) != Y_test.argmax(axis=1))), seconds


@pytest.mark.headline
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", NAMES)
def test_against_falkon(request, name):
    X, Y, X_test, Y_test = load(request, name)
    row, y = {"rows": len(X)}, Y.argmax(axis=1)
    if Y.shape[1] == 1:
        model = ff.KernelRegressor(random_state=0, threads=1)
        row["ours"] = outcome(lambda: model.fit(X, Y[:, 0]).predict(X_test), Y_test)
        if len(X_test) >= 400:
            low, high = model.predict_interval(X_test).T
            row["coverage"] = 100 * np.mean((low <= Y_test[:, 0]) & (Y_test[:, 0] <= high))
    else:
        model = ff.KernelClassifier(random_state=0, threads=1)
        row["ours"] = outcome(lambda: model.fit(X, y).predict_proba(X_test), Y_test)
        svc = SVC(probability=True, random_state=0).fit(X, y)
        ours, theirs = (log_loss(Y_test, each.predict_proba(X_test)) for each in (model, svc))
        row["log_loss"] = ours / theirs
    started = time.process_time()
    peer = falkon.tuned(X, Y)
    row["tuning"] = time.process_time() - started
    for m in (1024, 4096, 8192) if name in PLOTTED else (8192,):
        row[f"falkon{m}"] = outcome(partial(peer.fit_predict, X, Y, X_test, m), Y_test)
    record("race", name, **row)


@pytest.mark.headline
def test_the_races_figures():
    rows = {row["case"]: row for row in read("race")}
    if len(rows) < len(NAMES):
        pytest.skip("needs every table's race")
    errors = {name: row["ours"][0] / row["falkon8192"][0] for name, row in rows.items()}
    worst, small = max(errors, key=errors.get), [row for row in rows.values() if row["rows"] < 5000]
    mean = geometric_mean(max(0.2, error) for error in errors.values())
    large_time = max(rows[name]["ours"][1] / rows[name]["falkon8192"][1] for name in PLOTTED)
    small_time = sum(row["ours"][1] for row in small) / sum(
        row["tuning"] + row["falkon8192"][1] for row in small
    )
    coverages = [row["coverage"] for row in rows.values() if "coverage" in row]
    losses = [row["log_loss"] for row in rows.values() if "log_loss" in row]
    judge_all(
        "kernel_machines",
        ("error over Falkon's, geometric mean", mean, "<= 0.65x"),
        ("the same, worst table", errors[worst], "<= 1.15x", worst),
        ("time over one fit of Falkon, at worst of pol, kin40k and protein", large_time, "<= 0.5x"),
        ("time over Falkon's tuning and fit, under 5,000 rows", small_time, "<= 1x"),
        ("least coverage of 90% intervals", min(coverages), ">= 87%"),
        ("greatest coverage", max(coverages), "<= 94%"),
        ("log loss over that of `SVC(probability=True)`, at worst", max(losses), "<= 1.02x"),
    )


def xgpr(X, Y, X_test):
    """Its Matern kernel, tuned on 512 features and 8,000 rows, and fitted on 8,192 features."""
    library, y = pytest.importorskip("xGPR"), Y[:, 0].astype(float)
    model = library.xGPRegression(512, kernel_choice="Matern", verbose=False)
    few = library.build_regression_dataset(X[:8000], y[:8000])
    model.tune_hyperparams_crude(few, max_bayes_iter=15)
    model.num_rffs = 8192
    options = {"tol": 1e-4, "max_iter": 50, "max_rank": 1024, "suppress_var": True}
    model.fit(library.build_regression_dataset(X, y), **options)
    return model.predict(X_test)


def xrfm(X, Y, X_test):
    """With small leaves: its default ones need a dense solve of nearly all the rows."""
    library, torch = pytest.importorskip("xrfm"), pytest.importorskip("torch")
    options = {"split_method": "pca", "tuning_metric": "mse", "device": "cpu", "n_threads": 1}
    model = library.xRFM(max_leaf_size=4200, random_state=0, verbose=False, **options)
    X, Y, cut = torch.from_numpy(X), torch.from_numpy(Y), len(X) // 10
    model.fit(X[cut:], Y[cut:], X[:cut], Y[:cut])
    return np.asarray(model.predict(torch.from_numpy(X_test)))


def trees(X, Y, X_test):
    return numeric_tables.trees("").fit(X, Y[:, 0]).predict(X_test)


@pytest.mark.headline
@pytest.mark.parametrize("peer", [xgpr, xrfm, trees])
@pytest.mark.parametrize("name", PLOTTED)
def test_other_peers(request, name, peer):
    X, Y, X_test, Y_test = load(request, name)
    record(f"race_{peer.__name__}", name, outcome=outcome(lambda: peer(X, Y, X_test), Y_test))


def test_a_given_kernel(request, compare):
    X, Y, X_test, _ = load(request, "letter")
    X, X_test, y = X[:5000].astype(float), X_test.astype(float), Y[:5000].argmax(axis=1)
    given, values = {"gamma": 1 / 16, "alpha": 0.1}, y.astype(float)
    ours, theirs = (
        ff.KernelRegressor(**given, fit_intercept=False, threads=1),
        KernelRidge(**given, kernel="rbf"),
    )
    fits = compare(lambda: ours.fit(X, values), rounds=5, peer=lambda: theirs.fit(X, values))
    np.testing.assert_allclose(ours.predict(X_test), theirs.predict(X_test), atol=1e-6)
    judge(
        "kernel_machines",
        "a given kernel on 5,000 rows: fitting, against `KernelRidge`",
        fits.ratio("peer"),
        ">= 3x",
    )


def test_predicting_with_a_given_kernel(request, compare):
    X, Y, X_test, _ = load(request, "letter")
    X, y = X[:5000], Y[:5000].argmax(axis=1)
    ours, theirs = (
        ff.KernelClassifier(gamma="scale", alpha=0.1, threads=1).fit(X, y),
        SVC().fit(X, y),
    )
    ratio = compare(
        lambda: ours.predict(X_test), rounds=5, peer=lambda: theirs.predict(X_test)
    ).ratio("peer")
    judge("kernel_machines", "predicting with it, against `SVC`", ratio, ">= 20x")


def test_two_threads(request, compare):
    X, Y, _, _ = load(request, "kin40k")
    one, two = (ff.KernelRegressor(random_state=0, threads=count) for count in (1, 2))
    ratio = compare(lambda: two.fit(X, Y), rounds=3, one=lambda: one.fit(X, Y)).ratio("one")
    judge("kernel_machines", "two threads over one, on kin40k", ratio, ">= 1.7x")


def test_a_million_rows():
    setup = """
        X = np.random.default_rng(0).uniform(size=({}, 8))
        y = np.sin(6 * X[:, :4].sum(axis=1)) + 0.1 * np.random.default_rng(1).normal(size=len(X))
        model = ff.KernelRegressor(random_state=0)
    """
    seconds = []
    for n_rows in (250_000, 1_000_000):
        started = time.perf_counter()
        megabytes = extra_megabytes(setup.format(n_rows), "model.fit(X, y)")
        seconds.append(time.perf_counter() - started)
    judge_all(
        "kernel_machines",
        (
            "a million rows of 8 columns: time over a quarter's",
            seconds[1] / seconds[0],
            "<= 4.4x",
            f"{seconds[1]:.0f} s",
        ),
        ("its memory beyond the data", megabytes, "<= 700 MB"),
    )
