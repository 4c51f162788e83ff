"""Runs the C training loop over rows of any kind, in pieces short enough for Ctrl-C."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._losses.base import Objective
from fastfood._support import arrays
from fastfood._support.progress import Tick, no_tick

_RUNAWAY = 1000  # times the untrained loss, which is an error at once


@dataclass(frozen=True)
class Schedule:
    """SGD's settings. Over all the epochs, the rate falls linearly by the fraction `fall`."""

    objective: Objective
    rate: float
    n_rows: int
    epochs: int
    batch_size: int
    alpha: float
    threads: int
    untrained_loss: float = math.inf  # by which divergence is judged
    fall: float = 1.0

    def rate_at(self, rows_done: float) -> float:
        return self.rate * max(0.0, 1 - self.fall * rows_done / (self.n_rows * self.epochs))

    def divergence_warning(self, mean_loss: float) -> str | None:
        """Return a warning if the loss has risen, or raise an error if it has risen very far."""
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
    model: _binding.MapModel,
    batch: Batch,
    order: np.ndarray,
    schedule: Schedule,
    span: tuple[float, float],
    tick: Tick = no_tick,
) -> float:
    """Visit the rows of `order`, over a `span` of the schedule, and return their summed loss."""
    rows, (start, stop) = batch.rows, span
    rows_per_visit = (stop - start) / max(1, len(order))
    n_steps = max(1, min(model.rows_per_call, 4 * rows.chunk_rows) // schedule.batch_size)
    loss = 0.0
    for cut in arrays.slices(len(order), n_steps * schedule.batch_size):
        chosen = order[cut]
        X, targets, weights = rows.data, batch.targets, batch.weights
        visits: np.ndarray | None = chosen
        if batch.features is not None:
            X = batch.features
        elif not rows.is_direct:  # only these rows are converted
            X, targets, visits = rows.take(chosen), targets[chosen], None
            weights = arrays.take_optional(weights, chosen)
        loss += model.train(
            X,
            targets,
            weights,
            visits,
            is_features=batch.features is not None,
            batch_size=schedule.batch_size,
            first_rate=schedule.rate_at(start + rows_per_visit * cut.start),
            last_rate=schedule.rate_at(start + rows_per_visit * cut.stop),
            alpha=schedule.alpha,
            huber_epsilon=next(iter(schedule.objective.native_loss.parameters), 0),
            threads=schedule.threads,
        )
        tick(len(chosen))
    return loss


@dataclass
class SGDState:
    """A model, and how far it has come through its schedule."""

    model: _binding.MapModel
    schedule: Schedule
    rows_done: int = 0
    loss: float = 0.0  # summed over the open epoch
    loss_curve: list[float] = field(default_factory=list)
    velocity: np.ndarray | None = None  # where shards are averaged

    @property
    def seed(self) -> int:
        return self.model.seed

    def visit(self, batch: Batch, epoch: int, tick: Tick) -> None:
        order = batch.shuffled(self.seed, epoch)
        span = self.rows_done, self.rows_done + len(order)
        self.loss += run_pass(self.model, batch, order, self.schedule, span, tick)
        self.rows_done += len(order)

    def close_epoch(self) -> None:
        self.loss_curve, self.loss = [*self.loss_curve, self.loss / self.schedule.n_rows], 0.0
        self.schedule.divergence_warning(self.loss_curve[-1])


def with_cache(
    model: _binding.MapModel, schedule: Schedule, megabytes: float, batch: Batch
) -> Batch:
    """Return the batch with its features stored, if they fit the budget and that saves time."""
    if model.takes_short_products:
        return batch
    rows, width = batch.rows, model.map.n_components
    size = 4 * rows.n_rows * width
    # Making a feature costs about as much as reading it from main memory, so a cache pays when it
    # stays in the CPU's own, when rows need converting, or when blocks go partly unused.
    is_costly = not rows.is_direct or 4 * model.map.block_size > width
    if schedule.epochs < 3 or size > megabytes * 2**20 or not (is_costly or size <= 16 << 20):
        return batch
    features = arrays.empty((rows.n_rows, width), arrays.FLOAT32)
    rows.apply(model.features, features, schedule.threads, model.rows_per_call)
    return replace(batch, features=features)
