"""Writes the recorded figures between the markers of docs/performance.md, and draws its plots."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from statistics import geometric_mean, median
from typing import Any

import plots
from records import ROOT, Goal, read

DOCS = ROOT / "docs"
TEXT_TABLES = ("employee_salaries", "midwest_survey")  # in which free text tells the most
# Figures that have goals and guards, but no room on the page.
DETAILS = re.compile(
    r"accuracy lost on|log loss on|time over filling|^time for|`fwht` of (128|4,096) x|a map of 256"
    r"|x 3 ->|x 1,025 ->|twelve small jobs|largest model file|after [24] epochs|^fitting those"
)
Row = dict[str, Any]


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) if rows else ""


def figure(row: Row) -> str:
    value, unit = row["measured"], Goal.parse(row["goal"]).unit
    text = (f"{value:.2f}" if abs(value) < 10 or unit == "%" else f"{value:.0f}") + unit
    return f"{text} ({row['note']})" if row["note"] else text


def cpu_of(rows: list[Row]) -> str:
    return ", ".join(dict.fromkeys(row["cpu"] for row in rows))


def listed(name: str) -> str:
    """Return a table of the figures, with a column for each instruction set that was measured."""
    rows = [row for row in read(name) if not DETAILS.search(row["case"])]
    cells = {(row["case"], row["isa"]): figure(row) for row in rows}
    isas = [isa for isa in plots.ISAS if any(isa == key[1] for key in cells)]
    cases = dict.fromkeys(case for case, _ in cells)
    return table(
        [cpu_of(read(name)), *isas],
        [[c, *(cells.get((c, isa), "") for isa in isas)] for c in cases],
    )


def over_catboost(rows: list[Row], learner: str) -> dict[str, str]:
    """Return one learner's figures over all the raw tables."""
    errors, seconds = (
        {row["case"]: row[learner][key] / row["catboost"][key] for row in rows}
        for key in ("error", "seconds")
    )
    others = [error for name, error in errors.items() if name not in TEXT_TABLES]
    largest = max(row[learner].get("megabytes", 0) for row in rows)
    return {
        "error, geometric mean": f"{geometric_mean(errors.values()):.3f}x",
        "the same, without the two tables of text": f"{geometric_mean(others):.3f}x",
        "error, median": f"{median(errors.values()):.3f}x",
        "error, worst": f"{max(errors.values()):.3f}x",
        "tables with a lower error": str(sum(error < 1 for error in errors.values())),
        "time, geometric mean": f"{geometric_mean(seconds.values()):.2f}x",
        "largest model": f"{largest:.1f} MB" if largest else "",
    }


def raw_efforts() -> str:
    if not (rows := read("raw_tables")):
        return ""
    names = [n for n in ("quick", "normal", "thorough", "skrub") if all(n in row for row in rows)]
    columns = [over_catboost(rows, name) for name in names]
    lines = [[case, *(column[case] for column in columns)] for case in columns[0]]
    return table([f"over CatBoost's, on {cpu_of(rows)}", *names], lines)


def shapes() -> str:
    lines = [
        [row["case"]]
        + ["{:.1f}% in {:.1f} s".format(*row[k]) if row[k] else "" for k in ("ours", "raw", "peer")]
        for row in read("shapes")
    ]
    return table(
        [f"data, on {cpu_of(read('shapes'))}", "patches", "raw values, quick", "MiniRocket"], lines
    )


def machine() -> str:
    return "".join(row["text"] for row in read("machine")[-1:])


SECTIONS: dict[str, Callable[[], str]] = {
    make.__name__: make for make in (machine, raw_efforts, shapes)
}


def write() -> None:
    def fill(match: re.Match[str]) -> str:
        text = SECTIONS.get(match[1], partial(listed, match[1]))()
        return f"<!-- {match[1]} -->\n{text}\n<!-- end -->" if text else match[0]

    page = DOCS / "performance.md"
    page.write_text(
        re.sub(r"<!-- (\w+) -->.*?<!-- end -->", fill, page.read_text("utf-8"), flags=re.DOTALL)
    )
    plots.draw_all(DOCS / "img")


if __name__ == "__main__":
    write()
