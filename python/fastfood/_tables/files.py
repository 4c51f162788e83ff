"""Opening input files, whatever their wrapping, and writing output files whole or not at all."""

from __future__ import annotations

import codecs
import errno
import gzip
import os
import shutil
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class DataError(ValueError):
    """A file that cannot be read as it stands. The message says where, and what to do."""


@dataclass(frozen=True)
class Reading:
    """The user's options for reading, and what the readers need from the command."""

    scratch: Path
    note: Callable[[str], None]  # tells the user what was inferred or left out
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    array: str | None = None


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


def spool(source: IO[bytes] | gzip.GzipFile, name: str, scratch: Path) -> Input:
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
        shutil.copyfileobj(source, copy)
    return Input(name, Path(copy.name))


def open_input(name: str, scratch: Path) -> Input:
    """Pipes and gzipped files are copied to `scratch`, since readers make several passes."""
    if name == "-":
        file = spool(sys.stdin.buffer, "standard input", scratch)
    elif os.path.isfile(name):
        file = Input(name, Path(name))
    else:
        with open(name, "rb") as pipe:
            file = spool(pipe, name, scratch)
    if file.head(2) == b"\x1f\x8b":
        try:
            with gzip.open(file.path) as unpacked:
                file = spool(unpacked, file.name, scratch)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise file.error(f"the gzip data is truncated or damaged ({error})") from None
    if not file.head(1):
        raise file.error("the file is empty")
    return file


def find_encoding(file: Input, reading: Reading) -> str:
    """What the file marks, else UTF-8 if all of it is, else Windows-1252."""
    head = file.head(4096)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    encoding = encoding or reading.encoding
    if encoding is None and b"\0" in head:
        odd, even = head[1::2].count(0), head[::2].count(0)
        if max(odd, even) < len(head) / 5 or min(odd, even) > len(head) / 50:
            raise file.error(
                "it has zero bytes, so it is not text, nor is it .npy, .npz, IDX or Parquet"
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
    """The first line that does not decode, and whether non-ASCII text decoded before it."""
    decoder, line, has_accents = codecs.getincrementaldecoder(encoding)(), 1, False
    with file.path.open("rb") as source:
        try:
            while block := source.read(1 << 20):
                text = decoder.decode(block)
                line, has_accents = line + text.count("\n"), has_accents or not text.isascii()
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            before = error.object[: error.start]
            return line + before.count(b"\n"), has_accents or not before.isascii()
    return None, has_accents


def check_output(path: str, inputs: list[str | None]) -> None:
    """Fail before the work rather than after it."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", path)
    if target.is_file() and any(n and os.path.exists(n) and target.samefile(n) for n in inputs):
        raise DataError(f"{path} is also an input: choose another name for the output")


@contextmanager
def replacing(path: str, mode: str = "wb", **options: Any) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` only once it is complete."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device
        with open(path, mode, **options) as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".fastfood-{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, mode, **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if error.filename in (None, str(temporary)):
            error.filename = path
        raise
    finally:
        temporary.unlink(missing_ok=True)
