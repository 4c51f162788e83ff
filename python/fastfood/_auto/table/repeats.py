"""A term for rows that the model has seen before, in tables whose rows repeat.

Validation holds a row out together with its copies, so that it measures the model on new rows.
But where training rows repeat, new rows will repeat them too, and their targets then say more than
the model does. So the term moves the prediction for a known row towards its mean target.
"""

from __future__ import annotations

import numpy as np

from ... import _binding
from ..._learning.labels import probabilities
from ..._learning.passes import outputs_of
from ..sample import Tuning
from ..task import Task
from .statistics import factorised

_LEAST_REPEATS = 50  # rows that have a twin
_PRIOR_ROWS = 2.0 ** np.arange(-3, 6)  # that the model's own prediction may be worth
_LEAST_EVIDENCE = 2.0  # standard errors
_MOST_STORED = 250_000  # keys and values


def _groups(keys: np.ndarray) -> np.ndarray:
    """Number the different rows of keys in the order first seen."""
    groups = np.zeros(len(keys), np.int64)
    for column in keys.T:
        groups, distinct = factorised(groups << 32 | column)
        if len(distinct) == len(keys):
            break
    return groups


def _means(task: Task, outputs: np.ndarray) -> np.ndarray:
    """Return the expected target, or each class's probability."""
    return probabilities(outputs) if task.n_classes else outputs


def _losses(task: Task, means: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if task.n_classes:
        return -np.log(np.sum(means * targets, axis=1) + 1e-12)
    return np.sum((means - targets) ** 2, axis=1)


def repeat_term(
    task: Task, tuning: Tuning, held_outputs: np.ndarray, model: _binding.Model, scaling: np.ndarray
) -> _binding.Derivation | None:
    """Return the term, if it clearly predicts a left-out copy of a row better than the model.

    `held_outputs` are of the first rows, and `scaling` standardises `model` like them.
    """
    part, weights, n_held = tuning.part, tuning.part.weights, len(held_outputs)
    assert weights is not None
    if tuning.ends is not None:  # new groups or times would not repeat the training rows
        return None
    keys = _binding.value_keys(part.rows.data)
    groups = _groups(keys)
    repeats = np.bincount(groups, tuning.copies)
    if repeats[repeats > 1.5].sum() < _LEAST_REPEATS:  # the counts are floats
        return None
    targets = np.eye(task.n_classes)[part.targets] if task.n_classes else part.targets
    weights = weights / weights.sum() * tuning.copies.sum()  # so that a copy weighs about 1
    totals = np.bincount(groups, weights)
    sums = np.column_stack([np.bincount(groups, weights * column) for column in targets.T])

    # Leave one copy of each held-out row out of its group.
    held = np.flatnonzero(repeats[groups[:n_held]] > 1.5)
    own, truth = (weights / tuning.copies)[held, None], targets[held]
    others = np.maximum(totals[groups[held], None] - own, 0)
    other_sums, predicted = sums[groups[held]] - own * truth, _means(task, held_outputs[held])
    other_sums = other_sums.clip(0) if task.n_classes else other_sums
    before, gains = _losses(task, predicted, truth), []
    for prior in _PRIOR_ROWS:
        after = _losses(task, (other_sums + prior * predicted) / (others + prior), truth)
        gains.append(np.bincount(groups[held], weights[held] * (before - after)))
    best = int(np.argmax([gain.sum() for gain in gains]))
    if gains[best].sum() <= _LEAST_EVIDENCE * np.linalg.norm(gains[best]):
        return None

    prior, most = _PRIOR_ROWS[best], _MOST_STORED // (keys.shape[1] + task.n_outputs)
    kept = np.argsort(-totals, kind="stable")[:most]
    firsts = np.unique(groups, return_index=True)[1][kept]
    outputs = outputs_of(model, part.rows.subset(firsts), task.threads)
    predicted = _means(task, (outputs - scaling[0]) / scaling[1])
    wanted = (sums[kept] + prior * predicted) / (totals[kept, None] + prior)
    shifts = (
        np.log((wanted + 1e-12) / (predicted + 1e-12)) if task.n_classes else wanted - predicted
    )
    shifts = np.diff(shifts, axis=1) if task.n_classes == 2 else shifts
    return _binding.Derivation("values", tuple(range(keys.shape[1])), shifts, keys[firsts], True)
