"""The candidate for tables of many numbers: kernel models on the features' coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.sampling import row_keys
from fastfood._losses.base import Objective
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows
from fastfood._support.progress import Stages
from fastfood._tabular.auto.kernel.column_scaling import standard_scaling
from fastfood._tabular.auto.kernel.search import Choice, search
from fastfood._tabular.models.frames import coded_rows

from .additive.component import AdditiveComponent
from .candidates import TableProblem
from .draft import Draft
from .features.feature import Feature


def _without_offsets(objective: Objective, scorer: _binding.TableModel, batch: Batch) -> Batch:
    return objective.without_offsets(batch, outputs_of(scorer, batch.rows, 1))


def _as_coordinates(locator: _binding.TableModel, batch: Batch) -> Batch:
    return replace(batch, rows=Rows(coded_rows(locator, batch.rows).features()))


def _with_known_rows(
    locator: _binding.TableModel, seed: int, keys: np.ndarray, known: np.ndarray, batch: Batch
) -> Batch:
    """Return the batch as coordinates, where the sample's rows keep their out-of-fold statistics.

    Those rows have the sorted `keys`, and the coordinates `known`.
    """
    located, batch_keys = _as_coordinates(locator, batch), row_keys(seed, batch)
    indices = np.searchsorted(keys, batch_keys).clip(max=len(keys) - 1)
    is_known = keys[indices] == batch_keys
    located.rows.data[is_known] = known[indices[is_known]]
    return located


@dataclass(frozen=True)
class KernelComponent:
    choice: Choice
    base: AdditiveComponent | None  # the effects that are taken as given
    held_out_scores: np.ndarray
    n_bytes = 0

    @staticmethod
    def accepts(feature: Feature) -> bool:
        return not (feature.monotone or feature.is_trend)

    @classmethod
    def fit(cls, problem: TableProblem, stage: Stages) -> list[KernelComponent]:
        """Search as for wide rows, if the table has many numbers."""
        task, data = problem.task, problem.data
        validation, layout = problem.validation, problem.layout
        n_numbers = sum(column.kind == "number" for column in layout.columns)
        if n_numbers < task.effort.wide_from and len(layout.columns) <= task.effort.table_up_to:
            return []
        base = None
        if problem.additive:
            base = problem.additive.calibrated(task, validation).fixed_effects(validation)
        if base:
            step = partial(_without_offsets, task.objective, problem.draft_of(base).scorer())
            data, given = data.map(step), validation.given and step(validation.given)
            validation = replace(validation, batch=step(validation.batch), given=given)
        U = np.empty((validation.n_rows, len(layout.features)), np.float32)
        for index, (feature, line) in enumerate(
            zip(layout.features, layout.coordinates, strict=True)
        ):
            U[:, index] = np.interp(feature.positions, np.arange(feature.n_bins), line)
        if not validation.is_whole:
            order = np.argsort(validation.keys)
            known = validation.keys[order], U[order]
            data = data.map(partial(_with_known_rows, layout.locator, task.seed, *known))
        validation = replace(
            validation,
            batch=replace(validation.batch, rows=Rows(U)),
            given=validation.given and _as_coordinates(layout.locator, validation.given),
        )
        choice = search(task, data, validation, standard_scaling(validation.batch), stage)
        scores = choice.blend.scores
        if base:
            scores = scores + problem.held_out_scores(base, base.out_of_fold)[: len(scores)]
        return [cls(choice, base, scores)]

    def components(self) -> list[tuple[str, float]]:
        return self.choice.components()

    def refit(self, stage: Stages) -> bool:
        return True  # it has learnt from all the rows already

    def add_to(self, draft: Draft, factor: float) -> None:
        if self.base:
            self.base.add_to(draft, factor)
        draft.kernel_terms += [(factor * weight, term) for weight, term in self.choice.terms]
        draft.bias += factor * self.choice.blend.bias
