"""A term for rows that the model has seen before, in tables whose rows repeat.

Validation holds a row out together with its copies, so that it measures the model on new rows.
But where training rows repeat, new rows will repeat them too, and their targets then say more than
the model does. So the term moves the prediction for a known row towards its mean target.
"""

import numpy as np

from fastfood import _binding
from fastfood._maps.prediction import outputs_of

from .candidates import TableProblem
from .draft import Draft
from .features.statistics import factorised

_MIN_REPEATS = 50  # rows that have a twin
_PRIOR_ROWS = 2.0 ** np.arange(-3, 6)  # that the model's own prediction may be worth
_MIN_EVIDENCE = 2.0  # standard errors
_MAX_STORED = 250_000  # keys and values


def _groups(keys: np.ndarray) -> np.ndarray:
    """Number the different rows of keys in the order first seen."""
    groups = np.zeros(len(keys), np.int64)
    for column in keys.T:
        groups, distinct = factorised(groups << 32 | column)
        if len(distinct) == len(keys):
            break
    return groups


def _is_possible(problem: TableProblem) -> bool:
    validation = problem.validation
    # New groups or times would not repeat the training rows, and nor need the user's own rows.
    if validation.ends is not None or validation.given or not problem.additive:
        return False
    # The elements of a vector are one feature, which the explanation of repeats cannot follow.
    return not any(column.continues_vector or column.monotone for column in problem.layout.columns)


def repeat_term(
    problem: TableProblem, draft: Draft, held_out_scores: np.ndarray
) -> _binding.Derivation | None:
    """Return the term, if it clearly predicts a left-out copy of a row better than the draft."""
    task, validation, objective = problem.task, problem.validation, problem.task.objective
    batch, weights, n_held_out = (
        validation.batch,
        validation.batch.row_weights,
        len(held_out_scores),
    )
    if not (objective.predicts_mean and _is_possible(problem)):
        return None
    keys = _binding.value_keys(batch.rows.data)
    groups = _groups(keys)
    repeats = np.bincount(groups, validation.copies)
    if repeats[repeats > 1.5].sum() < _MIN_REPEATS:  # the counts are floats
        return None
    # Keys have the precision of float32, in which close times or large numbers look like repeats.
    firsts = np.unique(groups, return_index=True)[1]
    if not np.array_equal(batch.rows.data[firsts[groups]], batch.rows.data, equal_nan=True):
        return None
    targets = objective.target_matrix(batch.targets)
    weights = weights / weights.sum() * validation.copies.sum()  # so that a copy weighs about 1
    totals = np.bincount(groups, weights)
    sums = np.column_stack([np.bincount(groups, weights * column) for column in targets.T])

    # Leave one copy of each held-out row out of its group.
    held_out = np.flatnonzero(repeats[groups[:n_held_out]] > 1.5)
    copy_weight, truth = (weights / validation.copies)[held_out, None], targets[held_out]
    others = np.maximum(totals[groups[held_out], None] - copy_weight, 0)
    other_sums, predicted = (
        sums[groups[held_out]] - copy_weight * truth,
        objective.expected_targets(held_out_scores[held_out]),
    )
    before, gains = objective.losses(held_out_scores[held_out], batch.targets[held_out]), []
    for prior in _PRIOR_ROWS:
        moved = objective.scores_for((other_sums + prior * predicted) / (others + prior))
        after = objective.losses(moved, batch.targets[held_out])
        gains.append(np.bincount(groups[held_out], weights[held_out] * (before - after)))
    best = int(np.argmax([gain.sum() for gain in gains]))
    if gains[best].sum() <= _MIN_EVIDENCE * np.linalg.norm(gains[best]):
        return None

    prior, limit = _PRIOR_ROWS[best], _MAX_STORED // (keys.shape[1] + task.n_outputs)
    kept = np.argsort(-totals, kind="stable")[:limit]
    firsts = firsts[kept]
    scores = outputs_of(draft.scorer(), batch.rows.subset(firsts), task.threads)
    predicted = objective.expected_targets(scores)
    wanted = (sums[kept] + prior * predicted) / (totals[kept, None] + prior)
    shifts = objective.scores_for(wanted) - objective.scores_for(predicted)
    return _binding.Derivation("values", tuple(range(keys.shape[1])), shifts, keys[firsts], True)
