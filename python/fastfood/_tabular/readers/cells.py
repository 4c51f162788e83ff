"""What cells mean as names, labels and text. libmckernel parses their numbers."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real

import numpy as np

from fastfood import _binding

MISSING = _binding.MISSING_WORDS
TRUTHS = {"false": 0, "true": 1}
parse = _binding.parse_numbers
_ENGLISH_CURRENCY = re.compile(r"\s*\W?[$\u00a3\u00a5\u20b9]")
_SIGNED_NUMBER = re.compile(r"[-+][\d.,' \u2019\u00a0\u202f]+([eE][-+]?\d+)?", re.ASCII)
_PLAIN = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d{1,4})?", re.ASCII)
_TOTAL = re.compile(
    r"(?m)^((grand|overall) )?"
    r"(totals?|sum|summe|gesamt(ergebnis)?|totale|totaal|total g\wn\wral):?$"
)
PADDED = re.compile(r"0\d+", re.ASCII)  # a code, such as 007


def key(text: str) -> str:
    """Return the form in which names match whatever their case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text.strip("\ufeff\u200b")).casefold().split())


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


def decimal_marks(cell: str) -> tuple[str, ...]:
    """Return the decimal marks that make the cell a number: two for "1,234", one for "$1,234"."""
    marks = _binding.decimal_marks(cell)
    return (".",) if len(marks) == 2 and "," in cell and _ENGLISH_CURRENCY.match(cell) else marks


def vote_on_decimal(texts: Iterable[str]) -> str | None:
    """Return the decimal mark of most of the cells that allow only one, or None if none does."""
    marked = map(decimal_marks, (text for text in texts if "," in text or "." in text))
    votes = Counter(marks[0] for marks in marked if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


def stored_number(value: object) -> float | None:
    """Return the value of a cell that is a number, or a duration in seconds."""
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, np.timedelta64):  # which passes for an integer, in its own unit
        return float(value / np.timedelta64(1, "s"))
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    return float(str(value) if isinstance(value, int) else value) if is_number else None  # type: ignore[arg-type]


def spelling(value: object) -> str:
    """Return a cell of any type as text."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = stored_number(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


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
    is_safe = not is_formula or bool(_SIGNED_NUMBER.fullmatch(text.strip()) and decimal_marks(text))
    return text if is_safe else f"'{text}"
