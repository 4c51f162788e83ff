"""Decides what each column of a table is, from a pass over all its rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from .._binding import USUAL_FIRST_YEAR
from .._readers import cells, times
from .._readers.data_rows import DataRows
from .._readers.source import Chunk, Source, listing
from . import inference
from .encode import locate
from .encodings import Category, Encoding, Number, Time, ambiguous_date
from .profile import MOST_COUNTED, MOST_LEVELS, Profile
from .schema import Schema
from .target_words import TargetWords

_INDEX, _GROUPS = "a stored index", "the groups that are held out"


@dataclass(frozen=True)
class Roles:
    """What the user said about the columns."""

    target: str | None = None
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    missing: str = "flag"
    weights: str | None = None
    keeps: Collection[str] = ()  # reasons that do not leave a column out
    regresses: bool = False  # so the target will not be wanted as typed
    is_coded: bool = False  # for the automatic learner, which keeps every level, and text
    groups: str | None = None  # new rows have new groups, so it is no feature
    classifies: bool = False  # so a word among numeric targets is a class
    order: str | None = None  # it is the time of the rows, though it may look like row numbers


@dataclass(frozen=True)
class Problem:
    """Something that was dealt with, and the flag that asks for just that."""

    text: str
    flag: tuple[str, str]


@dataclass(frozen=True)
class Survey:
    schema: Schema
    problems: list[Problem]
    gaps: list[str]  # where each column has its first
    unlabelled: list[str]  # and where the target has
    float32_places: list[int]


def survey(tables: Sequence[DataRows], roles: Roles) -> Survey:
    """Profile every column. The first table gives the columns, and all of them give the values."""
    first = tables[0].source
    schema = _offered(first, roles)
    forced = dict.fromkeys(first.find_all(roles.numeric, "--numeric"), "numeric")
    forced |= dict.fromkeys(first.find_all(roles.categorical, "--categorical"), "categorical")
    group_place = first.find(roles.groups, "--groups") if roles.groups else None
    order_place = first.find(roles.order, "--order") if roles.order else None
    places = [p for p in schema.used if first.is_table or p in forced or p == group_place]
    typed = {place for place in places if forced.get(place) == "categorical"}
    typed |= set() if schema.target is None or roles.regresses else {schema.target}
    most_counted = MOST_LEVELS if schema.is_coded else MOST_COUNTED
    profiles, target = {place: Profile(most_counted) for place in places}, TargetWords()
    _fill_profiles(tables, schema, profiles, typed, roles.weights, target)
    schema = replace(schema, target_gaps=target.gap_words(allows_others=not roles.classifies))
    order = first.date_order or _common_order(profiles)

    def decide(place: int) -> Encoding | str:
        if place == group_place:
            return _GROUPS
        profile, name = profiles[place], first.column_name(place)
        own_order = first.date_order or inference.shown_order(profile) or order
        kind = forced.get(place, "numeric" if place in first.declared_numbers else None)
        given = inference.TypingOptions(
            kind, roles.missing == "flag", first.decimal, own_order, roles.is_coded
        )
        found = inference.infer_encoding(profile, name, given)
        if given.forced or isinstance(found, str):
            return found
        if place in first.indexes and place != order_place:
            return _INDEX
        if isinstance(found, Time) and (cell := profile.first_ambiguous):
            is_mixed = inference.has_both_orders(profile) and not first.date_order
            if is_mixed or not found.order:
                raise cell.source.error(f"{cell}: {ambiguous_date(first, cell.text)}")
        if place == order_place:
            return found
        reason = inference.reason_to_drop(profile, name, found)
        return found if reason is None or reason in roles.keeps else reason

    # A column is profiled again if the parser took some of its categories for numbers, or if its
    # two-digit years turn out to lie in another hundred than the usual.
    again = {p: Profile(most_counted, _first_year(own)) for p, own in profiles.items()}
    again = {p: new for p, new in again.items() if _was_misread(profiles[p], new)}
    if again:
        _fill_profiles(tables, schema, again, {*typed, *again}, roles.weights, TargetWords())
    profiles |= again
    decided = {place: decide(place) for place in places}
    if len(places) == len(schema.used) and all(isinstance(v, str) for v in decided.values()):
        decided |= {p: Number() for p, why in decided.items() if why == inference.COUNTER}
    return replace(
        _conclude(tables[0], schema, profiles, decided, forced),
        unlabelled=target.first_gap(schema.target_gaps),
    )


def _offered(source: Source, roles: Roles) -> Schema:
    has_target = roles.target is not None and not source.has_labels
    target = source.find(str(roles.target), "--target") if has_target else None
    unused = {*source.find_all(roles.drop, "--drop"), *([] if target is None else [target])}
    unused |= {source.find(roles.weights, "--weights")} if roles.weights else set()
    if len(unused) == source.n_columns:
        raise source.error("no columns are left to learn from; is --delimiter needed?")
    return Schema(
        source.n_columns,
        source.names,
        sorted(unused),
        target,
        missing=roles.missing,
        first_index=source.first_index,
        decimal=source.decimal,
        is_coded=roles.is_coded,
        shows_decimal=source.shows_decimal,
        has_loose_names=source.has_loose_names,
    )


def _fill_profiles(
    tables: Sequence[DataRows],
    schema: Schema,
    profiles: dict[int, Profile],
    typed: set[int],
    weights: str | None,
    target: TargetWords,
) -> None:
    """Show every row to the profiles and to `target`. The columns `typed` are read as text."""
    for data_rows in tables if profiles else ():
        indices = dict(zip(schema.used, locate(data_rows.source, schema)[0], strict=True))
        for chunk in data_rows.chunks({indices.get(place, place) for place in typed}):
            weighted = _with_weight(data_rows.source, chunk, weights)
            for place, profile in profiles.items() if len(weighted) else ():
                profile.add(data_rows.source, weighted, indices[place])
            if schema.target is not None:
                target.add(data_rows.source, chunk, schema.target)
        if not next(iter(profiles.values())).n_rows:
            raise data_rows.source.error("no row has a weight" if weights else "there are no rows")


def _with_weight(source: Source, chunk: Chunk, weights: str | None) -> Chunk:
    """Drop the rows of weight 0, which have no say in what a column is."""
    if not weights:
        return chunk
    has_weight = source.numbers(chunk.column(source.find(weights, "--weights")))[0] != 0
    return chunk if has_weight.all() else chunk[has_weight]


def _first_year(profile: Profile) -> int:
    years = profile.short_years
    return times.first_year_for(years) if years else USUAL_FIRST_YEAR


def _was_misread(first: Profile, fresh: Profile) -> bool:
    may_be_text = first.has_padding or first.n_texts > 0 or first.declared == "category"
    return (may_be_text and not first.is_as_typed) or fresh.first_year != first.first_year


def _common_order(profiles: dict[int, Profile]) -> str | None:
    """Return the order of day and month that the table's dates show, to settle the unclear ones."""
    shown = {inference.shown_order(p) for p in profiles.values() if inference.is_time(p)} - {None}
    return shown.pop() if len(shown) == 1 else None


