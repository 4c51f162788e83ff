"""Raw rows in C and as dicts, and their explanations."""

import datetime
import itertools
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastfood as ff
from c_model import CModel
from fastfood import _binding
from fastfood._binding.library import ffi, lib
from helpers import FIXTURES, ROOT

QUICK = {"effort": "quick", "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore:X.*missing values", "ignore:most rows have near")


@pytest.fixture(scope="module")
def orders():
    rng, count = np.random.default_rng(0), 1200
    X = pd.DataFrame({"ref": [f"R{k:05}" for k in range(count)]})
    X["price"] = np.where(rng.random(count) < 0.1, np.nan, rng.normal(size=count).round(3))
    X["shop"] = rng.choice(["Élan", "north, upper", "None", None], count)
    X["zip"], X["member"] = rng.choice(["007", "012", "345"], count), rng.random(count) < 0.5
    seconds = rng.integers(1.70e9, 1.73e9, count)
    X["when"] = pd.to_datetime(seconds, unit="s", utc=True).tz_convert("Europe/Berlin")
    words = rng.choice(["good", "bad", "größer", "late", "very", "so", "ok", "new"], (count, 5))
    X["note"] = [" ".join(row) for row in words]
    y = X.price.fillna(2) * (X.shop == "Élan") + X.member + (X.zip == "007") + X.when.dt.hour / 8
    return X, y + X.note.str.count("good") + 0.1 * rng.normal(size=count)


@pytest.fixture(scope="module")
def saved(orders, tmp_path_factory):
    """A regressor and two classifiers, and their files."""
    X, y = orders
    found = {}
    for name, labels in (("values", None), ("two", y > 3), ("three", np.digitize(y, [2.5, 4]))):
        model = ff.AutoRegressor(**QUICK) if labels is None else ff.AutoClassifier(**QUICK)
        path = tmp_path_factory.mktemp("models") / name
        ff.save(model.fit(X, y if labels is None else labels), path)
        found[name] = model, path
    return found


def new_rows(X):
    rows = X[:40].copy()
    rows.loc[::7, "shop"], rows.loc[1::7, "shop"] = "unheard of", "NORTH,  upper"
    rows.loc[::5, "note"], rows.loc[3, "note"] = 'a "Good" one,\nand größer', None
    rows["when"] = rows.when.dt.tz_convert("Asia/Tokyo").mask(rows.index == 4)
    return rows


def results(model, X):
    return model.predict_proba(X) if hasattr(model, "classes_") else model.predict(X)[:, None]


@pytest.mark.parametrize("name", ["values", "two", "three"])
def test_the_example_scores_a_table_as_python_does(name, saved, orders, installed):
    (model, path), rows = saved[name], new_rows(orders[0])
    predict = installed.compile(ROOT / "libmckernel" / "examples" / "predict.c")
    table = "\ufeff" + rows.iloc[:, ::-1].to_csv(index=False, lineterminator="\r\n")
    lines = [line.split("\t") for line in predict(path, input=table).splitlines()]
    expected = results(model, rows)
    assert_allclose(np.array([line[-expected.shape[1] :] for line in lines], float), expected)
    if name != "values":
        assert [line[0] for line in lines] == list(map(str, model.predict(rows)))
    with pytest.raises(AssertionError, match='row 1, column price: cannot read "free"'):
        predict(path, input=rows.assign(price="free").to_csv(index=False))


