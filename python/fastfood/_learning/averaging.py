"""SGD on several workers at once: shards train apart for a round, and their steps are averaged.

Averaging k shards divides each one's progress by k. Momentum of 1 - 1/k between rounds gives it
back (Chen and Huo's blockwise model-update filtering, 2016).

These functions change none of their arguments, so a lost worker's share can be done again.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _binding
from .parts import Part
from .passes import Descent, run_pass
from .settings import CLASS_LOSSES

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


def _parameters(model: _binding.Model) -> np.ndarray:
    return np.column_stack(model.weights()).astype(np.float32)


def for_shards(descent: Descent) -> Descent:
    """Return the state that shards need, which lacks the velocity."""
    return replace(descent, velocity=None)


def step(descent: Descent, block: Part, turn: Round) -> Step | None:
    cuts = np.array_split(block.shuffled(descent.seed, turn.epoch), turn.cuts)
    if not len(order := cuts[turn.index % turn.cuts]):
        return None
    model, length = descent.model.copy(), descent.schedule.n_rows / turn.per_epoch
    start = (turn.epoch * turn.per_epoch + turn.index) * length
    loss = run_pass(model, block, order, descent.schedule, (start, start + length))
    return Step(_parameters(model), len(order), loss)


def _momentum(descent: Descent, n_shards: int, turn: Round) -> float:
    """Return the momentum of this round's averaged step.

    Momentum multiplies the steps by 1 / (1 - momentum). A classifier's rate starts above the stable
    one, where that would only multiply its overshoot, so its gain is raised gradually.
    """
    done = (turn.epoch + turn.index / turn.per_epoch) / descent.schedule.epochs
    share = min(1.0, done / _WARM_UP) if descent.model.loss in CLASS_LOSSES else 1.0
    return 1 - 1 / (1 + (n_shards - 1) * share)


def average(descent: Descent, *shard_steps: Step | None, turn: Round) -> Descent:
    after = replace(descent)
    if steps := [step for step in shard_steps if step is not None]:
        n_rows = sum(step.n_rows for step in steps)
        momentum = _momentum(descent, len(steps), turn)
        mean = np.asarray(sum(step.parameters * (step.n_rows / n_rows) for step in steps))
        after.velocity = mean - _parameters(descent.model)
        if descent.velocity is not None:
            after.velocity += momentum * descent.velocity
        is_last = turn.closes_epoch and turn.epoch + 1 == descent.schedule.epochs
        ahead = mean if is_last else mean + momentum * after.velocity  # Nesterov's look-ahead
        after.model = descent.model.copy()
        seen = after.model.rows_seen + n_rows
        after.model.set_weights(ahead[:, :-1], ahead[:, -1].astype(np.float64), seen)
        after.rows_done += n_rows
        after.loss += sum(step.loss for step in steps)
    if turn.closes_epoch:
        after.close_epoch()
    return after
