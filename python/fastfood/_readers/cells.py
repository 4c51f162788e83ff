"""Parses numbers, gaps and names as people type them in cells."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

MISSING = frozenset(
    ["", "na", "n/a", "<na>", "nan", "nat", "null", "none", "?", "-", "."]
    + [f"#{error}" for error in ("n/a", "div/0!", "value!", "ref!", "num!")]  # a spreadsheet's
)
TRUTHS = {"false": 0, "true": 1}
_GAPS = " '\u2019\u00a0\u202f"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}" if decimal == "." else r"\d"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+|{lakhs})"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+\u2212]?{digits}(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    decimal: str.maketrans({decimal: ".", "\u2212": "-"} | dict.fromkeys(group + _GAPS, ""))
    for decimal, group in (".,", ",.")
}
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width digits and signs
_NOT_PLAIN = re.compile(r"[^-+.\deE ]", re.ASCII)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_PROSE = re.compile(r"(?:[\W\d_]*[^\W\d_]){9}")  # more letters than "infinity", or any number, has
_CURRENCY_SIGNS = "".join(
    sign for sign in map(chr, range(0x80, 0x2100)) if unicodedata.category(sign) == "Sc"
)
_CURRENCY = (
    rf"(?:[A-Z]{{1,2}})?\$|[{_CURRENCY_SIGNS}]|kr\.?|z\u0142|K\u010d|Ft|lei|Rs\.?|Rp|\u5186|\u5143"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|KRW|SGD|HKD"
)
_AMOUNT = re.compile(
    rf"(?P<sign>[-+\u2212(]?)\s?(?P<before>{_CURRENCY})?\s{{0,9}}(?P<open>\(?)"
    rf"(?P<number>[-+\u2212]?[\d.,][\d.,{_GAPS}]{{0,40}}?)\s?(?P<after>{_CURRENCY}|%)?(?P<close>\)?)"
)
_PLAIN = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d{1,4})?", re.ASCII)
_TOTAL = re.compile(
    r"(?m)^((grand|overall) )?"
    r"(totals?|sum|summe|gesamt(ergebnis)?|totale|totaal|total g\wn\wral):?$"
)
_DASHES = "-\u2013\u2014"
_ACCOUNTING_ZERO = re.compile(rf"(?:{_CURRENCY})\s*[{_DASHES}]|[{_DASHES}]\s*(?:{_CURRENCY})")
_DURATION = re.compile(r"(-?\d{1,7}) days?,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?)", re.ASCII)
PADDED = re.compile(r"0\d+", re.ASCII)  # a code, such as 007


def key(text: str) -> str:
    """Return the form in which names match whatever their case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text.strip("\ufeff\u200b")).casefold().split())


def folded(text: str) -> str:
    """Fold the case and Unicode form of a text beyond ASCII, which libmckernel cannot do."""
    return text if text.isascii() else " ".join(unicodedata.normalize("NFKC", text).lower().split())


def with_point(text: str) -> str:
    """Spell a plain number that has a decimal comma with a point, and leave other text as it is."""
    return plain if _PLAIN.fullmatch(plain := text.replace(",", ".")) else text


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_numeral(cell: str) -> bool:
    """Return whether any reader would take the cell for a number."""
    return bool(_PLAIN.fullmatch(cell) or PADDED.fullmatch(cell))


def value_key(text: str, decimal: str = ".") -> object:
    """Return a key that is equal for labels of one value.

    It is equal for 1, 1.0, +1 and TRUE, but not for 007 and 7, nor for other words in another case.
    """
    if _PLAIN.fullmatch(plain := text.replace(decimal, ".")):
        return Decimal(plain)
    return TRUTHS.get(text.lower(), unicodedata.normalize("NFC", text))


def _bare_number(cell: str) -> tuple[str, int]:
    """Return it without currency, percent sign or accountant's brackets, and its divisor."""
    if _ACCOUNTING_ZERO.fullmatch(cell):
        return "0", 1
    if cell.startswith("\u2013"):  # a typesetter's minus
        cell = f"-{cell[1:]}"
    elif cell.endswith("-") and re.search(r"[.,]\d+-$", cell):  # a ledger's
        cell = f"-{cell[:-1]}"
    found = _AMOUNT.fullmatch(cell)
    if not found or (found["sign"] == "(") + len(found["open"]) != len(found["close"]):
        return cell, 1
    sign = "-" if found["close"] else found["sign"]
    return sign + found["number"], 100 if found["after"] == "%" else 1


def decimal_marks(cell: str) -> list[str]:
    """Return the decimal marks that make the cell a number: two for "1,234", one for "$1,234"."""
    number = _bare_number(cell.strip())[0]
    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(number)]
    is_english = len(marks) == 2 and "," in number and re.match(r"\W?[$\u00a3\u00a5\u20b9]", cell)
    return ["."] if is_english else marks


def vote_on_decimal(texts: Iterable[str]) -> str | None:
    """Return the decimal mark of most of the cells that allow only one, or None if none does."""
    marked = map(decimal_marks, (text for text in texts if "," in text or "." in text))
    votes = Counter(marks[0] for marks in marked if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


def parse(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, with NaN for missing cells and for text, and which cells are text."""
    is_text = np.zeros(len(cells), bool)
    joined = " ".join(cells)
    if decimal == "," and "." not in joined:
        plain = [cell.replace(",", ".") for cell in cells]
        joined = joined.replace(",", ".")
    else:
        plain = list(cells) if decimal == "." else ["text"]
    if not _NOT_PLAIN.search(joined):
        try:
            return np.fromiter(map(float, plain), np.float64, len(cells)), is_text
        except ValueError:
            pass  # an empty cell, or a date
    known = {cell: None if _PROSE.match(cell) else _parse_one(cell, decimal) for cell in set(cells)}
    is_text = np.fromiter((known[cell] is None for cell in cells), bool, len(cells))
    return np.array([known[cell] for cell in cells], np.float64), is_text


def _parse_one(cell: str, decimal: str) -> float | None:
    cell = cell.strip().translate(_NARROW)
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[decimal]))
    number, divisor = _bare_number(cell)
    if _NUMBER[decimal].fullmatch(number):
        return float(number.translate(_TO_PLAIN[decimal])) / divisor
    if duration := _DURATION.fullmatch(cell):  # as pandas writes one
        return float(np.dot([86400, 3600, 60, 1], list(map(float, duration.groups()))))
    if _INFINITY.fullmatch(cell):
        return float(cell)
    return np.nan if is_missing(cell) else None


def stored_number(value: object) -> float | None:
    """Return the value of a cell that is a number, or a duration in seconds."""
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    return float(str(value) if isinstance(value, int) else value) if is_number else None  # type: ignore[arg-type]


def spelling(value: object) -> str:
    """Return a cell of any type as text."""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def has_total(texts: Iterable[str]) -> bool:
    """Return whether any of the texts is a word for a total."""
    return bool(_TOTAL.search("\n".join(texts).lower()))


def to_text(values: np.ndarray) -> list[str]:
    """Return stored values as labels. Whole numbers lose their ".0", and NaN is an empty cell."""
    if values.dtype.kind == "f":
        return ["" if v != v else str(int(v)) if v.is_integer() else str(v) for v in values]
    return [text.strip() for text in values.astype(str).tolist()]


def defuse(text: str) -> str:
    """Escape text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    is_safe = not is_formula or any(number.fullmatch(text.strip()) for number in _NUMBER.values())
    return text if is_safe else f"'{text}"
