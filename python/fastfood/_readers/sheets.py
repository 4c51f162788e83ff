"""An Excel sheet, through openpyxl. It becomes a CSV, so that one set of rules finds its table."""

from __future__ import annotations

import csv
import io
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

from .._support.checks import require_extra
from .files import DataError, Input, Reading, new_path, scratch_file
from .source import listing


def sheet_as_csv(file: Input, reading: Reading) -> Input:
    openpyxl = require_extra("openpyxl", "excel", "reading .xlsx")
    ragged, padded = new_path(reading.scratch), new_path(reading.scratch)
    width = n_rows = 0
    with file.path.open("rb") as source, warnings.catch_warnings(), scratch_file(ragged) as out:
        warnings.simplefilter("ignore")  # about styles and extensions that it does not read
        try:
            book = openpyxl.load_workbook(source, read_only=True, data_only=True)
            for number, row in enumerate(_rows(_choose(book, file, reading)), 1):
                out.write(_line(row))
                width, n_rows = max(width, len(row)), number if row else n_rows
        except (DataError, OSError, MemoryError):
            raise
        except Exception as error:  # openpyxl raises whatever its parts do
            raise file.error(f"the workbook is damaged ({error!r})") from None
    if not n_rows:
        raise file.error("the sheet is empty")
    with ragged.open(encoding="utf-8", newline="") as lines, scratch_file(padded) as out:
        for _, row in zip(range(n_rows), csv.reader(lines), strict=False):
            out.write(_line(row + [""] * (width - len(row))))
    return Input(file.name, padded)


def _line(row: list[str]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(row)
    return text.getvalue().encode(errors="replace")


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Each on one line, so that a line's number is its row's, and with no empty last cell."""
    sheet.reset_dimensions()  # some writers state them wrongly
    for row in sheet.iter_rows(values_only=True):
        texts = ["" if value is None else " ".join(str(value).splitlines()) for value in row]
        while texts and not texts[-1].strip():
            texts.pop()
        yield texts


def _has_table(sheet: Any) -> bool:
    """As a cover sheet has not."""
    return sum(sum(map(bool, row)) > 1 for row in islice(_rows(sheet), 100)) > 2


def _choose(book: Any, file: Input, reading: Reading) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if reading.sheet is not None:
        by_number = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)}
        if (sheet := (by_number | sheets).get(reading.sheet)) is None:
            raise file.error(f"--sheet {reading.sheet}: its sheets are {listing(list(sheets))}")
        return sheet
    filled = [s for s in sheets.values() if s.sheet_state == "visible" and any(_rows(s))]
    filled.sort(key=lambda sheet: not _has_table(sheet))
    if len(filled) > 1:
        titles = listing([sheet.title for sheet in filled])
        reading.note(
            f"{file.name}: the first of the sheets {titles} is read (--sheet picks another)"
        )
    return (filled or book.worksheets)[0]
