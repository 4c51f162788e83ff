"""Writes to the temporary folder, and the error for data that cannot be read or stored."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


class DataError(ValueError):
    """A file that cannot be read as it stands. The message says where, and what to do."""


@contextmanager
def scratch_file(path: Path) -> Iterator[IO[bytes]]:
    """Open for appending. A full disk is blamed on the temporary folder."""
    try:
        with path.open("ab") as file:
            yield file
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            folder = next((p.parent for p in path.parents if p.name.startswith("fastfood-")), path)
            message = f"the temporary folder {folder} has no room ({error.strerror})"
            raise DataError(f"{message}: set TMPDIR to one that has") from None
        raise
