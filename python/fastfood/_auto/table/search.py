"""Learns the model of a table, stage by stage. docs/auto.md says why each stage is there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import _binding
from ..._learning.data import Data
from ..._support.progress import Stages
from ..blend import Blend, among, blend_if_better
from ..result import Result
from ..task import Task
from ..validation import Validation
from .additive_part import AdditivePart
from .candidates import Candidate, Problem
from .draft import Draft
from .ensembles import MOST_BYTES, WaveEnsemble
from .export import export
from .fields import Field
from .kernel_part import KernelPart
from .prepare import prepare
from .product import Product


def search_table(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    data: Data,
    validation: Validation,
    stage: Stages,
) -> Result:
    """Learn the model of a table, as a blend of the candidates that do best on held-out rows."""
    problem = prepare(task, columns, data, validation, stage)
    candidates = [each for kind in CANDIDATES for each in kind.fit(problem, stage)]
    blend = blend_within_size(problem, candidates)
    stage("calibrating")
    return export(problem, candidates, blend)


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

    def add_to(self, draft: Draft, factor: float) -> None:
        self.part.add_to(draft, factor)


CANDIDATES: tuple[type[Candidate], ...] = AdditiveAlone, WaveEnsemble, Product, KernelPart


def blend_within_size(problem: Problem, candidates: list[Candidate]) -> Blend:
    """Blend the candidates on the rows that all of them held out.

    While their waves would be too large, the one that gives least for its size is left out.
    """
    n_held = min(len(each.held_scores) for each in candidates)
    held, objective = problem.validation.held(n_held), problem.task.objective
    sizes = np.array([each.n_bytes for each in candidates])
    is_allowed = np.ones(len(candidates), bool)
    while True:
        scores = [candidates[k].held_scores[:n_held] for k in np.flatnonzero(is_allowed)]
        found = among(blend_if_better(objective, scores, held), is_allowed)
        used = np.flatnonzero(sizes * found.factors)
        if sizes[used].sum() <= MOST_BYTES or len(used) == 1:
            return found
        is_allowed[used[np.argmin(found.shares[used] / sizes[used])]] = False
