"""Writes the recorded figures between the markers of docs/performance.md, and draws its plots."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import plots
from records import cpu, read

DOCS = Path(__file__).parent.parent / "docs"
Row = dict[str, Any]


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) if rows else ""


def figure(row: Row) -> str:
    value, unit = row["measured"], re.sub(r"^.= [\d.]+", "", row["target"])
    return (f"{value:.2f}" if abs(value) < 10 or unit == "%" else f"{value:.0f}") + unit


def noted(row: Row) -> str:
    return figure(row) + f" ({row['note']})" * bool(row["note"])


def listed(name: str) -> str:
    """With a column for each instruction set that was measured."""
    cells = {(row["case"], row["isa"]): noted(row) for row in read(name)}
    isas = [isa for isa in plots.ISAS if any(isa == key[1] for key in cells)]
    cases = dict.fromkeys(case for case, _ in cells)
    return table(["", *isas], [[c, *(cells.get((c, isa), "") for isa in isas)] for c in cases])


def kernel_error() -> str:
    lines = [
        [d, row["case"], f"{row['RBFSampler']:.4f}"]
        + [f"{row[m] / row['RBFSampler']:.2f}" for m in ("fastfood", "orthogonal")]
        for d in (64, 784)
        for row in read(f"error_{d}")
    ]
    return table(
        [
            "n_features",
            "columns",
            "RMSE of `RBFSampler`",
            "fastfood, over that",
            "orthogonal, over that",
        ],
        lines,
    )


def scaling() -> str:
    lines = [
        [
            grows,
            ", ".join(f"{row['case']:,}" for row in rows),
            ", ".join(f"{row['nanoseconds']:.2f}" for row in rows),
        ]
        for grows in ("rows", "columns", "n_features")
        if (rows := read(f"scaling_{grows}"))
    ]
    return table(["what grows", "sizes", "ns a feature"], lines)


def paper() -> str:
    lines = [
        [
            full["case"] or "logistic regression",
            str(float(full["theirs"])),
            f"{full['ours']:.2f}",
            f"{full['ours'] - full['theirs']:+.2f}",
            f"{part['ours']:.2f}",
        ]
        for full, part in zip(read("paper_60000"), read("paper_32768"), strict=False)
    ]
    return table(
        ["expansions", "authors, 60,000 rows", "ours", "difference", "ours, 32,768 rows"], lines
    )


def trees() -> str:
    lines = [
        [row["case"], f"{row['trees']:.3g}", f"{row['ours']:.3g}", f"{row['seconds']:.0f} s"]
        for row in read("trees_normal")
    ]
    return table(["table", "trees", "ours", "our time"], lines)


def raw_tables() -> str:
    def over_catboost(row: Row, learner: str) -> str:
        own, theirs = row[learner], row["catboost"]
        return f"{own['error'] / theirs['error']:.3f} in {own['seconds']:.1f} s"

    lines = [
        [
            row["case"],
            f"{row['rows']:,}",
            "{error:.3f} in {seconds:.1f} s".format(**row["catboost"]),
            over_catboost(row, "skrub"),
            over_catboost(row, "normal"),
        ]
        for row in read("raw_tables")
        if "normal" in row
    ]
    return table(
        ["table", "rows", "CatBoost's error", "skrub, over that", "ours, over that"], lines
    )


def raw_efforts() -> str:
    def cell(row: Row) -> str:
        is_error = row["case"].startswith("error")
        return (
            noted(row).replace(figure(row), f"{row['measured']:.3f}x") if is_error else noted(row)
        )

    names = "quick", "normal", "thorough"
    rows = zip(*(read(f"raw_{name}") for name in names), strict=False)
    return table(["over CatBoost's", *names], [[r[0]["case"], *map(cell, r)] for r in rows])


def efforts() -> str:
    pairs = zip(read("auto_quick"), read("auto_thorough"), strict=False)
    return table(["", "quick", "thorough"], [[a["case"], noted(a), noted(b)] for a, b in pairs])


def shapes() -> str:
    lines = [
        [row["case"]]
        + ["{:.1f}% in {:.1f} s".format(*row[k]) if row[k] else "" for k in ("ours", "raw", "peer")]
        for row in read("shapes")
    ]
    return table(["data", "patches", "raw values, quick", "MiniRocket"], lines)


def dask_costs() -> str:
    return "".join(
        f"A model message is {row['bytes']:,} bytes, so a round moves "
        f"{2 * row['bytes'] / 1e6:.2f} MB "
        f"for each shard on another worker. One thread trains on a row in "
        f"{row['seconds_per_row'] * 1e6:.0f} µs, all overheads included."
        for row in read("dask")
    )


def machine() -> str:
    return "".join(row["text"] for row in read("machine")[-1:])


TABLES = (machine, kernel_error, scaling, paper, dask_costs, trees, efforts, shapes)
TABLES += (raw_tables, raw_efforts)
SECTIONS: dict[str, Callable[[], str]] = {make.__name__: make for make in TABLES}


def write() -> None:
    def fill(match: re.Match[str]) -> str:
        text = SECTIONS.get(match[1], partial(listed, match[1]))()
        where = "" if match[1] == "machine" else f"\n\nOn {cpu()}."
        return f"<!-- {match[1]} -->\n{text}{where}\n<!-- end -->" if text else match[0]

    page = DOCS / "performance.md"
    page.write_text(
        re.sub(r"<!-- (\w+) -->.*?<!-- end -->", fill, page.read_text(), flags=re.DOTALL)
    )
    plots.draw_all(DOCS / "img")


if __name__ == "__main__":
    write()
