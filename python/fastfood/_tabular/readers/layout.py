"""Finds where a table starts and ends among rows of cells, from a text file or a sheet alike.

Above it there may be titles, or keys with their values; then a header of one or two rows, and a
row of units. Beside it and below it there may be notes.
"""

import operator
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from . import cells
from .files import Reading
from .source import Source

SAMPLE_ROWS = 200  # from the top, by which the layout is judged
_MAX_ROWS_ABOVE = 50  # the header
_TYPED_ROWS = 40  # of the sample's last, which show the columns that hold numbers
_SPARSE_SHARE = 0.1  # of the rows: a column that is filled in fewer may be notes
_YEARS = range(1700, 2201)
_UNIT = re.compile(r"(?=.*([^\W\d]|[%°$€£])).{1,24}")
_NOTE = re.compile(
    r"(?i)(sources?|notes?|footnotes?|quelle|hinweis|fuente|nota|fonte|bron)\s?:.*"
    r"|(\*+|[©†¹²³]|#+ |\(\w\) |\d\) ) ?\w.*|\(\d+ rows?( affected)?\)|```"
)


class Row(NamedTuple):
    line: int
    fields: list[str]
    end: int  # the next row's line

    @property
    def filled(self) -> list[str]:
        return [text for field in self.fields if (text := field.strip())]

    def at(self, index: int) -> str:
        return self.fields[index].strip() if index < len(self.fields) else ""


@dataclass(frozen=True)
class GridLayout:
    first_line: int  # of the data
    n_fields: int
    kept: list[int]  # the fields that are columns
    margins: list[int]  # the fields beside the table, which are empty but for notes
    names: list[str] | None
    textual: list[int]  # the columns that begin with text or codes


def usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """Return the commonest number of fields, and the share of the rows that have it."""
    counts = Counter(len(row.fields) for row in rows)
    width = max(counts, key=lambda width: (counts[width], width), default=0)
    return width, counts[width] / max(1, len(rows))


def _is_number(cell: str) -> bool:
    return bool(cells.decimal_marks(cell))


def _numeric_indices(rows: Sequence[Row], width: int) -> list[int]:
    numeric = []
    for index in range(width):
        known = [row.at(index) for row in rows if not cells.is_missing(row.at(index))]
        if 2 * sum(map(_is_number, known)) > len(known):
            numeric.append(index)
    return numeric


def _are_years(fields: Sequence[str]) -> bool:
    """Return whether the numbers among the fields are two or more years, in order."""
    numbers = [field.strip() for field in fields if _is_number(field)]
    if len(numbers) < 2 or not all(n.isdecimal() and int(n[:5]) in _YEARS for n in numbers):
        return False
    return any(
        all(order(a, b) for a, b in pairwise(numbers)) for order in (operator.lt, operator.gt)
    )


def _n_expected(row: Row, reading: Reading) -> int:
    """Count the row's words that are names which the command or the model expects."""
    names = reading.expected.keys.intersection(map(cells.key, row.fields))
    return sum(not _is_number(name) for name in names)


