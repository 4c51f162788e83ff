"""Shares the slots among a table's columns, by what screening found of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import _binding
from ..task import Task
from .screening import Screening

_SLOT_BUDGET = 1200  # for all the columns: the additive part solves a system of that side
_TELLING_BUDGET = 500  # more, for the columns that matter most
_FINE_BUDGET = 1024  # more again, for those whose effects have fine detail
_MOST_KNOTS, _MOST_LEVELS = 64, 64  # of one column, in the additive part
_ROWS_PER_KNOT = 8  # at least, so that the steps of a tiny table do not follow its noise
_WAVE_LEVEL_BUDGET = 4000  # levels of all the categories with more than that, in the waves alone


class Budget:
    """In a wide table only the columns that matter get look-ups, and the others a line."""

    def __init__(
        self, task: Task, columns: Sequence[_binding.ColumnSpec], screening: Screening, n_rows: int
    ) -> None:
        self.is_wide = len(columns) > task.effort.table_up_to
        telling = [place for place, _ in screening.gains.most_common(task.effort.table_up_to // 2)]
        # A monotone column has no other way into the model.
        self._telling = {*telling, *(k for k, column in enumerate(columns) if column.monotone)}
        slots, most_knots = _SLOT_BUDGET // len(columns), min(n_rows // _ROWS_PER_KNOT, _MOST_KNOTS)
        self._knots = 2 if self.is_wide else max(2, min(slots - 1, most_knots))
        extra = (_SLOT_BUDGET if self.is_wide else _TELLING_BUDGET) // max(1, len(self._telling))
        self._telling_knots = max(2, min(max(self._knots, extra), most_knots))
        share = _FINE_BUDGET // max(1, len(screening.fine_knots))
        self._fine_knots = {k: min(count, share) for k, count in screening.fine_knots.items()}
        self.levels = int(np.clip(2 * slots, 4, _MOST_LEVELS))
        n_large = sum(len(column.levels) > self.levels for column in columns)
        self.wave_levels = _WAVE_LEVEL_BUDGET // max(1, n_large)
        if self.is_wide:
            task.limits.add(
                f"Of so many columns, the {len(self._telling)} numbers that screening found to "
                "matter have steps and missing values of their own; kernels take the others."
            )

    def has_lookups(self, column: int) -> bool:
        return not self.is_wide or column in self._telling

    def knots(self, column: int) -> int:
        usual = self._telling_knots if column in self._telling else self._knots
        return max(usual, self._fine_knots.get(column, 0))
