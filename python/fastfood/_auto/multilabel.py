"""Several labels for each row. They are learnt as one regression, and each is then calibrated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._learning.objectives.base import Objective, Scaler
from .._learning.objectives.classification import LogLoss, MultiLabel
from .._learning.parts import Part
from .blend import blend


def checked_labels(part: Part) -> Part:
    if len(others := part.targets[(part.targets != 0) & (part.targets != 1)]):
        raise ValueError(f"a matrix of labels must hold only 0 and 1, but y has {others[0]:g}")
    return part


def with_calibrated_labels(objective: Objective, held: Part, scores: np.ndarray) -> Objective:
    """Return the objective with Platt's scaling of each label, if its outputs are labels."""
    if not isinstance(objective, MultiLabel):
        return objective
    found = [
        blend(LogLoss.of(2), [scores[:, [k]]], replace(held, targets=labels))
        for k, labels in enumerate(objective.labels(held.targets).T)
    ]
    intercepts = np.array([each.bias[0] for each in found])
    slopes = np.array([max(each.factors[0], 1e-9) for each in found])
    return replace(objective, calibration=Scaler(intercepts, slopes))
