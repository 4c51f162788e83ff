"""A term for rows that the model has seen before, in tables whose rows repeat.

Validation holds a row out together with its copies, so that it measures the model on new rows.
But where training rows repeat, new rows will repeat them too, and their targets then say more than
the model does. So the term moves the prediction for a known row towards its mean target.
"""

from __future__ import annotations

import numpy as np

from ... import _binding
from ..._learning.passes import outputs_of
from .candidates import Problem
from .draft import Draft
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


def _is_possible(problem: Problem) -> bool:
    validation = problem.validation
    # New groups or times would not repeat the training rows, and nor need the user's own rows.
    if validation.ends is not None or validation.given or not problem.additive:
        return False
    # The elements of a vector are one feature, which the explanation of repeats cannot follow.
    return not any(column.continues_vector or column.monotone for column in problem.layout.columns)


def repeat_term(
    problem: Problem, draft: Draft, held_scores: np.ndarray
) -> _binding.Derivation | None:
    """Return the term, if it clearly predicts a left-out copy of a row better than the draft."""
    task, validation, objective = problem.task, problem.validation, problem.task.objective
    part, weights, n_held = validation.part, validation.part.row_weights, len(held_scores)
    if not (objective.predicts_mean and _is_possible(problem)):
        return None
    keys = _binding.value_keys(part.rows.data)
    groups = _groups(keys)
    repeats = np.bincount(groups, validation.copies)
    if repeats[repeats > 1.5].sum() < _LEAST_REPEATS:  # the counts are floats
        return None
    # Keys have the precision of float32, in which close times or large numbers look like repeats.
    firsts = np.unique(groups, return_index=True)[1]
    if not np.array_equal(part.rows.data[firsts[groups]], part.rows.data, equal_nan=True):
        return None
    targets = objective.target_matrix(part.targets)
    weights = weights / weights.sum() * validation.copies.sum()  # so that a copy weighs about 1
    totals = np.bincount(groups, weights)
    sums = np.column_stack([np.bincount(groups, weights * column) for column in targets.T])

    # Leave one copy of each held-out row out of its group.
    held = np.flatnonzero(repeats[groups[:n_held]] > 1.5)
    own, truth = (weights / validation.copies)[held, None], targets[held]
    others = np.maximum(totals[groups[held], None] - own, 0)
    other_sums, predicted = (
        sums[groups[held]] - own * truth,
        objective.expected_targets(held_scores[held]),
    )
    before, gains = objective.losses(held_scores[held], part.targets[held]), []
    for prior in _PRIOR_ROWS:
        moved = objective.scores_for((other_sums + prior * predicted) / (others + prior))
        after = objective.losses(moved, part.targets[held])
        gains.append(np.bincount(groups[held], weights[held] * (before - after)))
    best = int(np.argmax([gain.sum() for gain in gains]))
    if gains[best].sum() <= _LEAST_EVIDENCE * np.linalg.norm(gains[best]):
        return None

    prior, most = _PRIOR_ROWS[best], _MOST_STORED // (keys.shape[1] + task.n_outputs)
    kept = np.argsort(-totals, kind="stable")[:most]
    firsts = firsts[kept]
    scores = outputs_of(draft.scorer(), part.rows.subset(firsts), task.threads)
    predicted = objective.expected_targets(scores)
    wanted = (sums[kept] + prior * predicted) / (totals[kept, None] + prior)
    shifts = objective.scores_for(wanted) - objective.scores_for(predicted)
    return _binding.Derivation("values", tuple(range(keys.shape[1])), shifts, keys[firsts], True)
