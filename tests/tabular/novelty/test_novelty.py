"""The detector of novel rows, against dense formulas and on raw tables."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import is_outlier_detector
from sklearn.metrics import roc_auc_score
from sklearn.utils.estimator_checks import check_estimator

import fastfood as ff
from fastfood._solvers.ridge.sums import Features
from fastfood._support.arrays import Rows
from fastfood._tabular.novelty import fit
from helpers import ROOT


def ring(count, rng):
    angles = rng.uniform(0, 2 * np.pi, count)
    X = np.column_stack([np.cos(angles), np.sin(angles), rng.normal(size=count)])
    return (X + 0.05 * rng.normal(size=X.shape)) * [1, 1e6, 1e-6]


def sales(count, rng, start="2024-01-01"):
    shop = rng.choice(["north", "south", "east"], count)
    hours = pd.to_timedelta(24 * rng.integers(60, size=count) + rng.integers(9, 17, count), "h")
    return pd.DataFrame(
        {
            "shop": shop,
            "price": np.round(np.where(shop == "north", 50, 10) + rng.normal(size=count), 2),
            "age": np.where(rng.random(count) < 0.2, np.nan, rng.integers(18, 80, count)),
            "when": pd.Timestamp(start) + hours,
            "currency": "EUR",
        }
    )


def detector(contamination=0.01, **options):
    return ff.NoveltyDetector(contamination, random_state=0, **options)


def test_leave_one_out_equals_fitting_without_the_row(rng):
    X = rng.normal(size=(30, 3)).astype(np.float32)
    made = ff._binding.MapSpec(3, 16, np.array(1.0), 0, "orthogonal").build("rbf")
    features = Features(ff._binding.MapModel.create(made, 1, is_double=True), 1)
    ellipsoid = fit.Ellipsoid(features, fit._sums(features, Rows(X)))
    F, expected = features.of(Rows(X)), []
    for row in range(30):
        others = np.delete(F, row, axis=0)
        away = F[row] - others.mean(axis=0)
        covariance = (28 * np.cov(others.T) + 30e-5 * np.eye(16)) / 29
        expected.append(np.log(away @ np.linalg.solve(covariance, away) + 0.01))
    assert_allclose(ellipsoid.held_out_novelty(Rows(X), np.ones(30, bool)), expected, atol=1e-6)


@pytest.mark.every_isa
def test_c_scores_the_mahalanobis_distance(rng, monkeypatch):
    monkeypatch.setattr("fastfood._tabular.novelty.coordinates._CENTRE_WEIGHT", 0)
    stored, store = [], ff._binding.TableModel.set_distance
    monkeypatch.setattr(
        ff._binding.TableModel, "set_distance", lambda *given: stored.extend(given) or store(*given)
    )
    X, new = ring(200, rng), ring(70, rng)
    scores = detector().fit(X).score_samples(new)
    model, made, mean, whitening = stored
    coordinates = fit._coordinates(model, Rows(new)).data.astype(float)
    F = ff._maps.feature_map.wrap(made).transform(coordinates)
    assert_allclose(
        scores, -np.log(np.sum(((F - mean) @ whitening) ** 2, axis=1) + 0.01), atol=1e-3
    )


def test_it_finds_a_hole_whatever_the_units(rng):
    inside = ring(300, rng) * [0.6, 0.6, 1]
    scores = detector().fit(ring(500, rng)).score_samples(np.vstack([inside, ring(300, rng)]))
    assert roc_auc_score(np.arange(600) >= 300, scores) > 0.97


@pytest.mark.parametrize("make", [ring, sales])
def test_false_alarms_and_pvalues_are_calibrated(make, rng):
    model, new = detector(0.05).fit(make(3000, rng)), make(10000, rng)
    pvalues, is_novel = model.pvalues(new), model.predict(new) == -1
    assert is_novel.mean() == pytest.approx(0.05, abs=0.012)
    assert stats.kstest(pvalues, "uniform").statistic < 0.035
    assert_array_equal(is_novel, pvalues <= 0.05)
    assert_allclose(model.decision_function(new), model.score_samples(new) - model.offset_)


def test_few_rows_are_calibrated_on_average(rng):
    rates = [
        np.mean(detector(0.1).fit(ring(39, rng)).predict(ring(300, rng)) < 0) for _ in range(12)
    ]
    assert np.mean(rates) == pytest.approx(0.1, abs=0.045)
    with pytest.warns(UserWarning, match="expect a false alarm in 31 rows"):
        detector().fit(ring(30, rng))
    with pytest.warns(UserWarning, match="cannot calibrate"):
        many = detector(1e-5).fit(ring(2100, rng))
    assert many.pvalues([[0, 0, 0]]) == 1 / 2101


def test_what_is_novel_in_a_raw_table(rng):
    model = detector().fit(sales(1000, rng))
    usual = {"shop": "south", "price": 10, "age": 40, "when": "2024-02-01 12:00", "currency": "EUR"}
    ordinary = [{}, {"age": None}, {"when": "2025-06-04 12:00"}, {"shop": "North", "price": 50}]
    novel = [{"shop": "west"}, {"shop": None}, {"price": None}, {"price": 50}, {"price": 1e12}]
    novel += [{"currency": "USD"}, {"when": "2024-02-01 03:00"}, {"when": None}]
    rows = [usual | change for change in ordinary + novel]
    expected = [1] * len(ordinary) + [-1] * len(novel)
    assert model.predict(pd.DataFrame(rows)).tolist() == expected
    assert [model.predict(row)[0] for row in rows] == expected
    assert model.feature_names_in_.tolist() == list(usual)


def test_a_new_level_is_ordinary_where_most_rows_bring_one(rng):
    def visits(count):
        names = [
            f"guest {name}" for name in rng.choice(list("abcdefgh"), (count, 3)).view("U3")[:, 0]
        ]
        return pd.DataFrame({"name": names, "spent": rng.normal(size=count)})

    model, new = detector(0.05).fit(visits(400)), visits(2000)
    assert np.mean(model.predict(new) < 0) < 0.09
    assert (model.predict(new.assign(spent=8)) < 0).all()


def test_the_distance_from_the_centre_helps_against_anomalies_in_training(rng, monkeypatch):
    X = rng.normal(size=(1600, 6))
    X[:30], X[1000:1300] = np.split(6 + 0.3 * rng.normal(size=(330, 6)), [30])

    def auc():
        return roc_auc_score(
            np.arange(600) >= 300, detector().fit(X[:1000]).score_samples(X[1000:])
        )

    helped = auc()
    monkeypatch.setattr("fastfood._tabular.novelty.coordinates._CENTRE_WEIGHT", 0)
    assert helped > auc() + 0.2


def test_a_wild_training_value_hides_nothing(rng):
    X = ring(1000, rng)
    X[0, 0] = 1e15
    assert detector().fit(X).predict([[0.2, 0, 0], [1, 0, 0]]).tolist() == [-1, 1]


def test_arrays_of_any_kind_give_one_model_whose_size_follows_the_data(rng, tmp_path):
    X = rng.poisson(1, (3000, 4)).astype(np.float32)
    expected = detector(threads=1).fit(X[:200]).score_samples(X)
    for same in (X[:200].astype(int), sparse.csr_array(X[:200]), np.asfortranarray(X[:200])):
        assert_array_equal(detector(threads=3).fit(same).score_samples(X), expected)
    for count, most in ((30, 40_000), (3000, 2_500_000)):
        ff.save(detector(0.05).fit(X[:count]), tmp_path / "model")
        assert (tmp_path / "model").stat().st_size < most


def test_files_pickles_the_command_line_and_c(rng, cli, installed):
    known, new = sales(300, rng), sales(9, rng)
    new.loc[0, "shop"], new.loc[1, "price"] = "west", np.nan
    known.to_csv("known.csv", index=False), new.to_csv("new.csv", index=False)
    assert json.loads(cli("train known.csv --task novelty -o m --json"))["rows"] == 300
    cli("predict m new.csv -o out.csv")
    model, out = ff.load("m"), pd.read_csv("out.csv")
    assert_allclose(model.score_samples(new), detector().fit(known).score_samples(new), atol=1e-3)
    for same in (model, pickle.loads(pickle.dumps(model))):
        results = same.predict(new), same.score_samples(new), same.pvalues(new)
        assert_allclose(out[["prediction", "score", "pvalue"]].T, results, rtol=1e-6)
    assert out.prediction[:2].tolist() == [-1, -1]
    program = installed.compile(ROOT / "libmckernel" / "examples" / "predict.c")
    lines = program("m", input=new.to_csv(index=False)).splitlines()
    assert_allclose(np.loadtxt(lines), model.decision_function(new), atol=1e-4)
    assert json.loads(cli("info m --json"))["kind"] == "detector"
    for line, message in [
        ("train known.csv --task novelty --target age -o n", "--target does not apply"),
        ("evaluate m new.csv --target age", "has no targets"),
        ("predict m new.csv --explain", "detector"),
    ]:
        cli(line, status=1)
        assert message in cli.err


@pytest.mark.parametrize(
    ("contamination", "X", "message"),
    [
        (0, np.eye(3), "contamination must be in"),
        (0.6, np.eye(3), "contamination must be in"),
        (0.1, np.ones((1, 3)), "1 sample"),
        (0.1, [[1, 2], [np.inf, 3]], "infinity"),
        (0.1, [[1e308], [-1e308]], "so large"),
    ],
)
def test_bad_input(contamination, X, message):
    with pytest.raises(ValueError, match=message):
        detector(contamination).fit(X)


def test_rows_that_are_all_alike():
    model = detector(0.1).fit(np.tile([3.0, 0, np.nan], (50, 1)))
    assert model.predict([[3, 0, np.nan], [3.1, 0, np.nan], [3, 0, 1]]).tolist() == [1, -1, -1]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:.*cannot calibrate")
def test_check_estimator():
    assert is_outlier_detector(detector())
    check_estimator(ff.NoveltyDetector())


def test_gross_errors_in_a_long_tailed_column_are_caught_and_explained(rng):
    size = rng.normal(size=(2300, 1))
    price = np.exp(13 + 0.5 * size + 0.2 * rng.normal(size=size.shape))
    others = size + 0.4 * rng.normal(size=(2300, 5)), rng.integers(0, 4, (2300, 8))
    X = np.hstack([price, *others, rng.random((2300, 5)) < 0.04])
    X[:2, 0], X[:2, 1:6] = [7e6, 6e6], 4
    model = detector().fit(X[:2000])
    for factor, least in ((10, 0.8), (-1, 0.55)):
        wrong = X[2000:] * np.append(factor, np.ones(18))
        is_caught = model.predict(wrong) < 0
        assert is_caught.mean() > least
        assert np.mean(model.explain(wrong[is_caught][:40]).values.argmin(axis=1) == 0) > 0.9


def test_explanations_name_the_column_and_add_up(rng):
    known = sales(400, rng).assign(row=range(400))
    new = pd.concat([known[:1]] * 4, ignore_index=True)
    new.loc[0, "shop"], new.loc[1, "price"], new.loc[2, "price"] = "west", np.nan, 1e4
    model = detector().fit(known)
    found = model.explain(new)
    assert found.feature_names == list(known)
    assert [found.feature_names[k] for k in found.values[:3].argmin(axis=1)] == [
        "shop",
        "price",
        "price",
    ]
    assert not found.values[:, -1].any()
    assert_allclose(found.base_values + found.values.sum(axis=1), model.decision_function(new))
