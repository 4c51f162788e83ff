"""Works out a delimited file's delimiter, title and header from its first records."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, dropwhile, islice
from typing import IO, NamedTuple

from . import cells
from .files import Input, Reading

_Row = tuple[int, list[str]]  # the line on which it starts, and its fields
_SAMPLE_RECORDS = 200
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
    textual: list[int]  # the columns that begin with text or codes


class Record(NamedTuple):
    line: int
    fields: list[str]  # none for a blank line
    end: int  # the next record's line


def records(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Record]:
    """A space stands for any white space. A csv.Error gets its line as a second argument."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for fields in reader:
            end = first_line + reader.line_num
            if end > line + 1 and fields[-1].endswith(_END):
                raise csv.Error("a quote is not closed")
            is_blank = len(fields) == 1 and (fields == [_END] or fields[0].isspace())
            yield Record(line, [] if is_blank else fields, end)
            line = end
    except csv.Error as error:
        raise csv.Error(str(error), line) from None


def _sample(lines: list[str], delimiter: str, first_line: int = 1) -> list[_Row]:
    found: list[_Row] = []
    rows = ((r.line, r.fields) for r in records(lines, delimiter, first_line))
    # The sample may end inside a field. A real fault shows when the file is read.
    with suppress(csv.Error):
        found.extend(islice((r for r in rows if any(map(str.strip, r[1]))), _SAMPLE_RECORDS))
    return found


def _usual_width(sample: list[_Row]) -> tuple[int, float]:
    counts = Counter(len(fields) for _, fields in sample)
    width = max(counts, key=lambda width: (counts[width], width), default=0)
    return width, counts[width] / max(1, len(sample))


def _is_several_numbers(field: str) -> bool:
    words = field.split()
    return (
        len(words) > 1 and all(map(cells.decimal_marks, words)) and not cells.decimal_marks(field)
    )


def _find_delimiter(lines: list[str], reading: Reading, expected: Sequence[str]) -> str:
    samples = {mark: _sample(lines, mark) for mark in _DELIMITERS + " "}
    widths = {mark: _usual_width(sample) for mark, sample in samples.items()}
    spaced, (n_words, evenness) = samples[" "], widths.pop(" ")
    is_even = n_words > 1 and evenness >= min(0.9, 1 - 1.5 / len(spaced))
    shares = {mark: share for mark, (width, share) in widths.items() if width > 1}
    if (best := max(shares, key=shares.__getitem__, default=None)) == "\t" and is_even:
        first, last = samples[best][0][1], samples[best][-1][1]
        is_packed = any(map(_is_several_numbers, last)) and len(spaced[0][1]) > len(first)
        return " " if is_packed or shares[best] < evenness - 0.1 else best
    if best or n_words < 2 or reading.is_one_column:
        return best or ","
    is_one_name = cells.key(" ".join(spaced[0][1])) in map(cells.key, expected)
    has_numbers = sum(bool(cells.decimal_marks(word)) for word in spaced[-1][1]) > 1
    return " " if (is_even or has_numbers) and not is_one_name else ","


def _skip_comments(lines: Iterator[str]) -> tuple[int, int, str, list[str]]:
    """The number of leading comments, the line and text of the last, and the lines after it."""
    count, line, comment = 0, 0, ""
    for number, text in enumerate(lines, 1):
        if re.match(r"(?i)\s*\"?#(?!n/a)", text):
            count, line, comment = count + 1, number, text
        elif text.strip():
            blanks = ["\n"] * (number - line - 1)
            return count, line, comment, [*blanks, text, *islice(lines, 3 * _SAMPLE_RECORDS)]
    return count, line, comment, []


