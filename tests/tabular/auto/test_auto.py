"""AutoRegressor and AutoClassifier, as users meet them."""

import json
import pickle
import signal
import subprocess
import sys
import time
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import log_loss
from sklearn.utils import estimator_checks

import fastfood as ff
from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._maps.prediction import outputs_of
from fastfood._solvers.ridge import sums as ridge_sums
from fastfood._support.arrays import Rows
from fastfood._tabular.auto.kernel import ridge as ridges
from fastfood._tabular.auto.selection.efforts import EFFORTS
from helpers import ROOT

QUICK = {"effort": "quick", "random_state": 0}


def curve(X):
    return np.sin(X[:, 0] / 500) + np.log(X[:, 1])


def raw_table(count, seed):
    """Two columns matter: one is large and one is skewed. The noise grows with the curve."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(count, 8)) * [1000, 1, 1e-3, 1, 1, 1e6, 1, 0] + 5
    X[:, 1] = np.exp(1.5 * rng.normal(size=count))
    noise = 0.1 + 0.2 * expit(curve(X))
    return X, 1e4 + 50 * (curve(X) + noise * rng.normal(size=count)), 50 * noise


@pytest.fixture(scope="module")
def regressor():
    return ff.AutoRegressor(**QUICK).fit(*raw_table(3000, 0)[:2])


@pytest.fixture
def small_sample(monkeypatch):
    """So that a few thousand rows are more than tuning may see."""
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], sample_rows=1000))


def test_it_learns_from_raw_columns_and_names_those_that_matter(regressor):
    X, y, noise = raw_table(2000, 1)
    assert np.std(regressor.predict(X) - y) < 1.15 * np.sqrt(np.mean(noise**2))
    importances = regressor.feature_importances_
    assert_allclose(importances.sum(), 1)
    # The variances of the two terms are 1/2 and 9/4.
    assert_allclose(importances[:2], [0.18, 0.82], atol=0.06)
    assert importances[7] == 0
    lines = regressor.summary().splitlines()
    assert (
        lines[-8].split()[0] == "x1"
        and "line and steps" in lines[-8]
        and "R^2" in regressor.summary()
    )


def test_intervals_cover_follow_the_noise_and_widen_far_away(regressor):
    X, y, noise = raw_table(4000, 2)
    for coverage, slack in ((0.5, 0.06), (0.9, 0.035)):
        low, high = regressor.predict_interval(X, coverage).T
        assert abs(np.mean((low <= y) & (y <= high)) - coverage) < slack
    std = regressor.predict(X, return_std=True)[1]
    assert 0.9 < np.median(std / noise) < 1.2
    assert std[noise > 13].mean() > 1.3 * std[noise < 7].mean()
    far = X[:50] + 3e4 * np.eye(8)[0]
    assert np.median(regressor.predict(far, return_std=True)[1]) > 4 * np.median(std)
    with pytest.raises(ValueError, match="coverage must lie between 0 and 1"):
        regressor.predict_interval(X, 90)


def test_files_pickles_and_c_keep_it_all(regressor, installed, tmp_path):
    X = raw_table(20, 3)[0]
    ff.save(regressor, tmp_path / "m")
    for twin in (ff.load(tmp_path / "m"), pickle.loads(pickle.dumps(regressor))):
        assert_array_equal(twin.predict_interval(X), regressor.predict_interval(X))
        assert twin.summary() == regressor.summary() and twin.effort == "quick"
    predict = installed.compile(ROOT / "libmckernel" / "examples" / "predict.c")
    printed = predict(tmp_path / "m", input="\n".join(" ".join(map(str, row)) for row in X))
    assert_array_equal(np.array(printed.split(), float), regressor.predict(X))


def test_probabilities_are_near_the_true_ones(rng):
    X = rng.normal(size=(8000, 4))
    truth = expit(3 * X[:, 0] * X[:, 1] - 1)
    y = np.where(rng.random(8000) < truth, "yes", "no")
    model = ff.AutoClassifier(**QUICK).fit(X[:4000], y[:4000])
    assert np.mean(abs(model.predict_proba(X[4000:])[:, 1] - truth[4000:])) < 0.05
    balanced = ff.AutoClassifier(**QUICK, class_weight={"yes": 5}).fit(X[:4000], y[:4000])
    tilted = 5 * truth / (5 * truth + 1 - truth)
    assert np.mean(abs(balanced.predict_proba(X[4000:])[:, 1] - tilted[4000:])) < 0.06


def test_one_seed_gives_one_model_on_any_threads_and_from_sparse_rows(rng):
    X = rng.normal(size=(300, 4)) * (rng.random((300, 4)) < 0.6)
    Y = np.column_stack([abs(X[:, 0]), 1000 * X[:, 1] ** 2])
    one = ff.AutoRegressor(**QUICK, threads=1).fit(X, Y)
    assert_array_equal(ff.AutoRegressor(**QUICK, threads=3).fit(X, Y).predict(X), one.predict(X))
    assert ff.AutoRegressor(**QUICK).fit(sparse.csr_array(X), Y).score(X, Y) > 0.98
    assert one.score(X, Y) > 0.98 and one.predict_interval(X).shape == (300, 2, 2)


def test_weights_say_which_rows_count(rng):
    X, side = rng.uniform(-2, 2, (900, 1)), np.arange(900) % 3
    y = np.sin(2 * X[:, 0]) + np.array([0, 1, 1e6])[side]
    model = ff.AutoRegressor(**QUICK).fit(X, y, np.array([3, 1, 0])[side])
    assert abs(np.mean(model.predict(X) - np.sin(2 * X[:, 0])) - 0.25) < 0.05


@pytest.mark.parametrize(("rows", "width", "used"), [(30, 3, 3), (60, 150, 150), (300, 5, 0)])
def test_it_is_no_worse_than_a_ridge(rows, width, used, rng):
    X = rng.normal(size=(rows + 2000, width))
    y = X[:, :used] @ rng.normal(size=used) + 0.5 * rng.normal(size=len(X))
    ours, line = (
        np.std(model.fit(X[:rows], y[:rows]).predict(X[rows:]) - y[rows:])
        for model in (ff.AutoRegressor(**QUICK), RidgeCV(np.logspace(-3, 4, 15)))
    )
    assert ours < 1.1 * line


def test_rare_positives_keep_their_probabilities(rng):
    X = rng.normal(size=(9000, 3))
    y = rng.random(9000) < expit(2 * X[:, 0] - 6.3)
    ours, line = (
        log_loss(y[3000:], model.fit(X[:3000], y[:3000]).predict_proba(X[3000:]))
        for model in (ff.AutoClassifier(**QUICK), LogisticRegression())
    )
    assert ours < 1.1 * line


def test_wide_sparse_rows_stay_sparse(rng):
    y = rng.integers(3, size=400)
    words = np.column_stack([y, rng.integers(3, 5000, (400, 5))]).ravel()
    X = sparse.csr_array((np.ones(2400), words, np.arange(0, 2401, 6)), shape=(400, 5000))
    model = ff.AutoClassifier(**QUICK).fit(X[:300], y[:300])
    assert model.score(X[300:], y[300:]) > 0.95
    assert set(np.argsort(model.feature_importances_)[-3:]) == {0, 1, 2}


@pytest.mark.parametrize("cls", [ff.AutoRegressor, ff.AutoClassifier])
def test_dask_data_beyond_the_sample_is_all_used(cls, small_sample, rng):
    X = rng.normal(size=(5000, 2))
    y = np.sin(2 * X[:, 0]) * X[:, 1]
    y = y > 0.1 if cls is ff.AutoClassifier else y
    model = ff.dask.fit(cls(**QUICK), da.from_array(X[:4000], (900, 2)), y[:4000])
    assert "4,000 rows, tuned on 1,000" in model.summary()
    assert model.score(X[4000:], y[4000:]) > 0.96
    assert_array_equal(ff.dask.predict(model, da.from_array(X[:9])).compute(), model.predict(X[:9]))


def test_the_command_line_uses_it_unless_told_otherwise(cli, workdir):
    X, y, _ = raw_table(600, 4)
    pd.DataFrame(X[:, :4], columns=list("abcd")).assign(y=y).to_csv("d.csv", index=False)
    assert "importance" in cli("train d.csv --target y --effort quick -o m")
    (workdir / "p.csv").write_text(cli("predict m d.csv --interval 0.9"))
    table = pd.read_csv("p.csv")
    assert list(table) == ["prediction", "lower", "upper"]
    assert 0.85 < np.mean((table.lower < y) & (y < table.upper)) < 0.98
    cli("evaluate m d.csv --plot p.svg")
    assert "Importance" in (workdir / "p.svg").read_text("utf-8")
    assert json.loads(cli("info m --json"))["type"] == "AutoRegressor"
    assert json.loads(cli("transform d.csv --model m -o f.npy --json"))["rows"] == 600
    cli("train d.csv --target y --components 64 -o m")
    assert isinstance(ff.load("m"), ff.FastfoodRidge)
    cli("predict m d.csv --interval 0.9", 1)
    cli("train d.csv --target y --components 64 --effort quick -o m", 1)
    assert "do not apply" in cli.err


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_the_bar_names_the_stage_and_ctrl_c_ends_the_fit():
    code = """if True:
        import numpy as np, fastfood as ff
        X, model = np.random.rand(100000, 8), ff.AutoRegressor(effort="thorough", verbose=1)
        try:
            model.fit(X, np.sin(9 * X[:, 0]))
        except KeyboardInterrupt:
            print("fitted" if hasattr(model, "n_features_in_") else "untouched")
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        shown = b""
        while b"Fourier features" not in shown:
            more = process.stderr.read1()
            assert more, shown
            shown += more
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[0].strip() == b"untouched"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("cls", [ff.AutoRegressor, ff.AutoClassifier])
def test_check_estimator(cls, monkeypatch):
    # The checks make a hundred fits, of which only the conventions matter.
    least = {"n_recipes": 1, "epochs": 6, "swaps": 9}
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], **least))
    estimator_checks.check_estimator(cls(effort="quick"))


def test_a_ridge_on_features_that_are_nearly_alike(rng):
    X = rng.normal(size=(9000, 2))
    made = _binding.Map.from_frequencies(1e-3 * rng.standard_normal((512, 2), np.float32))
    features = ridge_sums.Features(_binding.MapModel.create(made, 1, "squared_error", False), 1)
    sums = ridge_sums.gather(features, Batch(Rows(X), X[:, :1] + 5))
    ridges.solve(features, replace(sums, ff=sums.ff - 1e-7 * 9000 * np.eye(1024)), 0.0)
    assert np.corrcoef(outputs_of(features.model, Rows(X), 1)[:, 0], X[:, 0])[0, 1] > 0.99
