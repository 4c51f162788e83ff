"""Times as days since 1970, and their zones. libmckernel parses their text."""

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._binding import USUAL_FIRST_YEAR

ORDERS = ("dmy", "mdy")
PERIODS = {"year": 365.2425, "week": 7.0, "day": 1.0}
MINUTES_PER_DAY = 1440
_SECONDS_PER_DAY, _MS_PER_DAY = 86_400, 86_400_000
# "+09:00" is an offset that training saw for part of a year. "UTC+09:00" never changes.
_FIXED_ZONE = re.compile(r"(UTC)?([-+])(\d\d):(\d\d)")
_STORED_CLOCK_DAYS = -25567, 47482  # 1900 and 2100, from 1970
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)


def parse(
    texts: Sequence[str], order: str, first_year: int = USUAL_FIRST_YEAR
) -> _binding.ParsedTimes:
    """Read times. `order` settles that of day and month, and `first_year` two-digit years."""
    return _binding.parse_times(texts, order == "mdy", first_year)


def shifted(days: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    """Add the minutes that are not NaN, to the millisecond, so that one time is one number."""
    return (np.rint(days * _MS_PER_DAY) + 60_000 * np.nan_to_num(minutes)) / _MS_PER_DAY


def in_utc(parsed: _binding.ParsedTimes) -> np.ndarray:
    return shifted(parsed.days, -parsed.offsets)


def compact_dates(numbers: np.ndarray) -> np.ndarray | None:
    """Return the days of numbers such as 20240131, or None unless all are such dates."""
    if not len(numbers) or numbers.min() < 1800e4 or numbers.max() > 2200e4 or (numbers % 1).any():
        return None
    values, codes = np.unique(numbers, return_inverse=True)
    days = parse(values.astype(np.int64).astype(str).tolist(), "dmy").days
    return None if np.isnan(days).any() else days[codes]


def first_year_for(years: set[int]) -> int:
    """Return the first of the hundred years that keep these two-digit ones together."""
    ordered = sorted({year % 100 for year in years})
    steps = np.diff(ordered, prepend=ordered[-1] - 100)
    start, widest = ordered[steps.argmax()], int(steps.max())
    if (start - USUAL_FIRST_YEAR) % 100 < widest:  # the usual century starts between them
        return USUAL_FIRST_YEAR
    return min(1900 + start - widest // 2, USUAL_FIRST_YEAR)


def to_days(times: np.ndarray) -> np.ndarray:
    return (times.astype("M8[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "D")


def years(days: np.ndarray) -> set[int]:
    dates = days[~np.isnan(days)].astype(np.int64).astype("M8[D]")
    return set((dates.astype("M8[Y]").astype(int) + 1970).tolist())


def calendar(days: np.ndarray) -> dict[str, set[int]]:
    """Return the months, days of the month and minutes of the day that occur."""
    times = np.rint(days * MINUTES_PER_DAY).astype(np.int64).astype("M8[m]")
    months, dates = times.astype("M8[M]"), times.astype("M8[D]")
    phases = {"year": months.astype(int) % 12, "week": dates - months, "day": times - dates}
    return {name: set(np.unique(values.astype(int)).tolist()) for name, values in phases.items()}


def cycles(seen: dict[str, set[int]], span: float) -> list[str]:
    """Return the cycles that the times go round, and sample more finely than once a turn."""
    # Monthly dates fall on up to four days of the month, and their weekdays mean nothing.
    least = {"year": 2, "week": 5, "day": 2}
    return [n for n, days in PERIODS.items() if span >= 0.9 * days and len(seen[n]) >= least[n]]


def fixed_zone(minutes: float) -> str:
    """Return the name of an offset from UTC."""
    hours, rest = divmod(abs(int(minutes)), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}"


def settled_zone(zone: str, months: set[int]) -> str:
    """Return the zone to store. An offset that held in January and in July has no summer time."""
    return f"UTC{zone}" if zone[0] in "+-" and {0, 6} <= months else zone


def zone_name(zone: Any) -> str | None:
    """Return a name for a tzinfo, if it has one that can be stored."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, or pytz
        return str(name)
    offset = zone.utcoffset(None)
    return None if offset is None else fixed_zone(offset / datetime.timedelta(minutes=1))


def zone_offsets(days: np.ndarray, zone: str) -> np.ndarray:
    """Return the minutes by which the zone is ahead at each of these times in UTC."""
    starts, offsets = np.array(clock_changes(zone)).T
    return offsets[np.maximum(starts.searchsorted(days, side="right") - 1, 0)]


@cache
def clock_changes(zone: str) -> tuple[tuple[float, float], ...]:
    """Return each change of the zone's offset from 1900 to 2100: its UTC day, and the offset.

    A model stores them, since libmckernel has no database of zones. One entry alone marks an offset
    that may be one side of daylight saving.
    """
    start, stop = _STORED_CLOCK_DAYS
    if fixed := _FIXED_ZONE.fullmatch(zone):
        entry = float(start), float(f"{fixed[2]}{60 * int(fixed[3]) + int(fixed[4])}") + 0.0
        return (entry, entry) if fixed[1] else (entry,)
    try:
        rules = datetime.timezone.utc if zone == "UTC" else zoneinfo.ZoneInfo(zone)
    except (KeyError, OSError, ValueError):
        raise ValueError(f"the time zone {zone!r} is not known here: install tzdata") from None

    def offset_at(second: int) -> float:
        local = (_EPOCH + datetime.timedelta(seconds=second)).astimezone(rules)
        return (local.utcoffset() or datetime.timedelta()) / datetime.timedelta(minutes=1)

    weeks = range(start * _SECONDS_PER_DAY, stop * _SECONDS_PER_DAY, 7 * _SECONDS_PER_DAY)
    changes = [(float(start), offset_at(weeks[0]))] * 2
    for before, after in pairwise(weeks):
        _, old = changes[-1]
        if offset_at(after) != old:
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if offset_at(middle) == old else (before, middle)
            changes.append((after / _SECONDS_PER_DAY, offset_at(after)))
    return tuple(changes)
