"""Cross-validates candidates: fits each on every fold, and judges it on the held-out rows."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fastfood._binding import DivergedError
from fastfood._data.batch import Batch, join
from fastfood._data.data import Data
from fastfood._support.progress import Tick
from fastfood._tabular.auto.selection.blend import Blend, blend, blend_if_better
from fastfood._tabular.auto.selection.validation import Split
from fastfood._tabular.auto.task import Task

from . import linear
from .column_scaling import ColumnScaling, Term

_LINEAR_WORK = 2e7  # multiply-adds in a step of the linear trials
# Penalties as multiples of the greatest, and the steps of L-BFGS at each. Squared loss is cheaper.
_OTHER_PATH = 0.1 ** np.arange(7), 15
_SQUARED_PATH = np.append(10 * 0.3 ** np.arange(12), 1e-10), 60
_STALLED = 0.999  # of the best loss so far, above which a lower penalty has not helped


class Recipe(Protocol):
    """A kind of kernel model, with its settings."""

    def describe(self) -> str: ...

    def fit(self, task: Task, column_scaling: ColumnScaling, batch: Batch, tick: Tick) -> Term:
        """Train on rows of the sample."""

    def refit(self, task: Task, term: Term, batch: Batch, tick: Tick) -> Term:
        """Train again on the rows that gave `term`, and the few that were held out from it."""

    def fit_all(
        self, task: Task, column_scaling: ColumnScaling, batch: Batch, data: Data, tick: Tick
    ) -> Term:
        """Train on data of which `batch` is only a sample."""


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    terms: list[Term]  # one for each fold
    outputs: np.ndarray  # on all the held-out rows


class CrossValidation:
    """The folds, each with the column scaling that was learnt without its held-out rows."""

    def __init__(
        self, task: Task, folds: list[Split], column_scalings: list[ColumnScaling]
    ) -> None:
        self.task, self.folds, self.column_scalings = task, folds, column_scalings
        self.held_out = join(*(fold.held_out for fold in folds))

    def task_of(self, fold: int) -> Task:
        """Return the task with this fold's own seed.

        Each fold then has its own random features, so that their mean is as good as a wider map.
        """
        return replace(self.task, seed=(self.task.seed + fold) % 2**64)

    def _trial(self, recipe: Recipe, terms: list[Term]) -> Trial:
        pairs = zip(terms, self.folds, strict=True)
        outputs = [term.outputs(fold.held_out.rows, self.task.threads) for term, fold in pairs]
        return Trial(recipe, terms, np.vstack(outputs))

    def run(self, recipe: Recipe, tick: Tick) -> Trial | None:
        """Fit the recipe on each fold and predict the held-out rows. Return None if it diverges."""
        pairs = enumerate(zip(self.column_scalings, self.folds, strict=True))
        with suppress(DivergedError):
            terms = [recipe.fit(self.task_of(k), s, fold.training, tick) for k, (s, fold) in pairs]
            return self._trial(recipe, terms)
        return None

    def run_on(self, data: Data, recipe: Recipe, tick: Tick) -> Trial | None:
        """Do as `run` does, but train on `data`, which lacks the held-out rows of the only fold."""
        (column_scaling,), (fold,) = self.column_scalings, self.folds
        with suppress(DivergedError):
            term = recipe.fit_all(self.task, column_scaling, fold.training, data, tick)
            return self._trial(recipe, [term])
        return None

    def ranking(self, trials: list[Trial]) -> list[int]:
        losses = [
            blend(self.task.objective, [trial.outputs], self.held_out).loss for trial in trials
        ]
        return sorted(range(len(trials)), key=losses.__getitem__)

    def best_linear_model(self, column_scaling: ColumnScaling) -> Trial:
        """Return the best linear model, lowering its penalty until that has stopped helping."""
        task, width = self.task, len(column_scaling.scale)
        rows, objective = self.held_out.rows, task.objective
        values_per_row = rows.data.nnz / rows.n_rows if rows.is_sparse else width
        count = max(2000, int(_LINEAR_WORK / (values_per_row + 20) / (task.n_outputs + 4)))
        paths = [
            linear.PenaltyPath(task, column_scaling, fold.training.take(slice(count)))
            for fold in self.folds
        ]
        n_rows = min(count, self.folds[0].training.rows.n_rows)
        # At about this penalty, the prior counts as much as all the rows.
        greatest = max(n_rows, width) * column_scaling.length**2 / width
        multiples, n_steps = _OTHER_PATH if objective.n_newton_steps else _SQUARED_PATH
        losses, fits = [], []
        for alpha in greatest * multiples:
            solutions = [path.fit(alpha, n_steps) for path in paths]
            pairs = zip(solutions, self.folds, strict=True)
            outputs = np.vstack(
                [linear.scores(column_scaling, W, fold.held_out.rows) for W, fold in pairs]
            )
            loss, _ = objective.loss_and_gradient(
                outputs, self.held_out.targets, self.held_out.row_weights
            )
            losses.append(loss)
            fits.append((float(alpha), solutions[0], outputs))
            has_stalled = losses[-1] > _STALLED * min(losses[:-2], default=np.inf)
            if objective.n_newton_steps and has_stalled:
                break
        alpha, W, outputs = fits[losses.index(min(losses))]
        return Trial(
            linear.LinearRecipe(column_scaling, alpha), [linear.as_term(column_scaling, W)], outputs
        )

    def blend(self, trials: list[Trial]) -> Blend:
        return blend_if_better(
            self.task.objective, [trial.outputs for trial in trials], self.held_out
        )
