"""How long work reports its progress."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Tick = Callable[[int], object]


def no_tick(count: int) -> None:
    pass


@contextmanager
def progress(label: str, total: int | None, is_shown: object, unit: str = "rows") -> Iterator[Tick]:
    if not is_shown:
        yield no_tick
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label, unit=f" {unit}", unit_scale=unit == "rows") as bar:
        yield bar.update
