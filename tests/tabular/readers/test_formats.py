"""JSON, Arrow's files and older workbooks; what is refused by name; and notes around a table."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from numpy.testing import assert_allclose
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from pyarrow import feather

SMALL = "--target y --components 16 --json"


@pytest.fixture
def table(rng):
    table = pd.DataFrame(
        {"a": rng.normal(size=40).round(2), "shop": rng.choice(["n", "\u00e9, s"], 40)}
    )
    table["y"] = (table.a + rng.normal(size=40)).round(2)
    table.loc[3, "a"] = np.nan
    return table


def to_xls(table):
    book = xlwt.Workbook()
    sheet = book.add_sheet("s")
    for row, values in enumerate([list(table), *table.to_numpy().tolist()]):
        for column, value in enumerate(values):
            if value == value:
                sheet.write(row, column, value)
    book.save("data")


def to_stream(table):
    with pa.OSFile("data", "wb") as file, pa.ipc.new_stream(file, pa.table(table).schema) as writer:
        writer.write_table(pa.table(table), max_chunksize=7)


def to_ods(table):
    """Not through pandas, whose version 2.1 writes text cells that calamine refuses."""
    book, sheet = OpenDocumentSpreadsheet(), Table(name="s")
    for values in [list(table), *table.to_numpy().tolist()]:
        sheet.addElement(row := TableRow())
        for value in values:
            if isinstance(value, str):
                kind = {"valuetype": "string", "stringvalue": value}
            else:
                kind = {"valuetype": "float", "value": value} if value == value else {}
            row.addElement(TableCell(**kind))
    book.spreadsheet.addElement(sheet)
    book.save("data")


def to_sparse_lines(table):
    records = ({k: v for k, v in row.items() if v == v} for row in table.to_dict("records"))
    Path("data").write_text("\r\n\r\n".join(map(json.dumps, records)), "utf-16")


WRITERS = {
    "JSON Lines": lambda table: table.to_json("data", orient="records", lines=True),
    "JSON Lines without nulls": to_sparse_lines,
    "JSON records": lambda table: table.to_json("data", orient="records", indent=1),
    "Feather": lambda table: feather.write_feather(table, "data"),
    "Arrow stream": to_stream,
    "xls": to_xls,
    "ods": to_ods,
}


def predictions(cli, line):
    return np.array(cli(f"predict {line}").split()[1:], float)


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_format_gives_what_csv_gives(write, table, cli):
    table.to_csv("d.csv", index=False), write(table)
    cli(f"train d.csv {SMALL} -o clean"), cli(f"train data {SMALL} -o m")
    assert_allclose(predictions(cli, "m data"), predictions(cli, "clean d.csv"), atol=1e-6)
    Path("data").write_bytes(Path("data").read_bytes()[:-21])
    if write is not to_xls:  # which ends in padding
        cli(f"train data {SMALL} -o m", status=1)


def test_nested_json_and_nanosecond_clocks(cli, rng):
    rows = [{"at": {"x": k % 7}, "v": [k % 3, 0.5], "y": k / 2} for k in range(30)]
    Path("d.json").write_text(json.dumps(rows))
    cli(f"train d.json {SMALL} -o m")
    assert json.loads(cli("info m --json"))["columns"] == ["at.x", "v[0]", "v[1]"]
    clocks = pa.array(rng.integers(86400 * 10**9, size=30), pa.time64("ns"))
    feather.write_feather(pa.table({"t": clocks, "y": rng.normal(size=30)}), "d.arrow")
    cli(f"train d.arrow {SMALL} -o m")
    assert "time" in cli.err


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda table: table.to_json("data"), "by column"),
        (lambda table: table.to_json("data", orient="split"), "by column"),
        (lambda table: table.to_json("data", orient="values"), "object of named cells"),
        (lambda table: Path("data").write_text('{"y": 1}\n{"y": 2,}'), "line 2 is not valid JSON"),
        (lambda table: table[["a", "y"]].to_stata("data"), "Stata"),
        (lambda table: table[["a", "y"]].to_stata("data", version=118), "Stata"),
        (lambda table: Path("data").write_text('// rows\n{"y": 1}'), "JSON after a comment"),
        (lambda table: Path("data").write_text("\x1a "), "no rows"),
        (lambda table: table.to_pickle("data"), "pickle"),
        (lambda table: Path("data").write_bytes(bytes(range(256))), "binary data"),
    ],
)
def test_a_refusal_names_the_format(write, message, table, cli):
    write(table)
    cli(f"train data {SMALL} -o m", status=1)
    assert message in cli.err


def test_formulas_that_all_hold_a_placeholder_are_refused(cli):
    book = openpyxl.Workbook()
    for row in [["a", "b", "y"], *([k % 7, f"=A{k}*2", k / 3] for k in range(2, 30))]:
        book.active.append(row)
    book.save("plain.xlsx")
    for result, status in (b"0", 1), (b"4", 0):
        with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("d.xlsx", "w") as new:
            for name in old.namelist():
                filled = re.sub(rb"</f><v ?(/|></v)>", b"</f><v>%s</v>" % result, old.read(name))
                new.writestr(name, filled)
        cli(f"train d.xlsx {SMALL} -o m", status=status)
        assert ("never calculated" in cli.err) == bool(status)


@pytest.mark.parametrize(
    ("above", "below", "remark"),
    [([",-,$"], [], "units"), ([], [",Notes,", ",provisional figures,revised"], "footnotes")],
)
def test_units_and_notes_are_no_rows(above, below, remark, cli):
    rows = [f"{'ab'[k % 2]},{k * 1.5 % 7},{k * 3.25}" for k in range(30)]
    Path("d.csv").write_text("\n".join(["city,area,y", *above, *rows, *below]))
    cli(f"train d.csv {SMALL} -o m")
    assert len(predictions(cli, "m d.csv")) == 30 and remark in cli.err


def test_na_is_a_missing_target_however_many_rows_have_it(cli):
    rows = [f"{k % 9},{k % 2 if k < 30 else 'NA'}" for k in range(200)]
    Path("d.csv").write_text("\n".join(["x,y", *rows]))
    assert json.loads(cli(f"train d.csv {SMALL} -o m"))["classes"] == 2


def test_a_column_that_arff_declares_numeric_is_kept(cli):
    rows = "".join(f"{k * 7 % 30},{k % 12 + 1:02},{k / 4}\n" for k in range(30))
    head = "".join(f"@attribute {name} numeric\n" for name in ("dose", "month", "y"))
    Path("d").write_text(f"@relation r\n{head}@data\n{rows}")
    assert json.loads(cli(f"train d {SMALL} -o m"))["columns"] == 2


def test_old_line_ends_before_blank_lines_and_padding(cli):
    rows = "".join(f"{k % 7},{k / 4}\r\r " for k in range(30))
    Path("d.csv").write_bytes(f"x,y\r{rows}".encode())
    assert json.loads(cli(f"train d.csv {SMALL} -o m"))["rows"] == 30
