"""The rows beyond the sample, as positions in the fields that the sample chose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from ... import _binding
from ..._learning.data import Data
from ..._learning.objectives.base import Objective
from ..._learning.parts import Part
from ..._learning.passes import coded_rows, outputs_of
from ..._support.arrays import slices
from ..task import Task
from .additive import Sums
from .draft import Draft, Layout
from .fields import Field, first_slots, n_smooth_of

_PIECE_ROWS = 1 << 17  # whose positions are held at once


@dataclass(frozen=True)
class Locator:
    """Finds any rows' positions in some of a table's fields. It is small, and it pickles."""

    own: _binding.Model  # gives the positions in the layout's own fields
    of_pairs: _binding.Model | None  # its outputs are those in the fields of the pairs
    places: np.ndarray  # of the wanted fields, among the layout's own and then those of the pairs
    first_slots: np.ndarray
    n_smooth: int

    @staticmethod
    def of(task: Task, layout: Layout, fields: Sequence[Field]) -> Locator:
        paired = layout.inputs.pair_fields
        place_of = {id(field): place for place, field in enumerate([*layout.fields, *paired])}
        places, of_pairs = np.array([place_of[id(field)] for field in fields]), None
        if places.max() >= len(layout.fields):
            draft = Draft(layout, task)
            draft.pair_effects[1::3] = np.eye(len(paired), task.n_outputs)  # at the upper knots
            of_pairs = draft.scorer()
        return Locator(layout.locator, of_pairs, places, first_slots(fields), n_smooth_of(fields))

    def positions(self, part: Part) -> _binding.Positions:
        values = coded_rows(self.own, part.rows).positions()
        if self.of_pairs:
            values = np.hstack([values, outputs_of(self.of_pairs, part.rows, 1).clip(0, 1)])
        return _binding.Positions(values[:, self.places], self.first_slots, self.n_smooth)


def _sums_of(
    locator: Locator, objective: Objective, effects: np.ndarray, shift: np.ndarray, part: Part
) -> Sums:
    total = Sums(np.zeros((len(effects), len(effects))), np.zeros_like(effects))
    for cut in slices(part.rows.n_rows, _PIECE_ROWS):
        piece = part.take(cut).weighted()
        if not piece.rows.n_rows:
            continue
        rows, weights = locator.positions(piece), piece.row_weights[:, None]
        curvature, targets = np.ones(rows.n_rows), objective.as_numbers(piece.targets)
        if objective.n_newton_steps:
            scores = objective.centred(rows.times(effects)) + shift
            curvature = objective.curvature(scores, piece)[0]
            targets = objective.newton_targets(scores, piece.targets, curvature)
        total += Sums(
            gram=rows.gram(weights[:, 0] * curvature),
            right=rows.transposed_times(weights * targets),
            n_rows=rows.n_rows,
            squares=float(np.sum(weights * targets**2)),
        )
    return total


def sum_rows(
    data: Data, locator: Locator, objective: Objective, effects: np.ndarray, shift: np.ndarray
) -> Sums:
    """Return the data's terms of the additive part's equations. Parts are summed in place."""
    return data.total(partial(_sums_of, locator, objective, effects, shift), add)
