"""Several labels for each row. They are learnt as one regression, and each is then calibrated."""

from __future__ import annotations

import numpy as np

from .._learning.parts import Part
from .blend import blend
from .task import Task


def checked_labels(part: Part) -> Part:
    if len(others := part.targets[(part.targets != 0) & (part.targets != 1)]):
        raise ValueError(f"a matrix of labels must hold only 0 and 1, but y has {others[0]:g}")
    return part


def _labels(held: Part, scaling: np.ndarray) -> np.ndarray:
    return (scaling[0] + scaling[1] * held.targets > 0.5).astype(np.int32)


def output_scaling(
    task: Task, sample: Part, outputs: np.ndarray, scaling: np.ndarray
) -> np.ndarray:
    """Return the offset and the scale that turn standardised outputs into the model's own.

    Those are `scaling`, the targets' mean and deviation; but for labels they give log odds.
    `outputs` are of the sample's first rows, while held out.
    """
    if not task.is_multilabel:
        return scaling
    held = sample.take(slice(len(outputs)))
    two_classes = Task(2, 1, task.effort, task.seed, 1)
    found = np.empty_like(scaling)
    for k, labels in enumerate(_labels(held, scaling).T):
        own = blend(two_classes, [outputs[:, [k]]], Part(held.rows, labels, held.weights))
        found[:, k] = own.bias[0], max(own.factors[0], 1e-9)
    return found


def label_scores(held: Part, log_odds: np.ndarray, scaling: np.ndarray) -> dict[str, float]:
    margins = np.where(_labels(held, scaling), log_odds, -log_odds)
    by_row = {"label accuracy": margins > 0, "log loss": np.logaddexp(0, -margins)}
    return {k: float(np.average(v.mean(axis=1), weights=held.weights)) for k, v in by_row.items()}
