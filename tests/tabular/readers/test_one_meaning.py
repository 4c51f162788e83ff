"""A table has one meaning, in whatever format or kind of frame it comes."""

import io
import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastfood as ff

N_ROWS = 80


def numbers(rng):
    return pd.Series(rng.normal(size=N_ROWS) * 10.0 ** rng.integers(3)).round(3)


def choices(*values):
    return lambda rng: pd.Series(rng.choice(values, N_ROWS))


def times(unit, most):
    start = pd.Timestamp("2021-03-01")
    return lambda rng: pd.Series(start + pd.to_timedelta(rng.integers(most, size=N_ROWS), unit))


KINDS = {
    "number": numbers,
    "count": lambda rng: pd.Series(rng.poisson(4, N_ROWS)),
    "category": choices("north", "North", "Zürich", "a, b; c", 'the 24" one', "it's"),
    "code": choices("007", "012", "345"),
    "truth": choices(True, False),
    "amount": choices("$1,200.50", "$(3.25)", "$7.00", "$-"),
    "text": lambda rng: pd.Series(map(" ".join, rng.choice(list("abcdefg"), (N_ROWS, 5)))),
    "date": times("D", 900),
    "time": times("s", 10**7),
    "duration": lambda rng: pd.Series(pd.to_timedelta(rng.integers(5000, size=N_ROWS), "min")),
}


def random_table(seed, kinds):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": numbers(rng)})
    y = table.x / table.x.std()
    for kind, has_missing in kinds:
        column = KINDS[kind](rng)
        y += column.rank(pct=True)
        table[kind] = column.mask(rng.random(N_ROWS) < 0.1) if has_missing else column
    return table.assign(y=y.round(3))


def arff(table):
    def declaration(column):
        if column.dtype.kind == "M":
            return "date 'dd.MM.yyyy HH:mm:ss'"
        return "numeric" if column.dtype.kind in "if" else "string"

    def cell(value):
        if isinstance(value, pd.Timestamp):
            return value.strftime("'%d.%m.%Y %H:%M:%S'")
        return "?" if pd.isna(value) else json.dumps(str(value), ensure_ascii=False)

    head = [f"@attribute {name} {declaration(column)}" for name, column in table.items()]
    rows = [",".join(map(cell, row)) for row in table.astype(object).to_numpy()]
    return "\n".join(["@relation r", *head, "@data", *rows, ""])


def write_xlsx(table, path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)


FILES = {
    "d.csv": lambda table, path: table.to_csv(path, index=False),
    "d.tsv.gz": lambda table, path: table.to_csv(path, sep="\t", encoding="utf-16"),
    "d.parquet": lambda table, path: table.to_parquet(path),
    "d.xlsx": write_xlsx,
    "d.arff": lambda table, path: Path(path).write_text(arff(table), "utf-8"),
}
FRAMES = {
    "pandas": lambda X: X,
    "objects": lambda X: X.astype(object),
    "Arrow": lambda X: pd.read_parquet("d.parquet", dtype_backend="pyarrow")[list(X)],
    "polars": lambda X: pl.read_parquet("d.parquet").drop("y"),
    "records": lambda X: X.to_dict("records"),
}


@settings(max_examples=5, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 1000),
    kinds=st.dictionaries(st.sampled_from(list(KINDS)), st.booleans(), min_size=1),
)
@example(seed=0, kinds=dict.fromkeys(KINDS, False))
@example(seed=1, kinds=dict.fromkeys(KINDS, True))
@pytest.mark.filterwarnings("ignore:X.*missing values", "ignore:most rows have near")
@pytest.mark.slow
def test_every_way_in_gives_the_same_columns_and_predictions(cli, seed, kinds):
    table, found = random_table(seed, kinds.items()), {}
    X = table.drop(columns="y")
    for name, write in FILES.items():
        write(table, name)
        cli(f"train {name} --target y --effort quick --holdout 0 -o m")
        columns = json.loads(cli("info m --json"))["columns"]
        found[name] = columns, pd.read_csv(io.StringIO(cli("predict m d.csv"))).prediction
        report = json.loads(cli(f"compare d.csv {name} --permutations 19 --json"))
        assert report["rows"] == [N_ROWS, N_ROWS] and report["pvalue"] > 0.9, name

    (columns, expected), model = found["d.csv"], ff.load("m")
    for name, (own_columns, predictions) in found.items():
        assert own_columns == columns, name
        assert_allclose(predictions, expected, atol=1e-4, err_msg=name)
        from_file = pd.read_csv(io.StringIO(cli(f"predict m {name}"))).prediction
        assert_allclose(from_file, expected, atol=1e-4, err_msg=name)

    def fitted(frame):
        return ff.AutoRegressor(effort="quick", random_state=0).fit(frame, table.y).predict(X)

    from_pandas = fitted(X)
    for name, convert in FRAMES.items():
        assert_allclose(model.predict(convert(X)), expected, atol=1e-4, err_msg=name)
        assert_allclose(fitted(convert(X)), from_pandas, atol=1e-4, err_msg=name)
    lazy = ff.dask.predict(model, dd.from_pandas(X, 3))
    assert_allclose(lazy.compute(scheduler="sync"), expected, atol=1e-4)


