"""Divides a fixed number of bins among a table's columns, favouring the informative ones."""

from collections.abc import Sequence

import numpy as np

from fastfood import _binding
from fastfood._tabular.auto.task import Task

from .screening import Screening

_BIN_BUDGET = 1200  # for all the columns: the additive model solves a system of that side
_INFORMATIVE_BUDGET = 500  # more, for the columns that matter most
_FINE_BUDGET = 1024  # more again, for those whose effects have fine detail
_MAX_KNOTS, _MAX_LEVELS = 64, 64  # of one column, in the additive model
_ROWS_PER_KNOT = 8  # at least, so that the steps of a tiny table do not follow its noise
_MAX_UNTESTED_CATEGORIES = 32  # of a wide table
_FOURIER_LEVEL_BUDGET = 4000  # levels of the categories with more, in the Fourier features alone


class Budget:
    """The knots and levels of each column. In a wide table most columns get only a line."""

    def __init__(
        self, task: Task, columns: Sequence[_binding.ColumnSpec], screening: Screening, n_rows: int
    ) -> None:
        self.is_wide = len(columns) > task.effort.table_up_to
        informative = [
            index for index, _ in screening.gains.most_common(task.effort.table_up_to // 2)
        ]
        # A monotone column has no other way into the model.
        self._informative = {
            *informative,
            *(k for k, column in enumerate(columns) if column.monotone),
        }
        bins, max_knots = _BIN_BUDGET // len(columns), min(n_rows // _ROWS_PER_KNOT, _MAX_KNOTS)
        self._knots = 2 if self.is_wide else max(2, min(bins - 1, max_knots))
        extra = (_BIN_BUDGET if self.is_wide else _INFORMATIVE_BUDGET) // max(
            1, len(self._informative)
        )
        self._informative_knots = max(2, min(max(self._knots, extra), max_knots))
        share = _FINE_BUDGET // max(1, len(screening.fine_knots))
        self._fine_knots = {k: min(count, share) for k, count in screening.fine_knots.items()}
        # A category may act only together with another column, so a few are kept untested.
        n_categories = sum(column.kind == "category" for column in columns)
        self.keeps_categories = not self.is_wide or n_categories <= _MAX_UNTESTED_CATEGORIES
        if self.is_wide and self.keeps_categories:
            bins = _INFORMATIVE_BUDGET // 2 // max(1, n_categories)
        self.levels = int(np.clip(2 * bins, 4, _MAX_LEVELS))
        n_large = sum(len(column.levels) > self.levels for column in columns)
        self.fourier_levels = _FOURIER_LEVEL_BUDGET // max(1, n_large)
        if self.is_wide:
            task.limits.add(
                f"Of so many columns, the {len(self._informative)} numbers that screening found to "
                "matter have steps and missing values of their own; kernels take the others."
            )

    def has_lookups(self, column: int) -> bool:
        return not self.is_wide or column in self._informative

    def knots(self, column: int) -> int:
        usual = self._informative_knots if column in self._informative else self._knots
        return max(usual, self._fine_knots.get(column, 0))
