"""One encoding for two tables that are to be compared."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from .._readers.body import Body
from .._readers.files import DataError
from .._readers.source import Chunk, Source, listing
from .encode import Dataset
from .inference import CONSTANT, COUNTER, IDENTIFIER
from .survey import Roles, survey


class _Start(Body):
    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        return islice(super().chunks(as_text), 1)


def _counters(source: Source, roles: Roles) -> set[str]:
    """Each table may count its own rows, and then no number is unique in the two together."""
    with suppress(DataError):  # the whole survey will say, if it matters
        left_out = survey([_Start(source, drops_blank=True)], roles).schema.left_out
        return {
            source.column_name(p) for p, why in left_out.items() if why in (COUNTER, IDENTIFIER)
        }
    return set()


def paired(
    first: Source, second: Source, roles: Roles, note: Callable[[str], object]
) -> tuple[Dataset, Dataset]:
    """On the columns that both have. `note` is told of the others."""
    dropped, roles = [], replace(roles, keeps=[CONSTANT])
    if first.names and second.names:
        for own, other in ((second, first), (first, second)):
            dropped = [name for name in own.names or () if other.find_name(name) is None]
            if dropped:
                note(
                    f"only {own.name} has the column(s) {listing(dropped)}, which are not compared"
                )
        if len(dropped) == first.n_columns:
            raise first.error(f"it shares no column with {second.name}")
    elif first.n_columns != second.n_columns:
        raise first.error(f"it has {first.n_columns} columns and {second.name} {second.n_columns}")
    if counters := sorted(_counters(first, roles) & _counters(second, roles)):
        note(f"the column(s) {listing(counters)} only count the rows, and are not compared")
    bodies = [Body(s, drops_blank=False, drops_totals=s.has_flags) for s in (first, second)]
    schema = survey(bodies, replace(roles, drop=[*roles.drop, *dropped, *counters])).schema
    for place, why in schema.left_out.items():
        note(f"{first.column_title(place)} is not compared: {why}")
    return Dataset(bodies[0], schema), Dataset(bodies[1], schema)
