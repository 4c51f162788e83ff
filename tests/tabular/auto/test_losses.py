"""Each loss of the automatic regressor, against closed forms and scikit-learn's metrics."""

import json
import pickle
from dataclasses import replace
from functools import cache

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import metrics

import fastfood as ff
from fastfood._data.batch import Batch
from fastfood._losses import LOSSES, LossOptions
from fastfood._support.arrays import Rows
from fastfood._tabular.auto.selection.efforts import EFFORTS
from helpers import ROOT

QUICK = {"effort": "quick", "random_state": 0}
N = 4000


def problem(loss, width=3, n=2 * N):
    """Return X, y, and the function that the loss should find."""
    rng = np.random.default_rng(1)
    X = rng.uniform(-1, 1, (n, width))
    signal = X[:, 0] + (X[:, 1] * X[:, 2] if width == 3 else 0.5 * X[:, 1])
    mean = 2 * np.exp(signal)
    if loss == "poisson":
        return X, rng.poisson(mean).astype(float), mean
    if loss == "gamma":
        return X, mean * rng.gamma(3, 1 / 3, n), mean
    if loss == "tweedie":
        return X, rng.gamma(2 * rng.poisson(3 * mean**0.5), mean**0.5 / 6), mean
    noise = rng.exponential(size=n) - 1  # its mean is 0, its median -0.31, its 0.9 quantile 1.3
    if loss == "quantile":
        return X, 3 * signal + noise, 3 * signal + np.log(10) - 1
    if loss == "absolute_error":
        return X, 3 * signal + noise, 3 * signal + np.log(2) - 1
    wild = 1000 * (rng.random(n) < 0.01)
    return X, 3 * signal + 0.5 * rng.normal(size=n) + wild, 3 * signal


def regressor(loss, **more):
    return ff.AutoRegressor(loss=loss, quantile=0.9 if loss == "quantile" else None, **QUICK | more)


@cache
def fitted(loss):
    X, y, _ = problem(loss)
    return regressor(loss).fit(pd.DataFrame(X[:N], columns=list("abc")), y[:N])


def frame(X):
    return pd.DataFrame(X, columns=list("abc"))


NAMES = ["absolute_error", "huber", "quantile", "poisson", "gamma", "tweedie"]
each_loss = pytest.mark.parametrize("loss", NAMES)


@each_loss
def test_a_loss_finds_its_own_statistic(loss):
    X, _, truth = problem(loss)
    errors = fitted(loss).predict(frame(X[N:])) - truth[N:]
    # The quantiles at 0.85 and 0.93 are 0.36 away, and the mean is 0.31 from the median.
    assert abs(errors.mean()) < (0.2 if loss == "quantile" else 0.08)
    assert errors.std() < 0.2 * truth.std()


@pytest.mark.parametrize("loss", ["huber", "quantile", "tweedie"])
def test_wide_rows_follow_the_loss(loss, narrow):
    X, y, truth = problem(loss, width=130, n=6000)
    model = regressor(loss).fit(X[:5000], y[:5000])
    errors = model.predict(X[5000:]) - truth[5000:]
    assert abs(errors.mean()) < 0.12 and errors.std() < 0.3 * truth.std()
    low, high = model.predict_interval(X[5000:]).T
    assert np.mean((low <= y[5000:]) & (y[5000:] <= high)) > 0.85


@each_loss
def test_intervals_and_explanations(loss):
    X, y, _ = problem(loss)
    model, new = fitted(loss), frame(X[N:])
    low, high = model.predict_interval(new).T
    assert 0.88 < np.mean((low <= y[N:]) & (y[N:] <= high)) < 0.97
    found, predictions = model.explain(new[:50]), model.predict(new[:50])
    wanted = np.log(predictions) if loss in ("poisson", "gamma", "tweedie") else predictions
    assert_allclose(found.base_values + found.values.sum(axis=1), wanted, atol=1e-4)


