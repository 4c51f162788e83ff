"""One data set as arrays, as a file and as a Dask collection."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import make_friedman1

import fastfood as ff
from helpers import FIXTURES, run_python

ROWS, VALUES = make_friedman1(2400, n_features=5, noise=1.5, random_state=0)
X, X_NEW, Y = ROWS[:1400], ROWS[1400:], VALUES[:1400]
LABELS = np.where(Y > 17, "high", "low")
WEIGHTS = np.where(X[:, 0] > 0.5, 3.0, 1.0) * (np.arange(1400) % 9 > 0)
SHARED = {"n_components": 256, "random_state": 0}
CASES = {
    "ridge": (ff.FastfoodRidge(alpha="auto", **SHARED), Y, ""),
    "regressor": (ff.FastfoodRegressor(max_iter=20, **SHARED), Y, "--epochs 20"),
    "stopped regressor": (
        ff.FastfoodRegressor(early_stopping=True, **SHARED),
        Y,
        "--early-stopping",
    ),
    "balanced classifier": (
        ff.FastfoodClassifier(max_iter=20, class_weight="balanced", **SHARED),
        LABELS,
        "--epochs 20 --class-weight balanced",
    ),
    "stopped classifier": (
        ff.FastfoodClassifier(early_stopping=True, class_weight={"high": 4.0}, **SHARED),
        LABELS,
        "--early-stopping --class-weight high=4",
    ),
}


@pytest.fixture(autouse=True)
def local_scheduler():
    with dask.config.set(scheduler="synchronous"):
        yield


def from_file(cli, y, flags):
    pd.DataFrame(X).add_prefix("x").assign(y=y, w=WEIGHTS).to_csv("d.csv", index=False)
    plain = "--holdout 0 --no-standardise --components 256"
    cli(f"train d.csv --target y --weights w {plain} {flags} -o m")
    return ff.load("m")


def outputs(model):
    named = hasattr(model, "feature_names_in_")
    rows = pd.DataFrame(X_NEW).add_prefix("x") if named else X_NEW
    return model.predict_proba(rows)[:, 0] if hasattr(model, "classes_") else model.predict(rows)


@pytest.mark.parametrize("name", list(CASES))
def test_three_sources_give_one_model(name, cli, monkeypatch):
    estimator, y, flags = CASES[name]
    local = clone(estimator).fit(X, y, sample_weight=WEIGHTS)
    expected = outputs(local)
    assert_allclose(outputs(from_file(cli, y, flags)), expected, atol=1e-4)

    # In several parts, SGD meets the rows in another order.
    monkeypatch.setattr("fastfood._data.disk._BATCH_ROWS", 300)
    weights = da.from_array(WEIGHTS, 500)
    on_dask = ff.dask.fit(clone(estimator), da.from_array(X, (300, 5)), y, sample_weight=weights)
    for model in (from_file(cli, y, flags), on_dask):
        assert_allclose(model.sigma_, local.sigma_)
        assert_allclose(model.offset_, local.offset_)
        missing = np.sqrt(np.mean((outputs(model) - expected) ** 2)) / expected.std()
        if name == "stopped classifier":  # it stops at a high rate, where only the classes settle
            assert np.mean((outputs(model) > 0.5) == (expected > 0.5)) > 0.85
        else:
            assert missing < {"ridge": 1e-6, "stopped regressor": 0.25}.get(name, 0.08)
        assert "stopped" not in name or model.n_iter_ < 60


def test_the_automatic_penalty_sees_noise_on_dask_too(rng):
    noise, model = rng.normal(size=300), ff.FastfoodRegressor(512, sigma=0.1, random_state=0)
    local = clone(model).fit(X[:300], noise).predict(X[:300]).std()
    on_dask = ff.dask.fit(model, da.from_array(X[:300], (70, 5)), noise).predict(X[:300]).std()
    assert on_dask == pytest.approx(local, rel=0.2) and local < 0.4


def test_progress_and_a_warm_start_on_dask(capsys):
    model = ff.FastfoodRegressor(max_iter=1, warm_start=True, verbose=1, **SHARED)
    losses = [ff.dask.fit(model, da.from_array(X, (700, 5)), Y).loss_curve_[-1] for _ in range(3)]
    assert losses[2] < 0.7 * losses[0]
    assert "training: 100%" in capsys.readouterr().err


def test_a_bad_weight_in_a_file_is_named(cli):
    pd.DataFrame({"x": [1, 2, 3], "w": [1, -2, 1], "y": list("aba")}).to_csv("d.csv", index=False)
    cli("train d.csv --target y --weights w -o m", status=1)
    assert "line 3, column 'w': a weight must be" in cli.err
    cli("train d.csv --target y --class-weight c=2 -o m", status=1)
    assert "the classes are 'a', 'b'" in cli.err


def test_the_core_and_prediction_need_no_scikit_learn():
    model, table = FIXTURES / "v1" / "table.mck", FIXTURES / "v1" / "table.csv"
    printed = run_python(f"""
        import sys
        sys.modules["sklearn"] = None
        import fastfood._models.training
        from fastfood._cli.main import main
        assert main(["predict", {str(model)!r}, {str(table)!r}, "--proba"]) == 0
        assert main(["info", {str(model)!r}]) == 0
    """)
    assert "prediction" in printed and "FastfoodClassifier" in printed
