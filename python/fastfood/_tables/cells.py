"""Numbers and names as people type them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

_MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "-", "."])
_GAPS = " '\u2019\u00a0\u202f"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+)"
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


def key(text: str) -> str:
    """Names and categories match whatever their case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text.strip("\ufeff\u200b")).casefold().split())


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def decimal_marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number: "1,234" has two."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell.strip())]


def parse(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, with NaN for missing cells and for text, and which cells are text."""
    is_text = np.zeros(len(cells), bool)
    joined = " ".join(cells)
    if decimal == "," and "." not in joined:
        plain, joined = [cell.replace(",", ".") for cell in cells], joined.replace(",", ".")
    else:
        plain = list(cells) if decimal == "." else ["text"]
    if not _NOT_PLAIN.search(joined):
        try:
            return np.fromiter(map(float, plain), np.float64, len(cells)), is_text
        except ValueError:
            pass  # an empty cell, or a date
    known = {cell: _parse_one(cell.strip().translate(_NARROW), decimal) for cell in set(cells)}
    is_text = np.fromiter((known[cell] is None for cell in cells), bool, len(cells))
    return np.array([known[cell] for cell in cells], np.float64), is_text


def _parse_one(cell: str, decimal: str) -> float | None:
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[decimal]))
    if _INFINITY.fullmatch(cell):
        return float(cell)
    return np.nan if is_missing(cell) else None


def to_text(values: np.ndarray) -> list[str]:
    """Stored values as labels: whole numbers lose their ".0", and NaN is an empty cell."""
    if values.dtype.kind == "f":
        return ["" if v != v else str(int(v)) if v.is_integer() else str(v) for v in values]
    return [text.strip() for text in values.astype(str).tolist()]


def defuse(text: str) -> str:
    """Keeps a spreadsheet from running the text as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula and not decimal_marks(text) else text
