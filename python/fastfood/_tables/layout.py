"""Works out a delimited file's delimiter, title and header from its first records."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

from . import cells
from .files import Input, Reading

Record = tuple[int, list[str]]  # the line on which it starts, and its fields
SAMPLE_RECORDS = 200
_MAX_TITLE_RECORDS = 20
_END = "\x1a"  # DOS's end of file; one is added, which only an open quote can swallow
# Decimal commas make the comma look like a delimiter too, so it loses ties.
_DELIMITERS = "\t;|,"


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int  # of the data
    n_fields: int
    kept: list[int]  # the fields that are columns
    blank: list[int]  # those that have no name and must stay empty
    names: list[str] | None


def records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    """Skips blank rows. A csv.Error gets the number of its line as a second argument."""
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            if reader.line_num > line and fields[-1].endswith(_END):
                raise csv.Error("a quote is not closed")
            if any(map(str.strip, fields)) and fields != [_END]:
                yield line, fields
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(str(error), line) from None


def _sample(lines: list[str], delimiter: str) -> list[Record]:
    found: list[Record] = []
    # The sample may end inside a field. A real fault shows when the file is read.
    with suppress(csv.Error):
        found.extend(islice(records(lines, delimiter), SAMPLE_RECORDS))
    return found


def _usual_width(sample: list[Record]) -> tuple[int, float]:
    counts = Counter(len(fields) for _, fields in sample)
    width = max(counts, key=lambda width: (counts[width], width), default=0)
    return width, counts[width] / max(1, len(sample))


def _find_delimiter(lines: list[str]) -> str:
    widths = {mark: _usual_width(_sample(lines, mark)) for mark in _DELIMITERS}
    if shares := {mark: share for mark, (width, share) in widths.items() if width > 1}:
        return max(shares, key=shares.__getitem__)
    last = next((line.split() for line in reversed(lines) if line.strip()), [])
    return " " if len(last) > 1 and sum(bool(cells.decimal_marks(c)) for c in last) > 1 else ","


def _is_title(fields: list[str], width: int) -> bool:
    filled = [field for field in fields if field.strip()]
    if fields[0].startswith("#") and len(fields) != width:
        return True
    is_sparse = len(filled) <= max(1, width // 3) or len(fields) < width - 1
    return (
        width > 1 and is_sparse and bool(fields[0].strip()) and not cells.decimal_marks(filled[0])
    )


def _is_header(
    file: Input, reading: Reading, sample: list[Record], expected: Sequence[str]
) -> bool:
    (line, first), body = sample[0], [fields for _, fields in sample[1:]]
    words = {cells.key(field) for field in first if not cells.decimal_marks(field)}
    if words & set(map(cells.key, expected)):
        return True
    counted = [field.strip() for field in first if cells.decimal_marks(field)]
    if len(counted) > 2 and counted == list(map(str, range(len(counted)))):
        reading.note(
            f"{file.name}: line {line} is taken for numbered columns (or pass --no-header)"
        )
        return True  # how pandas names columns that have no names
    kinds, recurs = set(), False
    for index, field in enumerate(first):
        below = [
            row[index] for row in body if index < len(row) and not cells.is_missing(row[index])
        ]
        if 2 * sum(bool(cells.decimal_marks(cell)) for cell in below) <= len(below):
            recurs |= field in below
        elif not cells.is_missing(field):
            kinds.add("number" if cells.decimal_marks(field) else "name")
    if len(kinds) == 2:
        raise file.error(
            f"line {line} has both names and numbers above numeric columns: "
            "say what it is with --header or --no-header"
        )
    return "name" in kinds if kinds else not recurs and not counted


def find_layout(file: Input, lines: list[str], reading: Reading, expected: Sequence[str]) -> Layout:
    """`expected` are names that the header is likely to have."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])  # Excel's hint
    lines = ["\n", *lines[1:]] if declared else lines
    delimiter = reading.delimiter or (declared[1] if declared else _find_delimiter(lines))
    sample = _sample(lines, delimiter)
    if not sample:
        raise file.error("there are no rows, or the first has a quote that is not closed")
    width, wanted = _usual_width(sample)[0], set(map(cells.key, expected))
    named = [i for i, (_, row) in enumerate(sample) if wanted & set(map(cells.key, row))]
    for index in range(min(_MAX_TITLE_RECORDS, len(sample) - 1)):
        line, fields = sample[0]
        is_above_header = bool(named) and index < named[0] <= 3 and len(fields) < width
        if not (is_above_header or _is_title(fields, width)):
            break
        reading.note(f"{file.name}: line {line} is taken for a title, and skipped")
        del sample[0]

    header = None
    if len(sample[0][1]) == width - 1 and all(len(row) == width for _, row in sample[1:]):
        # The header lacks a last, empty field, or the name of an index, as R writes it.
        ends_empty = not any(row[-1].strip() for _, row in sample[1:])
        if not any(map(cells.decimal_marks, sample[0][1])):
            sample[0][1].insert(width if ends_empty else 0, "")
    if _is_header(file, reading, sample, expected) if reading.header is None else reading.header:
        header = [field.strip().strip("\ufeff") for field in sample.pop(0)[1]]
        header[0] = header[0].removeprefix("# ")  # as numpy.savetxt writes it
    elif reading.header is None and width > 1:
        reading.note(f"{file.name}: no header found, so columns go by number (or pass --header)")
    if not sample:
        raise file.error("there is a header, but no rows")
    return _name_columns(file, reading, delimiter, header, sample)


def _name_columns(
    file: Input, reading: Reading, delimiter: str, header: list[str] | None, sample: list[Record]
) -> Layout:
    n_fields = len(header) if header else _usual_width(sample)[0]
    has_values = [
        any("".join(row[i : i + 1]).strip() for _, row in sample) for i in range(n_fields)
    ]
    if header:
        header = [re.sub(r"^Unnamed: \d+$", "", name) for name in header]
        blank = [i for i in range(n_fields) if not header[i] and not has_values[i]]
    else:  # only at the edges, where an empty field is a stray delimiter
        blank = [
            i for i in range(n_fields) if not (any(has_values[i:]) and any(has_values[: i + 1]))
        ]
    kept = [i for i in range(n_fields) if i not in blank]
    names = None
    if header:
        while len(kept) > 1 and not header[kept[0]]:
            reading.note(f"{file.name}: unnamed column {kept.pop(0) + 1} is taken for an index")
        names = [header[i] or f"column {i + 1}" for i in kept]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise file.error(f"the header names {twice[0]!r} more than once: rename one")
    return Layout(delimiter, sample[0][0], n_fields, kept, blank, names)