def test_c_gives_python_s_intervals_and_explanations_from_many_threads(saved, orders):
    (model, path), rows = saved["values"], new_rows(orders[0])
    c = CModel(path, rows.assign(zip=rows.zip.astype(int)))
    assert c.names == list(rows)[1:]
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: c.call(lib.mck_model_predict_cells, ()), range(16)):
            assert_array_equal(found, model.predict(rows))
    bounds = c.call(lib.mck_model_predict_quantiles, (2,), [0.05, 0.95], 2)
    assert_allclose(bounds, model.predict_interval(rows), rtol=1e-12)
    base, expected = ffi.new("double *"), model.explain(rows)
    assert_array_equal(c.call(lib.mck_model_explain, (6,), last=[base]), expected.values[:, 1:])
    assert base[0] == expected.base_values[0]
    with pytest.raises(ValueError, match="has intervals in C"):
        CModel(saved["two"][1], rows).call(lib.mck_model_predict_quantiles, (1,), [0.5], 1)


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("price", "$5 or so"),
        ("price", "1e999"),
        ("price", np.inf),
        ("when", "2023-02-29"),
        ("when", "1/2/24"),
    ],
)
def test_c_says_which_cell_it_cannot_read(column, cell, saved, orders):
    rows = orders[0][:9].astype(object)
    rows.loc[5, column] = cell
    c, place = CModel(saved["values"][1], rows), ffi.new("size_t[2]")
    with pytest.raises(ValueError, match="a cell is not"):
        c.call(lib.mck_model_predict_cells, ())
    assert lib.mck_model_check_cells(c.handle, c.cells, 9, place, place + 1) == lib.MCK_ERR_CELL
    assert list(place) == [5, c.names.index(column)]


@given(
    st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["", ".3f", ".20e", "+.8g"])
)
def test_c_reads_numbers_as_python_does(number, spelling):
    text = format(number, spelling)[:100]
    assert _binding.parse_numbers([f" {text}\t"], ".")[0][0] == float(text)


@given(st.datetimes(), st.integers(-1439, 1439), st.booleans())
def test_c_reads_times_as_python_does(moment, ahead, is_basic):
    days = (moment - datetime.datetime(1970, 1, 1)) // datetime.timedelta(milliseconds=1) / 864e5
    text = moment.replace(tzinfo=datetime.timezone(datetime.timedelta(minutes=ahead))).isoformat()
    text = text.replace("-", "", 2).replace(":", "") if is_basic else text
    assert np.ravel(_binding.parse_times([text], False, 1969)[:2]).tolist() == [days, ahead]


@pytest.mark.parametrize("name", ["values", "three"])
def test_dicts_give_what_a_frame_gives(name, saved, orders):
    model, rows = saved[name][0], new_rows(orders[0])
    records, expected = rows.to_dict("records"), results(model, rows)
    assert_array_equal(results(model, records), expected)
    assert_array_equal(np.vstack([results(model, record) for record in records]), expected)
    for odd in ({"price": "$1.50", "shop": "éLAN"}, {"price": Decimal("1.5"), "shop": " ÉLAN"}):
        plain = records[2] | {"price": 1.5, "shop": "Élan"}
        assert_array_equal(results(model, records[2] | odd), results(model, plain))
    with pytest.warns(UserWarning, match="1 unseen in column 'shop'"):
        model.predict(records[0])
    with pytest.raises(ValueError, match="lacks the column.*'zip'"):
        model.predict({key: value for key, value in records[2].items() if key != "zip"})


def test_fit_takes_dicts(orders):
    X, y = orders[0][:200], orders[1][:200]
    expected = ff.AutoRegressor(**QUICK).fit(X, y).predict(X)
    assert_array_equal(ff.AutoRegressor(**QUICK).fit(X.to_dict("records"), y).predict(X), expected)


def shapley_by_definition(outputs, X, row):
    """Each column that is not in a coalition takes each of its training values, independently."""
    shares = {name: X[name].value_counts(normalize=True, dropna=False) for name in X}

    def worth(coalition):
        own = [
            pd.Series([1.0], X[name].iloc[[row]]) if name in coalition else shares[name]
            for name in X
        ]
        places = np.indices(list(map(len, own))).reshape(len(own), -1)
        grid = pd.DataFrame({name: s.index[p] for name, s, p in zip(X, own, places, strict=True)})
        return np.prod([s.to_numpy()[p] for s, p in zip(own, places, strict=True)], 0) @ outputs(
            grid
        )

    subsets = [c for size in range(X.shape[1] + 1) for c in itertools.combinations(X, size)]
    worths, orders = {frozenset(c): worth(c) for c in subsets}, list(itertools.permutations(X))

    def gain(name, order):
        before = frozenset(order[: order.index(name)])
        return worths[before | {name}] - worths[before]

    values = [np.mean([gain(name, order) for order in orders], axis=0) for name in X]
    return np.array(values), worths[frozenset()]


