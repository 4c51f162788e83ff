"""Shows the progress of long work on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Tick = Callable[[int], object]


def no_tick(count: int) -> None:
    pass


@contextmanager
def progress(label: str, total: int | None, is_shown: object, unit: str = "rows") -> Iterator[Tick]:
    with progress_with_note(label, total, is_shown, unit) as (tick, _):
        yield tick


@contextmanager
def progress_with_note(
    label: str, total: int | None, is_shown: object, unit: str = "rows"
) -> Iterator[tuple[Tick, Callable[[str], object]]]:
    """Also give a function that shows a text after the bar."""
    if not is_shown:
        yield no_tick, lambda text: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label, unit=f" {unit}", unit_scale=unit == "rows") as bar:
        yield bar.update, bar.set_postfix_str


Stages = Callable[[str], Tick]


@contextmanager
def stages(is_shown: object) -> Iterator[Stages]:
    """Show a line that names the stage. Calling the result starts the next, and gives its tick."""
    if not is_shown:
        yield lambda name: no_tick
        return
    from tqdm.auto import tqdm

    layout = "stage {n}: {desc:22} [{elapsed}{postfix}]"
    with tqdm(bar_format=layout, miniters=0) as bar:

        def begin(name: str) -> Tick:
            done = 0

            def tick(rows: int) -> None:
                nonlocal done
                done += rows
                bar.set_postfix_str(f"{done:,} rows" if done else "", refresh=False)
                bar.update(0)

            bar.update(1)
            bar.set_postfix_str("", refresh=False)
            bar.set_description_str(name)
            return tick

        yield begin