def typed_table(seed, has_missing):
    """Columns of types that text cannot hold, and the plain table that they stand for."""
    rng = np.random.default_rng(seed)
    lat, wait, k = numbers(rng), KINDS["duration"](rng), rng.integers(4, size=N_ROWS)
    is_missing = (rng.random(N_ROWS) < 0.1) & has_missing
    shops = ["a", None if has_missing else "b", "c", "c"]
    town = rng.choice(["Ayr", "Ely"], N_ROWS)
    inner = pa.StructArray.from_arrays([pa.array(town)], ["town"])
    shifts = pd.Series(pd.to_timedelta(k + 1, "h")).mask(is_missing)
    typed = pa.table(
        {
            "at": pa.StructArray.from_arrays(
                [pa.array(lat), inner], ["lat", "in"], mask=pa.array(is_missing)
            ),
            "shop": pa.DictionaryArray.from_arrays(pa.array(k), pa.array(shops)),
            "shift": pa.array(shifts.astype("category")),
            "wait": pa.array(wait),
        }
    )
    plain = pd.DataFrame({"at.lat": lat, "at.in.town": town}).mask(pd.Series(is_missing), axis=0)
    plain["shop"] = pd.Categorical(np.array(shops, object)[k])
    plain["shift"] = shifts.dt.total_seconds().astype("category")
    plain["wait"] = wait.dt.total_seconds()
    return typed, plain, lat / lat.std() + (town == "Ayr") + k + wait.rank(pct=True)


@settings(max_examples=2, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 1000), has_missing=st.booleans())
@example(seed=0, has_missing=True)
@pytest.mark.filterwarnings("ignore:X.*missing values", "ignore:most rows have near")
def test_nested_and_encoded_types_mean_what_their_plain_forms_do(cli, seed, has_missing):
    typed, plain, y = typed_table(seed, has_missing)
    model = ff.AutoRegressor(effort="quick", random_state=0).fit(plain, y)
    expected, records = model.predict(plain), typed.to_pylist()
    in_nanoseconds = [each | {"wait": np.timedelta64(each["wait"], "ns")} for each in records]
    decoded = typed.set_column(1, "shop", typed["shop"].cast(pa.string()))
    for name, X in {
        "Arrow": typed,
        "pandas on Arrow": typed.to_pandas(types_mapper=pd.ArrowDtype),
        "polars": pl.from_arrow(
            decoded.set_column(2, "shift", pa.array(plain["shift"].astype(float)))
        ),
        "records": records,
        "timedelta64": in_nanoseconds,
        "objects": pd.DataFrame(in_nanoseconds, dtype=object),
    }.items():
        assert_allclose(model.predict(X), expected, atol=1e-4, err_msg=name)
    for row in (0, int(plain["at.lat"].isna().argmax())):
        assert_allclose(model.predict(in_nanoseconds[row]), expected[row], atol=1e-4)
        flat = plain.iloc[row].to_dict() | {"wait": in_nanoseconds[row]["wait"]}
        assert_allclose(model.predict(flat), expected[row], atol=1e-4)
    refitted = ff.AutoRegressor(effort="quick", random_state=0).fit(typed, y)
    assert_allclose(refitted.predict(plain), expected, atol=1e-4)

    ff.save(model, "m")
    pa.parquet.write_table(decoded, "d.parquet")
    pa.feather.write_feather(typed, "d.arrow")
    lines = (json.dumps(each, default=lambda wait: wait.total_seconds()) for each in records)
    Path("d.jsonl").write_text("\n".join(lines), "utf-8")
    for name in ("d.parquet", "d.arrow", "d.jsonl"):
        from_file = pd.read_csv(io.StringIO(cli(f"predict m {name}"))).prediction
        assert_allclose(from_file, expected, atol=1e-4, err_msg=name)
