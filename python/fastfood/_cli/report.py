"""What commands print: figures on standard output, and remarks on standard error."""

import json
import math
import sys
from typing import Any

Report = dict[str, Any]


def printable(text: str) -> str:
    """Escape control characters, so that text from users' files cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    print(f"fastfood: {printable(message)}", file=sys.stderr)


def _cell(value: Any) -> str:
    if isinstance(value, list):
        rest = f", ... ({len(value)} in all)" if len(value) > 20 else ""
        return ", ".join(map(_cell, value[:20])) + rest
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.6g}"
    return "-" if value is None else printable(str(value))


def _print_rows(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _strict(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by None."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_report(report: Report, as_json: bool) -> None:
    """Print the report. A list of dicts becomes a table, and "summary" is printed as it stands."""
    if as_json:
        print(json.dumps(_strict(report)))
        return
    tables = {
        k: v for k, v in report.items() if isinstance(v, list) and v and isinstance(v[0], dict)
    }
    apart = {*tables, "summary"}
    _print_rows([[k.replace("_", " "), _cell(v)] for k, v in report.items() if k not in apart])
    for table in tables.values():
        print()
        _print_rows([list(table[0]), *(list(map(_cell, row.values())) for row in table)])
    if "summary" in report:
        print("", *map(printable, report["summary"].split("\n")), sep="\n")
