"""How a text file divides into records and fields: its comments, its delimiter and its quotes."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise
from typing import IO, NamedTuple

from fastfood._tabular.readers import cells
from fastfood._tabular.readers.files import Input, Reading
from fastfood._tabular.readers.layout import SAMPLE_ROWS, Row, looks_like_a_header, usual_width

_END = "\x1a"  # DOS's end of file; one is added, which only an open quote can swallow
# Decimal commas make the comma look like a delimiter too, so it loses ties.
_DELIMITERS = "\t;|,"
_COMMENT = re.compile(r"(?i)\s*\"?#(?!n/a)")
# Where spaces split the fields, these marks too would pass for a column's name.
_SPACED_COMMENT = re.compile(rf"{_COMMENT.pattern}|\s*(%+|//|!|\*+)\s")
_TAIL_BYTES = 1 << 15  # in which closing notes are sought


class Dialect(NamedTuple):
    delimiter: str  # a space stands for any white space
    has_quotes: bool = True  # or else a quote is an ordinary character

    @property
    def quoting(self) -> int:
        return csv.QUOTE_MINIMAL if self.has_quotes else csv.QUOTE_NONE


class Head(NamedTuple):
    """The start of a file."""

    dialect: Dialect
    rows: list[Row]
    n_comments: int
    comment_is_header: bool  # and is then the first of the rows


def records(lines: Iterable[str], dialect: Dialect, first_line: int = 1) -> Iterator[Row]:
    """Yield each record; a blank line has no fields. A csv.Error gets its line as an argument."""
    if dialect.delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    options = {"delimiter": dialect.delimiter, "quoting": dialect.quoting}
    reader = csv.reader(chain(lines, [_END]), skipinitialspace=True, **options)  # type: ignore[arg-type]
    line = first_line
    try:
        for fields in reader:
            end = first_line + reader.line_num
            if end > line + 1 and fields[-1].endswith(_END):
                raise csv.Error("a quote is not closed")
            is_blank = len(fields) == 1 and (fields == [_END] or fields[0].isspace())
            yield Row(line, [] if is_blank else fields, end)
            line = end
    except csv.Error as error:
        raise csv.Error(str(error), line) from None


def _sample(lines: list[str], dialect: Dialect, first_line: int = 1) -> list[Row]:
    sample: list[Row] = []
    rows = (row for row in records(lines, dialect, first_line) if row.filled)
    # The sample may end inside a field. A real fault shows when the file is read.
    with suppress(csv.Error):
        sample.extend(islice(rows, SAMPLE_ROWS))
    return sample


def _is_several_numbers(field: str) -> bool:
    words = field.split()
    return (
        len(words) > 1 and all(map(cells.decimal_marks, words)) and not cells.decimal_marks(field)
    )


def _find_delimiter(lines: list[str], reading: Reading) -> str:
    samples = {mark: _sample(lines, Dialect(mark)) for mark in _DELIMITERS + " "}
    widths = {mark: usual_width(sample) for mark, sample in samples.items()}
    spaced, (n_words, evenness) = samples[" "], widths.pop(" ")
    # Nine lines in ten have one number of words, or in a short file all lines but one.
    is_even = n_words > 1 and evenness >= min(0.9, 1 - 1.5 / len(spaced))
    shares = {mark: share for mark, (width, share) in widths.items() if width > 1}
    best = max(shares, key=shares.__getitem__, default=None)
    if best == "\t" and is_even:
        first, last = samples[best][0].fields, samples[best][-1].fields
        is_packed = any(map(_is_several_numbers, last)) and len(spaced[0].fields) > len(first)
        return " " if is_packed or shares[best] < evenness - 0.1 else best
    if best or n_words < 2 or reading.is_one_column:
        return best or ","
    is_one_name = cells.key(" ".join(spaced[0].fields)) in map(cells.key, reading.expected.names)
    has_numbers = sum(bool(cells.decimal_marks(word)) for word in spaced[-1].fields) > 1
    return " " if (is_even or has_numbers) and not is_one_name else ","


def _skip_comments(lines: Iterator[str], mark: re.Pattern[str]) -> tuple[int, int, str, list[str]]:
    """Return the count of leading comments, the last one's line and text, and what follows."""
    count, line, comment = 0, 0, ""
    for number, text in enumerate(lines, 1):
        if mark.match(text):
            count, line, comment = count + 1, number, text
        elif text.strip():
            blanks = ["\n"] * (number - line - 1)
            return count, line, comment, [*blanks, text, *islice(lines, 3 * SAMPLE_ROWS)]
    return count, line, comment, []


