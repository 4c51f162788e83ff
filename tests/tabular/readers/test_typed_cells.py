"""What a format declares is kept, each decision is taken once, and spellings are understood."""

import datetime
import io
import json
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from scipy import sparse

import fastfood as ff
from fastfood._support.scratch import DataError
from fastfood._tabular.readers import cells, times
from fastfood._tabular.readers.files import Reading
from fastfood._tabular.readers.formats import open_source
from fastfood._tabular.readers.frames import Frame

SMALL = "--components 16 --json -o m"


def first_chunk(name):
    source = open_source(name, Reading(Path(), print))
    return source, next(source.chunks())


def sheet(columns, edit=lambda cells: None):
    book = openpyxl.Workbook()
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        book.active.append(row)
    edit(book.active)
    book.save("d.xlsx")
    return "d.xlsx"


def predictions(cli, name):
    return pd.read_csv(io.StringIO(cli(f"predict m {name}"))).prediction


def test_stored_numbers_ignore_the_decimal_mark(workdir):
    columns = {"a": [5.125, "k. A.", "5.125"], "litres": ["2,75", "1,5", "3,25"]}
    for source, chunk in (
        first_chunk(sheet(columns)),
        (f := Frame(pd.DataFrame(columns)), *f.chunks()),
    ):
        assert_array_equal(source.numbers(chunk.column(0))[0], [5.125, np.nan, 5125])
    frame = Frame(pd.DataFrame(columns | {"a": [Decimal("5.125")] * 3}))
    assert next(frame.chunks()).column(0).tolist() == [5.125] * 3


def test_an_ods_cell_that_is_merged_down_fills_its_rows(workdir):
    def text(value, **options):
        return TableCell(valuetype="string", stringvalue=value, **options)

    def number(value, **options):
        return TableCell(valuetype="float", value=value, **options)

    book, table = OpenDocumentSpreadsheet(), Table(name="s")
    table.addElement(blank := TableRow(numberrowsrepeated=2))
    blank.addElement(TableCell())
    for values in (
        [text("a"), text("b"), text("c")],
        [number(1, numbercolumnsrepeated=2), number(7, numberrowsspanned=2)],
        [number(2), number(3), CoveredTableCell()],
        [number(4), number(5), TableCell()],
        [number(6), number(7), number(8)],
    ):
        table.addElement(row := TableRow())
        for cell in [TableCell(), *values]:
            row.addElement(cell)
    book.spreadsheet.addElement(table)
    book.save("d.ods")
    assert_array_equal(first_chunk("d.ods")[1].column(2), [7, 7, np.nan, 8])


def test_a_sheet_keeps_durations_dates_and_merged_cells(workdir):
    def edit(cells):
        cells.merge_cells("C2:C4")
        for cell in cells["B"][1:]:
            cell.number_format = "mm-dd-yy"  # the built-in format 14

    days = [datetime.date(2023, 1, day) for day in (1, 2, 3)]
    took = [datetime.timedelta(hours=hours) for hours in (1, 23, 66)]
    name = sheet({"took": took, "day": days, "region": ["north", None, None]}, edit)
    changes = {
        "schemas.openxmlformats.org/spreadsheetml/2006": "purl.oclc.org/ooxml/spreadsheetml",
        "schemas.openxmlformats.org/officeDocument/2006": "purl.oclc.org/ooxml/officeDocument",
    }
    if sys.version_info >= (3, 11):  # as docs/tables.md says
        changes['numFmtId="14"'] = 'numFmtId="57"'  # a Japanese date
    with zipfile.ZipFile(name) as old, zipfile.ZipFile("strict.xlsx", "w") as new:
        for member in old.namelist():
            text = old.read(member).decode()
            for before, after in changes.items():
                text = text.replace(before, after)
            new.writestr(member, text)
    chunk = first_chunk("strict.xlsx")[1]
    assert chunk.column(0).tolist() == [3600, 23 * 3600, 66 * 3600]
    assert chunk.column(1).astype("M8[D]").tolist() == days
    assert chunk.column(2).tolist() == ["north"] * 3


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [("B3", "=A3+1", "first in B3, were never calculated"), ("XFD99999", 1, "the limit is")],
)
def test_a_sheet_that_cannot_be_read_says_why(place, value, message, workdir):
    name = sheet({"a": [1, 2, 3], "b": [4, 5, 6]}, lambda cells: cells.__setitem__(place, value))
    with pytest.raises(DataError, match=message):
        first_chunk(name)


def test_arff_follows_its_specification(workdir):
    head = (
        "@relation r\n@attribute a real\n@attribute d date \"yy/MM/dd'T'HH\"\n@attribute c {p,q}\n"
    )
    rows = "1\t21/02/03T04\tq % note\n{0 2,1 21/02/04T00}, {1} % note\n?,?,'q',{1.0}\n"
    Path("d").write_text(f"{head}@data\n{rows}")
    a, d, c = first_chunk("d")[1].columns
    assert_array_equal(a, [1, 2, np.nan])
    assert d.tolist() == ["2021-02-03T04:00:00", "2021-02-04T00:00:00", ""]
    assert (c.tolist(), c.declared) == (["q", "p", "q"], "category")
    for row, message in (("1,?,p,{2}", "line 6: weights"), ("1,2021,p", "line 6.*date format")):
        Path("d").write_text(f"{head}@data\n{row}\n")
        with pytest.raises(DataError, match=message):
            first_chunk("d")


