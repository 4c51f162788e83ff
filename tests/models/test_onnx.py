"""Exported graphs, run by ONNX Runtime, against `predict`."""

import json
import locale

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from onnx.reference import ReferenceEvaluator
from sklearn.exceptions import NotFittedError

import fastfood as ff
from helpers import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore:X.*missing values")
QUICK = {"effort": "quick", "random_state": 0}


def as_input(column):
    if column.dtype.kind == "M":
        column = (column.dt.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(seconds=1)
    if column.dtype.kind in "fiu":
        return column.to_numpy(float)[:, None]
    return column.astype(object).fillna("").map(str).to_numpy(object)[:, None]


def run(graph, X):
    onnx.checker.check_model(graph, full_check=True)
    assert {node.domain for node in graph.graph.node} <= {"", "ai.onnx.ml"}
    session = onnxruntime.InferenceSession(graph.SerializeToString())
    names = [each.name for each in session.get_inputs()]
    inputs = {"X": np.asarray(X, float)} if names == ["X"] else {n: as_input(X[n]) for n in names}
    return dict(
        zip([each.name for each in session.get_outputs()], session.run(None, inputs), strict=True)
    )


def run_reference(graph, inputs):
    earlier = locale.setlocale(locale.LC_ALL)  # which the evaluator changes
    try:
        return ReferenceEvaluator(graph).run(None, inputs)
    finally:
        locale.setlocale(locale.LC_ALL, earlier)


def check(model, X, tmp_path):
    graph = ff.to_onnx(model)
    found = run(graph, X)
    ff.save(model, tmp_path / "model")
    assert graph.ByteSize() <= 10 * (tmp_path / "model").stat().st_size + 1e6
    if "variable" in found:
        ours, theirs = model.predict(X).reshape(len(X), -1), found["variable"]
    else:
        assert_array_equal(found["label"], model.predict(X))
        ours = (
            model.predict_proba if hasattr(model, "predict_proba") else model.decision_function
        )(X)
        theirs = found["probabilities"] if ours.ndim == 2 else found["probabilities"][:, 1]
    assert ours.std() > 0
    assert_allclose(theirs, ours, rtol=0, atol=1e-4 * ours.std())


def shops(n_rows, seed):
    """Every kind of column, and of derived input: calendars, exact values, words and pairs."""
    rng = np.random.default_rng(seed)
    shop, item, size, part = rng.integers([30, 80, 25, 25], size=(n_rows, 4)).T
    X = pd.DataFrame(
        {
            "price": np.where(rng.random(n_rows) < 0.1, np.nan, rng.normal(size=n_rows)),
            "size": size / 10,
            "part": 2.0**40 + part**2,
            "shop": np.where(shop == 0, None, [f"Läden {k}" for k in shop]),
            "item": [f"{k} {['red', 'green', 'blue'][k % 3]} pens" for k in item],
            "when": pd.to_datetime(rng.integers(-1e8, 1e8, n_rows), unit="s").where(shop != 1),
            "open": rng.random(n_rows) < 0.5,
        }
    )
    y = np.sin(2 * X.price.fillna(1)) * (1 + X.open) + np.sin(size**2) + np.sin(part**2) + item % 3
    y += np.sin(shop * (item % 8)) + (X.when.dt.day_of_week == 2) + (X.when.dt.month == 3)
    return X, y.to_numpy() + rng.normal(size=n_rows) / 10


@pytest.mark.parametrize(
    "loss", ["squared_error", "absolute_error", "huber", "quantile", "poisson", "gamma", "tweedie"]
)
def test_a_table_under_every_loss(loss, tmp_path):
    (X, y), (new, _) = shops(1200, 0), shops(300, 1)
    options = {"quantile": 0.8} if loss == "quantile" else {}
    model = ff.AutoRegressor(loss=loss, effort=0.02, random_state=0, **options).fit(
        X, np.exp(y / 2)
    )
    new.loc[20:29, "item"] = new.item.str.upper()
    new.loc[:9, "price"], new.loc[10:19, "size"] = 100, np.nan
    check(model, new, tmp_path)


@pytest.mark.parametrize("labels", ["words", "numbers", "truths", "matrix"])
def test_a_table_s_classes(labels, tmp_path):
    (X, y), (new, _) = shops(1200, 0), shops(300, 1)
    y = {
        "words": np.array(["low", "größer", "high"])[np.digitize(y, [0, 2])],
        "numbers": 7 * np.digitize(y, [0, 2]),
        "truths": y > 1,
        "matrix": np.column_stack([y > 1, abs(y) > 1]).astype(int),
    }[labels]
    check(ff.AutoClassifier(effort=0.02, random_state=0).fit(X, y), new, tmp_path)


def test_rows_that_repeat_and_a_zone(tmp_path, rng):
    X, _ = shops(300, 0)
    X["when"] = X.when.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    y, rows = rng.normal(size=300) + X.when.dt.hour.fillna(0) / 9, rng.integers(300, size=1500)
    model = ff.AutoRegressor(**QUICK).fit(X.iloc[rows], y[rows] + rng.normal(size=1500) / 5)
    check(model, X.iloc[rows[:200]].assign(price=lambda t: t.price.where(t.open, 0.5)), tmp_path)


def test_an_unseen_level_is_one_without_words():
    X, y = shops(1200, 0)
    model = ff.AutoRegressor(effort=0.02, random_state=0).fit(X, y)
    found = run(ff.to_onnx(model), X[:50].assign(item="7 red quills"))["variable"][:, 0]
    assert_allclose(found, model.predict(X[:50].assign(item="###")), atol=1e-4)


@pytest.mark.parametrize(("width", "has_missing"), [(4, True), (150, True), (150, False)])
def test_an_automatic_model_of_an_array(width, has_missing, rng, narrow, tmp_path):
    X = rng.normal(size=(500, 3)) @ rng.normal(size=(3, width)) + rng.normal(size=(500, width)) / 9
    y = np.column_stack([np.sin(X.mean(axis=1) * 9) + X[:, 0], 1e6 + X[:, 1] ** 2])
    X[rng.random(X.shape) < 0.02 * has_missing] = np.nan
    model = ff.AutoRegressor(**QUICK).fit(X[:400], y[:400] - [0, 1e6])
    X[-1, 0] = np.nan
    check(model, X[400:], tmp_path)


@pytest.mark.parametrize("width", [1, 5, 64, 300, 5000])
@pytest.mark.parametrize("method", ["fastfood", "orthogonal", "butterfly"])
def test_the_fastfood_models(width, method, rng, tmp_path):
    X = 3 + rng.normal(size=(90, width))
    y, common = np.sin(X[:, 0]), {"method": method, "random_state": 0}
    for model, targets in [
        (
            ff.FastfoodRidge(
                501, alpha=1e-3, sigma=1 + np.arange(width) % 3 * width**0.5, **common
            ),
            1e6 + y,
        ),
        (ff.FastfoodRegressor(1024, kernel="matern", max_iter=3, **common), np.c_[y, y**2]),
        (ff.FastfoodClassifier(333, max_iter=3, **common), np.digitize(y, [-0.3, 0.3])),
        (ff.FastfoodClassifier(256, loss="hinge", max_iter=3, **common), y > 0),
    ]:
        check(model.fit(X[:60], targets[:60]), X[30:], tmp_path)


def test_the_transform_stays_factored(rng, tmp_path):
    X = rng.normal(size=(20, 1000))
    check(ff.FastfoodRegressor(65536, max_iter=1, random_state=0).fit(X, X[:, 0]), X, tmp_path)


@pytest.mark.parametrize("flags", ["--components 256", "--effort 0.02"])
def test_the_command_exports_what_it_trained(flags, cli, workdir):
    (X, y), (new, _) = shops(400, 0), shops(100, 1)
    X.drop(columns="item").assign(y=y).to_csv("d.csv", index=False)
    cli(f"train d.csv --target y {flags} -o m.mck")
    report = json.loads(cli("export m.mck -o m.onnx --json"))
    assert report["inputs"] == list(X.columns.drop("item")) and report["outputs"] == ["variable"]
    new.loc[:5, "shop"], new["open"] = "new", np.where(new.open, "true", "false")
    expected = ff.load("m.mck").predict(new.drop(columns="item"))
    assert_allclose(
        run(onnx.load("m.onnx"), new)["variable"][:, 0], expected, atol=1e-4 * expected.std()
    )


def test_a_released_model_exports(tmp_path, rng):
    model = ff.load(FIXTURES / "v1" / "regressor.mck")
    check(model, rng.normal(size=(20, model.n_features_in_)), tmp_path)


def test_what_cannot_be_expressed_is_refused(rng, digits, narrow):
    words = rng.choice(["good", "bad", *(f"word{k}" for k in range(90))], (600, 6))
    X = pd.DataFrame({"x": rng.normal(size=600), "review": list(map(" ".join, words))})
    with pytest.raises(ValueError, match="'review' is free text"):
        ff.to_onnx(ff.AutoRegressor(**QUICK).fit(X, (words == "good").sum(axis=1)))
    with pytest.raises(ValueError, match="patches"):
        ff.to_onnx(ff.AutoClassifier(**QUICK, shape=(8, 8, 1)).fit(digits[0][:60], digits[2][:60]))
    with pytest.raises(ValueError, match="only a learner"):
        ff.to_onnx(ff.FastfoodSampler().fit(digits[0]))
    with pytest.raises(NotFittedError):
        ff.to_onnx(ff.FastfoodRidge())
    with pytest.raises(TypeError, match="FeatureMap"):
        ff.to_onnx(ff.rbf(2, 2))


@pytest.mark.parametrize("flags", ["--effort quick", "--components 256"])
def test_every_spelling_of_training_is_known_in_both_runtimes(flags, rng, cli, tmp_path):
    prices = {"München": 1, "MÜNCHEN ": 1, "\tŁódź": 3, "ŁÓDŹ": 3, " Bonn": 0, "": 5, "  ": 5}
    X = pd.DataFrame({"city": rng.choice(list(prices), 400), "size": rng.normal(size=400)})
    X.assign(y=X.city.map(prices) + X["size"]).to_parquet("prices.parquet")
    cli(f"train prices.parquet --target y {flags} -o stored")
    model = ff.load("stored")
    check(model, X, tmp_path)
    graph, inputs = ff.to_onnx(model), {name: as_input(X[name]) for name in X}
    (found,) = run_reference(graph, inputs)
    assert_allclose(found[:, 0], model.predict(X), atol=1e-3)
    assert run(graph, X[:0])["variable"].shape == (0, 1)
    none = {name: values[:0] for name, values in inputs.items()}
    assert run_reference(graph, none)[0].shape == (0, 1)


def test_texts_that_are_read_but_not_listed_are_refused(rng):
    km = rng.integers(1000, 2200, 900)
    model = ff.AutoRegressor(**QUICK).fit(pd.DataFrame({"run": [f"{k} km" for k in km]}), km)
    with pytest.raises(ValueError, match="'run' is free text"):
        ff.to_onnx(model)


def test_dates_as_classes_become_text(rng):
    X = rng.normal(size=(100, 2))
    y = np.array(["2020-01-01", "2021-01-01"], "M8[D]")[(X[:, 0] > 0).astype(int)]
    model = ff.FastfoodClassifier(64, random_state=0).fit(X, y)
    assert_array_equal(run(ff.to_onnx(model), X)["label"].astype("M8[D]"), model.predict(X))


def test_a_graph_is_valid_where_default_integers_are_short(rng, monkeypatch):
    X, usual = rng.normal(size=(50, 100)), np.asarray
    model = ff.FastfoodRegressor(256, max_iter=1, random_state=0).fit(X, X[:, 0])

    def as_on_windows(value, dtype=None, **options):
        array = usual(value, dtype, **options)
        is_plain = dtype is None and isinstance(value, int | list) and array.dtype == np.int64
        return array.astype(np.int32) if is_plain and (abs(array) < 2**31).all() else array

    with monkeypatch.context() as patch:
        patch.setattr(np, "asarray", as_on_windows)
        graph = ff.to_onnx(model)
    assert_allclose(run(graph, X)["variable"][:, 0], model.predict(X), atol=1e-4)


def test_a_graph_past_the_limit_is_refused(rng, monkeypatch):
    X = rng.normal(size=(50, 100))
    model = ff.FastfoodRegressor(4096, max_iter=1, random_state=0).fit(X, X[:, 0])
    monkeypatch.setattr("fastfood._models.onnx_graph.MAX_BYTES", ff.to_onnx(model).ByteSize() - 1)
    with pytest.raises(ValueError, match="2 GB"):
        ff.to_onnx(model)
