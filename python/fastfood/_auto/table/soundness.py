"""Checks the final model against its folds, whose scores are all that validation has seen."""

from __future__ import annotations

import numpy as np

from ..._learning.passes import outputs_of
from .candidates import Problem
from .draft import Draft

UNLIKE_ITS_FOLDS = (
    "The final model does much worse than its folds did, so do not trust these scores."
)
_ROWS = 2000
# A model that has seen the rows should do better on them than the folds did. These leave room for
# chance: a multiple of the folds' loss, and a share of a constant's.
_GREATEST_RATIO, _GREATEST_SHARE = 1.5, 0.1


def is_like_its_folds(problem: Problem, draft: Draft, held_scores: np.ndarray) -> bool:
    """Return whether the draft does about as well on the held-out rows as its folds did."""
    objective, held = problem.task.objective, problem.validation.held(min(len(held_scores), _ROWS))
    final = outputs_of(draft.scorer(), held.rows, problem.task.threads)
    constant = np.broadcast_to(objective.first_scores(held), final.shape)
    own, of_folds, of_constant = (
        held.row_weights @ objective.user_losses(scores, held.targets)
        for scores in (final, held_scores[:_ROWS], constant)
    )
    return bool(own <= _GREATEST_RATIO * of_folds + _GREATEST_SHARE * of_constant + 1e-9)