def test_parquet_follows_its_specification(workdir):
    until = np.array(["2020-01-01", "9999-12-31"], "M8[us]")
    table = pa.Table.from_pandas(pd.DataFrame({"zone": pd.Categorical([3, 1])}))
    table = table.append_column("until", pa.array(until))
    Path("t").mkdir()
    with pq.ParquetWriter("t/0.parquet", table.schema, use_deprecated_int96_timestamps=True) as out:
        out.write_table(table[:0])
        out.write_table(table)
    zone, found = first_chunk("t")[1].columns
    assert (zone.tolist(), zone.declared) == (["3", "1"], "category")
    assert_array_equal(found, until)
    Path("t/_delta_log").mkdir()
    with pytest.raises(DataError, match="Delta"):
        first_chunk("t")


def test_an_array_that_macos_zipped(workdir):
    np.save("rows.npy", np.eye(3))
    with zipfile.ZipFile("d.zip", "w") as archive:
        archive.write("rows.npy")
        archive.writestr("__MACOSX/._rows.npy", bytes(96))
    assert_array_equal(first_chunk("d.zip")[1].matrix, np.eye(3))


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="needs pyarrow 16")
def test_arrow_s_string_views():
    views = pd.arrays.ArrowExtensionArray(pa.array(["a", None], pa.string_view()))
    assert next(Frame(pd.DataFrame({"v": views})).chunks()).column(0).tolist() == ["a", ""]


def test_text_columns_of_frames(rng):
    values = rng.integers(1000, 9000, 100)
    for missing in (" ", "***"):
        X = pd.DataFrame({"a": [missing, *map(str, values[1:])]})
        assert "number, " in ff.AutoRegressor(effort="quick").fit(X, values).summary()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("$-", 0),
        ("- €", 0),
        ("12.50-", -12.5),
        ("\u20133", -3),
        ("SEK 40", 40),
        ("1 days 00:00:05", 86405),
    ],
)
def test_spellings_of_numbers(text, value):
    assert cells.parse([text], ".")[0] == [value]


@pytest.mark.parametrize(
    "text", ["04 Sept 2022", "Sept. 4th, 2022", "4. September 2022", "4 de septiembre de 2022"]
)
def test_spellings_of_dates(text):
    assert times.parse([text], "dmy").days == [np.datetime64("2022-09-04").astype(int)]


def test_the_century_is_chosen_once(cli):
    born = pd.Series(pd.date_range("1950-01-13", "1995-01-01", periods=100)).dt.floor("D")
    table = pd.DataFrame({"born": born.dt.strftime("%d/%m/%y"), "y": born.dt.year + 0.5})
    table.to_csv("d.csv", index=False)
    assert (
        json.loads(cli("train d.csv --target y --effort quick --json -o m"))["held_out_r2"] > 0.99
    )
    assert "two-digit years are taken for 19" in cli.err
    Path("short.csv").write_text("born\n15/03/55\n")
    Path("long.csv").write_text("born\n1955-03-15\n")
    assert_allclose(predictions(cli, "short.csv"), predictions(cli, "long.csv"))


def test_the_decimal_mark_is_remembered(cli):
    rows = "".join(f"{k % 9},5\t{k % 8 + 1}.{k:03}\t{k % 8},25\n" for k in range(80))
    Path("d.tsv").write_text(f"hours\tcost\ty\n{rows}")
    cli(f"train d.tsv --target y {SMALL}")
    Path("plain.csv").write_text("hours,cost\n3,1250\n")
    for mark in "\t;":
        Path("new").write_text(f"hours{mark}cost\n3{mark}1.250\n")
        assert_allclose(predictions(cli, "new"), predictions(cli, "plain.csv"))


def test_a_file_of_words_keeps_its_first_row_if_training_had_no_header(cli):
    Path("d.csv").write_text("red,big,yes\nblue,small,no\n" * 20)
    cli(f"train d.csv --target 3 {SMALL}")
    Path("new.csv").write_text("red,big\nblue,small\n")
    assert predictions(cli, "new.csv").tolist() == ["yes", "no"]


def test_words_among_many_numeric_targets_are_missing(cli):
    targets = ["***" if k in (15, 70) else k / 4 for k in range(100)]
    pd.DataFrame({"a": np.arange(100) / 3, "y": targets}).to_csv("d.csv", index=False)
    assert json.loads(cli(f"train d.csv --target y {SMALL}"))["rows"] == 98
    assert "'***' is taken as missing" in cli.err


def test_a_table_equals_its_export(cli, rng):
    table = pd.DataFrame(
        {"a": rng.choice([0.1, 0.7], 400).astype("f4"), "b": rng.random(400) < 0.5}
    )
    table.to_parquet("d.parquet")
    Path("d.csv").write_text(table.to_csv(index=False).replace("True", "TRUE") + ",\n" * 40)
    report = json.loads(cli("compare d.parquet d.csv --permutations 99 --json"))
    assert report["rows"] == [400, 400] and report["pvalue"] > 0.9
    assert "40 row(s) of empty cells" in cli.err


def test_shuffled_rows_are_refused_until_their_order_is_fixed(rng):
    table = pd.DataFrame({"a": rng.normal(size=200), "key": rng.integers(9, size=200)})
    model = ff.FastfoodRidge(16, random_state=0).fit(table[["a"]], table.a)
    shuffled = dd.from_pandas(table, 4).shuffle("key")
    with pytest.raises(ValueError, match="no fixed order"):
        ff.dask.predict(model, shuffled[["a"]])
    fixed = shuffled.persist()[["a"]]
    assert_allclose(ff.dask.predict(model, fixed).compute(), model.predict(fixed.compute()))


@pytest.mark.parametrize("model", [ff.FastfoodSampler(), ff.FastfoodRidge(), ff.AutoClassifier()])
def test_too_many_columns_are_refused_at_once(model):
    with pytest.raises(ValueError, match="the limit is 16,777,216"):
        model.fit(sparse.eye(20, 1 << 25, format="csr"), np.arange(20) % 2)