def _is_title(fields: list[str], width: int) -> bool:
    filled = [field for field in fields if field.strip()]
    if fields[0].startswith("#") and len(fields) != width:
        return True
    is_sparse = len(filled) <= max(1, width // 3) or len(fields) < width - 1
    return (
        width > 1 and is_sparse and bool(fields[0].strip()) and not cells.decimal_marks(filled[0])
    )


def _is_header(file: Input, reading: Reading, sample: list[_Row], expected: Sequence[str]) -> bool:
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


def _comment_as_header(
    file: Input, comment: str, delimiter: str, sample: list[_Row], expected: Sequence[str]
) -> list[str] | None:
    """As numpy.savetxt writes it, or where the first column is called #."""
    quiet, width = Reading(file.path, lambda _: None), _usual_width(sample)[0]
    for text in (re.sub(r"^# +", "", comment), comment):
        for _, names in _sample([text], delimiter)[:1]:
            if len(names) == width and not _is_header(file, quiet, sample, expected):
                return names
    return None


def find_layout(file: Input, text: IO[str], reading: Reading, expected: Sequence[str]) -> Layout:
    """`expected` are names that the header is likely to have."""
    n_comments, skipped, comment, lines = _skip_comments(text)
    if not lines:  # so they are rows, such as colours
        text.seek(0)
        n_comments, skipped, lines = 0, 0, list(islice(text, 3 * _SAMPLE_RECORDS)) or [""]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])  # Excel's hint
    lines = ["\n", *lines[1:]] if declared else lines
    delimiter = reading.delimiter or (declared and declared[1])
    delimiter = delimiter or _find_delimiter(lines, reading, expected)
    sample = _sample(lines, delimiter, skipped + 1)
    may_be_named = n_comments and sample and reading.header is not False
    if may_be_named and (names := _comment_as_header(file, comment, delimiter, sample, expected)):
        n_comments, reading = n_comments - 1, replace(reading, header=True)
        sample.insert(0, (skipped, names))
    if n_comments:
        reading.note(f"{file.name}: {n_comments} leading comment line(s) are skipped")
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
    if (
        len(sample[0][1]) == width - 1
        and len(sample) > 1
        and all(len(row) == width for _, row in sample[1:])
    ):
        # The header lacks a last, empty field, or the name of an index, as R writes it.
        ends_empty = not any(row[-1].strip() for _, row in sample[1:])
        if not any(map(cells.decimal_marks, sample[0][1])):
            sample[0][1].insert(width if ends_empty else 0, "")
    first_line, raw_header = sample[0]
    if _is_header(file, reading, sample, expected) if reading.header is None else reading.header:
        header = [field.strip().strip("\ufeff") for field in sample.pop(0)[1]]
        first_line += 1 + sum(len(re.findall(r"\r\n?|\n", field)) for field in raw_header)
    elif reading.header is None and width > 1:
        reading.note(f"{file.name}: no header found, so columns go by number (or pass --header)")
    if not sample and not "".join(lines[first_line - skipped - 1 :]).strip("\x1a \r\n"):
        raise file.error("there is a header, but no rows")
    return _name_columns(file, reading, delimiter, header, sample, first_line)


def plain_layout(file: Input, text: IO[str], reading: Reading) -> Layout:
    """Of a CSV that we wrote: one line of names comes first, and every field is a column."""
    lines = dropwhile(lambda numbered: numbered[1].isspace(), enumerate(text, 1))
    line, first = next(lines, (0, ""))
    sample = _sample([row for _, row in islice(lines, 3 * _SAMPLE_RECORDS)], ",", line + 1)
    names = [name.strip() for name in next(csv.reader([first]), [])]
    if not sample:
        raise file.error("there is a header, but no rows")
    layout = _name_columns(file, reading, ",", names, sample, line + 1)
    if not names or len(layout.kept) < len(names):
        raise file.error("every column needs a name")
    return layout


def _name_columns(
    file: Input,
    reading: Reading,
    delimiter: str,
    header: list[str] | None,
    sample: list[_Row],
    first_line: int,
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
    textual = [
        index
        for index, k in enumerate(kept)
        if _is_textual([row[k].strip() for _, row in sample if k < len(row)])
    ]
    return Layout(delimiter, first_line, n_fields, kept, blank, names, textual)


def _is_textual(column: list[str]) -> bool:
    has_words = all(cells.parse(column, decimal)[1].any() for decimal in ".,")
    return has_words or any(map(cells.PADDED.fullmatch, column))
