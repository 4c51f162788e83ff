"""A file's targets, kept both as labels and as numbers until the task is known."""

from __future__ import annotations

import re
from unicodedata import normalize

import numpy as np

from .._binding import MAX_OUTPUTS
from .._tables import cells
from .._tables.encode import Batch, Dataset
from .report import say

_MOST_NUMERIC_CLASSES = 30


def numeric_targets(
    dataset: Dataset, batch: Batch, usable: np.ndarray
) -> tuple[np.ndarray, Exception | None]:
    """The usable rows' values, and the error to raise for the first that is no number."""
    labels = batch.labels or []
    values = dataset.label_source.numbers(labels)[0]
    bad, error = usable & ~np.isfinite(values), None
    if bad.any():
        row = int(bad.argmax())
        message = f"the target {labels[row][:40]!r} is not a finite number"
        error = dataset.label_error(batch.label_places[row], message)
    return values[usable], error


class Targets:
    def __init__(self, dataset: Dataset, task: str | None) -> None:
        self._dataset, self._task = dataset, task
        self._codes: dict[str, int] = {}
        self._spellings: dict[str, str] = {}
        self._not_a_number: Exception | None = None
        self._n_rows = self._n_numbers = 0
        self._has_fractions = False

    def add(self, batch: Batch, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The codes and the values of the usable rows."""
        values, codes = np.zeros(usable.sum()), np.zeros(usable.sum(), np.int64)
        if self._task != "classify":
            values, error = numeric_targets(self._dataset, batch, usable)
            self._not_a_number = self._not_a_number or error
            finite = values[np.isfinite(values)]
            self._n_numbers += len(finite)
            self._has_fractions |= bool((finite % 1).any())
        self._n_rows += len(codes)
        if self._task != "regress" and len(self._codes) <= MAX_OUTPUTS:
            labels = (label for label, kept in zip(batch.labels or [], usable, strict=True) if kept)
            codes[:] = list(map(self._code, labels))
        return codes, values

    def _code(self, label: str) -> int:
        """Spellings that Unicode calls equal are one class, under the first that was typed."""
        label = self._spellings.setdefault(normalize("NFC", label), label)
        return self._codes.setdefault(label, len(self._codes))

    def task(self) -> str:
        task = self._task
        if task is None:
            task, reason = self._infer()
            say(f"the task is to {task}, since the target {reason} (--task overrides this)")
        if task == "regress" and self._not_a_number:
            raise self._not_a_number
        return task

    def _infer(self) -> tuple[str, str]:
        count = len(self._codes)
        if 2 * self._n_numbers <= self._n_rows:
            if count > max(_MOST_NUMERIC_CLASSES, self._n_rows / 2):
                message = (
                    "nearly every target is a different text: pass --task classify if so meant"
                )
                raise self._dataset.label_source.file.error(message)
            return "classify", "is text"
        if self._has_fractions:
            return "regress", "has fractions"
        if any(re.match(r"0\d", label) for label in self._codes):
            return "classify", "has codes with leading zeros"
        if count <= min(_MOST_NUMERIC_CLASSES, max(2, self._n_rows / 2)):
            return "classify", f"has only {count} different whole numbers"
        return "regress", "has many different numbers"

    def classes(self) -> tuple[np.ndarray, np.ndarray]:
        """The sorted classes, and the class of each code. Plain integers stay integers."""
        texts = list(self._codes)
        if len(texts) > MAX_OUTPUTS:
            raise ValueError(f"the target has more than {MAX_OUTPUTS} classes, which is the limit")
        if len(texts) < 2:
            raise ValueError(f"a classifier needs two classes, but every target is {texts[0]!r}")
        spellings: dict[str, str] = {}
        for text in texts:
            if (other := spellings.setdefault(cells.key(text).rstrip(".,;"), text)) != text:
                say(f"{other!r} and {text!r} are kept as different classes")
        is_plain = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts)
        by_code = np.array(list(map(int, texts)) if is_plain else texts)
        return np.unique(by_code), by_code
