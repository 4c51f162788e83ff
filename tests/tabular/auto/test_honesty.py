"""The reported score against fresh rows, forecasts, and odd targets."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import fastfood as ff
from fastfood._tabular.auto.table.fourier.ensembles import FourierCandidate

QUICK = {"effort": "quick", "random_state": 0}


def regressor(**more):
    return ff.AutoRegressor(**QUICK, **more)


def rmse(predictions, y):
    return np.sqrt(np.mean((predictions - y) ** 2))


@pytest.mark.slow
def test_noise_in_many_columns_scores_as_noise():
    accuracies, scores, coverages = [], [], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(1080, 100)), rng.normal(size=1080)
        model, classifier = regressor().fit(X[:80], y[:80]), ff.AutoClassifier(**QUICK)
        low, high = model.predict_interval(X[80:]).T
        scores.append(model.validation_scores_["r2"])
        coverages.append(np.mean((low < y[80:]) & (y[80:] < high)))
        accuracies.append(classifier.fit(X[:80], y[:80] > 0).validation_scores_["accuracy"])
        assert "too uncertain" in classifier.summary()
    assert np.mean(scores) < 0.03 and np.mean(accuracies) < 0.57 and np.mean(coverages) > 0.87


def test_the_margin_of_error_is_the_binomial_one(rng):
    X = rng.normal(size=(1000, 2))
    model = ff.AutoClassifier(**QUICK).fit(X, rng.random(1000) < expit(X[:, 0]))
    accuracy = model.validation_scores_["accuracy"]
    margin = float(re.search(r"at 95%, is (\S+)", model.summary())[1])
    assert 1 <= margin / (1.96 * np.sqrt(accuracy * (1 - accuracy) / 1000)) < 1.5


@pytest.mark.parametrize("split", ["groups", "order"])
def test_level_means_do_not_leak_a_fold_s_labels(split, rng):
    unit = np.arange(3000) // 30
    X = pd.DataFrame({"code": [f"c{k}" for k in rng.integers(40, size=100)[unit]]})
    X["x"], y = rng.normal(size=3000), rng.normal(size=100)[unit] + rng.normal(size=3000) / 3
    assert regressor().fit(X, y, **{split: unit}).validation_scores_["r2"] < 0.06


def test_a_candidate_unlike_its_folds_is_left_out(rng, monkeypatch):
    add_to = FourierCandidate.add_to
    monkeypatch.setattr(
        FourierCandidate, "add_to", lambda *given: add_to(*given[:2], -3 * given[2])
    )
    X = rng.normal(size=(900, 2))
    y = X[:, 0] + X[:, 0] * X[:, 1]
    model = regressor().fit(X, y)
    assert "Fourier features" not in model.summary()
    assert abs(model.score(X, y) - model.validation_scores_["r2"]) < 0.1


def test_r2_with_an_order_is_against_the_latest_rows_own_variance(rng):
    day = np.arange(2000)
    X = pd.DataFrame({"day": day, "x": rng.normal(size=2000)})
    y = 10 * np.minimum(day, 1000) / 1000 + rng.normal(size=2000)
    assert abs(regressor().fit(X, y, order="day").validation_scores_["r2"]) < 0.1


def test_a_late_shift_is_learnt(rng):
    X = pd.DataFrame({"day": np.arange(2200), "x": rng.normal(size=2200)})
    truth = X.x + 3 * (X.day > 1850)
    model = regressor().fit(X[:2000], truth[:2000] + rng.normal(size=2000) / 3, order="day")
    assert rmse(model.predict(X[2000:]), truth[2000:]) < 0.3


def test_a_rare_class_that_the_latest_rows_lack_is_still_learnt():
    rng = np.random.default_rng(47)
    X = rng.normal(size=(9500, 5))
    y = rng.random(9500) < 1 / (1 + np.exp(6.5 - 2 * X[:, 0]))
    assert not y[1200:1500].any()
    model = ff.AutoClassifier(effort="quick", random_state=0)
    chances = model.fit(X[:1500], y[:1500], order=np.arange(1500)).predict_proba(X[1500:])[:, 1]
    assert chances[y[1500:]].mean() > 2 * y.mean()


def test_a_trend_does_not_imitate_the_seasons(rng):
    days = np.arange(4 * 365 + 200)
    X = pd.DataFrame({"date": pd.Timestamp("2015-01-01") + pd.to_timedelta(days, "D")})
    truth, n = days / 1000 + 2 * np.sin(2 * np.pi * days / 365.25), 3 * 365 + 270
    model = regressor().fit(X[:n], truth[:n] + rng.normal(size=n) / 3, order="date")
    assert rmse(model.predict(X[n:]), truth[n:]) < 0.2


def test_each_shop_is_forecast_at_its_recent_level(rng):
    day, shop = np.divmod(np.arange(8000), 20)
    levels = 0.08 * rng.normal(size=(400, 20)).cumsum(axis=0)
    X = pd.DataFrame({"day": day, "shop": shop}).astype({"shop": "category"})
    y = levels + rng.normal(size=levels.shape) / 3
    forecast = regressor().fit(X, y.ravel(), order="day").predict(X[-20:].assign(day=400))
    assert rmse(forecast, levels[-1]) < rmse(y[-40:].mean(axis=0), levels[-1])


def test_a_hidden_log_link_keeps_the_mean_and_the_sum_of_explanations(rng):
    X = rng.normal(size=(4000, 3))
    mean = np.exp(X[:, 0] + X[:, 1] / 2)
    model = regressor().fit(X, mean * rng.exponential(size=4000))
    found, predictions = model.explain(X), model.predict(X)
    assert "a log link" in model.summary() and abs(predictions.sum() / mean.sum() - 1) < 0.1
    assert_allclose(found.base_values + found.values.sum(axis=1), predictions, rtol=1e-4, atol=1e-4)


def test_a_wild_target_is_named(rng):
    X = rng.normal(size=(500, 2))
    y = X[:, 0] + np.where(np.arange(500) == 321, 1e7, 0)
    with pytest.warns(UserWarning, match="1e\\+07 in row 321 .* 'absolute_error'"):
        regressor().fit(X, y)


def test_the_command_names_a_wild_target_s_line(rng, tmp_path, capsys):
    from fastfood._cli.main import main

    table = pd.DataFrame(rng.normal(size=(500, 2)), columns=["x", "y"])
    table.loc[321, "y"] = 1e7
    table.to_csv(path := tmp_path / "t.csv", index=False)
    main(["train", str(path), "--target", "y", "--holdout", "0", "-o", str(tmp_path / "m.mck")])
    assert re.search("(row 322|line 323)", capsys.readouterr().err)


def test_a_tiny_target_is_learnt_like_any_other(rng):
    X = rng.normal(size=(300, 2))
    model = regressor().fit(X, 1e-200 * X[:, 0])
    assert rmse(1e200 * model.predict(X), X[:, 0]) < 0.05


@pytest.mark.parametrize("width", [3, 140])
def test_quantiles_respect_a_mass_at_zero(width, rng, tmp_path):
    X = rng.normal(size=(3000, width))
    y = (rng.random(3000) < 0.2) * rng.gamma(2, 100, 3000)
    ff.save(regressor().fit(X[:1500], y[:1500]), tmp_path / "m.mck")
    median, high = ff.load(tmp_path / "m.mck").predict_quantiles(X[1500:], [0.5, 0.9]).T
    assert_array_equal(median, 0)
    assert abs(np.mean(y[1500:] <= high) - 0.9) < 0.03


def test_sets_by_class_hold_a_rare_class(rng):
    X = rng.normal(size=(20_000, 2))
    y = rng.random(20_000) < expit(X[:, 0] - 3.5)
    model = ff.AutoClassifier(**QUICK).fit(X[:8000], y[:8000])
    X, y = X[8000:], y[8000:]
    sets = model.predict_set(X, by_class=True)
    assert model.predict_set(X)[y, 1].mean() < 0.1 and sets.any(axis=1).all()
    assert 0.85 < sets[y, 1].mean() < 0.96 and 0.87 < sets[~y, 0].mean() < 0.93