@each_loss
def test_a_stored_model_serves_from_c(loss, installed, tmp_path):
    model, new = fitted(loss), frame(problem(loss)[0][N : N + 20])
    ff.save(model, tmp_path / "m")
    predict = installed.compile(ROOT / "libmckernel" / "examples" / "predict.c")
    served = predict(tmp_path / "m", input=new.to_csv(index=False))
    assert_allclose(np.array(served.split(), float), model.predict(new), rtol=1e-12)
    for again in (ff.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert again.get_params() == model.get_params()
        assert again.validation_scores_ == model.validation_scores_
        assert_array_equal(again.predict_interval(new), model.predict_interval(new))


@pytest.mark.parametrize("loss", sorted(LOSSES))
def test_the_gradient_is_that_of_the_loss(loss, rng):
    y, weights = rng.gamma(2, size=(30, 2)), rng.random(30)
    sample = Batch(Rows(y), y, weights)
    objective = LOSSES[loss].for_sample(sample, y.min(axis=0), LossOptions(loss, 0.8, 1.3))
    targets, (scores, step) = objective.encode(y), rng.normal(size=(2, 30, 2))
    gradient = objective.loss_and_gradient(scores, targets, weights)[1]
    ahead, behind = (
        objective.loss_and_gradient(scores + size * step, targets, weights)[0]
        for size in (1e-6, -1e-6)
    )
    assert (ahead - behind) / 2e-6 == pytest.approx(np.sum(gradient * step), rel=1e-5)


def test_a_median_of_products_gets_a_log_link_and_explanations_still_add_up(rng):
    X = rng.normal(size=(3000, 4))
    y = np.exp(X.sum(axis=1) / 2 + 0.2 * rng.normal(size=3000))
    model = regressor("absolute_error").fit(X, y)
    assert "log link" in model.summary()
    assert np.std(np.log(model.predict(X)) - X.sum(axis=1) / 2) < 0.04
    found = model.explain(X[:50])
    assert_allclose(found.outputs, model.predict(X[:50]), rtol=1e-5)
    assert stats.spearmanr(found.values[0], X[0] - X.mean(axis=0))[0] > 0.7


@pytest.mark.parametrize(("loss", "bad"), [("poisson", -1), ("tweedie", -0.5), ("gamma", 0)])
def test_a_target_outside_the_range_is_named(loss, bad, cli, workdir):
    X, y, _ = problem("gamma", n=100)
    y[37], weights = bad, np.arange(100) > 3
    for rows in (X, frame(X)):
        with pytest.raises(ValueError, match=f"row 37 of y the target is {bad}, but {loss}"):
            regressor(loss).fit(rows, y, weights)
    with pytest.raises(ValueError, match="row 37 of y"):
        ff.dask.fit(regressor(loss), da.from_array(X, (25, 3)), y)
    with pytest.raises(ValueError, match="row 7 of y_val"):
        regressor(loss).fit(X[:30], y[:30], X_val=X[30:], y_val=y[30:])
    frame(X).assign(y=y).to_csv("d.csv", index=False)
    cli(f"train d.csv --target y --objective {loss} -o m", status=1)
    assert "line 39" in cli.err and f"the target is {bad}" in cli.err
    assert regressor(loss).fit(X, y, np.arange(100) != 37).predict(X).min() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loss": "l1"}, "loss must be"),
        ({"loss": "quantile"}, "needs a quantile"),
        ({"loss": "quantile", "quantile": 90}, "quantile must"),
        ({"loss": "tweedie", "power": 0.5}, "power must be from 1"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        ff.AutoRegressor(**arguments).fit([[0], [1], [2]], [1, 2, 3])


@pytest.mark.parametrize("loss", ["quantile", "poisson"])
def test_dask_and_the_rows_beyond_the_sample(loss, monkeypatch):
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], sample_rows=3000))
    X, y, truth = problem(loss)
    errors = ff.dask.fit(regressor(loss), da.from_array(X, (2000, 3)), y).predict(X) - truth
    assert abs(errors.mean()) < 0.1 and errors.std() < 0.2 * truth.std()


def test_claims_with_an_exposure_from_a_file(cli, workdir, rng):
    X, _, rate = problem("poisson")
    exposure = rng.uniform(0, 1, len(X)).round(1)
    table = frame(X).assign(years=exposure, claims=rng.poisson(rate * exposure))
    table.to_csv("d.csv", index=False)
    cli("train d.csv --target claims --objective poisson --exposure years --effort quick -o m")
    model = ff.load("m")
    assert list(model.feature_names_in_) == list("abc")
    assert model.predict(frame(X)) @ exposure == pytest.approx(table.claims.sum(), rel=0.03)
    report = json.loads(cli("evaluate m d.csv --json"))
    known = table[exposure > 0]
    rates, predicted = known.claims / known.years, model.predict(known[list("abc")])
    assert report["r2"] == pytest.approx(
        metrics.r2_score(rates, predicted, sample_weight=known.years)
    )
    table.loc[5, ["years", "claims"]] = 0, 2
    table.to_csv("d.csv", index=False)
    cli("train d.csv --target claims --exposure years -o m", status=1)
    assert "line 7" in cli.err and "the exposure is 0" in cli.err


def reference_loss(loss, y, predicted, weights):
    if loss == "quantile":
        return metrics.mean_pinball_loss(y, predicted, sample_weight=weights, alpha=0.9)
    if loss == "absolute_error":
        return metrics.mean_absolute_error(y, predicted, sample_weight=weights)
    power = {"squared_error": 0, "poisson": 1, "tweedie": 1.5, "gamma": 2}[loss]
    return metrics.mean_tweedie_deviance(y, predicted, sample_weight=weights, power=power)


