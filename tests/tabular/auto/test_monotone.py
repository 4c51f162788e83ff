"""Monotone columns, swept far beyond their training values on data that argues against them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

import fastfood as ff
from fastfood._tabular.auto.table.additive.monotone import constrained_solution

QUICK = {"effort": "quick", "random_state": 0}
SWEEP = np.concatenate([[-1e9, -50], np.linspace(-12, 12, 1500), [50, 1e9]])


def table(rng, n=2000, extra=0):
    X = pd.DataFrame(rng.normal(size=(n, 3 + extra))).add_prefix("x")
    X["x0"] = X.x0.round(2).mask(rng.random(n) < 0.05)  # exact values repeat, and some are missing
    X["shop"] = rng.choice(list("abc"), n)
    X["when"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(400, size=n), "D")
    x0 = X.x0.fillna(0)
    y = x0 + np.sin(4 * x0) + x0 * X.x2 - X.x1 + np.cos(3 * X.x1) + X.x2**2
    y += X.when.dt.day_of_week / 4 + (X.when - X.when.min()).dt.days / 200
    return X, y + 0.2 * rng.normal(size=n)


def steps(predict, X, column, values):
    rows = X.iloc[np.repeat(np.arange(8), len(values))].assign(**{column: np.tile(values, 8)})
    return np.diff(predict(rows).reshape(8, -1))


@pytest.mark.parametrize(
    ("loss", "extra"),
    [
        ("squared_error", 0),
        ("absolute_error", 0),
        ("poisson", 0),
        ("gamma", 130),
        ("classes", 0),
        ("classes", 130),
    ],
)
def test_every_row_is_monotone_at_every_value(loss, extra, rng, tmp_path, narrow):
    X, y = table(rng, extra=extra)
    constraints = {"x0": 1, "x1": -1, "when": 1}
    if loss == "classes":
        model = ff.AutoClassifier(monotonic_cst=constraints, **QUICK).fit(X, y > 2)
    else:
        model = ff.AutoRegressor(loss=loss, monotonic_cst=constraints, **QUICK)
        model.fit(X, y if loss == "squared_error" else np.exp(y / 3))
    ff.save(model, tmp_path / "m")
    model = ff.load(tmp_path / "m")
    assert model.monotonic_cst == constraints
    predict = getattr(model, "decision_function", model.predict)
    days = pd.date_range("2020-01-01", "2029-01-01", freq="41h").to_numpy()
    for column, values in (("x0", SWEEP), ("x1", SWEEP), ("when", days)):
        rises = constraints[column] * steps(predict, X, column, values)
        assert rises.min() >= 0 and rises.sum(axis=1).min() > 0


def test_the_other_columns_still_interact(rng):
    X = rng.uniform(-2, 2, (6000, 3))
    y = np.tanh(2 * X[:, 0]) + np.sin(X[:, 1] * X[:, 2])
    model = ff.AutoRegressor(monotonic_cst=[1, 0, 0], **QUICK).fit(X[:4000], y[:4000])
    assert model.score(X[4000:], y[4000:]) > 0.98


def test_repeated_rows_do_not_break_the_order(rng):
    values = np.arange(60.0)
    x = rng.choice(values, 600)
    y = x / 60 + rng.normal(size=60)[x.astype(int)]
    model = ff.AutoRegressor(monotonic_cst={0: 1}, **QUICK).fit(x[:, None], y)
    assert np.diff(model.predict(values[:, None])).min() >= 0


def test_the_constrained_solution_is_scipy_s(rng):
    A, b = rng.normal(size=(40, 6)), rng.normal(size=(40, 1))
    factor, free = np.linalg.cholesky(A.T @ A).T, np.linalg.lstsq(A, b, rcond=None)[0]
    wanted = lsq_linear(A, b[:, 0], ([0, 0, 0, 0, -np.inf, -np.inf], np.inf), method="bvls").x
    assert free[:4].min() < 0
    np.testing.assert_allclose(
        constrained_solution(factor, free, np.eye(6)[:4])[:, 0], wanted, atol=1e-9
    )


def test_what_cannot_be_constrained_is_refused(rng):
    X, y = table(rng, 200)
    for constraints, message in [
        ({"shop": 1}, "only a number or a time .* 'shop' is read as: 3 categories"),
        ({"price": 1}, "'price', which is not among the features"),
        ({"x0": 2}, "takes -1, 0 or 1"),
        ([1, 0], "a value for each of X's 5 columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            ff.AutoRegressor(monotonic_cst=constraints, **QUICK).fit(X, y)
    with pytest.raises(ValueError, match="needs two classes, but y has 3"):
        ff.AutoClassifier(monotonic_cst={"x0": 1}, **QUICK).fit(X, X.shop)
    with pytest.raises(ValueError, match="images or signals"):
        ff.AutoRegressor(monotonic_cst={0: 1}).fit(rng.random((20, 8, 8)), y[:20])


def test_the_flags(cli, workdir, rng):
    X, y = table(rng, 600)
    X.assign(y=y).to_csv("d.csv", index=False)
    cli("train d.csv --target y --increasing x0,when --decreasing x1 --effort quick -o m")
    assert ff.load("m").monotonic_cst == {"x0": 1, "when": 1, "x1": -1}
    assert steps(ff.load("m").predict, X, "x0", SWEEP).min() >= 0
    for flags, message in [
        ("--increasing y", "not a feature"),
        ("--increasing x0 --decreasing x0", "both"),
        ("--increasing x0 --loss huber", "guides the search"),
        ("--objective poisson --quantile 0.5", "--quantile is for --objective quantile"),
    ]:
        cli(f"train d.csv --target y {flags} -o m", status=1)
        assert message in cli.err
