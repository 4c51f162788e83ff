"""A column that may matter is kept and read, and targets are typed as columns are."""

import dask.dataframe as dd
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastfood as ff
from fastfood._tabular.columns.groups_and_order import check_groups, check_order

QUICK = {"effort": "quick", "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore:X.*missing values", "ignore:most rows have near")
N = 240
DAYS = pd.date_range("2020-01-01", periods=N)
SPELLINGS = {  # of the numbers up to N
    "lap times": lambda k: f"{k // 4 + 20}:{k % 4 * 15:02}",
    "quantities": lambda k: f"{k * 911 + 1000:,} km".replace(",", " "),
    "magnitudes": lambda k: f"{k / 100:.2f}M" if k >= 100 else f"{k * 10:.1f}K",
    "second numbers": lambda k: f"{100 + k * 7 % 50}/{k}",
    "addresses": lambda k: f"https://a.example/{'shop' if k < N / 2 else 'help'}/{k * 7919 % 1009}",
    "compact dates": lambda k: int(f"{DAYS[k]:%Y%m%d}"),
    "dates with a zone's letters": lambda k: f"{DAYS[k]:%Y-%m-%d} 09:30 EST",
    "dates with placeholders": lambda k: f"{DAYS[k]:%Y-%m-%d}" if k < 0.7 * N else "not yet",
    "months": lambda k: 100 * (2000 + k // 12) + k % 12 + 1,
    "quarters": lambda k: f"{1950 + k // 4}Q{k % 4 + 1}",
    "long codes": lambda k: 2**62 + k // 40,
    "bytes": lambda k: bytes([0x80 + k // 40]),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_what_a_column_says_is_learnt(spell, rng):
    y = rng.permutation(N)
    X = pd.DataFrame({"value": list(map(spell, y.tolist())), "other": rng.normal(size=N)})
    score = ff.AutoRegressor(**QUICK).fit(X[:180], y[:180]).score(X[180:], y[180:])
    assert score > (0.65 if "https" in str(X.value[0]) else 0.93)


def test_serial_numbers_and_hashes_are_left_out_unless_they_are_the_order(rng):
    X = pd.DataFrame({"x": rng.normal(size=N), "invoice": [f"INV-2024-{k:04}" for k in range(N)]})
    X["day"] = 43831 + np.arange(N)  # as a spreadsheet counts them
    X["key"], X["row"] = [rng.bytes(8).hex() for _ in range(N)], np.arange(N)
    for order, n_left_out in (None, 3), ("row", 2):
        summary = ff.AutoRegressor(**QUICK).fit(X, X.x, order=order).summary()
        assert summary.count("left out: ") == n_left_out


@pytest.fixture(scope="module")
def shops():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"a": rng.normal(size=90), "shop": rng.choice(["n", "s"], 90), "day": DAYS[:90]}
    )
    y = X.a + 3 * (X.shop == "n")
    return X, y, ff.AutoRegressor(**QUICK).fit(X, y)


TABLES = {
    "Arrow table": pa.table,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "Arrow stream": lambda X: pa.table(X).to_reader(),
    "record array": lambda X: X.to_records(index=False),
    "object array": lambda X: X.to_numpy(),
    "lists": lambda X: X.to_numpy().tolist(),
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_anything_with_columns_is_a_table(convert, shops):
    X, y, model = shops
    assert_array_equal(model.predict(convert(X[:3])), model.predict(X[:3]))
    refitted = ff.AutoRegressor(**QUICK).fit(convert(X), y)
    assert_array_equal(refitted.predict(convert(X)), model.predict(X))


def test_names_are_matched_in_a_row_and_in_arrow(shops):
    X, _, model = shops
    assert model.predict(X.iloc[2][::-1]) == model.predict(X)[2]
    assert_array_equal(model.predict(pa.table(X.iloc[:, ::-1])), model.predict(X))
    with pytest.raises(TypeError, match="collect"):
        model.predict(pl.LazyFrame({"a": [1.0]}))
    first, second = pa.table({"a": X.a, "b": X.a + 9}), pa.table({"b": X.a + 9, "a": X.a})
    assert ff.mmd_test(first, second, n_permutations=19).pvalue > 0.5
    ridge = ff.FastfoodRidge(16).fit(pa.table({"a": X.a, "b": X.a**2}), X.a)
    with pytest.raises(ValueError, match="same order"):
        ridge.predict(pa.table({"b": X.a, "a": X.a}))


def test_targets_and_weights_are_read_as_columns_are(rng):
    X, seconds = rng.normal(size=(40, 2)), rng.integers(1, 900, 40)
    expected = ff.FastfoodRidge(16, random_state=0).fit(X, seconds, seconds)
    durations = pd.Series(pd.to_timedelta(seconds, "s"))
    for same in (
        durations.astype("m8[ns]"),
        durations.to_numpy("m8[s]"),
        [f"${v}" for v in seconds],
    ):
        model = ff.FastfoodRidge(16, random_state=0).fit(X, same, same)
        assert_allclose(model.predict(X), expected.predict(X))
        assert model.score(X, same) == pytest.approx(expected.score(X, seconds))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ma.masked_equal([1, 2, -9, 1], -9), "masked"),
        (pd.to_timedelta([1, 2, None, 1], "h"), "missing"),
        (pd.Series([1, 2, None, 1], dtype="Int64"), "missing|NaN|finite"),
    ],
)
@pytest.mark.parametrize("role", ["y", "label", "sample_weight", "groups"])
def test_a_missing_value_beside_the_rows_is_refused(role, values, message):
    model = ff.AutoClassifier() if role == "label" else ff.AutoRegressor()
    with pytest.raises(ValueError, match=message):
        model.fit(np.eye(4), **{"y": [0, 1, 0, 1], role.replace("label", "y"): values})


def test_close_values_stay_apart(rng):
    codes = pd.Series(2**62 + np.arange(40) % 2, dtype="Int64")
    classifier = ff.FastfoodClassifier(16, max_iter=1).fit(np.arange(40.0)[:, None] % 2, codes)
    assert classifier.classes_.tolist() == [2**62, 2**62 + 1]
    ticks = np.datetime64("2024-01-01", "ns") + np.arange(5)
    assert len(set(check_groups(ticks, 5))) == len(set(check_groups(2**62 + np.arange(5), 5))) == 5
    assert (np.diff(check_order(ticks[0] + 1000 * np.arange(5), 5)) > 0).all()


def test_float32_equals_its_own_copy(rng):
    A, B = rng.integers(1, 6, (2, 500, 1)) / 10
    assert ff.two_sample_test(A, B.astype("f4"), n_permutations=99).pvalue > 0.05
    X = pd.DataFrame({"dose": pd.Categorical(A[:99, 0].astype("f4"))})
    model = ff.AutoRegressor(**QUICK).fit(X, A[:99, 0])
    assert_allclose(model.predict(pd.DataFrame({"dose": A[:99, 0]})), model.predict(X))
    assert ff.FastfoodSampler().fit_transform(A.astype(ml_dtypes.bfloat16)).dtype == np.float32


def test_lists_that_dask_has_spelt_are_refused():
    X = dd.from_pandas(pd.DataFrame({"v": [[0.5, k] for k in range(20)]}), 2)
    with pytest.raises(ValueError, match="convert-string"):
        ff.dask.fit(ff.AutoRegressor(**QUICK), X, np.arange(20.0))
