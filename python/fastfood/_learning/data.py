"""All that the solvers know of data: it comes in parts, which can be summed over or swept."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Protocol, TypeVar

import numpy as np

from .. import _binding
from .._support.arrays import slices
from .._support.parallel import in_threads
from .._support.progress import Tick
from .parts import Part, join
from .passes import Descent

T = TypeVar("T")
S = TypeVar("S")
V = TypeVar("V", bound="Visitor")
AnyData = TypeVar("AnyData", bound="Data")
_ROWS_PER_TICK = 1 << 16


class Visitor(Protocol):
    """A model that learns from one part after another. It must pickle."""

    def visit(self, part: Part, tick: Tick) -> None: ...

    def merge(self, copies: Sequence[Any]) -> None:
        """Take in copies of itself, which have each visited another part."""


class Data(ABC):
    """Arrays, a file on disk or a Dask collection. Functions that it is given must pickle."""

    n_rows: int
    is_flat = True  # y has one dimension
    is_weighted = False
    is_in_memory = False  # so that what `map` returns is kept, and not made again at each use
    steps: tuple[Callable[[Part], Part], ...] = ()

    def map(self: AnyData, step: Callable[[Part], Part]) -> AnyData:
        """Return the same data, with `step` applied to each part."""
        mapped = copy(self)
        mapped.steps = (*self.steps, step)
        return mapped

    def threads_for(self, requested: int) -> int:
        """Return the threads for one part, given that several parts may be at work at once."""
        return requested

    @abstractmethod
    def total(
        self, measure: Callable[[Part], T], combine: Callable[[T, T], T], tick: Tick | None = None
    ) -> T:
        """Return the parts' measures, combined in order.

        `tick` is told of the rows that are done.
        """

    @abstractmethod
    def sweep(self, descent: Descent, epochs: range, tick: Tick) -> Descent:
        """Show each chosen row to the descent once an epoch, shuffled, and close each epoch."""

    @abstractmethod
    def run(
        self, shared: S, jobs: Sequence[Callable[[S, Tick], T]], threads: int, tick: Tick
    ) -> list[T]:
        """Run independent jobs on one shared value: in threads, or on the data's workers."""

    @abstractmethod
    def relay(
        self,
        step: Callable[[Part], Part],
        visitors: Sequence[V],
        seed: int,
        threads: int,
        tick: Tick,
    ) -> list[V]:
        """Show every row to each visitor once, and return the visitors as they then are.

        The rows come in bounded parts that are each a fair sample, to which `step` is applied.
        """


def after(steps: tuple[Callable[[Part], Part], ...], part: Part) -> Part:
    return reduce(lambda part, step: step(part), steps, part)


class LocalData(Data):
    """Parts that this process visits one after another."""

    n_parts: int

    @abstractmethod
    def part(self, index: int) -> Part:
        """Return a part as it is stored, before any step that `map` added."""

    def parts(self) -> Iterator[Part]:
        return (after(self.steps, self.part(index)) for index in range(self.n_parts))

    def total(
        self, measure: Callable[[Part], T], combine: Callable[[T, T], T], tick: Tick | None = None
    ) -> T:
        def measured(part: Part) -> T:
            result = measure(part)
            if tick:
                tick(part.rows.n_rows)
            return result

        parts = self.parts()
        if tick:
            parts = (piece for part in parts for piece in _pieces(part))
        return reduce(combine, map(measured, parts))

    def sweep(self, descent: Descent, epochs: range, tick: Tick) -> Descent:
        for epoch in epochs:
            for index in _binding.shuffle(self.n_parts, descent.seed, epoch):
                descent.visit(after(self.steps, self.part(index)), epoch, tick)
            descent.close_epoch()
        return descent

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

    def relay(
        self,
        step: Callable[[Part], Part],
        visitors: Sequence[V],
        seed: int,
        threads: int,
        tick: Tick,
    ) -> list[V]:
        def pieces() -> Iterator[Part]:
            for index in _binding.shuffle(self.n_parts, seed, 0):
                part = after(self.steps, self.part(index))
                order = part.shuffled(seed, 0)
                for cut in slices(len(order), _ROWS_PER_TICK):
                    yield replace(part, chosen=order[cut])

        for piece in in_threads(lambda piece: step(piece.selected()), pieces(), threads, 2):
            self.run(piece, [visitor.visit for visitor in visitors], threads, tick)
        return list(visitors)


def _pieces(part: Part) -> list[Part]:
    if part.rows.n_rows <= _ROWS_PER_TICK or part.chosen is not None:
        return [part]
    cuts = slices(part.rows.n_rows, _ROWS_PER_TICK)
    return [replace(part.take(cut), first_row=part.first_row + cut.start) for cut in cuts]


class Arrays(LocalData):
    """Data in memory, which is one part."""

    n_parts, is_in_memory = 1, True

    def __init__(self, whole: Part, is_flat: bool = True) -> None:
        self.whole, self.n_rows, self.is_flat = whole, whole.rows.n_rows, is_flat
        self.is_weighted = whole.weights is not None

    def part(self, index: int) -> Part:
        return self.whole

    def map(self, step: Callable[[Part], Part]) -> Arrays:
        return Arrays(step(self.whole), self.is_flat)


@dataclass(frozen=True)
class Sample:
    """The rows with the least keys, in the order of their keys."""

    part: Part
    keys: np.ndarray
    limit: int

    @staticmethod
    def of(part: Part, places: np.ndarray, keys: np.ndarray, limit: int) -> Sample:
        least = np.argsort(keys, kind="stable")[:limit]
        return Sample(part.take(places[least]), keys[least], limit)

    def merge(self, other: Sample) -> Sample:
        keys = np.concatenate([self.keys, other.keys])
        return Sample.of(join(self.part, other.part), np.arange(len(keys)), keys, self.limit)
