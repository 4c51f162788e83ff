"""Trains the models of an ensemble on the workers, each as a job of its own.

A task works on a copy of what it is given, so Dask can run it again.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any

from fastfood._data.batch import Batch
from fastfood._data.data import S, T, V
from fastfood._support.arrays import ceil_div
from fastfood._support.progress import Tick

from ._graph import Graph


def _job(job: Callable[[S, Tick], T], shared: S) -> tuple[T, int]:
    """Return the job's result, and the number of rows that it reported."""
    counts: list[int] = []
    return deepcopy(job)(shared, counts.append), sum(counts)


def _visit(visitor: V, batch: Batch) -> tuple[V, int]:
    visitor, counts = deepcopy(visitor), list[int]()
    visitor.visit(batch, counts.append)
    return visitor, sum(counts)


def _merge(visitor: V, *visits: tuple[V, int]) -> tuple[V, int]:
    visitor = deepcopy(visitor)
    visitor.merge([copy for copy, _ in visits])
    return visitor, sum(count for _, count in visits)


def _results(tasks: list[Any], tick: Tick) -> list[Any]:
    """Fetch the results of running tasks, and report each one's rows as it comes."""
    results = []
    for task in tasks:
        result, n_rows = task.compute(optimize_graph=False)
        results.append(result)
        tick(n_rows)
    return results


def run_jobs(shared: Any, jobs: Sequence[Callable[[S, Tick], T]], tick: Tick) -> list[T]:
    """Run the jobs on `shared`, which is a persisted Delayed object."""
    graph = Graph([shared])
    keys = [graph.add(_job, graph.put(job), shared.key) for job in jobs]
    return _results(graph.persist(keys), tick)


def visit_all(blocks: list[Any], n_shards: int, visitors: Sequence[V], tick: Tick) -> list[V]:
    """Send each visitor to every block in turn. They start apart, so as to use different shards.

    With more shards than visitors, copies of each visit several blocks at once, and are merged.
    """
    current, n_copies = list(visitors), ceil_div(n_shards, len(visitors))
    for start in range(0, len(blocks), n_copies):
        steps = range(start, min(start + n_copies, len(blocks)))
        indices = [
            [(step + k * n_copies) % len(blocks) for step in steps] for k in range(len(current))
        ]
        graph, keys = Graph([blocks[index] for index in set().union(*indices)]), []
        for visitor, visited in zip(current, indices, strict=True):
            state = graph.put(visitor)
            visits = [
                graph.add(_visit, state, blocks[index].key, shard=index % n_shards)
                for index in visited
            ]
            keys.append(visits[0] if len(visits) == 1 else graph.add(_merge, state, *visits))
        current = _results(graph.persist(keys), tick)
    return current