def small_table(kind, rng):
    count = 3000 if kind == "pairs" else 500
    a, b, c = rng.integers([[15], [14], [6]], size=(3, count))
    X = pd.DataFrame({"a": [f"item {k} of many" for k in a], "b": [f"b{k}" for k in b]})
    X["c"] = np.where(c == 0, np.nan, c / 2)
    if kind == "times":
        X["b"] = pd.to_datetime(19000 * 24 + 37 * b, unit="h")
    y = np.sin(a) * c / 2 + np.cos(b) + 0.1 * rng.normal(size=count)
    if kind == "pairs":
        y += 2 * rng.normal(size=(15, 14))[a, b]
    if kind == "repeats":
        return pd.concat([X, X[:200], X[:50]]), (y + rng.normal(size=count))[np.r_[:500, :200, :50]]
    return X, {"outputs": np.column_stack([y, 100 * y**2 - 50]), "two": y > 0}.get(kind, y)


@pytest.mark.parametrize("kind", ["times", "pairs", "repeats", "outputs", "two", "classes"])
def test_explanations_are_shapley_values(kind, rng):
    X, y = small_table(kind, rng)
    if kind in ("two", "classes"):
        model = ff.AutoClassifier(**QUICK).fit(X, y if kind == "two" else np.digitize(y, [-1, 1]))
    else:
        model = ff.AutoRegressor(**QUICK).fit(X, y)
    assert {"pairs": "pairs", "repeats": "Rows repeat"}.get(
        kind, "Fourier features"
    ) in model.summary()
    outputs, found = getattr(model, "decision_function", model.predict), model.explain(X)
    slack = 2e-5 * outputs(X).std()
    assert_allclose(found.outputs, outputs(X), atol=slack)
    assert_allclose(found.base_values + found.values.sum(axis=1), outputs(X), atol=slack)
    for row in (0, 499):
        values, base = shapley_by_definition(outputs, X, row)
        assert_allclose(found.values[row], values, atol=slack)
        assert_allclose(found.base_values[row], base, atol=slack)


@pytest.mark.every_isa
def test_many_columns_and_a_vector_add_up(rng):
    X = pd.DataFrame(rng.normal(size=(500, 13))).add_prefix("x").assign(id=range(500))
    y = X.x0 * X.x1 + X.x2
    X["v"] = list(X[["x2", "x3"]].to_numpy())
    model = ff.AutoRegressor(**QUICK).fit(X := X.drop(columns=["x2", "x3"]), y)
    found = model.explain(X)
    assert found.feature_names == list(X) and not found.values[:, -2].any()
    assert_allclose(found.outputs, model.predict(X), atol=1e-4)
    assert np.corrcoef(found.values[:, -1], np.stack(X.v)[:, 0])[0, 1] > 0.97


def test_what_cannot_be_explained_says_why(rng):
    X = rng.normal(size=(60, 140))
    with pytest.raises(ValueError, match="cannot be explained exactly, since it is a kernel model"):
        ff.AutoRegressor(**QUICK).fit(X, X.sum(axis=1)).explain(X)
    with pytest.raises(ValueError, match="an earlier release"):
        ff.load(FIXTURES / "released" / "4c4162e" / "array.mck").explain(X[:, :3])


def test_near_copies_share_a_column_s_importance(rng):
    X = rng.normal(size=(1000, 2))
    copies = np.column_stack([X[:, 1], X[:, :1] + 0.01 * rng.normal(size=(1000, 6))])
    shares = ff.AutoRegressor(**QUICK).fit(copies, X @ [2, 1]).feature_importances_
    assert abs(shares[0] - 0.2) < 0.05


def test_the_command_adds_a_column_for_each_input(saved, orders, cli):
    (model, path), rows = saved["three"], orders[0][:5]
    rows.to_csv("d.csv", index=False)
    cli(f"predict {path} d.csv --explain -o p.csv")
    table, expected = pd.read_csv("p.csv"), model.explain(rows)
    assert table.shape == (5, 1 + 3 * 8)
    assert_allclose(table["effect(note)_2"], expected.values[:, -1, 2])
    assert_allclose(table["base_1"], expected.base_values[:, 1])