def _has_quotes(text: IO[str], delimiter: str) -> bool:
    """Return whether a double quote starts a quoted field in this file.

    Many programs write tabs with no quoting. The first field that opens a quote and does not close
    it shows this: its line is a whole row, and so are its neighbours.
    """
    if delimiter in ", ":
        return True
    mark = re.escape(delimiter)
    opening = re.compile(rf'"(?<![^{mark}\n]")[^"{mark}\n]*(?:{mark}[^"\n]*)?\n')
    text.seek(0)
    while block := text.read(1 << 20) + text.readline():
        if '"' not in block:
            continue
        block += "\n"
        for match in opening.finditer(block):
            start = block.rfind("\n", 0, match.start()) + 1
            if block.count('"', start, match.end()) % 2:
                before = block.rfind("\n", 0, max(0, start - 1)) + 1
                lines = islice(io.StringIO(block[before:]), 3)
                counts = {line.count(delimiter) for line in lines if line.strip()}
                return len(counts) > 1 or counts == {0}
    return True


def _stands_over(comment: str, line: str) -> bool:
    """Return whether each word stands over its own field, if the comment was spaced to do so."""
    words, fields = (list(re.finditer(r"\S+", text.expandtabs())) for text in (comment, line))
    gaps = {second.start() - first.end() for first, second in pairwise(words)}
    if len(gaps) < 2 or len(words) != len(fields):
        return True
    starts = [0, *(field.end() for field in fields[:-1])]
    ends = [*(field.start() for field in fields[1:]), len(comment.expandtabs())]
    spans = zip(words, starts, ends, strict=True)
    return all(start < word.end() and word.start() < end for word, start, end in spans)


def _count_up(rows: list[Row]) -> bool:
    firsts = [
        int(text) if (text := row.at(0)).isdecimal() and len(text) < 19 else -1 for row in rows
    ]
    return all(second == first + 1 for first, second in pairwise(firsts))


def _comment_as_header(
    comment: str, first_line: str, dialect: Dialect, rows: list[Row], reading: Reading
) -> list[str] | None:
    """Find names as numpy.savetxt writes them, or where the first column is called #."""
    unmarked = re.sub(r"^\s*(#+|%+|//|!|\*+)(?= )", lambda mark: " " * len(mark[0]), comment)
    is_spaced = dialect.delimiter == " "
    # Between spaces, a lone mark is a name only over row numbers.
    may_be_name = not is_spaced or unmarked == comment or _count_up(rows)
    for text in (unmarked, comment) if may_be_name else (unmarked,):
        for names in _sample([text.lstrip(" ")], dialect)[:1]:
            is_as_wide = len(names.fields) == usual_width(rows)[0]
            fits = is_as_wide and (not is_spaced or _stands_over(text, first_line))
            if fits and looks_like_a_header(rows, reading) is False:
                return names.fields
    return None


def read_head(text: IO[str], reading: Reading) -> Head:
    """Work out the dialect, and return it with the first rows that are no comments."""
    n_comments, skipped, comment, lines = _skip_comments(text, _SPACED_COMMENT)
    if not lines or (reading.delimiter or _find_delimiter(lines, reading)) != " ":
        text.seek(0)
        n_comments, skipped, comment, lines = _skip_comments(text, _COMMENT)
    if not lines:  # so they are rows, such as colours
        text.seek(0)
        n_comments, skipped, lines = 0, 0, list(islice(text, 3 * SAMPLE_ROWS)) or [""]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])  # Excel's hint
    if declared:
        lines[0] = "\n"
    delimiter = reading.delimiter or (declared[1] if declared else _find_delimiter(lines, reading))
    dialect = Dialect(delimiter, _has_quotes(text, delimiter))
    rows = _sample(lines, dialect, skipped + 1)
    may_be_named = n_comments and rows and reading.header is not False and not reading.header_line
    first_line = next((line for line in lines if line.strip()), "")
    if may_be_named and (names := _comment_as_header(comment, first_line, dialect, rows, reading)):
        return Head(dialect, [Row(skipped, names, skipped + 1), *rows], n_comments - 1, True)
    return Head(dialect, rows, n_comments, False)


def read_tail(file: Input, encoding: str, dialect: Dialect) -> list[Row]:
    """Return the last rows that each have a line to themselves. The last line is number -1."""
    start = max(0, file.path.stat().st_size - _TAIL_BYTES) // 4 * 4
    with file.path.open("rb") as source:
        byte_order_mark = source.read(4) if start else b""
        source.seek(start)
        text = (byte_order_mark + source.read()).decode(encoding, "ignore")
    lines, rows = list(io.StringIO(text, newline=""))[1:], list[Row]()
    for back, line in enumerate(reversed(lines[-SAMPLE_ROWS:]), 1):
        if dialect.has_quotes and line.count('"') % 2:
            break
        rows += _sample([line], dialect, -back)
    return rows[::-1]