class _Shape:
    """What the rows of data look like, judged by the later rows of the sample."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.width, later = usual_width(rows)[0], rows[len(rows) // 2 :][-_TYPED_ROWS:]
        self.numeric = _numeric_indices(later, self.width)
        counts = (sum(bool(row.at(index)) for row in later) for index in range(self.width))
        self.n_columns = sum(count > _SPARSE_SHARE * len(later) for count in counts)

    def labels(self, row: Row) -> list[int]:
        """Return the indices where the row has words above numbers, if it has no number there."""
        indices = [index for index in self.numeric if not cells.is_missing(row.at(index))]
        return [] if any(_is_number(row.at(index)) for index in indices) else indices

    def is_title(self, row: Row) -> bool:
        if row.fields[0].startswith("#") and len(row.fields) != self.width:
            return True
        is_lone = self.n_columns > 1 and len(row.filled) <= max(1, self.n_columns // 3)
        is_sparse = is_lone or len(row.fields) < self.width - 1
        return is_sparse and bool(row.at(0)) and not _is_number(row.at(0))

    def is_pair(self, row: Row) -> bool:
        """Return whether the row could be a key and its value."""
        return len(row.filled) <= 2 and not _is_number(row.filled[0])

    def is_data(self, row: Row) -> bool:
        is_full = len(row.fields) == self.width and not self.is_pair(row)
        return is_full and not self.labels(row)


def _first_row_of_table(rows: list[Row], shape: _Shape, reading: Reading) -> int:
    """Return the index of the header, or of the first row of data if there is none."""
    top = rows[: max(1, min(_MAX_ROWS_ABOVE, len(rows) - 1))]
    n_titles = next((k for k, row in enumerate(top) if not shape.is_title(row)), len(top))
    n_titles = min(n_titles, len(rows) - 1)
    if reading.header is False:
        return n_titles
    evidence = [(_n_expected(row, reading), not shape.is_title(row)) for row in top]
    named = evidence.index(max(evidence))
    n_names, is_full = evidence[named]
    if n_names and sum(map(shape.is_data, top[:named])) < 2:
        return named if is_full else max(named, n_titles)
    for index, row in enumerate(top):
        is_apart = index > 0 and row.line > top[index - 1].end
        is_narrow = shape.is_title(row) or shape.is_pair(row)
        if is_narrow and not (is_apart and len(row.filled) >= shape.n_columns):
            continue
        if shape.labels(row) or _are_years(row.fields):
            return index
        # A header of two names is narrow itself.
        if index > n_titles and shape.labels(top[index - 1]) and shape.n_columns > 2:
            return index - 1
        break
    return n_titles


def looks_like_a_header(rows: Sequence[Row], reading: Reading) -> bool | None:
    """Return whether the first row names the columns of the others, or None if it is in doubt."""
    first, body = rows[0], rows[1:]
    if _n_expected(first, reading):
        return True
    numbers = [field.strip() for field in first.fields if _is_number(field)]
    if len(numbers) > 2 and numbers == list(map(str, range(len(numbers)))):
        return True  # how pandas names columns that have no names
    if _are_years(first.fields) and not any(_are_years(row.fields) for row in body[:5]):
        below = (row.at(k) for row in body[:5] for k, f in enumerate(first.fields) if _is_number(f))
        if not all(cell.isdecimal() and int(cell[:5]) in _YEARS for cell in below):
            return True
    # A number that cannot count a column must name one.
    width, wanted = len(first.fields), reading.expected.keys.intersection(numbers)
    if len(wanted) >= min(2, len(reading.expected.keys) or 2) and any(
        not (name.isdecimal() and int(name[:9]) <= width) for name in wanted
    ):
        return True
    numeric = _numeric_indices(body, width)
    kinds = {_is_number(first.at(k)) for k in numeric if not cells.is_missing(first.at(k))}
    if kinds:
        return None if len(kinds) == 2 else kinds == {False}
    others = set(range(width)).difference(numeric)
    recurs = any(first.at(k) and first.at(k) == row.at(k) for row in body for k in others)
    return not (recurs or numbers or reading.expected.had_no_header)


def _is_incomplete(names: Row, below: Row) -> bool:
    """Return whether the row leaves some columns of the other unnamed, or names two alike."""
    above = [names.at(index) for index in range(len(below.fields)) if below.at(index)]
    return "" in above or len(set(above)) < len(above)


def _joined_names(groups: Row, names: Row) -> list[str]:
    """Complete a header from the row above it, in which a group's name may stand only once."""
    counts, joined, group = Counter(names.filled), [], ""
    for index in range(len(names.fields)):
        name, group = names.at(index), groups.at(index) or group
        joined.append(f"{group} {name}".strip() if counts[name] > 1 else name or groups.at(index))
    return joined


def _are_units(rows: Sequence[Row], shape: _Shape) -> bool:
    """Return whether the first row has a unit, or some other label, for each column of numbers."""
    first, indices = rows[0], shape.labels(rows[0])
    if len(rows) < 3 or not indices or not all(_UNIT.fullmatch(first.at(k)) for k in indices):
        return False
    if any(first.at(k) == row.at(k) for row in rows[1:] for k in indices):
        return False  # so it is a word for a missing value
    words = [text for text in first.filled if not cells.is_missing(text)]  # a dash is no unit
    return len(indices) > 1 or len(words) == 1 or first.at(indices[0]).startswith(("(", "["))


