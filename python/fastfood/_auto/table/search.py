"""Learns the model of a table, stage by stage. docs/auto.md says why each stage is there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ... import _binding
from ..._learning.data import Data
from ..._support.progress import Stages
from ..blend import Blend, among
from ..result import Result
from ..scoring import honest_blend
from ..task import Task
from ..validation import Validation
from .additive_part import AdditivePart
from .candidates import Candidate, Problem
from .draft import Draft
from .ensembles import WaveEnsemble, most_bytes
from .export import export
from .fields import Field
from .kernel_part import KernelPart
from .prepare import prepare
from .pruning import prune_waves
from .recent_levels import add_recent_levels
from .screening import Screening
from .soundness import UNLIKE_ITS_FOLDS, is_like_its_folds


def search_table(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    data: Data,
    validation: Validation,
    screening: Screening,
    stage: Stages,
) -> Result:
    """Learn the model of a table, as a blend of the candidates that do best on held-out rows."""
    problem = prepare(task, columns, data, validation, screening, stage)
    candidates = [each for kind in CANDIDATES for each in kind.fit(problem, stage)]
    blend, draft = blend_and_refit(problem, candidates, stage)
    parts = _parts_of(candidates, blend)
    del candidates  # with many classes their scores are large
    stage("pruning")
    prune_waves(problem, draft, blend.scores)
    add_recent_levels(problem, draft)
    stage("calibrating")
    return export(problem, parts, blend, draft)


def _parts_of(candidates: list[Candidate], blend: Blend) -> list[tuple[str, float]]:
    pairs = zip(candidates, blend.shares.tolist(), strict=True)
    return [(name, share * own) for each, share in pairs for name, own in each.parts()]


@dataclass(frozen=True)
class AdditiveAlone:
    """The additive part as a candidate. It is the simplest, which the others must beat."""

    part: AdditivePart
    held_scores: np.ndarray
    n_bytes = 0

    @staticmethod
    def accepts(field: Field) -> bool:
        return AdditivePart.accepts(field)

    @classmethod
    def fit(cls, problem: Problem, stage: Stages) -> list[AdditiveAlone]:
        part = problem.additive
        return [cls(part, problem.held_scores(part, part.out_of_fold))] if part else []

    def parts(self) -> list[tuple[str, float]]:
        return [("the additive part", 1.0)]

    def refit(self, stage: Stages) -> bool:
        return True  # it has learnt from all the rows already

    def add_to(self, draft: Draft, factor: float) -> None:
        self.part.add_to(draft, factor)


CANDIDATES: tuple[type[Candidate], ...] = AdditiveAlone, WaveEnsemble, KernelPart


def _blend_on_common_rows(
    problem: Problem, candidates: list[Candidate], is_allowed: np.ndarray
) -> Blend:
    allowed = list(compress(candidates, is_allowed))
    n_held = min(len(each.held_scores) for each in allowed)
    scores = [each.held_scores[:n_held] for each in allowed]
    return among(honest_blend(problem.task.objective, scores, problem.validation), is_allowed)


def blend_within_size(
    problem: Problem, candidates: list[Candidate], is_allowed: np.ndarray
) -> Blend:
    """Blend the allowed candidates, on the rows that all of them held out.

    While their waves would be too large, the one that gives least for its size is left out.
    """
    sizes, is_allowed = np.array([each.n_bytes for each in candidates]), is_allowed.copy()
    while True:
        found = _blend_on_common_rows(problem, candidates, is_allowed)
        used = np.flatnonzero(sizes * found.factors)
        if sizes[used].sum() <= most_bytes(problem.validation) or len(used) == 1:
            break
        is_allowed[used[np.argmin(found.shares[used] / sizes[used])]] = False
    first = int(is_allowed.argmax())
    if found.factors[first + 1 :].any() or len(candidates[first].held_scores) == len(found.scores):
        return found
    # The simplest stands alone, and it held out more rows than the others.
    return _blend_on_common_rows(problem, candidates, np.arange(len(sizes)) == first)


def blend_and_refit(
    problem: Problem, candidates: list[Candidate], stage: Stages
) -> tuple[Blend, Draft]:
    """Choose the blend and write it, without candidates whose final model is unlike their folds."""
    is_allowed, refitted = np.ones(len(candidates), bool), dict[int, bool]()
    while True:
        blend, draft = (
            blend_within_size(problem, candidates, is_allowed),
            Draft(problem.layout, problem.task),
        )
        chosen = np.flatnonzero(blend.factors).tolist()
        refitted |= {k: candidates[k].refit(stage) for k in chosen if k not in refitted}
        failed = [k for k in chosen if not refitted[k]]
        draft.bias += blend.bias
        for k in chosen if not failed else ():
            candidates[k].add_to(draft, float(blend.factors[k]))
        if not failed and is_like_its_folds(problem, draft, blend.scores):
            return blend, draft
        is_allowed[failed or int(blend.shares.argmax())] = False
        if not (chosen and is_allowed.any()):
            problem.task.limits.add(UNLIKE_ITS_FOLDS)
            return blend, draft
