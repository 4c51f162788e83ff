"""A Dask collection as the training core's data.

Every task is a pure function of its inputs, so Dask can redo whatever a lost worker held and reach
the same model.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data, S, T, V, apply_steps
from fastfood._solvers.sgd import averaging
from fastfood._solvers.sgd.passes import SGDState
from fastfood._support.arrays import ceil_div
from fastfood._support.progress import Tick

from ._graph import Graph, threads_per_task
from ._jobs import run_jobs, visit_all
from ._shuffle import deal

# Rounds go to the scheduler together until they hold this many rows, or are this many. Between
# such stretches the model comes home, and the progress bar moves.
_STRETCH_ROWS = 100_000  # these two bound the rounds in one task graph
_STRETCH_ROUNDS = 128


def _measure(job: tuple[Any, Callable[[Batch], T]], batch: Batch) -> T:
    steps, measure = job
    return measure(apply_steps(steps, batch))


def _combine(combine: Callable[[T, T], T], first: T, second: T) -> T:
    return combine(first, second)


class OnCluster(Data):
    """Data on a Dask cluster. Each of `batches` is a persisted Delayed that gives a Batch."""

    def __init__(self, batches: list[Any], lengths: list[int], n_shards: int | None) -> None:
        self._batches, self._lengths, self.n_rows = batches, lengths, sum(lengths)
        self._n_shards = min(n_shards or max(2, len(Graph([]).workers)), self.n_rows)
        self._dealt: tuple[object, list[Any]] = None, []
        self._shared: tuple[object, list[Any]] = None, []  # what `run` last sent to the workers

    def threads_for(self, requested: int) -> int:
        return threads_per_task(requested, len(self._batches)) or 0

    def total(
        self, measure: Callable[[Batch], T], combine: Callable[[T, T], T], tick: Tick | None = None
    ) -> T:
        graph = Graph(self._batches)
        job = graph.put((self.steps, measure))
        measures = [graph.add(_measure, job, batch.key) for batch in self._batches]
        result = graph.compute(graph.tree(_combine, measures, graph.put(combine)))
        if tick:
            tick(self.n_rows)
        return result

    def _blocks(self, seed: int, last_step: Callable[[Batch], Batch] = Batch.selected) -> list[Any]:
        """Return the rows dealt into random blocks, which stay until others are asked for."""
        if self._dealt[0] != (self.steps, last_step, seed):
            self._dealt = None, []
            graph = Graph(self._batches)
            job = graph.put((self.steps, last_step))
            batches = [graph.add(_measure, job, batch.key) for batch in self._batches]
            blocks = deal(graph, batches, self._lengths, seed, self._n_shards)
            self._dealt = (self.steps, last_step, seed), graph.persist(blocks)
        return self._dealt[1]

    def run(
        self, shared: S, jobs: Sequence[Callable[[S, Tick], T]], threads: int, tick: Tick
    ) -> list[T]:
        if self._shared[0] is not shared:
            graph = Graph([])
            self._shared = shared, graph.persist([graph.put(shared)])
        return run_jobs(self._shared[1][0], jobs, tick)

    def visit_all(
        self,
        step: Callable[[Batch], Batch],
        visitors: Sequence[V],
        seed: int,
        threads: int,
        tick: Tick,
    ) -> list[V]:
        return visit_all(self._blocks(seed, step), self._n_shards, visitors, tick)

    def run_epochs(self, state: Any, epochs: range, tick: Tick) -> Any:
        blocks, n_shards, schedule = self._blocks(state.seed), self._n_shards, state.schedule
        threads = threads_per_task(schedule.threads, n_shards) or 0
        state = replace(state, schedule=replace(schedule, threads=threads))
        teams = [blocks[start : start + n_shards] for start in range(0, len(blocks), n_shards)]
        cuts = averaging.cuts_per_block(n_shards, schedule.epochs * len(teams))
        per_epoch = len(teams) * cuts
        rounds = [
            (averaging.Round(epoch, index * cuts + cut, per_epoch, cuts), teams[team])
            for epoch in epochs
            for index, team in enumerate(_binding.shuffle(len(teams), state.seed, epoch))
            for cut in range(cuts)
        ]
        stretch = min(_STRETCH_ROUNDS, ceil_div(_STRETCH_ROWS * per_epoch, schedule.n_rows))
        for start in range(0, len(rounds), stretch):
            before, state = state, _run(state, rounds[start : start + stretch])
            tick(state.rows_done - before.rows_done)
        return state


def _run(state: SGDState, rounds: list[tuple[averaging.Round, list[Any]]]) -> SGDState:
    """Run the rounds on the cluster. In a round, each shard trains on its block of one team."""
    graph = Graph(list({block.key: block for _, team in rounds for block in team}.values()))
    latest = graph.put(state, shard=0)
    for turn, team in rounds:
        shared = graph.add(averaging.for_shards, latest, shard=0)
        steps = [
            graph.add(averaging.step, shared, block.key, shard=shard, turn=turn)
            for shard, block in enumerate(team)
        ]
        latest = graph.add(averaging.average, latest, *steps, shard=0, turn=turn)
    return graph.compute(latest)
