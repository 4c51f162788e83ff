"""Chooses a file's reader by its content, never by its name."""

from __future__ import annotations

import os
from dataclasses import replace

from .._columns.schema import Schema
from . import binary, parquet
from .arff import arff_as_csv, is_arff
from .delimited import Delimited
from .files import ZIP_MARKS, Input, Reading, find_encoding, members, open_input, open_zip
from .libsvm import LibSVM, is_libsvm
from .sheets import sheet_as_csv
from .source import Source, listing

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "packed by Zstandard: unpack it, or pipe it in with zstdcat",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
    b"ARROW1": "an Arrow or Feather file: save it as Parquet",
    b"SQLite format": "an SQLite database: export its table as CSV",
}


def open_source(
    name: str, reading: Reading, target: str | None = None, schema: Schema | None = None
) -> Source:
    """`target` and `schema` say what to expect in the file."""
    if os.path.isdir(name):
        source: Source = parquet.Parquet(name, parquet.find_parts(name), reading)
    else:
        source = _open_file(open_input(name, reading.scratch), reading, target, schema)
    source.date_order = reading.dates
    return source


def _open_file(file: Input, reading: Reading, target: str | None, schema: Schema | None) -> Source:
    head = file.head(1 << 20)
    expected = [*filter(None, [target]), *((schema and schema.names) or ())]
    if head.startswith(b"\x93NUMPY"):
        return binary.read_npy(file)
    if head.startswith(ZIP_MARKS):
        with open_zip(file) as archive:
            names = members(archive)
        if any(name.endswith(".npy") for name in names):
            return binary.read_npz(file, reading, target)
        if "xl/workbook.xml" not in names:
            advice = (
                "save it as .xlsx or CSV" if "content.xml" in names else "unpack the one to read"
            )
            raise file.error(f"this archive holds {listing(names, 5) or 'nothing'}: {advice}")
        options = replace(reading, delimiter=",")
        return Delimited(sheet_as_csv(file, reading), "utf-8", options, expected, unit="row")
    if head.startswith(parquet.MAGIC + b"\x15"):
        return parquet.Parquet(file.name, [file], reading)
    if binary.is_idx(head):
        return binary.read_idx(file)
    for mark, what in _UNREAD.items():
        if head.startswith(mark):
            raise file.error(f"this is {what}")
    if head[257:262] == b"ustar" and b"\0" in head:
        raise file.error("this is a tar archive: unpack it")
    encoding = find_encoding(file, reading)
    text = head.decode(encoding, "ignore")
    if is_arff(text):
        converted, declared = arff_as_csv(file, encoding, reading)
        options = replace(reading, delimiter=",", decimal=".", header=True)
        return Delimited(converted, "utf-8", options, expected, declared=declared)
    if is_libsvm(text[: 1 << 16]):
        return LibSVM(file, encoding, reading, schema)
    if text.lstrip().startswith(('{"', "[{", "[[", "{\n", "[\n", "<?xml", "<!")):
        raise file.error("this looks like JSON or markup: save it as CSV or Parquet")
    return Delimited(file, encoding, reading, expected)
