"""Runs the C training loop over rows of any kind, in pieces short enough for Ctrl-C."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .. import _binding
from .._support import arrays
from .._support.progress import Tick, no_tick
from .parts import Part

# Feature values in one call to C, which Ctrl-C cannot interrupt: about a tenth of a second.
_VALUES_PER_CALL = 1 << 26
TABLE_ROWS_PER_CALL = 1 << 14
_RUNAWAY = 1000  # times the untrained loss, which is an error at once


def rows_per_call(model: _binding.Model) -> int:
    """Return how many rows one C call takes, so that it ends soon enough for Ctrl-C."""
    if model.n_pooled:
        return max(16, (1 << 20) // model.n_inputs)
    work = 2 * model.map.n_blocks * model.map.block_size * (1 + model.n_outputs // 16)
    return max(
        1, _VALUES_PER_CALL // (work if model.n_terms == 1 else model.n_terms * max(work, 8192))
    )


def outputs_of(model: _binding.Model, rows: arrays.Rows, threads: int) -> np.ndarray:
    out = np.empty((rows.n_rows, model.n_outputs))
    if rows.lengths is not None:
        for places, own in rows.by_length():
            out[places] = outputs_of(model, own, threads)
        return out
    if not model.has_table:
        return rows.apply(model.predict, out, threads, rows_per_call(model))
    try:
        for cut in arrays.slices(rows.n_rows, min(rows.chunk_rows, TABLE_ROWS_PER_CALL)):
            coded_rows(model, rows.subset(cut)).predict(out[cut], threads)
    except _binding.NotFiniteError:
        rows.check_finite(allows_gaps=True)
        raise
    return out


def coded_rows(model: _binding.Model, rows: arrays.Rows) -> _binding.CodedRows:
    """Return the rows as the model of a table takes them."""
    return _binding.CodedRows(model, rows.take(slice(None)), rows.texts)


@dataclass(frozen=True)
class Schedule:
    """A rate that falls linearly from `rate` by `fall` of it, over all the epochs."""

    rate: float
    n_rows: int
    epochs: int
    batch_size: int
    alpha: float
    epsilon: float
    threads: int
    untrained_loss: float = (
        math.inf
    )  # of a model that has learnt nothing, if the rate is the user's
    fall: float = 1.0

    def rate_at(self, rows_done: float) -> float:
        return self.rate * max(0.0, 1 - self.fall * rows_done / (self.n_rows * self.epochs))

    def divergence_warning(self, mean_loss: float) -> str | None:
        """Return a warning if training ends at too high a loss.

        A far higher one raises an error.
        """
        if mean_loss <= 2 * self.untrained_loss:
            return None
        message = (
            f"training diverged: the mean loss is {mean_loss:.3g}, against "
            f"{self.untrained_loss:.3g} before it; lower learning_rate or use 'auto'"
        )
        if mean_loss > _RUNAWAY * self.untrained_loss:
            raise _binding.DivergedError(message)
        return message


def run_pass(
    model: _binding.Model,
    part: Part,
    order: np.ndarray,
    schedule: Schedule,
    span: tuple[float, float],
    tick: Tick = no_tick,
) -> float:
    """Visit the rows of `order`, over a `span` of the schedule. Returns their summed loss."""
    rows, batch, is_cached = part.rows, schedule.batch_size, part.features is not None
    piece = max(1, min(rows_per_call(model), 4 * rows.chunk_rows) // batch) * batch
    source = part.features if is_cached else rows.data if rows.is_direct else None
    loss, rows_per_visit = 0.0, (span[1] - span[0]) / max(1, len(order))
    for cut in arrays.slices(len(order), piece):
        X, targets, weights, chosen = source, part.targets, part.weights, order[cut]
        if X is None:
            X, targets = rows.take(chosen), targets[chosen]
            weights = None if weights is None else weights[chosen]
        loss += model.train(
            X,
            targets,
            weights,
            None if source is None else chosen,
            is_cached,
            batch_size=batch,
            first_rate=schedule.rate_at(span[0] + rows_per_visit * cut.start),
            last_rate=schedule.rate_at(span[0] + rows_per_visit * cut.stop),
            alpha=schedule.alpha,
            huber_epsilon=schedule.epsilon,
            threads=schedule.threads,
        )
        tick(len(chosen))
    return loss


@dataclass
class Descent:
    """A model on its way through a schedule."""

    model: _binding.Model
    schedule: Schedule
    rows_done: int = 0
    loss: float = 0.0  # summed over the open epoch
    loss_curve: list[float] = field(default_factory=list)
    velocity: np.ndarray | None = None  # where shards are averaged

    @property
    def seed(self) -> int:
        return self.model.map.seed

    def visit(self, part: Part, epoch: int, tick: Tick) -> None:
        order = part.shuffled(self.seed, epoch)
        span = self.rows_done, self.rows_done + len(order)
        self.loss += run_pass(self.model, part, order, self.schedule, span, tick)
        self.rows_done += len(order)

    def close_epoch(self) -> None:
        self.loss_curve, self.loss = [*self.loss_curve, self.loss / self.schedule.n_rows], 0.0
        self.schedule.divergence_warning(self.loss_curve[-1])


def with_cache(model: _binding.Model, schedule: Schedule, megabytes: float, part: Part) -> Part:
    """Return the part with its features stored, if they fit the budget and that saves time."""
    rows, width = part.rows, model.map.n_components
    size = 4 * rows.n_rows * width
    # Making a feature costs about as much as reading it from main memory, so a cache pays when it
    # stays in the CPU's own, when rows need converting, or when blocks go partly unused.
    is_costly = not rows.is_direct or 4 * model.map.block_size > width
    if schedule.epochs < 3 or size > megabytes * 2**20 or not (is_costly or size <= 16 << 20):
        return part
    features = arrays.empty((rows.n_rows, width), arrays.FLOAT32)
    rows.apply(model.features, features, schedule.threads, rows_per_call(model))
    return replace(part, features=features)
