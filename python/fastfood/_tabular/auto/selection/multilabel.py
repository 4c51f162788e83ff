"""Several labels for each row. They are learnt as one regression, and each is then calibrated."""

from dataclasses import replace

import numpy as np

from fastfood._data.batch import Batch
from fastfood._losses.base import Objective, Scaler
from fastfood._losses.classification import LogLoss, MultiLabel

from .blend import blend


def with_calibrated_labels(objective: Objective, held_out: Batch, scores: np.ndarray) -> Objective:
    """Return the objective with Platt's scaling of each label, if its outputs are labels."""
    if not isinstance(objective, MultiLabel):
        return objective
    fits = [
        blend(LogLoss.of(2), [scores[:, [k]]], replace(held_out, targets=labels))
        for k, labels in enumerate(objective.labels(held_out.targets).T)
    ]
    intercepts = np.array([each.bias[0] for each in fits])
    slopes = np.array([max(each.factors[0], 1e-9) for each in fits])
    return replace(objective, calibration=Scaler(intercepts, slopes))
