"""Opens a workbook through python-calamine, and checks what that does not report."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree import ElementTree
from zipfile import ZipFile

from fastfood._support.checks import require_extra
from fastfood._support.scratch import DataError
from fastfood._tabular.readers.files import ZIP_MARKS, Input, open_zip

OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
MAX_CELLS = 1 << 26  # in the rectangle that a sheet's values span, which is held in memory
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*\s)?r=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""")
_NO_RESULT = re.compile(
    rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\s[^>]*/>)\s*(?:<(?:\w+:)?v\s*/>|<v></v>)?\s*</(?:\w+:)?c>"
)

_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\s[^>]*/>)\s*<(?:\w+:)?v>([^<]+)<")

_Range = tuple[tuple[int, int], tuple[int, int]]  # the first and last (row, column), from 0


@dataclass
class LoadedSheet:
    """A sheet in memory."""

    cells: Any  # a CalamineSheet
    merged: list[_Range]
    uncalculated: list[tuple[str, int]]  # the column and row of each formula with no stored result


@dataclass
class _OdsOutline:
    """The last row and column of an .ods sheet that have a value, and its merged cells."""

    n_rows: int = 0
    n_columns: int = 0
    merged: list[_Range] = field(default_factory=list)


@contextmanager
def blamed_on(file: Input) -> Iterator[None]:
    """Report whatever the parser raises as damage to the file."""
    try:
        yield
    except (DataError, KeyboardInterrupt, MemoryError, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in its Rust is no Exception
        cause = "has a password" if "password" in str(error).lower() else "is damaged"
        raise file.error(f"the workbook {cause} ({error})") from None


def _sheet_parts(archive: ZipFile) -> dict[str, str]:
    """Return the member of the archive that holds each sheet, by its name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        parts[sheet.get("name", "")] = posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
    return parts


def _whole_rows(member: IO[bytes]) -> Iterator[bytes]:
    """Yield a sheet's XML in blocks that end where a row does."""
    rest = b""
    while block := member.read(1 << 22):
        done, end, rest = (rest + block).rpartition(b"row>")
        yield done + end
    yield rest


def column_number(letters: str) -> int:
    """Return 1 for A, 27 for AA, and so on."""
    return sum(26**k * (ord(letter) - ord("A") + 1) for k, letter in enumerate(reversed(letters)))


def _check_size(file: Input, name: str, n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_CELLS:
        raise file.error(
            f"the sheet {name!r} spans {n_rows:,} rows by {n_columns:,} columns, and the limit "
            f"is {MAX_CELLS:,} cells: clear any stray cells, or save it as CSV"
        )


def _ods_count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_ODS_TABLE}number-{what}", 1))


def _ods_outlines(content: IO[bytes]) -> Iterator[tuple[str, _OdsOutline]]:
    """Yield each sheet's name and outline."""
    row, outline = 0, _OdsOutline()
    for _, element in ElementTree.iterparse(content):
        if element.tag == f"{_ODS_TABLE}table-row":
            next_row = row + _ods_count(element, "rows-repeated")
            column = 0
            for cell in element:
                next_column = column + _ods_count(cell, "columns-repeated")
                if len(cell) or any("value" in key for key in cell.attrib):
                    outline.n_rows = next_row
                    outline.n_columns = max(outline.n_columns, next_column)
                    if (height := _ods_count(cell, "rows-spanned")) > 1:
                        right = column + _ods_count(cell, "columns-spanned") - 1
                        outline.merged.append(((row, column), (row + height - 1, right)))
                column = next_column
            row = next_row
            element.clear()
        elif element.tag == f"{_ODS_TABLE}table":
            yield element.get(f"{_ODS_TABLE}name", ""), outline
            row, outline = 0, _OdsOutline()
            element.clear()


class Workbook:
    """A workbook's sheets by name, each checked against the limit before it is loaded."""

    def __init__(self, file: Input) -> None:
        calamine = require_extra("python_calamine", "excel", "reading a workbook")
        self._file = file
        # From version 0.12 on, calamine wants to be told whether to load merged cells.
        self._takes_merged_option = hasattr(calamine, "MergedCellsNotLoaded")
        self._ods_merged: dict[str, list[_Range]] = {}  # which calamine does not report
        if file.head(4).startswith(ZIP_MARKS):
            with open_zip(file) as archive, blamed_on(file):
                if "content.xml" in archive.namelist():  # an .ods, all of whose sheets load at once
                    for name, outline in _ods_outlines(archive.open("content.xml")):
                        _check_size(file, name, outline.n_rows, outline.n_columns)
                        self._ods_merged[name] = outline.merged
        with file.path.open("rb") as source, blamed_on(file):
            self._book = calamine.CalamineWorkbook.from_filelike(source)
        sheets = [
            s for s in self._book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]

    def load(self, name: str) -> LoadedSheet:
        """Read one sheet."""
        uncalculated = []
        if not self._file.head(4).startswith(OLD_EXCEL_MARK):
            with open_zip(self._file) as archive, blamed_on(self._file):
                if "xl/workbook.xml" in archive.namelist():
                    uncalculated = self._inspect(archive, name)
        is_ods = name in self._ods_merged
        options = {"load_merged_cells": not is_ods} if self._takes_merged_option else {}
        with blamed_on(self._file):
            cells = self._book.get_sheet_by_name(name, **options)
            merged = self._ods_merged[name] if is_ods else cells.merged_cell_ranges
        return LoadedSheet(cells, merged or [], uncalculated)

    def _inspect(self, archive: ZipFile, name: str) -> list[tuple[str, int]]:
        """Check the size of an .xlsx sheet, and return its formulas that were never calculated."""
        n_rows = n_columns = 0
        uncalculated, zeros = list[tuple[str, int]](), list[tuple[str, int]]()
        # A writer that cannot calculate stores 0 for every formula, and asks for this.
        may_have_placeholders = bool(
            re.search(rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml"))
        )
        for block in _whole_rows(archive.open(_sheet_parts(archive)[name])):
            if addresses := _CELL.findall(block):
                letters, rows = map(set, zip(*addresses, strict=True))
                n_columns = max(n_columns, *(column_number(column.decode()) for column in letters))
                n_rows = max(n_rows, *map(int, rows))
            if b"<f" in block or b":f" in block:
                uncalculated += _cells_of(_NO_RESULT, block)
                if set(_RESULT.findall(block)) - {b"0"}:
                    may_have_placeholders = False
                if may_have_placeholders:
                    zeros += _cells_of(_RESULT, block)
        _check_size(self._file, name, n_rows, n_columns)
        return uncalculated + (zeros if may_have_placeholders else [])


def _cells_of(formula: re.Pattern[bytes], block: bytes) -> Iterator[tuple[str, int]]:
    """Yield the column and row of each such formula, unless its result is text."""
    for match in formula.finditer(block):
        start = block.rfind(b"<", 0, block.rfind(b' r="', 0, match.start()))
        cell = _CELL.match(block, max(0, start))
        if cell and b't="str"' not in cell[0]:
            yield cell[1].decode(), int(cell[2])
