"""Opens input files, whatever their compression and text encoding."""

from __future__ import annotations

import codecs
import os
import shutil
import sys
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import IO

from fastfood._support.scratch import DataError, scratch_file

from . import cells

_PACKINGS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"} | {
    b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)
}
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_MAX_WRAPPINGS = 3  # such as a gzip file inside a zip
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class Expected:
    """What the command's flags, or the model's training file, say of the file to be read."""

    names: Sequence[str] = ()  # that its header is likely to have
    had_no_header: bool = False
    decimal: str | None = None  # the mark that the training file showed
    n_columns: int | None = None  # these two are for LIBSVM
    first_index: int | None = None

    @cached_property
    def keys(self) -> frozenset[str]:
        return frozenset(map(cells.key, self.names))


@dataclass(frozen=True)
class Reading:
    """The user's options for reading, and what the readers need from the command."""

    scratch: Path
    note: Callable[[str], None]  # tells the user what was inferred or left out
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    header_line: int | None = None
    array: str | None = None
    sheet: str | None = None
    dates: str | None = None
    is_one_column: bool = False  # so that spaces do not split it
    is_read_twice: bool = False
    expected: Expected = field(default_factory=Expected)


@dataclass(frozen=True)
class Input:
    """A plain file that can be read many times, under the name that the user gave."""

    name: str
    path: Path

    def error(self, message: str) -> DataError:
        return DataError(f"{self.name}: {message}")

    def head(self, size: int) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)


def new_path(scratch: Path) -> Path:
    return scratch / uuid.uuid4().hex


def spool(source: IO[bytes], name: str, scratch: Path) -> Input:
    path = new_path(scratch)
    with scratch_file(path) as copy:
        shutil.copyfileobj(source, copy)
    return Input(name, path)


def open_input(name: str, scratch: Path) -> Input:
    """Open a path or "-". Pipes and packed files are copied to `scratch`, to be read many times."""
    if name == "-":
        file = spool(sys.stdin.buffer, "standard input", scratch)
    elif os.path.isfile(name):
        file = Input(name, Path(name))
    else:
        with open(name, "rb") as pipe:
            file = spool(pipe, name, scratch)
    for _ in range(_MAX_WRAPPINGS):
        file = _unzipped(_unpacked(file, scratch), scratch)
    if not file.head(1):
        raise file.error("the file is empty")
    return file


def _unpacked(file: Input, scratch: Path) -> Input:
    head = file.head(10)
    packing = next((name for mark, name in _PACKINGS.items() if head.startswith(mark)), None)
    if packing is None:
        return file
    module = import_module(packing)
    try:
        with module.open(file.path) as unpacked:
            return spool(unpacked, file.name, scratch)
    except (EOFError, OSError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        name = packing.replace("lzma", "xz")
        raise file.error(f"the {name} data is truncated or damaged ({error})") from None


@contextmanager
def open_zip(file: Input) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(file.path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise file.error(f"the archive is truncated or damaged ({error})") from None
    except RuntimeError as error:  # a password, or an unusual compression
        raise file.error(f"the archive cannot be unpacked ({error})") from None


def members(archive: zipfile.ZipFile) -> list[str]:
    """Return the names of an archive's files, without folders or what macOS adds."""
    names = [name for name in archive.namelist() if not name.endswith("/")]
    return [n for n in names if not n.startswith("__MACOSX/") and not n.endswith(".DS_Store")]


def _unzipped(file: Input, scratch: Path) -> Input:
    if not file.head(4).startswith(ZIP_MARKS):
        return file
    with open_zip(file) as archive:
        names = members(archive)
        if len(names) != 1 or names[0].endswith(".npy"):
            return file
        with archive.open(names[0]) as member:
            return spool(member, file.name, scratch)


def find_encoding(file: Input, reading: Reading) -> str:
    """Return the encoding that the file marks, else UTF-8 if all of it is, else Windows-1252."""
    head = file.head(4096)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    encoding = encoding or reading.encoding
    if encoding is None and b"\0" in head:
        odd, even = head[1::2].count(0), head[::2].count(0)
        # UTF-16 of Latin text has many zero bytes, and nearly all on one side of their pairs.
        if max(odd, even) < len(head) / 5 or min(odd, even) > len(head) / 50:
            raise file.error(
                "it is not text, since it holds NUL characters, nor is it binary data of a kind "
                "that is read: Parquet, Arrow, a workbook, .npy, .npz or IDX"
            )
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    bad_line, has_accents = _try_decoding(file, encoding or "utf-8")
    if bad_line is None:
        return encoding or "utf-8"
    if encoding is None and not has_accents and _try_decoding(file, "cp1252")[0] is None:
        reading.note(f"{file.name}: not UTF-8, so read as Windows-1252 (--encoding sets another)")
        return "cp1252"
    raise file.error(f"line {bad_line} is not valid {encoding or 'UTF-8'}: see --encoding")


def _try_decoding(file: Input, encoding: str) -> tuple[int | None, bool]:
    """Return the first line that does not decode, and whether non-ASCII text decoded before it."""
    decoder, line, has_accents = codecs.getincrementaldecoder(encoding)(), 1, False
    with file.path.open("rb") as source:
        try:
            while block := source.read(1 << 20):
                text = decoder.decode(block)
                line = line + text.count("\n")
                has_accents = has_accents or not text.isascii()
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            before = error.object[: error.start]
            return line + before.count(b"\n"), has_accents or not before.isascii()
    return None, has_accents
