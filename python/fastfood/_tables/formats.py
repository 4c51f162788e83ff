"""Chooses a file's reader by its content, never by its name."""

from __future__ import annotations

from . import binary
from .delimited import Delimited
from .files import Reading, find_encoding, open_input
from .libsvm import LibSVM, is_libsvm
from .parquet import Parquet
from .schema import Schema
from .source import Source


def open_source(
    name: str, reading: Reading, target: str | None = None, schema: Schema | None = None
) -> Source:
    """`target` and `schema` say what to expect in the file."""
    file = open_input(name, reading.scratch)
    head = file.head(1 << 16)
    if head.startswith(b"\x93NUMPY"):
        return binary.read_npy(file)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return binary.read_npz(file, reading, target)
    if head.startswith(b"PAR1\x15"):
        return Parquet(file, reading)
    if binary.is_idx(head):
        return binary.read_idx(file)
    encoding = find_encoding(file, reading)
    text = head.decode(encoding, "ignore")
    if is_libsvm(text):
        return LibSVM(file, encoding, reading, schema)
    if text.lstrip().startswith(('{"', "[{", "[[", "{\n", "[\n", "<?xml", "<!")):
        raise file.error("this looks like JSON or markup: save it as CSV or Parquet")
    expected = [*filter(None, [target]), *((schema and schema.names) or ())]
    return Delimited(file, encoding, reading, expected)
