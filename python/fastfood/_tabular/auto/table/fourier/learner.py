"""Trains one Fourier model. It holds no rows, so it can be sent to the worker that has them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._support.arrays import slices
from fastfood._support.progress import Tick

_WORK_PER_CALL = 2.5e8  # of one call to C, which Ctrl-C cannot interrupt
_MAX_PHASE = 1e4  # that a model file holds


@dataclass(frozen=True)
class FourierSchedule:
    """The settings of SGD, whose learning rate falls evenly to 0."""

    first_rate: float
    alpha: float  # the weights' decay
    batch_size: int
    n_rows: float  # of all the batches that it is shown, once for each epoch
    row_work: float  # the cost of one row


@dataclass
class FourierLearner:
    """A Fourier model and its progress.

    In the batches that it visits, the rows are positions in the features and the groups are folds.
    """

    model: _binding.FourierModel
    first_bins: np.ndarray  # these two are as in Positions
    n_smooth: int
    fold: int | None  # whose rows it never sees
    schedule: FourierSchedule
    random: np.random.Generator
    done: float = 0.0  # the share of its schedule
    has_diverged: bool = False

    @property
    def is_valid(self) -> bool:
        is_bounded = abs(self.model.phases).max() < _MAX_PHASE
        return bool(not self.has_diverged and is_bounded and np.isfinite(self.model.weights).all())

    def visit(
        self, batch: Batch, tick: Tick, epochs: float = 1, latest_shares: Sequence[float] = ()
    ) -> None:
        """Train on the batch's rows. Each epoch also repeats those shares of its first rows."""
        schedule, batch_size = self.schedule, self.schedule.batch_size
        start, span = self.done, epochs * batch.rows.n_rows / schedule.n_rows
        self.done += span
        rows_seen = np.flatnonzero(batch.groups != self.fold)
        training = np.concatenate(
            [rows_seen, *(rows_seen[: int(share * len(rows_seen))] for share in latest_shares)]
        )
        rows = _binding.Positions(batch.rows.data, self.first_bins, self.n_smooth)
        total = int(epochs * len(training))
        piece = max(1, int(_WORK_PER_CALL / schedule.row_work / batch_size)) * batch_size

        def rate_after(count: int) -> float:
            return schedule.first_rate * max(0.0, 1 - start - span * count / total)

        for cut, order in self._orders(training, total, piece):
            if self.has_diverged:
                return
            try:
                self.model.train(
                    rows,
                    batch.targets,
                    batch.weights,
                    batch.offsets,
                    order,
                    batch_size=batch_size,
                    first_rate=rate_after(cut.start),
                    last_rate=rate_after(cut.stop),
                    alpha=schedule.alpha,
                )
            except _binding.DivergedError:
                self.has_diverged = True
            tick(len(order))

    def _orders(
        self, training: np.ndarray, total: int, piece: int
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Cut `total` visits, in shuffled epochs, into pieces."""
        waiting = training[:0]
        for cut in slices(total, piece):
            count = cut.stop - cut.start
            n_epochs = int(np.ceil(max(0, count - len(waiting)) / len(training)))
            if n_epochs:
                fresh = [self.random.permutation(training) for _ in range(n_epochs)]
                waiting = np.concatenate([waiting, *fresh])
            yield cut, waiting[:count]
            waiting = waiting[count:]

    def merge(self, copies: Sequence[FourierLearner]) -> None:
        """Become the mean of copies of itself, which have each visited another batch."""
        self.model.average([each.model for each in copies])
        self.done += sum(each.done - self.done for each in copies)
        self.has_diverged = any(each.has_diverged for each in copies)
        self.random = copies[0].random
