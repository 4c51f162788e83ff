"""All that the solvers know of data: it comes in parts, which can be summed over or swept."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .. import _binding
from .._support.arrays import Rows, joined, part_of, slices
from .._support.progress import Tick

if TYPE_CHECKING:
    from .passes import Descent

T = TypeVar("T")
_ROWS_PER_TICK = 1 << 16


@dataclass(frozen=True)
class Part:
    """Rows with their targets: labels, int32 class indices, or float64 of shape (rows, outputs)."""

    rows: Rows
    targets: np.ndarray
    weights: np.ndarray | None = None
    first_row: int = 0  # its place in the whole, which gives it random numbers of its own
    chosen: np.ndarray | None = None  # the rows that a sweep visits, if not all
    features: np.ndarray | None = None  # a cache
    groups: np.ndarray | None = None  # a key for each row; equal ones are held out together
    times: np.ndarray | None = None  # a number for each row; the greatest are held out

    @property
    def n_chosen(self) -> int:
        return self.rows.n_rows if self.chosen is None else len(self.chosen)

    def take(self, index: slice | np.ndarray) -> Part:
        return Part(
            self.rows.subset(index),
            self.targets[index],
            part_of(self.weights, index),
            self.first_row,
            groups=part_of(self.groups, index),
            times=part_of(self.times, index),
        )

    def selected(self) -> Part:
        return self if self.chosen is None else self.take(self.chosen)

    def weighted(self) -> Part:
        """Without the rows of weight 0."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    def shuffled(self, seed: int, epoch: int) -> np.ndarray:
        """The chosen rows, in an order that differs for each epoch and each part."""
        order = _binding.shuffle(self.n_chosen, seed, (epoch + (self.first_row << 24)) % 2**64)
        return order if self.chosen is None else self.chosen[order]


def join(*parts: Part) -> Part:
    return Part(
        Rows.stacked([part.rows for part in parts]),
        np.concatenate([part.targets for part in parts]),
        joined([part.weights for part in parts]),
        parts[0].first_row,
        groups=joined([part.groups for part in parts]),
        times=joined([part.times for part in parts]),
    )


class Data(ABC):
    """Arrays, a file on disk or a Dask collection. Functions that it is given must pickle."""

    n_rows: int
    is_flat = True  # y has one dimension
    is_weighted = False
    is_in_memory = False  # so that what `map` returns is kept, and not made again at each use
    steps: tuple[Callable[[Part], Part], ...] = ()

    def map(self, step: Callable[[Part], Part]) -> Data:
        """The same data, with `step` applied to each part."""
        mapped = copy(self)
        mapped.steps = (*self.steps, step)
        return mapped

    def threads_for(self, requested: int) -> int:
        """For the work on one part, where several may be at work at once."""
        return requested

    @abstractmethod
    def total(
        self, measure: Callable[[Part], T], combine: Callable[[T, T], T], tick: Tick | None = None
    ) -> T:
        """The parts' measures, combined in order. `tick` is told of the rows that are done."""

    @abstractmethod
    def sweep(self, descent: Descent, epochs: range, tick: Tick) -> Descent:
        """Show each chosen row to the descent once an epoch, shuffled, and close each epoch."""

    @abstractmethod
    def shuffled_parts(self, seed: int) -> Iterator[Part]:
        """Bring all the rows to this process, in bounded parts that are each a fair sample."""


def after(steps: tuple[Callable[[Part], Part], ...], part: Part) -> Part:
    return reduce(lambda part, step: step(part), steps, part)


class LocalData(Data):
    """Parts that this process visits one after another."""

    n_parts: int

    @abstractmethod
    def part(self, index: int) -> Part:
        """Before the steps."""

    def total(
        self, measure: Callable[[Part], T], combine: Callable[[T, T], T], tick: Tick | None = None
    ) -> T:
        def measured(part: Part) -> T:
            result = measure(part)
            if tick:
                tick(part.rows.n_rows)
            return result

        parts = (after(self.steps, self.part(index)) for index in range(self.n_parts))
        if tick:
            parts = (piece for part in parts for piece in _pieces(part))
        return reduce(combine, map(measured, parts))

    def sweep(self, descent: Descent, epochs: range, tick: Tick) -> Descent:
        for epoch in epochs:
            for index in _binding.shuffle(self.n_parts, descent.seed, epoch):
                descent.visit(after(self.steps, self.part(index)), epoch, tick)
            descent.close_epoch()
        return descent

    def shuffled_parts(self, seed: int) -> Iterator[Part]:
        for index in range(self.n_parts):
            part = after(self.steps, self.part(index))
            order = part.shuffled(seed, 0)
            yield from (part.take(order[cut]) for cut in slices(len(order), _ROWS_PER_TICK))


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
