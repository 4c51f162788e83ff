"""Writes output files whole or not at all."""

from __future__ import annotations

import errno
import os
import re
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from fastfood._support.scratch import DataError


def _descriptor(path: str) -> int | None:
    """Return the descriptor that a name such as /dev/stdout stands for, or None.

    Such a file is open already, and perhaps being appended to.
    """
    for _ in range(40):
        if match := re.fullmatch(rf"/(dev|proc/self|proc/{os.getpid()})/fd/(\d+)", path):
            return int(match[2])
        if not os.path.islink(path):
            return None
        path = os.path.abspath(os.path.join(os.path.dirname(path), os.readlink(path)))
    return None


def is_standard_output(path: str | None) -> bool:
    return path == "-" or (path is not None and _descriptor(path) == 1)


def is_stream(path: str) -> bool:
    """Return whether the path can only be written to, and not replaced."""
    is_special = os.path.exists(path) and not os.path.isfile(path)
    return path == "-" or is_special or _descriptor(path) is not None


def check_output(path: str, inputs: list[str | None], is_text: bool = False) -> None:
    """Fail before the work rather than after it."""
    if is_standard_output(path):
        if not is_text and sys.stdout.isatty():
            raise DataError("the output is not text: send it to a file or a pipe")
        return
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", path)
    for name in filter(None, inputs):
        if target.is_file() and os.path.exists(name) and target.samefile(name):
            raise DataError(f"{path} is also an input: choose another name for the output")


@contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is complete."""
    if is_stream(path):
        sys.stdout.flush()
        if path == "-":
            yield sys.stdout.buffer
            return
        descriptor = _descriptor(path)
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".fastfood-{uuid.uuid4().hex}.tmp")
    mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
    try:
        first_mode = 0o666 if mode is None else 0o600  # what replaces a private file stays private
        with open(temporary, "xb", opener=lambda name, how: os.open(name, how, first_mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            temporary.chmod(mode)
        temporary.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        if error.filename is None or str(error.filename) == str(temporary):
            error.filename = path
        raise
    finally:
        temporary.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
