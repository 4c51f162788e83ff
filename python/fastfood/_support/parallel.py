"""NumPy work on several threads, with results that do not depend on how many.

BLAS rounds differently on each number of threads. So it is held to one, and the work is cut into
pieces that do not depend on the threads either.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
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
        with ThreadPoolExecutor(count) as pool:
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
                pool.shutdown(cancel_futures=True)


Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


def serial_map(function: Callable[[A], B], items: Iterable[A]) -> list[B]:
    return list(map(function, items))


@contextmanager
def thread_map(threads: int) -> Iterator[Mapper]:
    """Give a `map` that returns a list, whose threads serve many short rounds of work."""
    count = threads or _binding.build_info()["threads"]
    with serial_blas():
        if count == 1:
            yield serial_map
            return
        with ThreadPoolExecutor(count) as pool:
            yield lambda function, items: list(pool.map(function, items))