def _with_index_name(rows: list[Row], width: int) -> Row:
    """Return the header, with a field added if it lacks a last one or, as from R, an index's."""
    header, body = rows[0], rows[1:]
    is_short = len(header.fields) == width - 1 and all(len(row.fields) == width for row in body)
    if not (is_short and body) or any(map(_is_number, header.fields)):
        return header
    ends_empty = not any(row.at(width - 1) for row in body)
    return header._replace(fields=[*header.fields, ""] if ends_empty else ["", *header.fields])


def _start(source: Source, rows: list[Row], shape: _Shape, reading: Reading) -> int:
    if line := reading.header_line:
        if line not in (lines := [row.line for row in rows]):
            raise source.error(
                f"--header-line {line}: that {source.unit} is empty, or too far down"
            )
        return lines.index(line)
    start = _first_row_of_table(rows, shape, reading)
    if reading.header is False or len(rows) < start + 3:
        return start
    first, second = rows[start : start + 2]
    has_two_rows = shape.labels(first) and shape.labels(second) and _is_incomplete(first, second)
    return start + 1 if has_two_rows else start


def find_layout(source: Source, rows: list[Row], reading: Reading) -> GridLayout:
    """Work out the layout from the first rows that are not blank, and say what is left out."""

    def say(message: str) -> None:
        reading.note(f"{source.name}: {message}")

    shape, unit = _Shape(rows), source.unit
    start = _start(source, rows, shape, reading)
    above, rows = rows[:start], [_with_index_name(rows[start:], shape.width), *rows[start + 1 :]]
    has_header = True if reading.header_line else reading.header
    if has_header is None:
        has_header = looks_like_a_header(rows, reading)
    if has_header is None:
        raise source.error(
            f"{unit} {rows[0].line} has both names and numbers above numeric columns: "
            "say what it is with --header or --no-header"
        )
    names, first_line = None, rows[0].line
    if has_header:
        header = rows.pop(0)
        names, first_line = [field.strip().strip("\ufeff") for field in header.fields], header.end
        is_grouped = (
            above and above[-1].end == header.line and above[-1].filled != [above[-1].at(0)]
        )
        if is_grouped and rows and _is_incomplete(header, rows[0]):
            names = _joined_names(above[-1], header)
            say(f"{unit}s {above.pop().line} and {header.line} together are taken for the header")
        if reading.header is None and any(map(_is_number, names)):
            say(f"{unit} {header.line} is taken for numbered columns (or pass --no-header)")
        while rows and _are_units(rows, shape):
            say(f"{unit} {rows[0].line} is taken for a row of units, and skipped")
            first_line = rows.pop(0).end
    elif reading.header is None and shape.width > 1:
        say("no header found, so columns go by number (or pass --header)")
    if len(above) == 1:
        say(f"{unit} {above[0].line} is taken for a title, and skipped")
    elif above:
        lines = f"{unit}s {above[0].line} to {above[-1].line}"
        say(f"{lines} stand above the table, and are skipped (--header-line overrules this)")
    return _name_columns(source, names, rows, first_line, reading, say)


def _margins(names: list[str], rows: list[Row], has_header: bool, reading: Reading) -> list[int]:
    """Return the fields that are no columns: empty and unnamed, or sparse and off to the right."""
    counts = [sum(bool(row.at(index)) for row in rows) for index in range(len(names))]
    is_blank = [not (name or count) for name, count in zip(names, counts, strict=True)]
    few = max(1, _SPARSE_SHARE * len(rows)) if len(rows) > 3 else 0
    last_dense = max((index for index, count in enumerate(counts) if count > few), default=None)
    if last_dense is None:
        last_dense = len(names)
    margins, is_apart = [], False
    for index, name in enumerate(names):
        if index <= last_dense:  # without a header, an empty field between others is a column
            is_margin = is_blank[index] and (has_header or all(is_blank[:index]))
        else:
            is_apart |= is_blank[index] and (has_header or index > last_dense + 1)
            is_unnamed = has_header and not name and not any(_is_number(r.at(index)) for r in rows)
            is_wanted = cells.key(name or f"column {index + 1}") in reading.expected.keys
            is_edge = all(is_blank[index:])
            is_margin = (is_apart or is_unnamed or is_edge) and not is_wanted
            is_margin &= not (name and len(set(names[index:]) - {""}) > 1)  # a group of columns
        if is_margin:
            margins.append(index)
    return margins


