"""A file's targets, kept both as labels and as numbers until the task is known."""

import re
from unicodedata import normalize

import numpy as np

from fastfood._binding import MAX_OUTPUTS
from fastfood._losses import LossOptions
from fastfood._support.arrays import CHUNK_VALUES, text_array
from fastfood._tabular.columns.encode import Dataset, EncodedChunk
from fastfood._tabular.columns.target_words import MAX_NUMERIC_CLASSES
from fastfood._tabular.readers import cells
from fastfood._tabular.readers.source import Source, listing
from fastfood._tabular.readers.typed import Texts, as_texts, is_numeric

from .report import say

_MAX_UNQUESTIONED_CLASSES = 10  # so few whole numbers are always classes
_USUAL_CLASS_ROWS, _RARE_CLASS_ROWS = 10, 2  # classes that are thinner in both ways are values
_MIN_ROWS_FOR_A_MEAN, _MIN_MEANS = 5, 8  # to judge whether the values have an order


def numeric_targets(dataset: Dataset, batch: EncodedChunk) -> tuple[np.ndarray, Exception | None]:
    """Return the usable rows' values, and the error to raise for the first that is no number.

    With an exposure, which the batch has as its weights, the values are per unit of it.
    """
    assert batch.labels is not None
    values = dataset.label_source.numbers(batch.labels)[0]
    bad, error = batch.usable & ~np.isfinite(values), None
    if bad.any():
        row = int(bad.argmax())
        message = f"the target {as_texts(batch.labels).at(row)[:40]!r} is not a finite number"
        error = dataset.label_error(batch.label_rows[row], message)
    if dataset.schema.exposure:
        is_exposed = batch.weights > 0
        if not error and (bad := batch.usable & ~is_exposed & (values != 0)).any():
            message = f"the target is {values[bad][0]:g}, but the exposure is 0"
            error = dataset.label_error(batch.label_rows[bad.argmax()], message)
        values = values / np.where(is_exposed, batch.weights, 1)
    return values[batch.usable], error


def _say_task(task: str, reason: str) -> None:
    say(f"the task is to {task}, since the target {reason} (--task overrides this)")


def task_from_first_rows(source: Source, target: str | None) -> str | None:
    """Return "regress" if the first targets have fractions, and otherwise None.

    Known early, a regression spares reading its targets as text.
    """
    if target is None or source.has_labels or not (chunk := next(source.chunks(), None)):
        return None
    column = chunk.column(source.find(target, "--target"))
    if is_numeric(column) and (np.nan_to_num(source.numbers(column)[0]) % 1).any():
        _say_task("regress", "has fractions")
        return "regress"
    return None


