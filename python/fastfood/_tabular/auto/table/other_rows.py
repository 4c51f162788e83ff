"""The rows beyond the sample, as positions in the features that the sample chose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._losses.base import Objective
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import slices
from fastfood._tabular.auto.task import Task
from fastfood._tabular.models.frames import coded_rows

from .additive.solver import BinSums
from .draft import Draft, TableLayout
from .features.feature import Feature, first_bins, n_smooth_of

_PIECE_ROWS = 1 << 17  # whose positions are held at once


@dataclass(frozen=True)
class Locator:
    """Finds any rows' positions in some of a table's features. It is small, and it pickles."""

    of_features: _binding.TableModel  # gives the positions in the layout's features
    of_pairs: _binding.TableModel | None  # its outputs are those in the features of the pairs
    indices: np.ndarray  # the `index` of each wanted feature
    first_bins: np.ndarray
    n_smooth: int

    @staticmethod
    def of(task: Task, layout: TableLayout, features: Sequence[Feature]) -> Locator:
        paired = layout.inputs.pair_features
        indices, of_pairs = np.array([feature.index for feature in features]), None
        if indices.max() >= len(layout.features):
            draft = Draft(layout, task)
            draft.pair_effects[1::3] = np.eye(len(paired), task.n_outputs)  # at the upper knots
            of_pairs = draft.scorer()
        return Locator(
            layout.locator, of_pairs, indices, first_bins(features), n_smooth_of(features)
        )

    def positions(self, batch: Batch) -> _binding.Positions:
        values = coded_rows(self.of_features, batch.rows).positions()
        if self.of_pairs:
            values = np.hstack([values, outputs_of(self.of_pairs, batch.rows, 1).clip(0, 1)])
        return _binding.Positions(values[:, self.indices], self.first_bins, self.n_smooth)


def _sums_of(
    locator: Locator, objective: Objective, effects: np.ndarray, shift: np.ndarray, batch: Batch
) -> BinSums:
    total = BinSums(np.zeros((len(effects), len(effects))), np.zeros_like(effects))
    for cut in slices(batch.rows.n_rows, _PIECE_ROWS):
        piece = batch.take(cut).weighted()
        if not piece.rows.n_rows:
            continue
        rows, weights = locator.positions(piece), piece.row_weights[:, None]
        curvature, targets = np.ones(rows.n_rows), objective.as_numbers(piece.targets)
        if objective.n_newton_steps:
            scores = objective.centred(rows.times(effects)) + shift
            curvature = objective.curvature(scores, piece)[0]
            targets = objective.newton_targets(scores, piece.targets, curvature)
        total += BinSums(
            gram=rows.gram(weights[:, 0] * curvature),
            right=rows.transposed_times(weights * targets),
            n_rows=rows.n_rows,
            squares=float(np.sum(weights * targets**2)),
        )
    return total


def sum_rows(
    data: Data, locator: Locator, objective: Objective, effects: np.ndarray, shift: np.ndarray
) -> BinSums:
    """Return the data's terms of the additive model's equations. Parts are summed in place."""
    return data.total(partial(_sums_of, locator, objective, effects, shift), add)
