"""Scores, intervals and sets that hold on the next rows."""

import json
import pickle
import warnings
from dataclasses import replace

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit, softmax
from sklearn.model_selection import GroupKFold, cross_validate

import fastfood as ff
from fastfood._tabular.auto.selection.efforts import EFFORTS

QUICK = {"effort": "quick", "random_state": 0}


def regressor():
    return ff.AutoRegressor(**QUICK)


def classifier():
    return ff.AutoClassifier(**QUICK)


def is_covered(model, X, y, coverage=0.9):
    low, high = model.predict_interval(X, coverage).T
    return (low <= y) & (y <= high)


def validation_score(model):
    return float(model.summary().split("R^2 ")[1].split(",")[0])


def visits(rng, n_customers, each, width=3):
    """A customer's own effect is as large as the signal, and its traits give it away."""
    customer = np.arange(n_customers).repeat(each)
    X = pd.DataFrame(rng.normal(size=(n_customers, width))[customer]).add_prefix("trait")
    y = X.trait0 + rng.normal(size=n_customers)[customer] + 0.1 * rng.normal(size=len(X))
    return X.assign(customer=[f"c{k}" for k in customer], dose=rng.normal(size=len(X))), y


@pytest.mark.parametrize("sample_rows", [1 << 20, 1500])
def test_groups_give_the_score_and_coverage_of_new_groups(sample_rows, monkeypatch, rng):
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], sample_rows=sample_rows))
    (X, y), (new, truth) = visits(rng, 400, 6), visits(rng, 2000, 1)
    model = regressor().fit(X, y, groups="customer")
    assert abs(is_covered(model, new.drop(columns="customer"), truth).mean() - 0.9) < 0.045
    assert abs(validation_score(model) - 0.5) < 0.1 and "whole groups" in model.summary()


def test_groups_of_wide_rows(rng):
    X, y = visits(rng, 150, 4, 140)
    model = regressor().fit(X.drop(columns="customer").to_numpy(), y, groups=X.customer)
    assert validation_score(model) < 0.55


def drifting(rng, count):
    X = pd.DataFrame(rng.normal(size=(count, 2)), columns=["a", "b"])
    y = X.a + 3 * np.arange(count) / count * X.b + 0.3 * rng.normal(size=count)
    return X, y, pd.Series(pd.date_range("2024-01-01", periods=count, freq="h"))


def test_an_order_gives_the_coverage_of_the_next_period(rng):
    X, y, when = drifting(rng, 3300)
    mixed = rng.permutation(3000)
    model = regressor().fit(X.iloc[mixed], y[mixed], order=when[mixed])
    assert is_covered(model, X[3000:], y[3000:]).mean() > 0.83 and "latest" in model.summary()
    assert is_covered(regressor().fit(X[:3000], y[:3000]), X[3000:], y[3000:]).mean() < 0.75
    for same in (when[mixed].astype(str).tolist(), mixed):
        again = regressor().fit(X.iloc[mixed], y[mixed], order=same)
        assert abs(validation_score(again) - validation_score(model)) < 0.03


def test_files_dask_and_routing_hold_out_the_same_way(cli, rng):
    X, y = visits(rng, 200, 6)
    X, y = X.round(5).assign(day=np.arange(len(X)) // 12 * 1.5), y.round(5)
    X.assign(y=y).to_csv("d.csv", index=False)
    parts = dd.from_pandas(X.assign(y=y), 3)
    for given in ({"groups": "customer"}, {"order": "day"}, {"groups": "customer", "order": "day"}):
        expected = regressor().fit(X, y, **given).predict_interval(X)
        flags = " ".join(f"--{name} {column}" for name, column in given.items())
        cli(f"train d.csv --target y --effort quick --holdout 0 {flags} -o m")
        assert_allclose(ff.load("m").predict_interval(X), expected, atol=1e-6)
        on_dask = ff.dask.fit(regressor(), parts[list(X)], parts.y, **given)
        assert_allclose(on_dask.predict_interval(X), expected, atol=1e-6)
        report = json.loads(cli(f"train d.csv --target y --effort quick {flags} -o m --json"))
        assert report["held_out_rows"] == 120 and report["held_out_r2"] < 0.8
    with sklearn.config_context(enable_metadata_routing=True):
        routed, params = regressor().set_fit_request(groups=True), {"groups": X.customer}
        found = cross_validate(routed, X, y, cv=GroupKFold(2), params=params, return_estimator=True)
    assert "whole groups, 100 in all" in found["estimator"][0].summary()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": [1, 2, 3]}, "groups must have a value for each of 40 rows"),
        ({"order": np.arange(41)}, "order must have a value for each of 40 rows"),
        ({"groups": "client"}, "'client' is no column of X, which has 'a'"),
        ({"groups": [1, 2] * 20}, "groups has 2 different"),
        ({"order": np.ones(40)}, "order has 1 different"),
        ({"groups": [None, *range(39)]}, "row 0.*it is missing"),
        ({"order": ["soon"] * 40}, "a number or a time.*'soon'"),
    ],
)
def test_bad_groups_and_orders(given, message, rng):
    with pytest.raises(ValueError, match=message):
        regressor().fit(pd.DataFrame({"a": rng.normal(size=40)}), rng.normal(size=40), **given)


