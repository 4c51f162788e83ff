"""Chooses a file's reader by its content, never by its name."""

from __future__ import annotations

import os
from dataclasses import replace

from .._binding import MAX_FEATURES
from . import binary, parquet
from .arff import ARFF, is_arff
from .delimited import Delimited
from .files import ZIP_MARKS, Expected, Input, Reading, find_encoding, members, open_input, open_zip
from .libsvm import LibSVM, is_libsvm
from .sheets import Sheet
from .source import Source, listing

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "packed by Zstandard: unpack it, or pipe it in with zstdcat",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
    b"ARROW1": "an Arrow or Feather file: save it as Parquet",
    b"SQLite format": "an SQLite database: export its table as CSV",
}


def open_source(
    name: str, reading: Reading, target: str | None = None, expected: Expected | None = None
) -> Source:
    """Open a file, or a folder of Parquet parts. The target's name helps to find its header."""
    expected = expected or Expected()
    names = [target, *expected.names] if target else expected.names
    reading = replace(reading, expected=replace(expected, names=names))
    if os.path.isdir(name):
        source: Source = parquet.Parquet(name, parquet.find_parts(name), reading)
    else:
        source = _open_file(open_input(name, reading.scratch), reading, target)
    source.date_order = reading.dates
    if source.n_columns > MAX_FEATURES:
        raise source.error(
            f"it has {source.n_columns:,} columns, and the limit is {MAX_FEATURES:,}"
        )
    return source


def _open_file(file: Input, reading: Reading, target: str | None) -> Source:
    head = file.head(1 << 20)
    if head.startswith(b"\x93NUMPY"):
        return binary.read_npy(file)
    if head.startswith(ZIP_MARKS):
        with open_zip(file) as archive:
            names = members(archive)
        if any(name.endswith(".npy") for name in names):
            return binary.read_npz(file, reading, target)
        if "xl/workbook.xml" not in names:
            is_other_workbook = "content.xml" in names or "xl/workbook.bin" in names
            advice = "save it as .xlsx or CSV" if is_other_workbook else "unpack the one to read"
            raise file.error(f"this archive holds {listing(names, 5) or 'nothing'}: {advice}")
        return Sheet(file, reading)
    if head.startswith(parquet.MAGIC + b"\x15"):
        return parquet.Parquet(file.name, [file], reading)
    if binary.is_idx(head):
        return binary.read_idx(file)
    for mark, what in _UNREAD.items():
        if head.startswith(mark):
            raise file.error(f"this is {what}")
    if head[257:262] == b"ustar" and b"\0" in head:  # where a tar header has its mark
        raise file.error("this is a tar archive: unpack it")
    encoding = find_encoding(file, reading)
    text = head.decode(encoding, "ignore")
    if is_arff(text):
        return ARFF(file, encoding, reading)
    if is_libsvm(text[: 1 << 16]):
        return LibSVM(file, encoding, reading)
    if text.lstrip().startswith(('{"', "[{", "[[", "{\n", "[\n", "<?xml", "<!")):
        raise file.error("this looks like JSON or markup: save it as CSV or Parquet")
    return Delimited(file, encoding, reading)
