"""The solvers' view of data: batches of rows, which can be mapped, summed or trained on."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from copy import copy
from dataclasses import replace
from functools import reduce
from typing import Any, Protocol, TypeVar

from fastfood import _binding
from fastfood._support.arrays import slices
from fastfood._support.parallel import in_threads
from fastfood._support.progress import Tick

from .batch import Batch

T = TypeVar("T")
S = TypeVar("S")
V = TypeVar("V", bound="Visitor")
L = TypeVar("L", bound="EpochLearner")
AnyData = TypeVar("AnyData", bound="Data")
_ROWS_PER_TICK = 1 << 16


class EpochLearner(Protocol):
    """A model that learns from the batches in shuffled epochs."""

    @property
    def seed(self) -> int: ...

    def visit(self, batch: Batch, epoch: int, tick: Tick) -> None: ...

    def close_epoch(self) -> None: ...


class Visitor(Protocol):
    """A model that learns from one batch after another. It must pickle."""

    def visit(self, batch: Batch, tick: Tick) -> None: ...

    def merge(self, copies: Sequence[Any]) -> None:
        """Take in copies of itself, which have each visited another batch."""


class Data(ABC):
    """Arrays, a file on disk or a Dask collection. Functions that it is given must pickle."""

    n_rows: int
    is_flat = True  # y has one dimension
    is_weighted = False
    is_in_memory = False  # so that what `map` returns is kept, and not made again at each use
    steps: tuple[Callable[[Batch], Batch], ...] = ()

    def map(self: AnyData, step: Callable[[Batch], Batch]) -> AnyData:
        """Return the same data, with `step` applied to each batch."""
        mapped = copy(self)
        mapped.steps = (*self.steps, step)
        return mapped

    def threads_for(self, requested: int) -> int:
        """Return the threads for one batch, given that several batches may be at work at once."""
        return requested

    @abstractmethod
    def total(
        self, measure: Callable[[Batch], T], combine: Callable[[T, T], T], tick: Tick | None = None
    ) -> T:
        """Apply `measure` to each batch, and reduce the results in order with `combine`.

        `tick` is called with the number of rows that are done.
        """

    @abstractmethod
    def run_epochs(self, state: L, epochs: range, tick: Tick) -> L:
        """Train on each chosen row once an epoch, in shuffled order, and return the new state."""

    @abstractmethod
    def run(
        self, shared: S, jobs: Sequence[Callable[[S, Tick], T]], threads: int, tick: Tick
    ) -> list[T]:
        """Run independent jobs on one shared value: in threads, or on the data's workers."""

    @abstractmethod
    def visit_all(
        self,
        step: Callable[[Batch], Batch],
        visitors: Sequence[V],
        seed: int,
        threads: int,
        tick: Tick,
    ) -> list[V]:
        """Show every row to each visitor once, and return the visitors as they then are.

        The rows come in bounded batches that are each a fair sample, to which `step` is applied.
        """


def apply_steps(steps: tuple[Callable[[Batch], Batch], ...], batch: Batch) -> Batch:
    return reduce(lambda batch, step: step(batch), steps, batch)


class LocalData(Data):
    """Batches that this process visits one after another."""

    n_batches: int

    @abstractmethod
    def batch(self, index: int) -> Batch:
        """Return a batch as it is stored, before any step that `map` added."""

    def batches(self) -> Iterator[Batch]:
        return (apply_steps(self.steps, self.batch(index)) for index in range(self.n_batches))

    def total(
        self, measure: Callable[[Batch], T], combine: Callable[[T, T], T], tick: Tick | None = None
    ) -> T:
        def measured(batch: Batch) -> T:
            result = measure(batch)
            if tick:
                tick(batch.rows.n_rows)
            return result

        batches = self.batches()
        if tick:
            batches = (piece for batch in batches for piece in _pieces(batch))
        return reduce(combine, map(measured, batches))

    def run_epochs(self, state: L, epochs: range, tick: Tick) -> L:
        for epoch in epochs:
            for index in _binding.shuffle(self.n_batches, state.seed, epoch):
                state.visit(apply_steps(self.steps, self.batch(index)), epoch, tick)
            state.close_epoch()
        return state

    def run(
        self, shared: S, jobs: Sequence[Callable[[S, Tick], T]], threads: int, tick: Tick
    ) -> list[T]:
        stopped = threading.Event()

        def tick_or_stop(count: int) -> None:
            if stopped.is_set():  # another job has failed, or Ctrl-C was pressed
                raise CancelledError
            tick(count)

        return list(
            in_threads(lambda job: job(shared, tick_or_stop), jobs, threads, len(jobs), stopped)
        )

    def visit_all(
        self,
        step: Callable[[Batch], Batch],
        visitors: Sequence[V],
        seed: int,
        threads: int,
        tick: Tick,
    ) -> list[V]:
        def pieces() -> Iterator[Batch]:
            for index in _binding.shuffle(self.n_batches, seed, 0):
                batch = apply_steps(self.steps, self.batch(index))
                order = batch.shuffled(seed, 0)
                for cut in slices(len(order), _ROWS_PER_TICK):
                    yield replace(batch, chosen=order[cut])

        for piece in in_threads(lambda piece: step(piece.selected()), pieces(), threads, 2):
            self.run(piece, [visitor.visit for visitor in visitors], threads, tick)
        return list(visitors)


def _pieces(batch: Batch) -> list[Batch]:
    if batch.rows.n_rows <= _ROWS_PER_TICK or batch.chosen is not None:
        return [batch]
    cuts = slices(batch.rows.n_rows, _ROWS_PER_TICK)
    return [replace(batch.take(cut), first_row=batch.first_row + cut.start) for cut in cuts]


class Arrays(LocalData):
    """Data in memory, which is one batch."""

    n_batches, is_in_memory = 1, True

    def __init__(self, whole: Batch, is_flat: bool = True) -> None:
        self.whole, self.n_rows, self.is_flat = whole, whole.rows.n_rows, is_flat
        self.is_weighted = whole.weights is not None

    def batch(self, index: int) -> Batch:
        return self.whole

    def map(self, step: Callable[[Batch], Batch]) -> Arrays:
        return Arrays(step(self.whole), self.is_flat)
