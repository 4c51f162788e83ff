"""The LIBSVM (SVMlight) text format, through scikit-learn's parser."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._support.arrays import CHUNK_VALUES, slices
from fastfood._tabular.readers.files import Input, Reading
from fastfood._tabular.readers.source import Chunk, Source
from fastfood._tabular.readers.typed import Texts

_PAIR = r"(?:\d+|qid):[^\s,;:]+"
_LINE = re.compile(rf"(?:[^\s,;:]+\s+)?{_PAIR}(?:\s+{_PAIR})*")


def _content(line: str) -> str:
    return line.partition("#")[0].strip()


def is_libsvm(text: str) -> bool:
    lines = [
        line for line in map(_content, text.splitlines()) if len(line.split()) > 1 or ":" in line
    ]
    return bool(lines) and bool(_LINE.fullmatch(" ".join(lines[0].split()[:8])))


class LibSVM(Source):
    has_labels = True
    unit = "line"

    def __init__(self, file: Input, encoding: str, reading: Reading) -> None:
        expected = reading.expected
        self.file, self.name, self._encoding = file, file.name, encoding
        lowest, highest = 1, 0
        for _, _, X in self._parsed():
            lowest = X.indices.min(initial=lowest)
            highest = X.indices.max(initial=highest)
        self.first_index = int(lowest)  # 1 unless the file uses 0
        if expected.first_index is not None:
            if lowest < expected.first_index:
                raise file.error("its indices start at 0, but the training file's started at 1")
            self.first_index = expected.first_index
        self.n_columns = int(highest) + 1 - self.first_index
        if expected.n_columns is not None:
            if self.n_columns > expected.n_columns:
                last = expected.n_columns - 1 + self.first_index
                reading.note(f"{file.name}: indices above {last} are not in the model, and ignored")
            self.n_columns = expected.n_columns
        if self.n_columns > _binding.MAX_FEATURES:
            raise file.error(f"it has index {highest}, and the limit is {_binding.MAX_FEATURES}")

    def align_with(self, other: LibSVM) -> None:
        """Give two files the same columns: each may lack the first or last indices."""
        firsts = [self.first_index or 0, other.first_index or 0]
        end = max(firsts[0] + self.n_columns, firsts[1] + other.n_columns)
        self.first_index = other.first_index = min(firsts)
        self.n_columns = other.n_columns = end - min(firsts)

    def _parsed(self) -> Iterator[tuple[list[int], list[str], Any]]:
        with self.file.path.open(encoding=self._encoding) as source:
            done = 0
            while lines := source.readlines(1 << 20):
                kept = [
                    (done + i, _content(line)) for i, line in enumerate(lines, 1) if _content(line)
                ]
                done += len(lines)
                # The labels are split off first, so that they stay as typed.
                words = (line.split(None, 1)[0] for _, line in kept)
                labels = ["" if ":" in word else word for word in words]
                rows = [line[len(label) :] for (_, line), label in zip(kept, labels, strict=True)]
                if row_numbers := [number for number, _ in kept]:
                    yield row_numbers, labels, self._parse(rows, row_numbers)

    def _parse(self, rows: list[str], row_numbers: list[int]) -> Any:
        from sklearn.datasets import load_svmlight_file

        text = "".join(f"0 {row}\n" for row in rows).encode()
        try:
            return load_svmlight_file(io.BytesIO(text), zero_based=True)[0]
        except (ValueError, OverflowError) as error:
            if len(rows) > 1:
                for row, number in zip(rows, row_numbers, strict=True):
                    self._parse([row], [number])
            raise self.error_at(row_numbers[0], None, f"not in LIBSVM format ({error})") from None

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        first = self.first_index or 0
        for row_numbers, labels, X in self._parsed():
            X.resize(len(row_numbers), first + self.n_columns)
            for cut in slices(len(row_numbers), max(1, CHUNK_VALUES // 4 // self.n_columns)):
                matrix = np.ascontiguousarray(X[cut].toarray()[:, first:])
                yield Chunk(np.array(row_numbers[cut]), matrix, labels=Texts.of(labels[cut]))