def _name_columns(
    source: Source,
    header: list[str] | None,
    rows: list[Row],
    first_line: int,
    reading: Reading,
    say: Callable[[str], None],
) -> GridLayout:
    fields = [re.sub(r"^Unnamed: \d+$", "", name) for name in header or [""] * usual_width(rows)[0]]
    margins = _margins(fields, rows, header is not None, reading)
    kept, names = sorted(set(range(len(fields))).difference(margins)), None
    if not kept:
        raise source.error("there are no columns")
    if header:
        for index in (index for index in margins if fields[index]):
            say(f"{fields[index][:40]!r} stands apart from the table, and is taken for a side note")
        while len(kept) > 1 and not fields[kept[0]]:
            say(f"unnamed column {kept.pop(0) + 1} is taken for an index")
        names = [fields[index] or f"column {index + 1}" for index in kept]
        source.refuse_repeated_names(names)
    textual = [k for k, index in enumerate(kept) if _is_textual([row.at(index) for row in rows])]
    return GridLayout(first_line, len(fields), kept, margins, names, textual)


def _is_textual(column: list[str]) -> bool:
    has_words = all(cells.parse(column, decimal)[1].any() for decimal in ".,")
    return has_words or any(map(cells.PADDED.fullmatch, column))


def first_footnote(tail: list[Row], layout: GridLayout) -> Row | None:
    """Return the row from which the table's last rows are footnotes, if they are."""

    numeric = _numeric_indices(tail[: max(1, len(tail) // 2)][-_TYPED_ROWS:], layout.n_fields)

    def is_out_of_place(row: Row) -> bool:
        """Return whether it has empty cells and words, some where numbers belong, and no number."""
        words = [index for index in numeric if not cells.is_missing(row.at(index))]
        is_sparse = len(row.filled) < len(layout.kept)
        return is_sparse and bool(words) and not any(map(_is_number, row.filled))

    def is_scattered(row: Row) -> bool:
        """Return whether it has only a few words, and no number."""
        is_sparse = 2 * len(row.filled) <= len(layout.kept)
        return is_sparse and not any(_is_number(t) or cells.is_missing(t) for t in row.filled)

    def could_be_note(row: Row) -> bool:
        first, is_ragged = row.filled[0], len(row.fields) != layout.n_fields
        if _NOTE.fullmatch(first):
            return is_ragged or not any(map(_is_number, row.filled))
        if is_out_of_place(row) or (is_scattered(row) and len(numeric) > 1):
            return True
        limit = 2 if is_ragged or first.endswith(":") else 1
        return len(row.filled) <= limit and not (_is_number(first) or cells.is_missing(first))

    start = len(tail)
    while start and could_be_note(tail[start - 1]):
        start -= 1
    if len(layout.kept) < 2 or not start:  # then ordinary rows look like notes
        return None
    numeric = _numeric_indices(tail[:start][-_TYPED_ROWS:], layout.n_fields)
    run = tail[start:]
    are_words = all(is_out_of_place(row) or is_scattered(row) for row in run)
    if len(run) > 1 and len(numeric) > 1 and are_words and any(map(is_out_of_place, run)):
        return run[0]
    for index in range(start, len(tail)):
        row, before = tail[index], tail[index - 1]
        text, is_ragged = row.filled[0], len(row.fields) != layout.n_fields
        is_apart = row.line > before.end or cells.has_total(before.filled)
        is_misplaced = is_ragged or any(row.at(k) == text for k in numeric)
        is_lone, n_words = len(row.filled) == 1, len(text.split())
        if (_NOTE.fullmatch(text) and (is_lone or is_apart or is_misplaced or numeric)) or (
            is_misplaced and (is_apart or n_words > 2)
        ):
            return row
        if is_apart and (n_words > 2 or text.endswith(":")):
            return row
    return None
