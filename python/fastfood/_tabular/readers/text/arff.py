"""Weka's ARFF. Each column gets the type that its attribute declares."""

import re
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastfood._tabular.readers import cache
from fastfood._tabular.readers.files import Input, Reading, new_path
from fastfood._tabular.readers.source import CHUNK_CELLS, Chunk, Source
from fastfood._tabular.readers.typed import Column, Texts

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*|\w+)\s*(.*)")
_TOKEN = re.compile(rf"""{_QUOTED}|%.*|[{{}},'"]|[^\s{{}},%'"][^\t{{}},%]*""")
_SPARSE_PAIR = re.compile(rf"""\s*(\d{{1,9}})\s+({_QUOTED}|[^\s{{}},%'"][^{{}},%]*)\s*,?""")
_ENDING = re.compile(r"\s*(?:,\s*)?(?:\{([^}]*)\}\s*)?(?:%.*)?")  # a weight, and a comment
_NOT_PLAIN = re.compile(r"""['"%{\t]""")
_KINDS = {"numeric": "number", "real": "number", "integer": "number"}
_KINDS |= {"date": "date", "string": "string"}
# From the letters of Java's SimpleDateFormat to strptime's. Longer runs come first.
_DATE_CODES = {
    **{"y{3,}|y(?!y)": "%Y", "yy": "%y", "M{4,}": "%B", "MMM": "%b", "MM?": "%m", "dd?": "%d"},
    **{"D+": "%j", "HH?": "%H", "hh?": "%I", "mm?": "%M", "ss?": "%S", "S+": "%f", "a": "%p"},
    **{"E{4,}": "%A", "E+": "%a", "Z+|X+": "%z"},
}

# The codes of names, how those start, and the code of their number if it is wanted.
_NAMED_PARTS = (
    ("%[bB]", "jan feb mar apr may jun jul aug sep oct nov dec", "%m"),
    ("%[aA]", "mon tue wed thu fri sat sun", ""),
)


class _Attribute(NamedTuple):
    name: str
    kind: str  # "number", "date", "string" or "category"
    zero: str  # its value where a sparse row leaves it out
    date_format: str = ""  # for strptime; without one, dates are ISO 8601


def is_arff(text: str) -> bool:
    lines = (line.strip() for line in text.splitlines())
    first = next((line for line in lines if line and not line.startswith("%")), "")
    return bool(re.match(r"(?i)@relation\b", first))


def _unquoted(field: str) -> str:
    if field.startswith(("'", '"')):
        return re.sub(r"\\(.)", lambda m: " " if m[1] in "nrt" else m[1], field[1:-1])
    return "" if field == "?" else field


def _values(line: str) -> tuple[list[str], str]:
    """Return the values, which commas or tabs separate, and what follows them on the line."""
    values, expects_value = list[str](), True
    for token in _TOKEN.finditer(line):
        if token[0] in ("'", '"'):
            raise ValueError("a quote is not closed")
        if token[0][0] in "{}%":
            return values, line[token.start() :]
        if token[0] != ",":
            values.append(_unquoted(token[0].strip()))
        elif expects_value:
            values.append("")
        expects_value = token[0] == ","
    return values, ""


def _sparse_values(line: str, zeros: list[str]) -> tuple[list[str], str]:
    values, start = list(zeros), 1
    while pair := _SPARSE_PAIR.match(line, start):
        if int(pair[1]) >= len(values):
            raise ValueError(f"there is no attribute {pair[1]}")
        values[int(pair[1])], start = _unquoted(pair[2].strip()), pair.end()
    if not (rest := line[start:].lstrip()).startswith("}"):
        raise ValueError("a sparse row must be pairs of an index and a value, between braces")
    return values, rest[1:]


def _row(line: str, zeros: list[str]) -> list[str]:
    if line.startswith("{"):
        values, rest = _sparse_values(line, zeros)
    elif _NOT_PLAIN.search(line):
        values, rest = _values(line)
    else:
        values, rest = line.split(",") if "," in line or len(zeros) == 1 else line.split(), ""
        if "?" in line:
            values = ["" if value.strip() == "?" else value for value in values]
    if rest and not (ending := _ENDING.fullmatch(rest)):
        raise ValueError(f"{rest[:20]!r} follows the values")
    if rest and ending and ending[1] and not re.fullmatch(r"\s*1(\.0*)?\s*", ending[1]):
        raise ValueError("weights in braces are not read: make them an attribute, for --weights")
    if len(values) == len(zeros) + 1 and not values[-1].strip():
        values.pop()
    if len(values) != len(zeros):
        raise ValueError(f"it has {len(values)} field(s), but the table has {len(zeros)} columns")
    return values


def _strptime_format(java_format: str) -> str:
    pieces = []
    for match in re.finditer(r"'([^']*)'|([A-Za-z])\2*|.", java_format):
        codes = [code for letters, code in _DATE_CODES.items() if re.fullmatch(letters, match[0])]
        if match[2] and not codes:
            raise ValueError(f"{match[0]!r} in the date format is not supported")
        pieces.append(codes[0] if codes else (match[1] or match[0]).replace("%", "%%"))
    return "".join(pieces)


