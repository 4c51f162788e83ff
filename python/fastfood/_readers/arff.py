"""Weka's ARFF. It becomes a CSV of the same lines, and a list of declared types."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator

from .files import Input, Reading, new_path, scratch_file

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*|\w+).*")
_FIELD = re.compile(rf"""\s*((?:\d+\s+)?(?:{_QUOTED})\s*|[^,%'"][^,%]*|)(,|%.*|$)""")
_DECLARED = {"numeric": "", "real": "", "integer": "", "date": "", "string": "string"}


def is_arff(text: str) -> bool:
    lines = (line.strip() for line in text.splitlines())
    first = next((line for line in lines if line and not line.startswith("%")), "")
    return bool(re.match(r"(?i)@relation\b", first))


def _unquoted(field: str) -> str:
    if field.startswith(("'", '"')):
        return re.sub(r"\\(.)", lambda m: " " if m[1] in "nrt" else m[1], field[1:-1])
    return "" if field == "?" else field


def _fields(line: str) -> Iterator[str]:
    """As they stand, quotes and all."""
    start = 0
    while found := _FIELD.match(line, start):
        yield found[1].strip()
        if found[2] != ",":
            return
        start = found.end()
    raise ValueError("a quote is not closed, or has text after it")


def _row(line: str, zeros: list[str]) -> list[str]:
    if not line.startswith("{"):
        is_plain = not any(mark in line for mark in "'\"%")
        return [_unquoted(f.strip()) for f in (line.split(",") if is_plain else _fields(line))]
    if not line.endswith("}") or re.search(r"\}\s*,\s*\{", line):
        raise ValueError("a sparse row must end at its }, without a weight")
    row = list(zeros)
    for pair in filter(None, _fields(line[1:-1])):
        index, value = pair.split(None, 1)
        if not index.isdecimal() or int(index) >= len(row):
            raise ValueError(f"there is no attribute {index[:20]}")
        row[int(index)] = _unquoted(value)
    return row


def arff_as_csv(file: Input, encoding: str, reading: Reading) -> tuple[Input, dict[int, str]]:
    names: list[str] = []
    zeros: list[str] = []  # what a sparse row leaves out
    declared: dict[int, str] = {}
    is_data, path = False, new_path(reading.scratch)
    with file.path.open(encoding=encoding) as lines, scratch_file(path) as raw:
        out = io.TextIOWrapper(raw, "utf-8", newline="")
        writer = csv.writer(out, lineterminator="\n")
        for number, line in enumerate(map(str.strip, lines), 1):
            row: list[str] = []
            try:
                if is_data and line and not line.startswith("%"):
                    row = _row(line, zeros)
                elif line.lower().startswith("@data"):
                    row, is_data = names, True
                elif line.lower().startswith("@attribute"):
                    name, kind, zero = _attribute(line)
                    declared |= {len(names): kind} if kind else {}
                    names.append(name)
                    zeros.append(zero)
            except ValueError as error:
                raise file.error(f"line {number}: {error}") from None
            writer.writerow(row)
        out.detach()
    if not (is_data and names):
        raise file.error("this ARFF file has no @attribute or no @data")
    return Input(file.name, path), declared


def _attribute(line: str) -> tuple[str, str, str]:
    """Its name, its type as Texts declares it, and its value when a sparse row omits it."""
    if not (found := _ATTRIBUTE.fullmatch(line)):
        raise ValueError("an attribute needs a name and a type")
    name, kind = _unquoted(found[1]), found[2]
    if kind.startswith("{"):
        return name, "category", _unquoted(next(_fields(kind[1:].rpartition("}")[0])))
    if kind.lower() not in _DECLARED:
        raise ValueError(f"attributes of type {kind[:20]} are not read")
    return name, _DECLARED[kind.lower()], "0"
