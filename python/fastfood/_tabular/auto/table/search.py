"""Learns the model of a table, stage by stage. docs/auto.md says why each stage is there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from fastfood import _binding
from fastfood._data.data import Data
from fastfood._support.progress import Stages
from fastfood._tabular.auto.result import Result
from fastfood._tabular.auto.selection.blend import Blend, among
from fastfood._tabular.auto.selection.scoring import honest_blend
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.task import Task

from .additive.component import AdditiveComponent
from .candidates import Candidate, TableProblem
from .draft import Draft
from .export import export
from .features.feature import Feature
from .features.screening import Screening
from .fourier.ensembles import FourierCandidate, max_bytes
from .fourier.pruning import prune_fourier
from .kernel_component import KernelComponent
from .prepare import prepare
from .recent_levels import add_recent_levels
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
    components = _components_of(candidates, blend)
    del candidates  # with many classes their scores are large
    stage("pruning")
    prune_fourier(problem, draft, blend.scores)
    add_recent_levels(problem, draft)
    stage("calibrating")
    return export(problem, components, blend, draft)


def _components_of(candidates: list[Candidate], blend: Blend) -> list[tuple[str, float]]:
    pairs = zip(candidates, blend.shares.tolist(), strict=True)
    return [
        (name, share * inner_share)
        for each, share in pairs
        for name, inner_share in each.components()
    ]


@dataclass(frozen=True)
class AdditiveAlone:
    """The additive model as a candidate. It is the simplest, which the others must beat."""

    component: AdditiveComponent
    held_out_scores: np.ndarray
    n_bytes = 0

    @staticmethod
    def accepts(feature: Feature) -> bool:
        return AdditiveComponent.accepts(feature)

    @classmethod
    def fit(cls, problem: TableProblem, stage: Stages) -> list[AdditiveAlone]:
        component = problem.additive
        return (
            [cls(component, problem.held_out_scores(component, component.out_of_fold))]
            if component
            else []
        )

    def components(self) -> list[tuple[str, float]]:
        return [("the additive model", 1.0)]

    def refit(self, stage: Stages) -> bool:
        return True  # it has learnt from all the rows already

    def add_to(self, draft: Draft, factor: float) -> None:
        self.component.add_to(draft, factor)


CANDIDATES: tuple[type[Candidate], ...] = AdditiveAlone, FourierCandidate, KernelComponent


def _blend_on_common_rows(
    problem: TableProblem, candidates: list[Candidate], is_allowed: np.ndarray
) -> Blend:
    allowed = list(compress(candidates, is_allowed))
    n_held_out = min(len(each.held_out_scores) for each in allowed)
    scores = [each.held_out_scores[:n_held_out] for each in allowed]
    return among(honest_blend(problem.task.objective, scores, problem.validation), is_allowed)


def blend_within_size(
    problem: TableProblem, candidates: list[Candidate], is_allowed: np.ndarray
) -> Blend:
    """Blend the allowed candidates, on the rows that all of them held out.

    While their Fourier features would be too large, the one that gives least for its size is left
    out.
    """
    sizes, is_allowed = np.array([each.n_bytes for each in candidates]), is_allowed.copy()
    while True:
        blend = _blend_on_common_rows(problem, candidates, is_allowed)
        used = np.flatnonzero(sizes * blend.factors)
        if sizes[used].sum() <= max_bytes(problem.validation) or len(used) == 1:
            break
        is_allowed[used[np.argmin(blend.shares[used] / sizes[used])]] = False
    first = int(is_allowed.argmax())
    if blend.factors[first + 1 :].any() or len(candidates[first].held_out_scores) == len(
        blend.scores
    ):
        return blend
    # The simplest stands alone, and it held out more rows than the others.
    return _blend_on_common_rows(problem, candidates, np.arange(len(sizes)) == first)


def blend_and_refit(
    problem: TableProblem, candidates: list[Candidate], stage: Stages
) -> tuple[Blend, Draft]:
    """Blend and refit the candidates. Drop any whose refit fails or is worse than its folds."""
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
        if not failed:
            for k in chosen:
                candidates[k].add_to(draft, float(blend.factors[k]))
            if is_like_its_folds(problem, draft, blend.scores):
                return blend, draft
        is_allowed[failed or int(blend.shares.argmax())] = False
        if not (chosen and is_allowed.any()):
            problem.task.limits.add(UNLIKE_ITS_FOLDS)
            return blend, draft