@pytest.mark.parametrize(
    ("loss", "width"),
    [
        ("squared_error", 3),
        ("squared_error", 130),
        ("gamma", 130),
        *((name, 3) for name in NAMES if name != "huber"),
    ],
)
def test_given_rows_are_scored_as_scikit_learn_scores_them(loss, width, rng, narrow):
    X, y, _ = problem(loss.replace("squared_error", "quantile"), width, n=3000)
    weights = rng.uniform(0.5, 2, 2400)
    model = regressor(loss).fit(
        X[:600], y[:600], X_val=X[600:], y_val=y[600:], sample_weight_val=weights
    )
    pair = y[600:], model.predict(X[600:])
    wanted = {
        "r2": metrics.r2_score(*pair, sample_weight=weights),
        "rmse": metrics.root_mean_squared_error(*pair, sample_weight=weights),
        "mae": metrics.mean_absolute_error(*pair, sample_weight=weights),
        "loss": reference_loss(loss, *pair, weights),
    }
    assert model.validation_scores_ == pytest.approx(wanted, rel=0.01, abs=0.005)
    assert "Trained on 600 rows" in model.summary() and "on 2,400 rows" in model.summary()


def test_given_rows_calibrate_and_are_not_learnt(rng):
    X = frame(rng.normal(size=(3000, 3))).assign(shop=["old"] * 2000 + ["new"] * 1000)
    X.loc[:999, "shop"] = "older"
    y = X.a + np.where(X.shop == "new", 5 * X.b, 0.1 * rng.normal(size=3000))
    with pytest.warns(UserWarning, match="unseen"):
        model = regressor("squared_error").fit(X[:2000], y[:2000], X_val=X[2000:], y_val=y[2000:])
        low, high = model.predict_interval(X[2000:]).T
    assert model.validation_scores_["r2"] < 0.1 and model.feature_importances_[1] < 0.01
    assert np.mean((low <= y[2000:]) & (y[2000:] <= high)) == pytest.approx(0.9, abs=0.03)


def test_the_scores_of_two_classes(rng, cli, workdir):
    X = frame(rng.integers(4, size=(4000, 3)))  # so that scores tie
    y = np.where(X.a + rng.normal(size=4000) > 3, "yes", "no")
    model = ff.AutoClassifier(**QUICK).fit(X[:1000], y[:1000], X_val=X[1000:], y_val=y[1000:])
    truth, chances = y[1000:] == "yes", model.predict_proba(X[1000:])[:, 1]
    wanted = {
        "accuracy": model.score(X[1000:], y[1000:]),
        "log_loss": metrics.log_loss(truth, chances),
        "roc_auc": metrics.roc_auc_score(truth, chances),
        "average_precision": metrics.average_precision_score(truth, chances),
    }
    assert model.validation_scores_ == pytest.approx(wanted, rel=0.01)
    assert "AUC 0." in model.summary() and "average precision" in model.summary()

    X[:1000].assign(y=y[:1000]).to_csv("a.csv", index=False)
    X[1000:].assign(y=y[1000:])[["y", "c", "b", "a"]].to_csv("b.csv", index=False)
    report = json.loads(cli("train a.csv --target y --validation b.csv --effort quick -o m --json"))
    assert report["held_out_rows"] == 0
    assert report["validation_roc_auc"] == pytest.approx(wanted["roc_auc"], abs=0.01)


def test_bad_validation_rows(rng):
    X, y = rng.normal(size=(60, 3)), np.arange(60) % 2
    for given, message in [
        ({"X_val": X}, "both X_val and y_val"),
        ({"X_val": X[:, :2], "y_val": y}, "X_val has 2 columns"),
        ({"X_val": X, "y_val": y[:5]}, "validation rows: inconsistent"),
        ({"X_val": X, "y_val": y + 1}, "label 2, which no training row has"),
    ]:
        with pytest.raises(ValueError, match=message):
            ff.AutoClassifier(**QUICK).fit(X, y, **given)


def test_a_notebook_shows_the_scores_and_keeps_names_as_text(rng):
    X = pd.DataFrame({"<script>": rng.normal(size=50)})
    model = regressor("squared_error")
    assert "Validation" not in model._repr_html_()
    model.fit(X, X["<script>"])
    for page in (model._repr_html_(), model._repr_mimebundle_()["text/html"]):
        assert "Validation on 50 rows: R^2" in page
        assert "&lt;script&gt;" in page[page.rindex("<pre>") :]
