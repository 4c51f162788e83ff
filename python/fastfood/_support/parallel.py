"""NumPy work on several threads, with results that do not depend on how many.

BLAS rounds differently on each number of threads. So it is held to one, and the work is cut into
pieces that do not depend on the threads either.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from fastfood import _binding

A = TypeVar("A")
B = TypeVar("B")


class _SerialBlas:
    """Keeps BLAS on one thread.

    The limit is the process's, so the last thread to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._blas: Any = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
        from threadpoolctl import ThreadpoolController

        with self._lock:
            self._blas = self._blas or ThreadpoolController().select(user_api="blas")
            self._limit = self._limit if self._users else self._blas.limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()


class _Pool:
    """As ThreadPoolExecutor, but the caller does the work if no thread can start.

    That is so at a limit on processes, and may be after the main thread has ended.
    """

    def __init__(self, count: int) -> None:
        self._jobs: SimpleQueue[Any] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._is_closed = False
        with suppress(RuntimeError):
            for _ in range(count):
                thread = threading.Thread(target=self._serve, daemon=True)
                thread.start()
                self._threads.append(thread)

    def _serve(self) -> None:
        for future, function, item in iter(self._jobs.get, None):
            try:
                future.set_result(None if self._is_closed else function(item))
            except BaseException as error:
                future.set_exception(error)
            del future, function, item  # or an idle thread would keep them in memory

    def submit(self, function: Callable[[A], B], item: A) -> Future[B]:
        future: Future[B] = Future()
        if self._threads:
            self._jobs.put((future, function, item))
        else:
            future.set_result(function(item))
        return future

    def map(self, function: Callable[[A], B], items: Iterable[A]) -> list[B]:
        if threading.current_thread() in self._threads:  # it would wait for itself
            return serial_map(function, items)
        futures = [self.submit(function, item) for item in items]
        return [future.result() for future in futures]

    def close(self, waits: bool = True) -> None:
        """Drop the jobs that have not started, and end the threads."""
        self._is_closed = True
        for _ in self._threads:
            self._jobs.put(None)
        if waits:
            for thread in self._threads:
                thread.join()


def interruptibly(function: Callable[[A], B], item: A) -> B:
    """Make one long call that releases Python's lock. After Ctrl-C it ends in the background."""
    pool = _Pool(1)
    try:
        future = pool.submit(function, item)
        while not future.done():
            wait([future], 0.1)
        return future.result()
    finally:
        pool.close(waits=False)


def in_threads(
    function: Callable[[A], B],
    items: Iterable[A],
    threads: int,
    limit: int = 16,
    stopped: threading.Event | None = None,
) -> Iterator[B]:
    """Yield the function's results in order, as `map` does, but compute them on threads.

    `threads` is 0 for the default, and `limit` bounds the results held at once.

    `stopped` is set on an error or Ctrl-C, so that long calls which watch it can end early.
    """
    count = min(threads or _binding.build_info()["threads"], limit)
    with serial_blas():
        if count == 1:
            yield from map(function, items)
            return
        pending: deque[Future[B]] = deque()
        pool = _Pool(count)
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > min(limit, 4 * count):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except BaseException:
            if stopped:
                stopped.set()
            raise
        finally:
            pool.close()


Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


def serial_map(function: Callable[[A], B], items: Iterable[A]) -> list[B]:
    return list(map(function, items))


@contextmanager
def thread_map(threads: int) -> Iterator[Mapper]:
    """Give a `map` that returns a list, whose threads serve many short rounds of work."""
    count = threads or _binding.build_info()["threads"]
    with serial_blas():
        pool = _Pool(count if count > 1 else 0)
        try:
            yield pool.map
        finally:
            pool.close()