def _conclude(
    data_rows: DataRows,
    schema: Schema,
    profiles: dict[int, Profile],
    decided: dict[int, Encoding | str],
    forced: Collection[int],
) -> Survey:
    source, problems, gaps = data_rows.source, [], []
    left_out = {place: why for place, why in decided.items() if isinstance(why, str)}
    encodings = {p: e for p, e in decided.items() if not isinstance(e, str) and e != Number()}
    if len(left_out) == len(schema.used):
        reasons = "; ".join(f"{source.column_title(p)}: {w}" for p, w in list(left_out.items())[:9])
        advice = "; --numeric or --categorical keeps one" if source.has_flags else ""
        raise source.error(f"no columns are left to learn from ({reasons}){advice}")
    for place, found in decided.items():
        profile = profiles[place]
        name = source.column_name(place)
        title = source.column_title(place)
        if isinstance(found, str):
            if found not in (_INDEX, _GROUPS):
                problems.append(Problem(f"{title}: {found}", ("--drop", name)))
            continue
        if isinstance(found, Number) and (cell := profile.first_text) and place not in forced:
            text = f"{cell}: {cell.text[:40]!r} is not a number, though most of the column is"
            problems.append(Problem(text, ("--numeric", name)))
        if isinstance(found, Category):
            if profile.n_empty:
                gaps.append(f"{title}, in {profile.n_empty} row(s)")
        elif profile.first_gap or getattr(found, "lenient", False):
            gaps.append(str(profile.first_gap or profile.first_text))
    remarks = data_rows.remarks()
    for place, found in encodings.items():
        if isinstance(found, Time) and (year := found.first_year):
            title = source.column_title(place)
            remarks.append(f"{title}: two-digit years are taken for {year} to {year + 99}")
    if words := [word for word in schema.target_gaps if not cells.is_missing(word)]:
        remarks.append(f"among the numeric targets, {listing(words)} is taken for a gap")
    if data_rows.totals_place is not None:
        where = source.where(data_rows.totals_place, None)
        problems.append(Problem(f"{where}: a row of totals", ("--totals", "drop")))
    unused = sorted([*schema.unused, *left_out])
    schema = replace(schema, unused=unused, encodings=encodings, left_out=left_out, remarks=remarks)
    return Survey(schema, problems, gaps, [], [p for p, own in profiles.items() if own.has_float32])
