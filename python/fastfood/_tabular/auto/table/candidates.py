"""What every candidate for a table's model is given, and what it must offer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastfood._data.data import Data
from fastfood._maps.prediction import outputs_of
from fastfood._support.progress import Stages
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.task import Task

from .additive.component import AdditiveComponent
from .draft import Draft, TableLayout
from .features.feature import Feature


class Candidate(Protocol):
    """A kind of model that can be a component of a table's, and one fitted model of that kind."""

    @staticmethod
    def accepts(feature: Feature) -> bool:
        """Return whether this kind of model may depend on the feature."""

    @classmethod
    def fit(cls, problem: TableProblem, stage: Stages) -> Sequence[Candidate]:
        """Return the models of this kind that are worth judging, which may be none."""

    @property
    def held_out_scores(self) -> np.ndarray:
        """Scores (rows, outputs) for the first rows that judge, none of which it has seen."""

    @property
    def n_bytes(self) -> int:
        """What its Fourier features add to the model's file."""

    def components(self) -> list[tuple[str, float]]:
        """Describe its components for the summary, each with its share."""

    def refit(self, stage: Stages) -> bool:
        """Learn from the held-out rows too, where that matters. Return False if it fails."""

    def add_to(self, draft: Draft, factor: float) -> None:
        """Write its scores, times the factor, into the model."""


class Writable(Protocol):
    def add_to(self, draft: Draft, factor: float) -> None: ...


@dataclass(frozen=True)
class TableProblem:
    """A table that is ready to be learnt. The targets are the objective's."""

    task: Task
    data: Data
    validation: Validation
    layout: TableLayout
    # It comes first, since the others start from it. A table without look-ups has none.
    additive: AdditiveComponent | None

    def draft_of(self, component: Writable) -> Draft:
        draft = Draft(self.layout, self.task)
        component.add_to(draft, 1.0)
        return draft

    def held_out_scores(self, component: Writable, out_of_fold: np.ndarray) -> np.ndarray:
        """Return a component's scores on the rows that judge it.

        Those are the user's, or else the sample's first, whose scores are `out_of_fold`.
        """
        if not (given := self.validation.given):
            return out_of_fold
        return outputs_of(self.draft_of(component).scorer(), given.rows, self.task.threads)
