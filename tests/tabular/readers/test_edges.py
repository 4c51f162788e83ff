"""Where a table starts and ends, in text and in sheets alike."""

import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from fastfood._support.scratch import DataError
from fastfood._tabular.columns.survey import Roles, survey
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.files import Reading
from fastfood._tabular.readers.formats import open_source

NAMES = ["shop", "a", "b", "y"]
ROWS = [[["north", "south"][k % 2], k % 7 + 0.5, k * 3 % 11, k + 0.25] for k in range(260)]
TOTALS = ["Total", *np.sum([row[1:] for row in ROWS], axis=0).tolist()]
PAIRS = [["Device", "TX-200"], ["Serial", 48113], ["Site", "Roof"], ["y", "yield"], []]


def beside(row_number, note):
    rows = [[*row, "", ""] for row in [NAMES, *ROWS]]
    rows[row_number - 1][-1] = note
    return rows


# The rows of a file, and a part of what the user must be told.
CASES = {
    "a title": ([["Sales, 2024"], [], NAMES, *ROWS], "1 is taken for a title"),
    "keys and values": ([*PAIRS, NAMES, *ROWS], "1 to 4 stand above"),
    "padded keys": ([[*p, "", ""] for p in PAIRS[:3]] + [NAMES, *ROWS], "1 to 3 stand above"),
    "groups of columns": ([["", "Inputs", "", "Result"], NAMES, *ROWS], "1 is taken"),
    "names in two rows": ([["shop", "Inputs", "", "y"], ["", "a", "b", ""], *ROWS], "1 and 2 tog"),
    "units": ([NAMES, ["", "mm", "kg", "%"], *ROWS], "2 is taken for a row of units"),
    "a repeated header": ([NAMES, *ROWS[:230], NAMES, *ROWS[230:]], "232 repeats the header"),
    "a footnote": ([NAMES, *ROWS, [], ["Source: annual report"], ["p. 4"]], "263 on"),
    "totals, and a note": ([NAMES, *ROWS, TOTALS, ["All of it is estimated"]], "262 is a row of t"),
    "an early side note": (beside(5, "check this"), "5 has 'check this' beside"),
    "a late side note": (beside(250, 12), "250 has '12' beside"),
    "a side note by the header": (beside(1, "Notes"), "'Notes' stands apart"),
    "empty rows": ([NAMES, *ROWS[:9], [""] * 4, *ROWS[9:]], "1 row(s) of empty cells"),
}


def write(rows, kind):
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save("d")
    else:
        csv.writer(text := io.StringIO()).writerows(rows)
        Path("d").write_bytes(text.getvalue().encode(kind))


def read(target=None, **options):
    """Return the names, the rows as text, and all that was said."""
    said = []
    source = open_source("d", Reading(Path(), said.append, **options), target)
    data_rows = DataRows(source, drops_blank=True, drops_totals=True)
    said += survey([data_rows], Roles()).schema.remarks
    by_chunk = ([c.text(k).tolist() for k in range(source.n_columns)] for c in data_rows.chunks())
    rows = [list(row) for columns in by_chunk for row in zip(*columns, strict=True)]
    return source.names, rows, "\n".join(said)


@pytest.mark.parametrize("kind", ["utf-8", "utf-16", "xlsx"])
@pytest.mark.parametrize("case", CASES)
def test_only_the_table_is_read_and_the_rest_is_named(case, kind, workdir):
    rows, remark = CASES[case]
    write(rows, kind)
    for target in ("y", None):
        names, found, said = read(target)
        assert names == NAMES and found == [list(map(str, row)) for row in ROWS]
        assert remark in said


@pytest.mark.parametrize("kind", ["utf-8", "xlsx"])
@pytest.mark.parametrize(
    ("top", "names"),
    [
        ([["shop", 2021, 2022, 2023]], ["shop", "2021", "2022", "2023"]),
        ([["", "Men", "", "Women"], ["shop", "n", "%", "n"]], ["shop", "Men n", "%", "Women n"]),
    ],
)
def test_headers_of_years_and_of_groups(top, names, kind, workdir):
    write([*top, *ROWS], kind)
    assert read()[0] == names and len(read()[1]) == len(ROWS)


def test_a_flag_names_the_header(workdir):
    write([list("pqrs"), NAMES, *ROWS], "utf-8")
    assert read(header_line=2)[0] == read("y")[0] == NAMES
    with pytest.raises(DataError, match="--header-line 900"):
        read(header_line=900)


@pytest.mark.parametrize("last", [["north", "", "", ""], ["New York City", "", "", ""]])
def test_a_last_row_with_missing_values_is_no_footnote(last, workdir):
    write([NAMES, *ROWS, last], "utf-8")
    assert read()[1][-1] == last


def test_a_lone_quote_swallows_no_rows(workdir):
    rows = [list(map(str, row)) for row in [NAMES, *ROWS]]
    rows[20][0], rows[60][0] = '"Slim monitor', 'monitor 24"'
    Path("d").write_text("".join("\t".join(row) + "\n" for row in rows))
    assert read()[1] == rows[1:]
    Path("d").write_text("".join(",".join(row) + "\n" for row in rows))
    with pytest.raises(DataError, match=r"line 21: a quote .* up to 61"):
        read()


def test_a_field_past_the_limit_is_refused(workdir):
    write([NAMES, *ROWS], "utf-8")
    with Path("d").open("a") as file:
        file.write("k" * (2**24 + 1) + ",1,2,3\n" + "north,1,2,3\n" * 9000)
    with pytest.raises(DataError, match=r"line 262.*16777216"):
        read()
