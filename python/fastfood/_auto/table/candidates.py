"""What every candidate for a table's model is given, and what it must offer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._learning.data import Data
from ..._learning.passes import outputs_of
from ..._support.progress import Stages
from ..task import Task
from ..validation import Validation
from .additive_part import AdditivePart
from .draft import Draft, Layout
from .fields import Field


class Candidate(Protocol):
    """A kind of model that can be a part of a table's, and one fitted model of that kind."""

    @staticmethod
    def accepts(field: Field) -> bool:
        """Return whether this kind of model may depend on the field."""

    @classmethod
    def fit(cls, problem: Problem, stage: Stages) -> Sequence[Candidate]:
        """Return the models of this kind that are worth judging, which may be none."""

    @property
    def held_scores(self) -> np.ndarray:
        """Scores (rows, outputs) for the first rows that judge, none of which it has seen."""

    @property
    def n_bytes(self) -> int:
        """What its waves add to the model's file."""

    def parts(self) -> list[tuple[str, float]]:
        """Describe its parts for the summary, each with its share."""

    def refit(self, stage: Stages) -> bool:
        """Learn from the held-out rows too, where that matters. Return False if it fails."""

    def add_to(self, draft: Draft, factor: float) -> None:
        """Write its scores, times the factor, into the model."""


class Writable(Protocol):
    def add_to(self, draft: Draft, factor: float) -> None: ...


@dataclass(frozen=True)
class Problem:
    """A table that is ready to be learnt. The targets are the objective's."""

    task: Task
    data: Data
    validation: Validation
    layout: Layout
    # It comes first, since the others start from it. A table without look-ups has none.
    additive: AdditivePart | None

    def draft_of(self, part: Writable) -> Draft:
        draft = Draft(self.layout, self.task)
        part.add_to(draft, 1.0)
        return draft

    def held_scores(self, part: Writable, out_of_fold: np.ndarray) -> np.ndarray:
        """Return a part's scores on the rows that judge it.

        Those are the user's, or else the sample's first, whose scores are `out_of_fold`.
        """
        if not (given := self.validation.given):
            return out_of_fold
        return outputs_of(self.draft_of(part).scorer(), given.rows, self.task.threads)
