"""Dates and times in their usual spellings, as days since 1970: in UTC, or by the local clock."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._binding import PackedTexts

ORDERS = ("dmy", "mdy")
PERIODS = {"year": 365.2425, "week": 7.0, "day": 1.0}
_ALL_ONES = str.maketrans("0123456789", "1" * 10)
_MOST_SPELLINGS, _MOST_PROBES = 12, 40  # in one chunk of a column
_CLOCK = re.compile(
    r"(?<![\d:+])(\d\d?:\d\d(?P<seconds>:\d\d(?P<fraction>\.\d+)?)?|(?<=T)(?P<tight>\d{6}))"
    r"(?P<half> ?[AP]M)?(?P<zone> ?(Z|[+-]\d\d(:?\d\d)?))?(?P<name> (UTC|GMT))?$",
    re.IGNORECASE,
)
# In English, German, French, Spanish, Italian, Portuguese and Dutch. Any start that is one month's
# alone will do, from three letters on.
_MONTH_NAMES = {
    "Jan": "january januar jänner janvier enero gennaio janeiro januari",
    "Feb": "february februar février febrero febbraio fevereiro februari",
    "Mar": "march märz mrz mars marzo março maart mrt",
    "Apr": "april avril abril aprile",
    "May": "may mai mayo maggio maio mei",
    "Jun": "june juni juin junio giugno junho",
    "Jul": "july juli juillet julio luglio julho",
    "Aug": "august août agosto augustus",
    "Sep": "september septembre septiembre settembre setembro",
    "Oct": "october oktober octobre octubre ottobre outubro",
    "Nov": "november novembre noviembre novembro",
    "Dec": "december dezember décembre diciembre dicembre dezembro",
}
_MONTH_OF = {
    name[:length]: month
    for month, names in _MONTH_NAMES.items()
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WORD = re.compile(r"([^\W\d_]{3,})\.?")
_FILLER = re.compile(r"(?i)(?<=\d)(?:st|nd|rd|th|er)\b| (?:of|de)(?= )")
USUAL_FIRST_YEAR = 1969  # of the hundred that two digits stand for, as in POSIX
_WEEKDAY = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_OFFSET = re.compile(
    r"(?i)(?::\d\d|T\d{6})[\d.]*(?: ?[AP]M)? ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)(?: UTC| GMT)?$"
)
_FIXED_ZONE = re.compile(r"[-+]\d\d:\d\d")
MINUTES_PER_DAY = 1440
_STORED_CLOCK_DAYS = -25567, 47482  # 1900 and 2100, from 1970
# From a date's parts (Y for four digits, n for one or two, b for a month's name) to their meaning.
_MEANINGS = {
    **{"Ynn": "Ymd", "Yn": "Ym", "nY": "mY", "nbY": "dbY", "bnY": "bdY", "Ybn": "Ybd"},
    **{"nbn": "dby", "bnn": "bdy", "bY": "bY", "Yb": "Yb", "": ""},
}


def _clock_format(clock: re.Match[str]) -> str:
    time = "%H%M%S" if clock["tight"] else "%I:%M" if clock["half"] else "%H:%M"
    if clock["seconds"]:
        time += ":%S.%f" if clock["fraction"] else ":%S"
    for part, code in (("half", "%p"), ("zone", "%z")):
        if clock[part]:
            time += f" {code}" if clock[part].startswith(" ") else code
    return time + (clock["name"] or "")


def _with_plain_months(text: str) -> str:
    """Turn "1st of Sept. 2024" into "1 Sep 2024"."""
    return _WORD.sub(lambda word: _MONTH_OF.get(word[1].lower(), word[0]), _FILLER.sub("", text))


def _kind_of(part: str) -> str:
    """Return a letter of _MEANINGS."""
    if part.isdigit():
        return {1: "n", 2: "n", 4: "Y"}.get(len(part), "?")
    return "b" if part in _MONTH_NAMES else "?"


def _format_of(text: str, order: str) -> str | None:
    """Return strptime's format for the text with plain months, or None if it is no time."""
    text = _with_plain_months(text)
    clock, weekday = _CLOCK.search(text), _WEEKDAY.match(text)
    day = text[weekday.end() if weekday else 0 : clock.start() if clock else None]
    end = _clock_format(clock) if clock else ""
    if re.fullmatch(r"\d{8}[T ]", day):
        return f"%Y%m%d{day[-1]}{end}"
    pieces = re.split(r"(\d+|[A-Za-z]{3,})", day)
    parts, joints = pieces[1::2], pieces[::2]
    kinds = "".join(map(_kind_of, parts))
    meaning = (_MEANINGS | {"nnY": order[:2] + "Y", "nnn": order}).get(kinds)
    is_other_number = "." in joints and kinds in ("Yn", "nY", "nnn") and len(day.strip()) != 8
    if meaning is None or is_other_number or not (meaning or clock):
        return None
    if not re.fullmatch(r"[-/., ]*T?", "".join(joints)) or joints[0]:
        return None
    codes = [f"%{letter}" for letter in meaning]
    start = re.sub(r"\w+", "%A" if len(weekday[0]) > 5 else "%a", weekday[0]) if weekday else ""
    return start + "".join(map(str.__add__, joints, [*codes, end]))


