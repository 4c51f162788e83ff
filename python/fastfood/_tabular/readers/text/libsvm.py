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

_PAIR = r"(?:\d+|qid):[^\s,;:|]+"
_SEVERAL_LABELS = re.compile(r"\d+(?:,\d+)+")
_LINE = re.compile(rf"(?:(?:[^\s,;:|]+|{_SEVERAL_LABELS.pattern})\s+)?{_PAIR}(?:\s+{_PAIR})*")
_CLOCK = re.compile(r"([01]?\d|2[0-4]):[0-5]\d")
_SAMPLED_WORDS = 8  # of each line
_MIN_SPARSE_COLUMNS, _MAX_SPARSE_SHARE = 256, 0.1


def _content(line: str) -> str:
    return line.partition("#")[0].strip()


def is_libsvm(text: str, reading: Reading) -> bool:
    """Return whether the first line and most others have pairs, and those are not clock times."""
    every = (_content(line).split()[:_SAMPLED_WORDS] for line in text.splitlines())
    # A label alone is a row of zeros, which shows nothing.
    lines = [
        " ".join(words) for words in every if len(words) > 1 or re.search("[,;:|]", "".join(words))
    ]
    fits = [bool(_LINE.fullmatch(line)) for line in lines]
    if not (fits and fits[0] and 2 * sum(fits) >= len(fits)):
        return False
    pairs = [word for line in lines for word in line.split() if ":" in word]
    if not all(map(_CLOCK.fullmatch, pairs)) or reading.expected.first_index is not None:
        return True
    # Both readings fit, but LIBSVM pads no number and has no column to name.
    is_padded = any(re.search(r"(^|:)0\d", pair) for pair in pairs)
    return not (
        is_padded or reading.delimiter or reading.expected.names or reading.expected.n_columns
    )


class LibSVM(Source):
    has_labels = True
    unit = "line"

    def __init__(self, file: Input, encoding: str, reading: Reading) -> None:
        expected = reading.expected
        self.file, self.name, self._encoding = file, file.name, encoding
        lowest, highest, n_rows, n_values, is_finite = 1, 0, 0, 0, True
        for row_numbers, labels, X in self._parsed():
            self._note_several_labels(row_numbers, labels)
            n_rows, n_values = n_rows + len(labels), n_values + X.nnz
            is_finite &= bool(np.isfinite(X.data).all())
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
        is_thin = n_values < _MAX_SPARSE_SHARE * n_rows * self.n_columns
        self.is_sparse = is_thin and is_finite and self.n_columns > _MIN_SPARSE_COLUMNS

    def _note_several_labels(self, row_numbers: list[int], labels: list[str]) -> None:
        for number, label in zip(row_numbers, labels, strict=True):
            if not self.label_fault and "," in label:
                message = (
                    f"this LIBSVM line has several labels, {label[:40]!r}, but a file's rows can "
                    "have only one: in Python, the classifiers take a matrix of labels"
                )
                self.label_fault = self.error_at(number, None, message)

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
            if self.is_sparse:
                yield Chunk(np.array(row_numbers), X[:, first:], labels=Texts.of(labels))
                continue
            for cut in slices(len(row_numbers), max(1, CHUNK_VALUES // 4 // self.n_columns)):
                matrix = np.ascontiguousarray(X[cut].toarray()[:, first:])
                yield Chunk(np.array(row_numbers[cut]), matrix, labels=Texts.of(labels[cut]))
