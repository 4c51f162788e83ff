"""What each kind of column becomes, from a frame or from a file."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastfood as ff
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.columns.survey import Roles, survey
from fastfood._tabular.models.frames import encoded_rows, learn_encoding
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.frames import Frame

N = 240
CODED = Roles(is_coded=True)
SMALL = "--target y --components 64"
NOISE = np.random.default_rng(1).normal(size=N)


def encoded(column):
    """The column's treatment and numbers for a model of one's choice, beside an ordinary one."""
    data_rows = DataRows(Frame(pd.DataFrame({"c": column, "x": np.resize(NOISE, len(column))})))
    schema = survey([data_rows], Roles()).schema
    X = encoded_rows(Dataset(data_rows, schema), len(column)).data
    return schema.described_columns()[0][1], X[:, :-1]


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "$1,200.50": 1200.5,
        "-$3": -3,
        "$-3": -3,
        "($4.50)": -4.5,
        "£ 7": 7,
        "12 €": 12,
        "USD 5": 5,
        "12.5%": 0.125,
        "-3 %": -0.03,
        "1 234 567": 1234567,
        "12,34,567.5": 1234567.5,
    }.items(),
)
def test_dressed_numbers(text, value):
    assert encoded([text, "$1.5", "$2.5"])[1][:, 0].tolist() == [value, 1.5, 2.5]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m-%d-%y"),
        *("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a, %d %b %Y %H:%M:%S GMT", "%Y%m%dT%H%M%S"),
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f+00:00", "%m/%d/%Y %I:%M %p", "%A %d %B %Y"),
    ],
)
def test_a_time_is_a_trend_and_cycles_however_it_is_spelt(spelling):
    times = pd.Series(pd.date_range("2021-01-01", periods=N, freq="61h"))
    times = times if "%M" in spelling else times.dt.floor("D")
    days = ((times - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy()
    periods = [365.2425, 7] + [1] * ("%M" in spelling)
    sincos = [f(2 * np.pi * days / p) for p in periods for f in (np.cos, np.sin)]
    for column in (times, times.dt.strftime(spelling)):
        assert_allclose(encoded(column)[1], np.column_stack([days, *sincos]), atol=1e-8, rtol=0)


def test_an_ambiguous_date_needs_a_flag(cli):
    months = pd.Series(pd.date_range("2020-01-01", periods=48, freq="MS"))
    table = pd.DataFrame({"day": months.dt.strftime("%d/%m/%Y"), "y": np.arange(48) / 4})
    table.to_csv("d.csv", index=False)
    cli(f"train d.csv {SMALL} -o m", status=1)
    assert "line 3, column 'day'" in cli.err and "--dates dmy" in cli.err
    with pytest.raises(ValueError, match="dayfirst"):
        encoded(table.day)
    with pytest.raises(ValueError, match="comes first"):
        encoded(["13/01/2020", "01/13/2020", "01/02/2020"] * 9)
    cli(f"train d.csv {SMALL} --dates dmy -o m")
    Path("new.csv").write_text("day\n01/07/2022\n2022-07-01\n")
    assert_allclose(np.array(cli("predict m new.csv").split()[1:], float), 7.5, atol=0.1)
    Path("new.csv").write_text("day\n07/31/2022\n")
    cli("predict m new.csv", status=1)


@pytest.mark.parametrize(
    ("column", "treatment", "width"),
    [
        (np.arange(N), "left out: row numbers", 0),
        (np.random.default_rng(0).permutation(2 * N)[:N], "left out: row numbers", 0),
        (np.arange(N) * 1.0, "", 1),
        (np.arange(N) * 5, "", 1),
        (np.arange(1950, 2020), "", 1),
        ([f"u{i}" for i in range(N)], "left out: an identifier", 0),
        ([f"it was {i} stars" for i in range(N)], "left out: free text", 0),
        ([3.5] * N, "left out: constant", 0),
        ([None] * N, "left out: empty", 0),
        ([1.0, None] * 9, "number, missing values filled with 1 and flagged", 2),
        ([*map(str, NOISE[1:]), "?"], "number, missing values filled", 2),
        (["01234", "90210", "10001"] * 9, "3 categories", 3),
        (["1", "2"] * 9, "2 categories", 2),
        (pd.Categorical([1, 2, 3] * 9), "3 categories", 3),
        (pd.Series([1, 1.0, "+1", "007", 7] * 9), "3 categories", 3),
        (pd.array([True, False, None] * 9), "2 categories, missing values flagged", 3),
        (pd.array([1, 5, None] * 9), "number, missing values filled with 3", 2),
        ([*"ab" * 200, *map("r{}".format, range(99))], "2 categories, rare ones pooled", 3),
        ([f"c{i % 900}" for i in range(9000)], "128 categories, rare ones pooled", 129),
        ([[i, 1.5] for i in range(N)], "vector of 2", 2),
        ([[1, 2], None, [3, 4]] * 9, "vector of 2, missing values filled", 3),
        ([[1], [1, 2]] * 9, "left out: lists", 0),
        (pd.to_timedelta(NOISE, "s"), "", 1),
        (["1.2.10", "1.3.11"] * 9, "2 categories", 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_treatments(column, treatment, width):
    found, X = encoded(column)
    assert found.startswith(treatment) and bool(found) == bool(treatment)
    assert X.shape == (len(column), width) and np.isfinite(X).all()


@pytest.fixture(scope="module")
def shop():
    rng = np.random.default_rng(0)
    day = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(700, size=N), "D")
    price, town = rng.uniform(900, 1100, N).round(2), rng.choice(["Oslo", "Lima", "None"], N)
    age = np.where(rng.random(N) < 0.2, np.nan, rng.normal(size=N).round(3))
    y = price / 100 + (town == "Oslo") + np.isnan(age) + np.sin(2 * np.pi * day.day_of_week / 7)
    columns = {"n": np.arange(N), "day": day, "price": [f"${p:,}" for p in price], "town": town}
    return pd.DataFrame(columns | {"age": age, "member": rng.random(N) < 0.5, "y": y.round(4)})


def test_a_raw_frame_in_python(shop, tmp_path):
    X, y = shop.drop(columns="y"), shop.y
    model = ff.AutoRegressor(effort="quick", random_state=0).fit(X[:200], y[:200])
    assert list(model.feature_names_in_) == list(X) and model.n_features_in_ == 6
    assert model.feature_importances_[0] == 0 and model.feature_importances_[1:5].min() > 0.05
    assert "left out: row numbers" in model.summary() and "calendar parts" in model.summary()
    ff.save(model, tmp_path / "m")
    assert model.score(X[200:], y[200:]) > 0.99
    expected = model.predict(X)
    for copy in (ff.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.predict(shop.iloc[:, :0:-1]), expected)
        assert copy.summary() == model.summary()
    assert_array_equal(model.predict(pl.from_pandas(X)), expected)
    assert_array_equal(model.predict(X.to_numpy()), expected)
    with pytest.warns(UserWarning, match="2 unseen in column 'town'"):
        assert np.isfinite(model.predict_interval(X[:2].assign(town="Rome"))).all()
    with pytest.raises(ValueError, match="lacks the column.*'town'"):
        model.predict(X.drop(columns="town"))
    with pytest.raises(ValueError, match="row 0, column 'price': 'free' is not"):
        model.predict(X.assign(price="free"))


def test_polars_and_pandas_agree(shop):
    table = shop.assign(v=[[i, 2.0] for i in NOISE], town=shop.town.astype("category"))
    (ours, X), (theirs, Z) = (
        learn_encoding(table, CODED),
        learn_encoding(pl.from_pandas(table), CODED),
    )
    assert ours == theirs
    assert_array_equal(X.data, Z.data)


def test_a_row_of_totals_in_a_frame():
    table = pd.DataFrame({"a": abs(NOISE), "b": NOISE**2})
    assert learn_encoding(table, CODED)[1].n_rows == N
    table.loc["sum"] = table.sum()
    model = ff.AutoRegressor(effort="quick", random_state=0).fit(table, table.a)
    assert f"Trained on {N} rows" in model.summary() and "totals" in model.summary()


def to_workbook(table):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("sales")
    for row in [["Sales by day"], [], list(table), *table.astype(object).to_numpy().tolist()]:
        sheet.append([None if cell != cell else cell for cell in row])
    book.save("data")


def to_arff(table):
    kinds = ["string", 'date "yyyy-MM-dd"', "string", "{Oslo, Lima, None}", "REAL", "{False,True}"]
    head = [
        f"@ATTRIBUTE '{name}'\t{kind}" for name, kind in zip(table, [*kinds, "real"], strict=True)
    ]
    rows = table.to_csv(index=False, header=False, na_rep="?", quotechar="'")
    Path("data").write_text(
        "\n".join(["% sales", "@relation r", *head, "", "@data", "% a, b", rows])
    )


def to_zip(table):
    with zipfile.ZipFile("data", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("in/d.csv", table.to_csv(index=False))
        archive.writestr("__MACOSX/in/._d.csv", "x")


def to_parts(table):
    Path("data").mkdir(), Path("data/_SUCCESS").touch()
    for part in range(12):
        table[20 * part : 20 * part + 20].to_parquet(f"data/part.{part}.parquet", index=False)


def to_indexed(table):
    table.set_axis(pd.Index(np.arange(N) ** 2 / 2, name="customer")).to_parquet("data")


@pytest.mark.filterwarnings("ignore:X.*missing values")
@pytest.mark.parametrize("write", [to_workbook, to_arff, to_zip, to_parts, to_indexed])
def test_every_format_and_frame_gives_the_same_predictions(write, shop, cli):
    shop.to_csv("d.csv", index=False), write(shop)
    cli(f"train d.csv {SMALL} -o clean"), cli(f"train data {SMALL} -o m")
    expected = np.array(cli("predict clean d.csv").split()[1:], float)
    for line in ("predict m d.csv", "predict clean data"):
        assert_allclose(np.array(cli(line).split()[1:], float), expected, atol=1e-6)
    for frame in (shop, pd.read_csv("d.csv"), pl.read_csv("d.csv")):
        assert_allclose(ff.load("clean").predict(frame), expected, atol=1e-6)


def test_declared_labels_and_folders_that_name_a_column(cli):
    table = pd.DataFrame({"a": NOISE, "k": ["u", "v w"] * (N // 2)})
    table.assign(y=(np.arange(N) % 40).astype(str)).to_parquet("data", partition_cols=["k"])
    cli(f"train data {SMALL} --epochs 1 -o m")
    assert list(ff.load("m").feature_names_in_) == ["a", "k=u", "k=v w"]
    assert ff.load("m").classes_.tolist() == sorted(map(str, range(40)))


def test_an_arff_name_may_look_like_a_comment(cli):
    head = "@relation r\n@attribute #rooms real\n@attribute k {a,b}\n@attribute y real\n@data\n"
    Path("d").write_text(head + "?,a,1.5\n2.5,b,0\n1,a,3\n" * 5)
    cli(f"train d {SMALL} -o m")
    assert cli("predict m d --keep #rooms").splitlines()[2].startswith("2.5,")
    assert "comment" not in cli.err
    Path("d").write_text(head + "1\n")
    cli(f"train d {SMALL} -o m", status=1)


def test_sparse_arff(cli):
    head = "@relation r\n@attribute a real\n@attribute k {'u, 1',v}\n@attribute y real\n@data\n"
    Path("dense").write_text(head + "0,'u, 1',1.5\n2.5,v,0\n1,\"u, 1\",3 % why\n" * 5)
    Path("sparse").write_text(head + "{2 1.5}\n{0 2.5, 1 v}\n{0 1,1 'u, 1',2 3}\n" * 5)
    cli(f"train dense {SMALL} -o m")
    assert cli("predict m sparse --keep a,k,y") == cli("predict m dense --keep a,k,y")
    Path("bad").write_text(head + "1,'u,2\n")
    cli("predict m bad", status=1)
    assert "line 6: a quote" in cli.err


@pytest.mark.parametrize("is_ordered", [True, False])
def test_a_few_whole_numbers_are_a_quantity_only_if_ordered(is_ordered, cli, rng):
    level = rng.integers(20, size=600)
    y = level if is_ordered else rng.permutation(20)[level]
    pd.DataFrame({"a": level + rng.normal(size=600), "y": y}).to_csv("d.csv", index=False)
    cli(f"train d.csv {SMALL} -o m")
    assert f"the task is to {'regress' if is_ordered else 'classify'}" in cli.err


def test_text_that_begins_late_keeps_the_earlier_spellings(cli, monkeypatch):
    monkeypatch.setattr("fastfood._tabular.readers.text.delimited._BLOCK_CHARACTERS", 500)
    monkeypatch.setattr("fastfood._tabular.readers.text.delimited._MAX_BLOCK_CHARACTERS", 500)
    codes = ["7"] * 400 + ["007"] * 400 + ["x"] * 9
    pd.DataFrame({"c": codes, "y": np.resize(NOISE, 809)}).to_csv("d.csv", index=False)
    cli(f"train d.csv {SMALL} -o m")
    assert list(ff.load("m").feature_names_in_) == ["c=007", "c=7", "c=x"]