class TargetReader:
    def __init__(self, dataset: Dataset, task: str | None, loss: LossOptions | None) -> None:
        self._dataset, self._task, self._loss = dataset, task, loss
        self._codes: dict[object, int] = {}
        self._spellings: list[str] = []  # the first of each class
        self._declared = ""
        self._not_a_number: Exception | None = None
        self._n_rows = self._n_numbers = 0
        self._has_fractions = False
        self._first_rows: list[tuple[np.ndarray, np.ndarray]] = []  # with their values
        self._extremes: list[tuple[float, str]] = []  # the least and the greatest, and their rows

    def locate(self, value: float, output: int) -> str:
        """Name the row of the least or the greatest target, whichever is nearer to the value."""
        return min(self._extremes, key=lambda extreme: abs(extreme[0] - value))[1]

    def _note_extremes(self, batch: EncodedChunk, values: np.ndarray) -> None:
        rows = np.flatnonzero(np.isfinite(values) & (batch.weights[batch.usable] > 0))
        row_numbers, source = batch.label_rows[batch.usable], self._dataset.label_source
        extremes = list(self._extremes)
        if not len(rows):
            return
        for row in rows[[values[rows].argmin(), values[rows].argmax()]]:
            extremes.append((values[row], f"{source.name}, {source.where(row_numbers[row], None)}"))
        self._extremes = [min(extremes), max(extremes)]

    def move_to(self, dataset: Dataset, task: str) -> None:
        """Go on with the rows of another file, whose known labels get the same codes."""
        self._dataset, self._task, self._not_a_number = dataset, task, None

    def _check_range(self, batch: EncodedChunk, values: np.ndarray) -> None:
        weights = batch.weights[batch.usable]
        as_written = values * weights if self._dataset.schema.exposure else values
        if self._loss and (fault := self._loss.first_fault(as_written[:, None], weights)):
            row, reason = fault
            raise self._dataset.label_error(batch.label_rows[batch.usable][row], reason)

    def add(self, batch: EncodedChunk) -> tuple[np.ndarray, np.ndarray]:
        """Return the codes and the values of the usable rows."""
        if self._task == "regress":
            values, error = numeric_targets(self._dataset, batch)
            self._not_a_number = self._not_a_number or error
            self._check_range(batch, values)
            self._note_extremes(batch, values)
            return np.zeros(len(values), np.int64), values
        assert isinstance(batch.labels, Texts)
        labels = batch.labels if batch.usable.all() else batch.labels[batch.usable]
        self._declared = self._declared or labels.declared
        values, codes = np.zeros(len(labels)), np.zeros(len(labels), np.int64)
        if self._task != "classify":
            values, error = numeric_targets(self._dataset, batch)
            self._not_a_number = self._not_a_number or error
            self._note_extremes(batch, values)
            finite = values[np.isfinite(values)]
            self._n_numbers += len(finite)
            self._has_fractions |= bool((finite % 1).any())
        if self._task is None and self._n_rows * batch.X.shape[1] < CHUNK_VALUES:
            first = batch.usable_rows().subset(slice(max(1, CHUNK_VALUES // batch.X.shape[1])))
            self._first_rows.append((first.dense().data, values[: first.n_rows]))
        self._n_rows += len(codes)
        if len(self._codes) <= MAX_OUTPUTS and len(labels):
            codes[:] = labels.by_cell(list(map(self._code, labels.values)))
        return codes, values

    def _code(self, label: str) -> int:
        """Return a label's code. Equal values share one, unless they were declared to be text."""
        if self._declared:
            key: object = normalize("NFC", label)
        else:
            key = cells.value_key(label, self._dataset.label_source.decimal)
        if key not in self._codes:
            self._spellings.append(label)
        return self._codes.setdefault(key, len(self._codes))

    def task(self) -> str:
        task = self._task
        if task is None:
            task, reason = self._infer()
            _say_task(task, reason)
        if task == "regress" and self._not_a_number:
            raise self._not_a_number
        return task

    def _infer(self) -> tuple[str, str]:
        count = len(self._codes)
        is_plain_text = self._declared == "string" and all(map(cells.is_numeral, self._spellings))
        if self._declared in ("category", "boolean"):
            return "classify", "is declared to be categories"
        if 2 * self._n_numbers <= self._n_rows or is_plain_text:
            if count > max(MAX_NUMERIC_CLASSES, self._n_rows / 2):
                message = (
                    "nearly every target is a different text: pass --task to say what is meant"
                )
                raise self._dataset.label_source.error(message)
            return "classify", "is text"
        if self._has_fractions:
            return "regress", "has fractions"
        if any(re.match(r"0\d", label) for label in self._spellings):
            return "classify", "has codes with leading zeros"
        if count > min(MAX_NUMERIC_CLASSES, max(2, self._n_rows / 2)):
            return "regress", "has many different numbers"
        if count > _MAX_UNQUESTIONED_CLASSES and not self._not_a_number:
            X, values = (np.concatenate(pieces) for pieces in zip(*self._first_rows, strict=True))
            if _is_quantity(X, values):
                return "regress", f"has {count} whole numbers that behave as a quantity"
        return "classify", f"has only {count} different whole numbers"

    def classes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sorted classes, and the class of each code. Plain integers stay integers."""
        texts = self._spellings
        if len(texts) > MAX_OUTPUTS:
            raise ValueError(f"the target has more than {MAX_OUTPUTS} classes, which is the limit")
        if len(texts) < 2:
            raise ValueError(f"a classifier needs two classes, but every target is {texts[0]!r}")
        spellings: dict[str, str] = {}
        for text in texts:
            if (other := spellings.setdefault(cells.key(text).rstrip(".,;"), text)) != text:
                say(f"{other!r} and {text!r} are kept as different classes")
        if like_missing := list(filter(cells.is_missing, texts)):
            say(
                f"the target {listing(like_missing)} is kept as a class; "
                "only an empty cell is missing"
            )
        by_code = self.labels_by_code()
        return np.unique(by_code), by_code

    def labels_by_code(self) -> np.ndarray:
        texts = self._spellings
        is_plain = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts)
        if is_plain and not self._declared:
            return np.array(list(map(int, texts)))
        return text_array(texts)


def _is_quantity(X: np.ndarray, values: np.ndarray) -> bool:
    """Return whether the values are too thin for classes, or near ones have similar rows."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if counts.mean() < _USUAL_CLASS_ROWS and counts.min() <= _RARE_CLASS_ROWS:
        return True
    X = np.nan_to_num(X.astype(np.float64))
    X = (X - X.mean(axis=0)) / np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    common = np.flatnonzero(counts >= _MIN_ROWS_FOR_A_MEAN)
    means = np.array([X[codes == code].mean(axis=0) for code in common])
    if len(means) < _MIN_MEANS:
        return False
    # Von Neumann's ratio, which is about 2 if the order means nothing.
    return np.sum(np.diff(means, axis=0) ** 2) < 0.7 * np.sum((means - means.mean(axis=0)) ** 2)
