"""Chooses a file's reader by its content, never by its name."""

import os
import re
from dataclasses import replace

from fastfood._binding import MAX_FEATURES

from .binary import parquet
from .binary import raw_arrays as binary
from .binary.sheets import Sheet
from .binary.workbook import OLD_EXCEL_MARK
from .files import ZIP_MARKS, Expected, Input, Reading, find_encoding, members, open_input, open_zip
from .source import Source, listing
from .text.arff import ARFF, is_arff
from .text.delimited import Delimited
from .text.json_rows import JSONRows, is_json
from .text.libsvm import LibSVM, is_libsvm

_FOREIGN = "{} file: save its table as Parquet or CSV"
_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_UNREAD = {
    b"\x28\xb5\x2f\xfd": "packed by Zstandard: unpack it, or pipe it in with zstdcat",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
    b"FEA1": "a Feather file of the first version: save it again, or as Parquet",
    b"<stata_dta>": _FOREIGN.format("a Stata"),
    b"$FL2": _FOREIGN.format("an SPSS"),
    b"$FL3": _FOREIGN.format("an SPSS"),
    bytes(12) + b"\xc2\xea\x81\x60": _FOREIGN.format("a SAS"),
    b"HEADER RECORD*******": _FOREIGN.format("a SAS"),
    b"\x89HDF": _FOREIGN.format("an HDF5"),
    b"MATLAB 5.0": _FOREIGN.format("a MATLAB"),
    b"Obj\x01": _FOREIGN.format("an Avro"),
    b"X\n\0\0\0": _FOREIGN.format("an R data"),
    b"RDX3\n": _FOREIGN.format("an R data"),
    b"%PDF-": "a PDF document: save its table as CSV",
    b"\x80\x04\x95": _FOREIGN.format("a pickle"),
    b"\x80\x05\x95": _FOREIGN.format("a pickle"),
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
        if not _WORKBOOK_PARTS.intersection(names):
            contents = listing(names, 5) or "nothing"
            raise file.error(f"this archive holds {contents}: unpack the one to read")
        return Sheet(file, reading)
    if head.startswith(OLD_EXCEL_MARK):
        return Sheet(file, reading)
    if head.startswith(parquet.ARROW_MARKS):
        return parquet.ArrowFile(file.name, [file], reading)
    if head.startswith(parquet.MAGIC + b"\x15"):
        return parquet.Parquet(file.name, [file], reading)
    if binary.is_idx(head):
        return binary.read_idx(file)
    for mark, what in _UNREAD.items():
        if head.startswith(mark):
            raise file.error(f"this is {what}")
    if _OLD_STATA.match(head):
        raise file.error(f"this is {_FOREIGN.format('a Stata')}")
    if head[257:262] == b"ustar" and b"\0" in head:  # where a tar header has its mark
        raise file.error("this is a tar archive: unpack it")
    encoding = find_encoding(file, reading)
    text = head.decode(encoding, "ignore")
    if is_arff(text):
        return ARFF(file, encoding, reading)
    if is_libsvm(text[: 1 << 16], reading):
        return LibSVM(file, encoding, reading)
    if is_json(text):
        return JSONRows(file, encoding, reading)
    if (wrapping := re.match(r"(\s*(```|//).*\n)+", text)) and is_json(text[wrapping.end() :]):
        raise file.error("this is JSON after a comment or a code fence: remove those lines")
    if re.match(r"\s*(\[\s*\n|<\?xml|<!|<html|<table)", text):
        raise file.error(
            "this looks like markup, or JSON without records: save it as CSV or Parquet"
        )
    return Delimited(file, encoding, reading)