def needs_order(text: str) -> bool:
    """Return whether the text is a date whose day and month might be either way round."""
    return (
        len(text) < 64
        and not text[:4].isdigit()
        and _format_of(text, "dmy") != _format_of(text, "mdy")
    )


def shapes(texts: Iterable[str]) -> set[str]:
    """Return the texts with every digit as 1, which leaves one of each spelling."""
    return {text.translate(_ALL_ONES) for text in texts}


def has_short_year(text: str) -> bool:
    return len(text) < 64 and "%y" in (_format_of(text, "dmy") or "")


def first_year_for(years: set[int]) -> int:
    """Return the first of the hundred years that keep these two-digit ones together."""
    ordered = sorted({year % 100 for year in years})
    gaps = np.diff(ordered, prepend=ordered[-1] - 100)
    start, gap = ordered[gaps.argmax()], int(gaps.max())
    if (start - USUAL_FIRST_YEAR) % 100 < gap:  # the usual century starts within the gap
        return USUAL_FIRST_YEAR
    return min(1900 + start - gap // 2, USUAL_FIRST_YEAR)


def parse(texts: Sequence[str], order: str, first_year: int = USUAL_FIRST_YEAR) -> np.ndarray:
    """Return days in UTC, and NaN where a text is no time. `first_year` settles two-digit years."""
    days, ahead = PackedTexts(texts).times()
    pending = np.flatnonzero(np.isinf(days))
    days[pending] = np.nan
    days = local_days(days, -ahead, None)
    tried: set[str] = set()
    for _ in range(_MOST_PROBES):
        if not len(pending) or len(tried) == _MOST_SPELLINGS:
            break
        probe = texts[pending[0]]
        spelling = _format_of(probe, order) if len(probe) < 64 else None
        if spelling is None or spelling in tried:
            pending = pending[1:]
            continue
        import pandas as pd

        tried.add(spelling)
        rest = [texts[place] for place in pending.tolist()]
        rest = list(map(_with_plain_months, rest)) if "%b" in spelling else rest
        found = pd.to_datetime(rest, format=spelling, errors="coerce", utc=True)
        if "%y" in spelling and first_year != USUAL_FIRST_YEAR:
            found = found.where(found.year < first_year + 100, found - pd.DateOffset(years=100))
        days[pending] = to_days(found.tz_localize(None).to_numpy())
        pending = pending[np.isnan(days[pending])]
    return days


def to_days(times: np.ndarray) -> np.ndarray:
    return (times.astype("M8[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "D")


def years(days: np.ndarray) -> set[int]:
    dates = days[~np.isnan(days)].astype(np.int64).astype("M8[D]")
    return set((dates.astype("M8[Y]").astype(int) + 1970).tolist())


def calendar(days: np.ndarray) -> dict[str, set[int]]:
    """Return the months, days of the month and minutes of the day that occur."""
    times = np.rint(days * MINUTES_PER_DAY).astype(np.int64).astype("M8[m]")
    months, dates = times.astype("M8[M]"), times.astype("M8[D]")
    places = {"year": months.astype(int) % 12, "week": dates - months, "day": times - dates}
    return {name: set(np.unique(found.astype(int)).tolist()) for name, found in places.items()}


def cycles(seen: dict[str, set[int]], span: float) -> list[str]:
    """Return the cycles that the times go round, and sample more finely than once a turn."""
    # Monthly dates fall on up to four days of the month, and their weekdays mean nothing.
    least = {"year": 2, "week": 5, "day": 2}
    return [n for n, days in PERIODS.items() if span >= 0.9 * days and len(seen[n]) >= least[n]]


def _minutes(offset: str) -> int:
    """Return the minutes of an offset such as "+09:00", "-0330" or "Z"."""
    digits = offset[1:].replace(":", "") if offset[0] in "+-" else "0"
    return (-1 if offset[0] == "-" else 1) * (60 * int(digits[:2]) + int(digits[2:] or 0))


def offsets(texts: Sequence[str]) -> np.ndarray:
    """Return the minutes by which each time is ahead of UTC, or NaN where it does not say."""
    days, ahead = PackedTexts(texts).times()
    for place in np.flatnonzero(np.isinf(days)).tolist():
        if match := _OFFSET.search(texts[place]):
            ahead[place] = _minutes(match[1])
    return ahead


def fixed_zone(minutes: float) -> str:
    """Return the name of the zone that is always so far ahead of UTC."""
    hours, rest = divmod(abs(int(minutes)), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}"


def zone_name(zone: Any) -> str | None:
    """Return a name for a tzinfo, if it has one that can be stored."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, or pytz
        return str(name)
    offset = zone.utcoffset(None)
    return None if offset is None else fixed_zone(offset / datetime.timedelta(minutes=1))


def zone_offsets(days: np.ndarray, zone: str) -> np.ndarray:
    """Return the minutes by which the zone is ahead at each of these times in UTC."""
    if _FIXED_ZONE.fullmatch(zone):
        return np.full(len(days), float(_minutes(zone)))
    import pandas as pd

    seconds = np.rint(np.nan_to_num(days) * 60 * MINUTES_PER_DAY).astype(np.int64)
    in_utc = pd.DatetimeIndex(seconds.astype("M8[s]"))
    try:
        local = in_utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    except (KeyError, OSError, ValueError):
        raise ValueError(f"the time zone {zone!r} is not known here: install tzdata") from None
    return ((local - in_utc) / pd.Timedelta(minutes=1)).to_numpy()


@cache
def clock_changes(zone: str) -> tuple[tuple[float, float], ...]:
    """Return each change of the zone's offset from 1900 to 2100: its UTC day, and the offset.

    A model stores them, since libmckernel has no database of zones.
    """
    seconds_per_day = 60 * MINUTES_PER_DAY
    days = np.arange(*_STORED_CLOCK_DAYS, 7.0)
    ahead = zone_offsets(days, zone)
    changes = np.flatnonzero(np.diff(ahead))
    before, after = (days[changes + k] * seconds_per_day for k in (0, 1))
    while (after - before > 1).any():
        middle = (before + after) // 2
        is_before = zone_offsets(middle / seconds_per_day, zone) == ahead[changes]
        before = np.where(is_before, middle, before)
        after = np.where(is_before, after, middle)
    starts = [days[0], *(after / seconds_per_day)]
    found = list(zip(starts, [ahead[0], *ahead[changes + 1]], strict=True))
    # One entry alone marks a fixed offset, for which local_days has a rule of its own.
    return tuple(found if _FIXED_ZONE.fullmatch(zone) else [found[0], *found])


def local_days(days: np.ndarray, given: np.ndarray, zone: str | None) -> np.ndarray:
    """Return what the clocks of `zone` show, or with no zone those of the times' own offsets.

    `days` are in UTC where `given` has an offset. Elsewhere they are taken to be local already.
    """
    ahead = given
    if zone and not np.isnan(given).all():
        ahead = np.where(np.isnan(given), np.nan, zone_offsets(days, zone))
        if _FIXED_ZONE.fullmatch(zone):  # training may have seen only one side of daylight saving
            ahead = np.where((abs(given - ahead) == 60) & (given != 0), given, ahead)
    # To the millisecond, as to_days has it, so that a reading is one number however it came.
    per_day = 60_000 * MINUTES_PER_DAY
    return (np.rint(days * per_day) + 60_000 * np.nan_to_num(ahead)) / per_day
