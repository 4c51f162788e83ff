"""Defines the task that every stage of the search is given."""

from __future__ import annotations

from dataclasses import dataclass

from .._learning.objectives.base import Objective
from .efforts import Effort


@dataclass(frozen=True)
class Task:
    objective: Objective
    effort: Effort
    seed: int
    threads: int
    is_pooled: bool = False  # the columns are features of patches

    @property
    def n_outputs(self) -> int:
        return self.objective.n_outputs
