"""Shifts a model of means so that its weighted total on the training rows is the observed one.

A blend's constant comes from the held-out rows, which in a large table hold few of the events.
"""

from functools import partial
from operator import add

import numpy as np
from numpy.typing import ArrayLike

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._data.labels import probabilities
from fastfood._losses.base import Objective
from fastfood._maps.prediction import outputs_of

_MAX_ROWS, _MAX_OUTPUT_VALUES = 200_000, 1 << 23  # that are predicted
_N_STEPS = 12
_CLASS_TOLERANCE = 0.005  # within which a classifier keeps the shifts that held-out rows chose


def _sums(n_classes: int, unit: float, batch: Batch) -> np.ndarray:
    """Return the weighted sum of each output or class, and last the sum of the weights."""
    weights = batch.row_weights / unit
    sums = np.bincount(batch.targets, weights, n_classes) if n_classes else weights @ batch.targets
    return np.append(sums, weights.sum())


def _class_shifts(scores: np.ndarray, weights: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Scale the classes' odds by iterative proportional fitting."""
    chances, odds = probabilities(scores), np.ones(len(wanted))
    for _ in range(_N_STEPS):
        totals = odds * ((weights / (chances @ odds)) @ chances)
        ratios = (wanted + 1e-12) / (totals + 1e-12)
        if abs(ratios - 1).max() < _CLASS_TOLERANCE:
            break
        odds *= ratios
    return np.diff(np.log(odds)) if scores.shape[1] == 1 else np.log(odds)


def _shift(meaning: str, outputs: np.ndarray, weights: np.ndarray, wanted: float) -> float:
    """Return what to add to one output, before its link."""
    if meaning == "any value" or (meaning == "never negative" and not wanted):
        return wanted - weights @ outputs
    if meaning in ("log value", "hidden log"):
        return np.log(wanted / (weights @ np.exp(np.minimum(outputs, 700))))
    shift = 0.0
    for _ in range(_N_STEPS):  # of Newton's method
        if meaning == "log odds":
            means = probabilities((outputs + shift)[:, None])[:, 1]
            step = np.clip(
                (wanted - weights @ means) / (weights @ (means * (1 - means)) + 1e-12), -1, 1
            )
            shift += step if abs(wanted - weights @ means) > _CLASS_TOLERANCE * wanted else 0
        else:
            slope = weights @ (outputs + shift > 0) or 1.0
            shift += (wanted - weights @ np.maximum(outputs + shift, 0)) / slope
    return shift


def _rounded(shifts: ArrayLike) -> np.ndarray:
    """Keep 24 bits, so that the order in which batches were summed leaves no trace."""
    fractions, exponents = np.frexp(shifts)
    return np.ldexp(fractions.astype(np.float32).astype(float), exponents)


def match_totals(
    model: _binding.Model,
    objective: Objective,
    data: Data,
    sample: Batch,
    unit: float,
    threads: int,
) -> None:
    """Shift a model that has no meanings yet. `sample` is uniform, and `unit` a typical weight."""
    n_classes = max(2, model.n_outputs) if objective.classifies else 0
    sums = data.total(partial(_sums, n_classes, unit), add)
    wanted, n_rows = sums[:-1] / sums[-1], sample.rows.n_rows
    count = min(n_rows, _MAX_ROWS, _MAX_OUTPUT_VALUES // model.n_outputs)
    if count < n_rows:
        sample = sample.take(np.linspace(0, n_rows - 1, count).astype(np.intp))
    outputs, weights = outputs_of(model, sample.rows, threads), sample.row_weights
    weights = weights / weights.sum()
    if n_classes:
        if count == n_rows or n_classes == 2:  # a part of the rows may lack a rare class
            odds = _rounded(_class_shifts(outputs, weights, wanted))
            model.set_bias(model.bias() + odds, model.rows_seen)
        return
    shifts = [
        _shift(meaning, outputs[:, k], weights, wanted[k])
        for k, meaning in enumerate(objective.meanings)
    ]
    model.set_scaling(target_offset=model.scaling("target_offset") + _rounded(shifts))
