"""Answers that a user checks first: totals, validation scores, bounds, and small changes."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics

import fastfood as ff


def regressor(**arguments):
    return ff.AutoRegressor(effort="quick", random_state=0, **arguments)


def policies(n_rows, rng):
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["age", "power", "miles"])
    years = rng.uniform(0.1, 1, n_rows)
    rate = 0.2 * np.exp(0.3 * X.age + 0.8 * np.tanh(X.power) * np.tanh(X.miles))
    return X.assign(years=years), rng.poisson(rate * years)


@pytest.mark.parametrize("loss", ["squared_error", "poisson", "tweedie", "gamma"])
def test_weighted_totals_match(loss, rng):
    X, claims = policies(4000, rng)
    y = claims / X.years + (0.05 if loss == "gamma" else 0)
    model = regressor(loss=loss).fit(X, y, sample_weight="years")
    assert model.predict(X) @ X.years == pytest.approx(y @ X.years, rel=0.01)
    by_value = regressor(loss=loss).fit(X.drop(columns="years"), y, sample_weight=X.years)
    assert_allclose(by_value.predict(X.drop(columns="years")), model.predict(X))


def test_evaluate_reports_the_models_loss_and_totals(cli, rng):
    X, claims = policies(3000, rng)
    X.assign(claims=claims)[:2000].to_csv("known.csv", index=False)
    X.assign(claims=claims)[2000:].to_csv("new.csv", index=False)
    cli("train known.csv --target claims --objective poisson --exposure years --effort quick -o m")
    report = json.loads(cli("evaluate m new.csv --json --plot plot.svg"))
    X, claims = X[2000:], claims[2000:]
    rates = ff.load("m").predict(X.drop(columns="years"))
    deviance = metrics.mean_poisson_deviance(claims / X.years, rates, sample_weight=X.years)
    assert report["loss"] == pytest.approx(deviance, rel=1e-5)
    assert report["actual_over_expected"] == pytest.approx(claims.sum() / (rates @ X.years), 1e-5)
    with open("plot.svg", encoding="utf-8") as plot:
        assert "Actual against expected" in plot.read()


@pytest.mark.slow
def test_a_line_for_each_subject_is_learnt_as_well_as_validation_says(rng):
    ages, slopes, levels = rng.integers(40, 80, 30), rng.normal(size=30), 5 * rng.normal(size=30)
    subject, time = rng.integers(30, size=3600), rng.uniform(0, 1, 3600)
    X = np.c_[subject, ages[subject], time, rng.lognormal(size=(3600, 5))]
    y = levels[subject] + 3 * slopes[subject] * time
    model = ff.AutoRegressor(random_state=0).fit(X[:3000], y[:3000])
    error = metrics.root_mean_squared_error(y[3000:], model.predict(X[3000:]))
    assert error < min(0.03 * y.std(), 1.2 * model.validation_scores_["rmse"])


def test_a_wild_validation_target_is_named_and_harmless(rng):
    X = rng.normal(size=(1600, 3))
    y = 50 + 10 * X[:, 0] + 5 * np.sin(2 * X[:, 1]) + rng.normal(size=1600)
    y_val = np.where(np.arange(400) == 7, -9999, y[1200:])
    with pytest.warns(UserWarning, match="row 7 of the validation rows"):
        model = regressor().fit(X[:1200], y[:1200], X_val=X[1200:], y_val=y_val)
    assert model.score(X[1200:], y[1200:]) > 0.98


def test_validation_scores_are_of_the_targets_as_given(rng):
    X = rng.normal(size=(800, 3))
    y = np.exp(2 + X[:, 0] + 0.2 * rng.normal(size=800))
    y[600::10] = -40
    model = regressor().fit(X[:600], y[:600], X_val=X[600:], y_val=y[600:])
    assert model.validation_scores_["r2"] == pytest.approx(model.score(X[600:], y[600:]), abs=0.05)


def test_validation_frames_are_matched_by_name(rng):
    X = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
    Y = pd.DataFrame({"p": X.a, "q": 10 - X.b})
    ordered, swapped = (
        regressor().fit(X[:300], Y[:300], X_val=X.iloc[300:, ::k], y_val=Y.iloc[300:, ::k])
        for k in (1, -1)
    )
    assert_array_equal(swapped.predict(X), ordered.predict(X))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("loss", ["poisson", "squared_error"])
@pytest.mark.parametrize("n_events", [1, 2, 5])
def test_intervals_of_rare_events_hold_zero(loss, n_events, rng):
    X, y = rng.normal(size=(600, 3)), np.arange(400) < n_events
    low, _ = regressor(loss=loss).fit(X[:400], 1.0 * y).predict_interval(X[400:]).T
    assert np.mean(low == 0) > 0.9


@pytest.mark.parametrize("sign", [1, -1])
def test_quantiles_are_monotone(sign, rng):
    X = np.c_[rng.uniform(0, 10, 1500), rng.normal(size=1500)]
    rise = np.minimum(X[:, 0], 5)
    y = sign * (rise + X[:, 1] + rng.exponential(size=1500) * (0.5 + rise / 2))
    model = regressor(monotonic_cst=[sign, 0]).fit(X, y)
    for other in (-2, 0, 1):
        grid = np.c_[np.linspace(-5, 15, 201), np.full(201, other)]
        steps = np.diff(model.predict_quantiles(grid, [0.05, 0.5, 0.95]), axis=0)
        assert (sign * steps).min() > -1e-5


def test_the_last_digits_do_not_move_predictions(rng):
    hours, others = rng.integers(0, 24 * 30, 2000), rng.normal(size=(2000, 2))
    y = np.sin(hours * np.pi / 6) + others[:, 0] / 3 + rng.normal(size=2000) / 5
    X, same = (
        np.c_[np.sin(h * np.pi / 12), np.cos(h * np.pi / 12), others] for h in (hours, hours % 24)
    )
    model = regressor().fit(X, y)
    assert_allclose(model.predict(same), model.predict(X), atol=1e-3)


def test_wild_targets_need_no_gap_in_their_sizes(rng):
    X = rng.normal(size=(3000, 3))
    y = np.exp(0.8 + 0.6 * X[:, 0] + rng.normal(0, 0.2, 3000))
    y[:8] = [90, 400, 2_000, 9_000, 30_000, 90_000, 150_000, 220_000]
    with pytest.warns(UserWarning, match="variance"):
        regressor().fit(X, y)


@pytest.mark.slow
def test_a_step_and_a_skewed_column_are_found_among_700(rng):
    X = rng.lognormal(0, 1.5, size=(3000, 700))
    y = np.log(X[:, 311]) + 2 * (X[:, 640] > 3) + 0.3 * rng.normal(size=3000)
    assert np.std(regressor().fit(X[:2000], y[:2000]).predict(X[2000:]) - y[2000:]) < 0.4


@pytest.mark.parametrize(
    ("start", "step", "wild"), [(0, 1, 1e9), (0, 0.1, 1e15), (1.7e9, 9, 0), (0, 1e-9, -999)]
)
def test_values_beside_a_wild_one_are_not_taken_for_rounding(start, step, wild, rng):
    k = rng.integers(6, size=300)
    X = np.where(np.arange(300) == 0, wild, start + step * k)[:, None]
    assert regressor().fit(X, k % 3).score(X[1:], k[1:] % 3) > 0.99