@pytest.mark.parametrize("n_groups", [3, 4, 7])
def test_a_few_uneven_groups_end_in_a_model(n_groups, rng):
    X = rng.normal(size=(300, 2))
    groups = np.minimum(np.arange(300), n_groups - 1)
    assert classifier().fit(X, X[:, 0] > 0, groups=groups).predict_set(X).any(axis=1).all()
    assert np.isfinite(regressor().fit(X, X[:, 0], order=groups).predict_interval(X)).all()


def test_near_twins_are_said_once_and_only_if_there_are_some(rng):
    X = rng.lognormal(size=(200, 4)).repeat(4, axis=0) + 1e-4 * rng.normal(size=(800, 4))
    with pytest.warns(UserWarning, match="groups=") as said:
        regressor().fit(X, X[:, 0])
    assert len(said) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        regressor().fit(X, X[:, 0], groups=np.arange(800) // 4)
        for rows in (X[::4], rng.normal(size=(800, 1)), rng.integers(3, size=(800, 3))):
            regressor().fit(rows, rng.normal(size=len(rows)))


def test_quantiles_follow_the_row_s_own_spread_and_skew(rng):
    X = pd.DataFrame({"x": rng.normal(size=12000), "age": rng.random(12000)})
    X["meter"] = rng.choice(["new", "old"], 12000, p=[0.8, 0.2])
    scale = np.where(X.meter == "old", 3, 1) * 0.2 * 5 ** X.age.to_numpy()
    y, levels = X.x + scale * (rng.exponential(size=12000) - 1), [0.05, 0.5, 0.95]
    model = regressor().fit(X[:6000], y[:6000])
    truth = X.x.to_numpy()[:, None] + scale[:, None] * (stats.expon.ppf(levels) - 1)
    assert (
        np.median(abs(model.predict_quantiles(X, levels) - truth) / scale[:, None], 0).max() < 0.2
    )
    bounds = (model.predict_interval(X) - X[["x"]].to_numpy()) / scale[:, None] + 1
    covered = pd.Series(np.diff(stats.expon.cdf(bounds))[:, 0])  # each row's exact chance
    for kinds in (X.meter, X.age > 0.7):
        assert (abs(covered.groupby(kinds).mean() - 0.9) < 0.04).all()
    many = pickle.loads(pickle.dumps(model)).predict_quantiles(X, [1e-9, 0.01, 0.4, 0.6, 1 - 1e-9])
    assert (np.diff(many) > 0).all()
    with pytest.raises(ValueError, match="each of quantiles must lie between 0 and 1"):
        model.predict_quantiles(X, [0.5, 1])


@pytest.mark.parametrize("width", [3, 140])
def test_what_was_never_negative_never_is(width, rng, tmp_path):
    X = rng.normal(size=(600, width))
    Y = np.column_stack([rng.poisson(np.exp(X[:, 0] - 1)), X[:, 0]])
    ff.save(regressor().fit(X, Y), tmp_path / "m")
    model = ff.load(tmp_path / "m")
    for found in (model.predict(2 * X), model.predict_quantiles(2 * X, [0.01, 0.5])):
        assert found[:, 0].min() == 0 and found[:, 1].min() < -1


def test_uneven_weights_leave_the_coverage(rng):
    X = rng.normal(size=(4000, 2))
    y = X[:, 0] + 0.5 * rng.normal(size=4000)
    for _ in range(3):
        model = regressor().fit(X[:800], y[:800], rng.lognormal(0, 3, 800))
        assert abs(is_covered(model, X[800:], y[800:]).mean() - 0.9) < 0.05


def test_sets_cover_as_asked_and_are_never_empty(rng):
    X = rng.normal(size=(8000, 5))
    y = (softmax(1.5 * X, axis=1).cumsum(axis=1) < rng.random((8000, 1))).sum(axis=1)
    model = pickle.loads(pickle.dumps(classifier().fit(X[:3000], y[:3000])))
    for coverage in (0.7, 0.9, 0.98):
        sets = model.predict_set(X[3000:], coverage)
        assert abs(sets[np.arange(5000), y[3000:]].mean() - coverage) < 0.025
    assert (model.predict_set(X, 0.01).sum(axis=1) == 1).all() and sets.dtype == bool


def test_a_matrix_of_labels(rng, cli):
    X = rng.normal(size=(4000, 3))
    truth = expit(np.column_stack([2 * X[:, 0], 2 * X[:, 1] * X[:, 2], X[:, 0] - 3]))
    Y = rng.random(truth.shape) < truth
    ff.save(classifier().fit(X, Y), "m")
    on_dask = ff.dask.fit(classifier(), da.from_array(X, (1500, 3)), Y)
    for model in (ff.load("m"), pickle.loads(pickle.dumps(on_dask))):
        assert abs(model.predict_proba(X) - truth).mean() < 0.04 and len(model.classes_) == 3
        assert_array_equal(model.predict(X), model.predict_proba(X) > 0.5)
    np.save("X.npy", X[:9])
    printed = np.loadtxt(cli("predict m X.npy --proba").splitlines()[1:], delimiter=",")
    assert_allclose(printed, np.hstack([model.predict(X[:9]), model.predict_proba(X[:9])]))
    with pytest.raises(ValueError, match="only 0 and 1, but y has 2"):
        classifier().fit(X, 2 * Y)


def test_series_of_unequal_lengths(rng):
    pace = rng.uniform(0.3, 0.9, 160)
    series = [np.sin(own * np.arange(rng.integers(30, 70))[:, None] + [0, 1]) for own in pace]
    model = regressor().fit(series[:120], pace[:120], groups=np.arange(120) // 3)
    assert model.score(series[120:], pace[120:]) > 0.9
    longer = [np.sin(0.5 * np.arange(200)[:, None] + [0, 1])]
    assert abs(pickle.loads(pickle.dumps(model)).predict_interval(longer) - 0.5).max() < 0.2
    with pytest.raises(ValueError, match="1 channel"):
        model.predict([np.ones(40), np.ones(50)])


@pytest.mark.parametrize("names", [[2021, 2022, 7], [0, 1, 2], [("a", 1), ("a", 2), ("b", 1)]])
def test_integers_and_tuples_are_names(names, rng):
    X = pd.DataFrame(rng.normal(size=(100, 3)), columns=pd.Index(names))
    model = pickle.loads(pickle.dumps(regressor().fit(X, X @ np.array([3, -1, 0.5]))))
    for same in (X.iloc[:, ::-1], X.to_numpy(), pd.DataFrame(X.to_numpy())):
        assert_array_equal(model.predict(same), model.predict(X))


@pytest.mark.parametrize("cell", [1e7, -1e300])
def test_a_wild_cell_does_not_hide_a_joint_change(cell, rng):
    X, Y = rng.normal(size=(2, 300, 1)) + 0.05 * rng.normal(size=(2, 300, 3))
    X[7, 0] = cell
    assert ff.two_sample_test(X, Y + np.array([0.15, 0, 0])).pvalue < 0.01


def test_the_commands_give_quantiles_coverage_and_curves(cli, workdir, rng):
    X, y, _ = drifting(rng, 600)
    X.assign(y=y, kind=np.where(y > 0, "$up$", "down")).to_csv("d.csv", index=False)
    cli("train d.csv --target y --drop kind --effort quick -o m")
    header, *lines = cli("predict m d.csv --quantiles 0.1,0.9").splitlines()
    assert header == "prediction,q(0.1),q(0.9)"
    expected = ff.load("m").predict_quantiles(X, [0.1, 0.9])
    assert_allclose(np.loadtxt(lines, delimiter=",")[:, 1:], expected, atol=1e-6)
    report = json.loads(cli("evaluate m d.csv --json --plot p.svg"))
    assert_allclose(report["coverage"], is_covered(ff.load("m"), X, y).mean())
    assert all(
        title in (workdir / "p.svg").read_text("utf-8") for title in ("Coverage", "Effect of b")
    )
    cli("train d.csv --target kind --drop y --effort quick -o m")
    assert json.loads(cli("evaluate m d.csv --json --plot p.svg"))["coverage"] > 0.87
    assert "Reliability" in (workdir / "p.svg").read_text("utf-8")
    cli("predict m d.csv --quantiles 0.5", 1)
    cli("train d.csv --target y --groups nobody -o m", 1)
