"""One model of waves in training. It holds no rows, so it can go to wherever they are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ... import _binding
from ..._learning.parts import Part
from ..._support.arrays import slices
from ..._support.progress import Tick

_WORK_PER_CALL = 2.5e8  # of one call to C, which Ctrl-C cannot interrupt
_GREATEST_PHASE = 1e4  # that a model file holds


@dataclass(frozen=True)
class Schedule:
    """The settings of a descent, whose learning rate falls evenly to 0."""

    first_rate: float
    alpha: float  # the weights' decay
    batch_size: int
    n_rows: float  # of all the parts that it is shown, once for each epoch
    row_work: float  # the cost of one row


@dataclass
class Trainee:
    """A model and its progress.

    The parts that it visits have positions for rows, and each row's fold for its group.
    """

    model: _binding.Waves
    first_slots: np.ndarray  # these two are as in Positions
    n_smooth: int
    fold: int | None  # whose rows it never sees
    schedule: Schedule
    random: np.random.Generator
    done: float = 0.0  # the share of its schedule
    has_diverged: bool = False

    @property
    def is_sound(self) -> bool:
        is_bounded = abs(self.model.phases).max() < _GREATEST_PHASE
        return bool(not self.has_diverged and is_bounded and np.isfinite(self.model.weights).all())

    def visit(
        self, part: Part, tick: Tick, epochs: float = 1, latest_shares: Sequence[float] = ()
    ) -> None:
        """Train on the part's rows. Each epoch also repeats those shares of its first rows."""
        schedule, batch = self.schedule, self.schedule.batch_size
        start, span = self.done, epochs * part.rows.n_rows / schedule.n_rows
        self.done += span
        own = np.flatnonzero(part.groups != self.fold)
        training = np.concatenate([own, *(own[: int(share * len(own))] for share in latest_shares)])
        rows = _binding.Positions(part.rows.data, self.first_slots, self.n_smooth)
        total = int(epochs * len(training))
        piece = max(1, int(_WORK_PER_CALL / schedule.row_work / batch)) * batch

        def rate_after(count: int) -> float:
            return schedule.first_rate * max(0.0, 1 - start - span * count / total)

        for cut, order in self._orders(training, total, piece):
            if self.has_diverged:
                return
            try:
                self.model.train(
                    rows,
                    part.targets,
                    part.weights,
                    part.offsets,
                    order,
                    batch_size=batch,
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

    def merge(self, copies: Sequence[Trainee]) -> None:
        """Become the mean of copies of itself, which have each visited another part."""
        self.model.average([each.model for each in copies])
        self.done += sum(each.done - self.done for each in copies)
        self.has_diverged = any(each.has_diverged for each in copies)
        self.random = copies[0].random
