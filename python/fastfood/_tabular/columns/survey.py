"""Decides what each column of a table is, from a pass over all its rows."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from fastfood._binding import USUAL_FIRST_YEAR
from fastfood._tabular.readers import cells, times
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.source import Chunk, Source, listing

from . import inference
from .encode import locate
from .encodings import Category, Encoding, Number, Time, ambiguous_date
from .profile import MAX_COUNTED, MAX_LEVELS, Profile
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
class DataProblem:
    """Something that was dealt with, and the flag that asks for just that."""

    text: str
    flag: tuple[str, str]


@dataclass(frozen=True)
class Survey:
    schema: Schema
    problems: list[DataProblem]
    first_missing: list[str]  # where each column has its first
    unlabelled: list[str]  # and where the target has
    float32_positions: list[int]


def survey(tables: Sequence[DataRows], roles: Roles) -> Survey:
    """Profile every column. The first table gives the columns, and all of them give the values."""
    first = tables[0].source
    schema = _offered(first, roles)
    forced = dict.fromkeys(first.find_all(roles.numeric, "--numeric"), "numeric")
    forced |= dict.fromkeys(first.find_all(roles.categorical, "--categorical"), "categorical")
    group_position = first.find(roles.groups, "--groups") if roles.groups else None
    order_position = first.find(roles.order, "--order") if roles.order else None
    positions = [p for p in schema.used if first.is_table or p in forced or p == group_position]
    typed = {position for position in positions if forced.get(position) == "categorical"}
    typed |= set() if schema.target is None or roles.regresses else {schema.target}
    max_counted = MAX_LEVELS if schema.is_coded else MAX_COUNTED
    profiles, target = {position: Profile(max_counted) for position in positions}, TargetWords()
    _fill_profiles(tables, schema, profiles, typed, roles.weights, target)
    schema = replace(
        schema, missing_targets=target.missing_words(allows_others=not roles.classifies)
    )
    order = first.date_order or _common_order(profiles)

    def decide(position: int) -> Encoding | str:
        if position == group_position:
            return _GROUPS
        profile, name = profiles[position], first.column_name(position)
        column_order = first.date_order or inference.shown_order(profile) or order
        kind = forced.get(position, "numeric" if position in first.declared_numbers else None)
        given = inference.TypingOptions(
            kind, roles.missing == "flag", first.decimal, column_order, roles.is_coded
        )
        encoding = inference.infer_encoding(profile, name, given)
        if given.forced or isinstance(encoding, str):
            return encoding
        if position in first.indexes and position != order_position:
            return _INDEX
        if isinstance(encoding, Time) and (cell := profile.first_ambiguous):
            is_mixed = inference.has_both_orders(profile) and not first.date_order
            if is_mixed or not encoding.order:
                raise cell.source.error(f"{cell}: {ambiguous_date(first, cell.text)}")
        if position == order_position:
            return encoding
        reason = inference.reason_to_drop(profile, name, encoding)
        return encoding if reason is None or reason in roles.keeps else reason

    # A column is profiled again if the parser took some of its categories for numbers, or if its
    # two-digit years turn out to lie in another hundred than the usual.
    again = {p: Profile(max_counted, _first_year(earlier)) for p, earlier in profiles.items()}
    again = {p: new for p, new in again.items() if _was_misread(profiles[p], new)}
    if again:
        _fill_profiles(tables, schema, again, {*typed, *again}, roles.weights, TargetWords())
    profiles |= again
    decided = {position: decide(position) for position in positions}
    if len(positions) == len(schema.used) and all(isinstance(v, str) for v in decided.values()):
        decided |= {p: Number() for p, why in decided.items() if why == inference.COUNTER}
    return replace(
        _conclude(tables[0], schema, profiles, decided, forced),
        unlabelled=target.first_missing(schema.missing_targets),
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
        for chunk in data_rows.chunks({indices.get(position, position) for position in typed}):
            weighted = _with_weight(data_rows.source, chunk, weights)
            if len(weighted):
                for position, profile in profiles.items():
                    profile.add(data_rows.source, weighted, indices[position])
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


def _is_undeclared_text(profile: Profile) -> bool:
    is_text = profile.n_texts > 0 and profile.declared != "category"
    return is_text and not inference.is_time(profile)


def _remarks_on_times(
    source: Source,
    profiles: dict[int, Profile],
    decided: dict[int, Encoding | str],
    forced: Collection[int],
) -> Iterator[str]:
    for position, decision in decided.items():
        title, profile = source.column_title(position), profiles[position]
        if isinstance(decision, Time) and (year := decision.first_year):
            yield f"{title}: two-digit years are taken for {year} to {year + 99}"
        if not isinstance(decision, Category | str) or decision == _GROUPS or position in forced:
            continue
        if _is_undeclared_text(profile) and (example := inference.unread_time(profile)):
            yield (
                f"{title}: texts such as {example!r} look like times, but are not read as such: "
                "if they are, write them as 2024-01-31 09:30"
            )


def _conclude(
    data_rows: DataRows,
    schema: Schema,
    profiles: dict[int, Profile],
    decided: dict[int, Encoding | str],
    forced: Collection[int],
) -> Survey:
    source, problems, first_missing = data_rows.source, [], []
    left_out = {position: why for position, why in decided.items() if isinstance(why, str)}
    encodings = {p: e for p, e in decided.items() if not isinstance(e, str) and e != Number()}
    if len(left_out) == len(schema.used):
        reasons = "; ".join(f"{source.column_title(p)}: {w}" for p, w in list(left_out.items())[:9])
        advice = "; --numeric or --categorical keeps one" if source.has_flags else ""
        raise source.error(f"no columns are left to learn from ({reasons}){advice}")
    for position, decision in decided.items():
        profile = profiles[position]
        name = source.column_name(position)
        title = source.column_title(position)
        if isinstance(decision, str):
            if decision not in (_INDEX, _GROUPS):
                problems.append(DataProblem(f"{title}: {decision}", ("--drop", name)))
            continue
        if isinstance(decision, Number) and (cell := profile.first_text) and position not in forced:
            text = f"{cell}: {cell.text[:40]!r} is not a number, though most of the column is"
            problems.append(DataProblem(text, ("--numeric", name)))
        if isinstance(decision, Category):
            if profile.n_empty:
                first_missing.append(f"{title}, in {profile.n_empty} row(s)")
        elif profile.first_missing or getattr(decision, "lenient", False):
            first_missing.append(str(profile.first_missing or profile.first_text))
    remarks = [*data_rows.remarks(), *_remarks_on_times(source, profiles, decided, forced)]
    if words := [word for word in schema.missing_targets if not cells.is_missing(word)]:
        remarks.append(f"among the numeric targets, {listing(words)} is taken as missing")
    if data_rows.totals_row is not None:
        where = source.where(data_rows.totals_row, None)
        problems.append(DataProblem(f"{where}: a row of totals", ("--totals", "drop")))
    unused = sorted([*schema.unused, *left_out])
    schema = replace(schema, unused=unused, encodings=encodings, left_out=left_out, remarks=remarks)
    return Survey(
        schema,
        problems,
        first_missing,
        [],
        [p for p, earlier in profiles.items() if earlier.has_float32],
    )
