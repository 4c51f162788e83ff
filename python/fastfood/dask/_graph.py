"""A plain task graph. ``dask.delayed`` takes quadratic time to build a long chain of rounds."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import cloudpickle
import dask
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.system import CPU_COUNT

from fastfood._binding import build_info

Key = Any
_MAX_BYTES = 8_000_000  # of values in one graph


class Graph:
    """Tasks on top of some Delayed objects, whose keys they may use."""

    def __init__(self, inputs: list[Any]) -> None:
        self._inputs, self._token = list(inputs), uuid.uuid4().hex
        self._n_bytes = 0  # of the values that it holds
        self._tasks: dict[Key, tuple[Any, ...]] = {}
        self._homes: dict[Key, str] = {}
        self.workers = _workers()

    def add(
        self, function: Callable[..., Any], *keys: Key, shard: int | None = None, **constants: Any
    ) -> Key:
        """Add a call on the results of `keys`. One shard's tasks share a worker while it lives."""
        key = f"{function.__name__.strip('_')}-{self._token}", len(self._tasks)
        self._tasks[key] = (partial(function, **constants), *keys)
        if shard is not None and self.workers:
            self._homes[key] = self.workers[shard % len(self.workers)]
        return key

    def tree(self, combine: Callable[..., Any], keys: list[Key], *context: Key) -> Key:
        while len(keys) > 1:
            pairs = zip(keys[::2], keys[1::2], strict=False)
            unpaired = keys[-1:] if len(keys) % 2 else []
            keys = [self.add(combine, *context, *pair) for pair in pairs] + unpaired
        return keys[0]

    def put(self, value: Any, shard: int | None = None) -> Key:
        """Add a value that is in the graph once, however many tasks use it."""
        if not self.workers:
            return self.add(_constant, shard=shard, value=value)
        data = cloudpickle.dumps(value)
        if self._n_bytes + len(data) <= _MAX_BYTES:
            self._n_bytes += len(data)
            return self.add(_unpickled, self.add(_constant, shard=shard, value=data), shard=shard)
        # Dask warns of a large graph, and advises scattering. But a scattered value is lost with
        # its worker, so each piece goes ahead as a graph of its own.
        keys = []
        for start in range(0, len(data), _MAX_BYTES):
            ahead = Graph([])
            (piece,) = ahead.persist([ahead.add(_constant, value=data[start : start + _MAX_BYTES])])
            self._inputs.append(piece)
            keys.append(piece.key)
        return self.add(_unpickled, *keys, shard=shard)

    def _delayed(self, keys: list[Key]) -> list[Any]:
        hints = {"workers": partial(_home, self._homes), "allow_other_workers": True}
        layer = MaterializedLayer(self._tasks, annotations=hints if self._homes else None)
        graph = HighLevelGraph.from_collections(self._token, layer, self._inputs)
        return [Delayed(key, graph, layer=self._token) for key in keys]

    def compute(self, key: Key) -> Any:
        return self._delayed([key])[0].compute(optimize_graph=False)

    def persist(self, keys: list[Key]) -> list[Any]:
        """Start the tasks, whose results stay on the workers while the returned objects live."""
        return list(dask.persist(*self._delayed(keys), optimize_graph=False))


def _constant(value: Any) -> Any:
    return value


def _unpickled(*pieces: bytes) -> Any:
    return cloudpickle.loads(b"".join(pieces))


def _home(homes: dict[Key, str], key: Key) -> list[str]:
    return [homes[key]] if key in homes else []


def threads_per_task(requested: int | None, n_tasks: float) -> int | None:
    """Return the threads for one task.

    A local scheduler's tasks share the default. A cluster's workers have their own.
    """
    if requested not in (None, 0, -1) or _workers():
        return requested
    is_serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
    at_once = 1 if is_serial else min(n_tasks, dask.config.get("num_workers", None) or CPU_COUNT)
    return max(1, int(build_info()["threads"] // max(1, at_once)))


def _workers() -> list[str]:
    try:
        from distributed import Client

        return sorted(Client.current().nthreads())
    except (ImportError, ValueError):
        return []
