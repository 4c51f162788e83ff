"""Keeps parsed chunks in the temporary folder, so that a second pass need not parse again."""

import pickle
from collections.abc import Iterable, Iterator
from pathlib import Path

from fastfood._support.scratch import scratch_file

from .source import Chunk


def recorded(chunks: Iterable[Chunk], path: Path) -> Iterator[Chunk]:
    """Yield the chunks, and write them to a new file at `path`."""
    path.unlink(missing_ok=True)
    with scratch_file(path) as cache:
        for chunk in chunks:
            pickle.dump(chunk, cache, pickle.HIGHEST_PROTOCOL)
            yield chunk


def replayed(path: Path) -> Iterator[Chunk]:
    """Yield the chunks that this process recorded there."""
    with path.open("rb") as cache:
        while cache.peek(1):
            yield pickle.load(cache)
