"""Checks the final model against its folds, whose scores are all that validation has seen."""

import numpy as np

from fastfood._maps.prediction import outputs_of

from .candidates import TableProblem
from .draft import Draft

UNLIKE_ITS_FOLDS = (
    "The final model does much worse than its folds did, so do not trust these scores."
)
_ROWS = 2000
# A model that has seen the rows should do better on them than the folds did. These leave room for
# chance: a multiple of the folds' loss, and a share of a constant's.
_MAX_RATIO, _MAX_SHARE = 1.5, 0.1


def is_like_its_folds(problem: TableProblem, draft: Draft, held_out_scores: np.ndarray) -> bool:
    """Return whether the draft does about as well on the held-out rows as its folds did."""
    objective, held_out = (
        problem.task.objective,
        problem.validation.held_out(min(len(held_out_scores), _ROWS)),
    )
    final = outputs_of(draft.scorer(), held_out.rows, problem.task.threads)
    constant = np.broadcast_to(objective.first_scores(held_out), final.shape)
    of_final, of_folds, of_constant = (
        held_out.row_weights @ objective.user_losses(scores, held_out.targets)
        for scores in (final, held_out_scores[:_ROWS], constant)
    )
    return bool(of_final <= _MAX_RATIO * of_folds + _MAX_SHARE * of_constant + 1e-9)
