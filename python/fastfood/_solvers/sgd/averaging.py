"""SGD on several workers at once: shards train apart for a round, and their steps are averaged.

Averaging k shards divides each one's progress by k. Momentum of 1 - 1/k between rounds gives it
back (Chen and Huo's blockwise model-update filtering, 2016).

These functions change none of their arguments, so a lost worker's share can be done again.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch

from .passes import SGDState, run_pass

_ROUNDS_PER_SHARD = 8  # that the momentum needs to do its work
_WARM_UP = 1 / 3  # of the schedule


def cuts_per_block(n_shards: int, n_visits: int) -> int:
    """Return how many rounds each visit to a block is cut into, so that few rows still get many."""
    return math.ceil(_ROUNDS_PER_SHARD * n_shards / n_visits)


@dataclass(frozen=True)
class Round:
    epoch: int
    index: int  # within the epoch
    per_epoch: int
    cuts: int

    @property
    def closes_epoch(self) -> bool:
        return self.index + 1 == self.per_epoch


@dataclass(frozen=True)
class Step:
    parameters: np.ndarray  # the weights, with the bias as one more column
    n_rows: int
    loss: float


def _parameters(model: _binding.MapModel) -> np.ndarray:
    return np.column_stack(model.weights()).astype(np.float32)


def for_shards(state: SGDState) -> SGDState:
    """Return the state that shards need, which lacks the velocity."""
    return replace(state, velocity=None)


def step(state: SGDState, block: Batch, turn: Round) -> Step | None:
    cuts = np.array_split(block.shuffled(state.seed, turn.epoch), turn.cuts)
    order = cuts[turn.index % turn.cuts]
    if not len(order):
        return None
    model, length = state.model.copy(), state.schedule.n_rows / turn.per_epoch
    start = (turn.epoch * turn.per_epoch + turn.index) * length
    loss = run_pass(model, block, order, state.schedule, (start, start + length))
    return Step(_parameters(model), len(order), loss)


def _momentum(state: SGDState, n_shards: int, turn: Round) -> float:
    """Return the momentum of this round's averaged step.

    Momentum multiplies the steps by 1 / (1 - momentum). A classifier's rate starts above the stable
    one, where that would only multiply its overshoot, so its gain is raised gradually.
    """
    done = (turn.epoch + turn.index / turn.per_epoch) / state.schedule.epochs
    share = min(1.0, done / _WARM_UP) if state.schedule.objective.classifies else 1.0
    return 1 - 1 / (1 + (n_shards - 1) * share)


def average(state: SGDState, *shard_steps: Step | None, turn: Round) -> SGDState:
    after = replace(state)
    if steps := [step for step in shard_steps if step is not None]:
        n_rows = sum(step.n_rows for step in steps)
        momentum = _momentum(state, len(steps), turn)
        mean = np.asarray(sum(step.parameters * (step.n_rows / n_rows) for step in steps))
        after.velocity = mean - _parameters(state.model)
        if state.velocity is not None:
            after.velocity += momentum * state.velocity
        is_last = turn.closes_epoch and turn.epoch + 1 == state.schedule.epochs
        ahead = mean if is_last else mean + momentum * after.velocity  # Nesterov's look-ahead
        after.model = state.model.copy()
        seen = after.model.rows_seen + n_rows
        after.model.set_weights(ahead[:, :-1], ahead[:, -1].astype(np.float64), seen)
        after.rows_done += n_rows
        after.loss += sum(step.loss for step in steps)
    if turn.closes_epoch:
        after.close_epoch()
    return after
