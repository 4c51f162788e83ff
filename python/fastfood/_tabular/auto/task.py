"""Defines the task that every stage of the search is given."""

from dataclasses import dataclass, field

from fastfood._losses.base import Objective

from .selection.efforts import Effort


@dataclass(frozen=True)
class Task:
    objective: Objective
    effort: Effort
    seed: int
    threads: int
    is_pooled: bool = False  # the columns are features of patches
    # Sentences for the summary, on each bound that kept the model from learning something.
    limits: set[str] = field(default_factory=set)

    @property
    def n_outputs(self) -> int:
        return self.objective.n_outputs
