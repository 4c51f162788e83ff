"""Recipes, fitted on each fold and judged on the rows held out from it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._binding import DivergedError
from .._learning.data import Data, join
from .._support.progress import Tick
from . import linear
from .blend import Blend, blend, blend_if_better
from .sample import Fold
from .space import Space, Term
from .task import Recipe, Task

_LINEAR_WORK = 2e7  # multiply-adds in a step of the linear trials


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    terms: list[Term]  # one for each fold
    outputs: np.ndarray  # on all the held-out rows


class Arena:
    """The folds, each with the space that was learnt without its held-out rows."""

    def __init__(self, task: Task, folds: list[Fold], spaces: list[Space]) -> None:
        self.task, self.folds, self.spaces = task, folds, spaces
        self.held = join(*(fold.held for fold in folds))

    def task_of(self, fold: int) -> Task:
        """Each has its own random features, so that their mean is as good as a wider map."""
        return replace(self.task, seed=(self.task.seed + fold) % 2**64)

    def _trial(self, recipe: Recipe, terms: list[Term]) -> Trial:
        pairs = zip(terms, self.folds, strict=True)
        outputs = [term.outputs(fold.held.rows, self.task.threads) for term, fold in pairs]
        return Trial(recipe, terms, np.vstack(outputs))

    def run(self, recipe: Recipe, tick: Tick) -> Trial | None:
        """Returns None if the recipe diverges."""
        pairs = enumerate(zip(self.spaces, self.folds, strict=True))
        with suppress(DivergedError):
            terms = [recipe.fit(self.task_of(k), s, fold.training, tick) for k, (s, fold) in pairs]
            return self._trial(recipe, terms)
        return None

    def run_on(self, data: Data, recipe: Recipe, tick: Tick) -> Trial | None:
        """The same on `data`, which lacks the held-out rows of the only fold."""
        (space,), (fold,) = self.spaces, self.folds
        with suppress(DivergedError):
            term = recipe.fit_all(self.task, space, fold.training, data, tick)
            return self._trial(recipe, [term])
        return None

    def ranking(self, trials: list[Trial]) -> list[int]:
        losses = [blend(self.task, [trial.outputs], self.held).loss for trial in trials]
        return sorted(range(len(trials)), key=losses.__getitem__)

    def best_line(self, space: Space) -> Trial:
        """Lowers the penalty until that has stopped helping."""
        task, width = self.task, len(space.scale)
        stored = (
            self.held.rows.data.nnz / self.held.rows.n_rows if self.held.rows.is_sparse else width
        )
        count = max(2000, int(_LINEAR_WORK / (stored + 20) / (task.n_outputs + 4)))
        paths = [linear.Path(task, space, fold.training.take(slice(count))) for fold in self.folds]
        rows, found = min(count, self.folds[0].training.rows.n_rows), []
        top, steps = max(rows, width) * space.length**2 / width, 15 if task.n_classes else 60
        for alpha in top * (
            0.1 ** np.arange(7) if task.n_classes else np.append(10 * 0.3 ** np.arange(12), 1e-10)
        ):
            solutions = [path.fit(alpha, steps) for path in paths]
            pairs = zip(solutions, self.folds, strict=True)
            outputs = np.vstack([linear.scores(space, W, fold.held.rows) for W, fold in pairs])
            found.append((linear.loss_of(task, outputs, self.held)[0], alpha, solutions, outputs))
            if (
                found[-1][0] > 0.999 * min((f[0] for f in found[:-2]), default=np.inf)
                and task.n_classes
            ):
                break
        _, alpha, solutions, outputs = min(found, key=lambda f: f[0])
        return Trial(
            linear.Linear(space, float(alpha)), [linear.as_term(space, solutions[0])], outputs
        )

    def blend(self, trials: list[Trial]) -> Blend:
        return blend_if_better(self.task, [trial.outputs for trial in trials], self.held)
