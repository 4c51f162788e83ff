"""Labels as class indices and weights, and scores as classes and probabilities."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._support import checks

from .batch import Batch
from .data import AnyData


def find_classes(labels: Any) -> np.ndarray:
    classes = np.unique(labels)
    if len(classes) < 2:
        raise ValueError(f"a classifier needs at least two classes, got {len(classes)} class")
    checks.integer("the number of classes", len(classes), 1, _binding.MAX_OUTPUTS)
    return classes


def class_indices(labels: np.ndarray, classes: np.ndarray) -> np.ndarray:
    present, indices = np.unique(labels, return_inverse=True)
    index_of = {label: index for index, label in enumerate(classes.tolist())}
    try:
        return np.array([index_of[label] for label in present.tolist()], np.int32)[indices]
    except KeyError as error:
        raise ValueError(f"y has the label {error}, which is not among the classes") from None


@dataclass(frozen=True)
class _Tally:
    labels: np.ndarray
    sizes: np.ndarray  # the summed weight of each

    @staticmethod
    def of(labels: np.ndarray, weights: np.ndarray | None) -> _Tally:
        present, indices = np.unique(labels, return_inverse=True)
        return _Tally(present, np.bincount(indices, weights, len(present)).astype(float))

    def merge(self, other: _Tally) -> _Tally:
        labels = np.concatenate([self.labels, other.labels])
        return _Tally.of(labels, np.concatenate([self.sizes, other.sizes]))


def _tally(batch: Batch) -> _Tally:
    return _Tally.of(batch.targets, batch.weights)


def number_labels(
    data: AnyData, class_weight: Any, classes: np.ndarray | None = None
) -> tuple[AnyData, np.ndarray]:
    """Return the data with class indices as targets and class weights applied, and the classes."""
    sizes = Counter[Any]()
    if classes is None or isinstance(class_weight, str):
        tally = data.total(_tally, _Tally.merge)
        classes = find_classes(tally.labels) if classes is None else classes
        sizes.update(dict(zip(tally.labels.tolist(), tally.sizes.tolist(), strict=True)))
    by_class = None if class_weight is None else _class_weights(class_weight, classes, sizes)
    numbered = data.map(partial(_number, classes, by_class))
    numbered.is_weighted |= by_class is not None
    return numbered, classes


def _number(classes: np.ndarray, by_class: np.ndarray | None, batch: Batch) -> Batch:
    indices, weights = class_indices(batch.targets, classes), batch.weights
    if by_class is not None:
        weights = by_class[indices] * (1.0 if weights is None else weights)
    return replace(batch, targets=indices, weights=weights)


def _class_weights(class_weight: Any, classes: np.ndarray, sizes: Counter[Any]) -> np.ndarray:
    labels = classes.tolist()
    if isinstance(class_weight, str) and class_weight == "balanced":
        counts = np.array([sizes[label] for label in labels], float)
        return counts.sum() / len(counts) / np.where(counts > 0, counts, np.inf)
    if not isinstance(class_weight, dict):
        raise ValueError(f"class_weight must be a dict or 'balanced', got {class_weight!r}")
    unknown = [label for label in class_weight if label not in labels]
    # A fold may lack a class. But a stray key beside an unweighted class is a misspelling.
    if unknown and len(class_weight) - len(unknown) < len(labels):
        raise ValueError(f"class_weight names {unknown!r}, which are not among the classes")
    weights = (class_weight.get(label, 1.0) for label in labels)
    return np.array([checks.non_negative("each class_weight", weight) for weight in weights])


def checked_labels(batch: Batch) -> Batch:
    if len(others := batch.targets[(batch.targets != 0) & (batch.targets != 1)]):
        raise ValueError(f"a matrix of labels must hold only 0 and 1, but y has {others[0]:g}")
    return batch


def best_class(scores: np.ndarray) -> np.ndarray:
    return (scores[:, 0] > 0).astype(np.intp) if scores.shape[1] == 1 else scores.argmax(axis=1)


def log_probabilities(scores: np.ndarray) -> np.ndarray:
    """Return the log softmax of the scores.

    One column of scores stands for two classes, of which the first scores 0.
    """
    scores = np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores
    # NumPy reduces a short last axis slowly in C's order.
    logs = np.array(scores, np.float64, order="F" if scores.shape[1] < 32 else "C")
    logs -= logs.max(axis=1, keepdims=True)
    logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True))
    return np.ascontiguousarray(logs)


def probabilities(scores: np.ndarray) -> np.ndarray:
    return np.exp(log_probabilities(scores))