def _parse_date(text: str, spelling: str) -> datetime:
    """Do as strptime does, but read English names, where that would follow the locale."""
    for codes, names, code in _NAMED_PARTS:
        if re.search(codes, spelling):
            number = {name: k for k, name in enumerate(names.split(), 1 if code == "%m" else 0)}
            match = re.search(rf"(?i)(?<![a-z])({'|'.join(number)})[a-z]*", text)
            if not match:
                raise ValueError(text)
            value = number[match[1].lower()]
            text = f"{text[: match.start()]}<{value}>{text[match.end() :]}"
            spelling = re.sub(codes, f"<{code or value}>", spelling)
    has_half = re.search(r"(?i)(?<![a-z])[ap]m", text) if "%p" in spelling else None
    if has_half is None:
        return datetime.strptime(text, spelling)
    time = datetime.strptime(text, spelling.replace("%p", has_half[0]))
    is_later = has_half[0].lower() == "pm" and "%I" in spelling
    return time.replace(hour=time.hour + 12) if is_later else time


def _attribute(line: str) -> _Attribute:
    if not (match := _ATTRIBUTE.fullmatch(line)):
        raise ValueError("an attribute needs a name and a type")
    name = _unquoted(match[1]).strip()
    if match[2].startswith("{"):
        return _Attribute(name, "category", next(iter(_values(match[2][1:])[0]), ""))
    if (kind := _KINDS.get(match[2].lower())) is None:
        raise ValueError(f"attributes of type {match[2][:20]} are not read")
    if kind != "date":
        return _Attribute(name, kind, "0")
    return _Attribute(name, kind, "", _strptime_format("".join(_values(match[3])[0][:1])))


class ARFF(Source):
    """An ARFF file. It is read once, into typed chunks in the temporary folder."""

    is_table, unit = True, "line"

    def __init__(self, file: Input, encoding: str, reading: Reading) -> None:
        self.name, self._cache = file.name, new_path(reading.scratch)
        with file.path.open(encoding=encoding) as text:
            numbered = enumerate(map(str.strip, text), 1)
            lines = ((number, line) for number, line in numbered if line and line[0] != "%")
            self._attributes = self._read_attributes(lines)
            self.names = [attribute.name for attribute in self._attributes]
            self.n_columns = len(self.names)
            kinds = enumerate(attribute.kind for attribute in self._attributes)
            self.declared_numbers = {index for index, kind in kinds if kind == "number"}
            self.refuse_repeated_names(self.names)
            if not all(self.names):
                raise self.error("every column needs a name")
            if not sum(map(len, cache.recorded(self._read(lines), self._cache))):
                raise self.error("there is a header, but no rows")

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        return cache.replayed(self._cache)

    def _read_attributes(self, lines: Iterator[tuple[int, str]]) -> list[_Attribute]:
        attributes: list[_Attribute] = []
        for number, line in lines:
            if line.lower().startswith("@data") and attributes:
                return attributes
            if line.lower().startswith("@attribute"):
                try:
                    attributes.append(_attribute(line))
                except ValueError as error:
                    raise self.error_at(number, None, str(error)) from None
        raise self.error("this ARFF file has no @attribute or no @data")

    def _read(self, lines: Iterator[tuple[int, str]]) -> Iterator[Chunk]:
        zeros = [attribute.zero for attribute in self._attributes]
        while batch := list(islice(lines, max(256, 4 * CHUNK_CELLS // self.n_columns))):
            rows, row_numbers = [], np.array([number for number, _ in batch])
            for number, line in batch:
                try:
                    rows.append(_row(line, zeros))
                except ValueError as error:
                    raise self.error_at(number, None, str(error)) from None
            columns = enumerate(zip(*rows, strict=True))
            yield Chunk(
                row_numbers, columns=[self._column(k, values, row_numbers) for k, values in columns]
            )

    def _column(self, index: int, values: Sequence[str], row_numbers: np.ndarray) -> Column:
        attribute = self._attributes[index]
        if attribute.kind == "number":
            try:
                return np.array([value or "nan" for value in values], np.float64)
            except ValueError:
                return Texts.of(values)
        if attribute.kind != "date":
            return Texts.of(values, attribute.kind)
        texts = Texts.of(values)
        return self._dates(index, texts, row_numbers) if attribute.date_format else texts

    def _dates(self, index: int, texts: Texts, row_numbers: np.ndarray) -> Texts:
        """Return the dates in ISO 8601, which keeps each one's offset too."""
        spelling, dates = self._attributes[index].date_format, list[str]()
        for code, text in enumerate(texts.values):
            try:
                dates.append(_parse_date(text, spelling).isoformat() if text else "")
            except (ValueError, re.error):
                message = f"{text[:40]!r} is not in the attribute's date format"
                raise self.error_at(row_numbers[texts.codes == code][0], index, message) from None
        return Texts(texts.codes, dates)
