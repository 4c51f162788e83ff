"""Defines the task that every stage of the search is given, and what a candidate must offer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._learning.data import Data
from .._learning.parts import Part
from .._support.progress import Tick
from .column_scaling import ColumnScaling, Term
from .efforts import Effort


@dataclass(frozen=True)
class Task:
    n_classes: int  # 0 to regress, on standardised targets
    n_outputs: int
    effort: Effort
    seed: int
    threads: int
    is_pooled: bool = False  # the columns are features of patches
    is_multilabel: bool = False  # each output of the regression is a label's 0 or 1

    @property
    def loss(self) -> str:
        return "log_loss" if self.n_classes else "squared_error"

    def values(self, targets: np.ndarray) -> np.ndarray:
        """Return the targets as a matrix of shape (rows, outputs).

        A class is a 1 among zeros, and two classes are one column.
        """
        if not self.n_classes:
            return targets
        return (targets[:, None] == np.arange(self.n_classes)[-self.n_outputs :]).astype(float)


class Recipe(Protocol):
    """A kind of model with its settings."""

    def describe(self) -> str: ...

    def fit(self, task: Task, column_scaling: ColumnScaling, part: Part, tick: Tick) -> Term:
        """Train on rows of the sample."""

    def refit(self, task: Task, term: Term, part: Part, tick: Tick) -> Term:
        """Train again on the rows that gave `term`, and the few that were held out from it."""

    def fit_all(
        self, task: Task, column_scaling: ColumnScaling, part: Part, data: Data, tick: Tick
    ) -> Term:
        """Train on data of which `part` is only a sample."""
