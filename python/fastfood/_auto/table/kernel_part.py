"""The candidate for tables of many numbers: kernel models on the fields' coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import _binding
from ..._learning.objectives.base import Objective
from ..._learning.parts import Part
from ..._learning.passes import coded_rows, outputs_of
from ..._learning.sampling import row_keys
from ..._support.arrays import Rows
from ..._support.progress import Stages
from ..column_scaling import standard_scaling
from ..search import Choice, search
from .additive_part import AdditivePart
from .candidates import Problem
from .draft import Draft
from .fields import Field


def _without_offsets(objective: Objective, scorer: _binding.Model, part: Part) -> Part:
    return objective.without_offsets(part, outputs_of(scorer, part.rows, 1))


def _as_coordinates(locator: _binding.Model, part: Part) -> Part:
    return replace(part, rows=Rows(coded_rows(locator, part.rows).features()))


def _with_known_rows(
    locator: _binding.Model, seed: int, keys: np.ndarray, known: np.ndarray, part: Part
) -> Part:
    """Return the part as coordinates, where the sample's rows keep their out-of-fold statistics.

    Those rows have the sorted `keys`, and the coordinates `known`.
    """
    found, own = _as_coordinates(locator, part), row_keys(seed, part)
    places = np.searchsorted(keys, own).clip(max=len(keys) - 1)
    is_known = keys[places] == own
    found.rows.data[is_known] = known[places[is_known]]
    return found


@dataclass(frozen=True)
class KernelPart:
    choice: Choice
    base: AdditivePart | None  # the effects that are taken as given
    held_scores: np.ndarray
    n_bytes = 0

    @staticmethod
    def accepts(field: Field) -> bool:
        return not (field.monotone or field.is_trend)

    @classmethod
    def fit(cls, problem: Problem, stage: Stages) -> list[KernelPart]:
        """Search as for wide rows, if the table has many numbers."""
        task, data, validation, layout = (
            problem.task,
            problem.data,
            problem.validation,
            problem.layout,
        )
        n_numbers = sum(column.kind == "number" for column in layout.columns)
        if n_numbers < task.effort.wide_from and len(layout.columns) <= task.effort.table_up_to:
            return []
        base = problem.additive and problem.additive.calibrated(task, validation).fixed_part(
            validation
        )
        if base:
            step = partial(_without_offsets, task.objective, problem.draft_of(base).scorer())
            data, given = data.map(step), validation.given and step(validation.given)
            validation = replace(validation, part=step(validation.part), given=given)
        U = np.empty((validation.n_rows, len(layout.fields)), np.float32)
        for place, (field, line) in enumerate(zip(layout.fields, layout.coordinates, strict=True)):
            U[:, place] = np.interp(field.positions, np.arange(field.n_slots), line)
        if not validation.is_whole:
            order = np.argsort(validation.keys)
            known = validation.keys[order], U[order]
            data = data.map(partial(_with_known_rows, layout.locator, task.seed, *known))
        validation = replace(
            validation,
            part=replace(validation.part, rows=Rows(U)),
            given=validation.given and _as_coordinates(layout.locator, validation.given),
        )
        choice = search(task, data, validation, standard_scaling(validation.part), stage)
        scores = choice.blend.scores
        if base:
            scores = scores + problem.held_scores(base, base.out_of_fold)[: len(scores)]
        return [cls(choice, base, scores)]

    def parts(self) -> list[tuple[str, float]]:
        return self.choice.parts()

    def refit(self, stage: Stages) -> bool:
        return True  # it has learnt from all the rows already

    def add_to(self, draft: Draft, factor: float) -> None:
        if self.base:
            self.base.add_to(draft, factor)
        draft.kernel_terms += [(factor * own, term) for own, term in self.choice.terms]
        draft.bias += factor * self.choice.blend.bias
