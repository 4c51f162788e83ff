"""Writes the recorded figures between the markers of docs/performance.md, and draws its plots."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import plots
from records import ISA, cpu, meets, read

DOCS = Path(__file__).parent.parent / "docs"
Row = dict[str, Any]


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) if rows else ""


def figure(row: Row) -> str:
    value, unit = row["measured"], re.sub(r"^.= [\d.]+", "", row["target"])
    text = f"{value:.2f}" if abs(value) < 10 or unit == "%" else f"{value:.0f}"
    return f"{text}{unit}" if meets(value, row["target"]) else f"**{text}{unit}, missed**"


def target(row: Row) -> str:
    return (
        ""
        if row["target"] in (">= 0x", ">= 0%", ">= 0")
        else row["target"].replace(">=", "≥").replace("<=", "≤")
    )


def judged(name: str) -> str:
    rows = [
        [
            row["case"] + f", with {row['isa']}" * (row["isa"] != ISA),
            figure(row),
            target(row),
            row["note"],
        ]
        for row in read(name)
    ]
    return table(["work", "measured", "target", ""], rows)


def by_isa(name: str) -> str:
    rows = read(name)
    isas = [isa for isa in plots.ISAS if any(row["isa"] == isa for row in rows)]
    cells = {(row["case"], row["isa"]): row for row in rows}
    best = [row for row in rows if row["isa"] == isas[0]]
    has_limit = bool(best) and "limit" in best[0]
    lines = [
        [row["case"], target(row)]
        + [figure(cells[row["case"], isa]) if (row["case"], isa) in cells else "" for isa in isas]
        + ([f"{row['limit']:.1f}x", f"{row['seconds'] * 1e3:.3g} ms"] if has_limit else [])
        for row in best
    ]
    return table(["work", "target", *isas, *["limit", "our time"] * has_limit], lines)


def fwht_sizes() -> str:
    single, double = (plots.on_best_isa(f"fwht_{dtype}") for dtype in ("float32", "float64"))
    lines = [
        [f"2^{rows[0]['case']}"]
        + [
            text
            for r in rows
            for text in (f"{r['ratio']:.2f}x", f"{r['limit']:.1f}x", f"{r['nanoseconds']:.2f}")
        ]
        for rows in zip(single, double, strict=False)
    ]
    return table(
        ["length", "float32", "limit", "ns a value", "float64", "limit", "ns a value"], lines
    )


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


EFFORTS = ("quick", "normal", "thorough")


def trees() -> str:
    lines = [
        [rows[0]["case"], f"{rows[0]['trees']:.3g}"]
        + [f"{row['ours']:.3g} in {row['seconds']:.0f} s" for row in rows]
        for rows in zip(*(read(f"trees_{effort}") for effort in EFFORTS), strict=False)
    ]
    return table(["table", "trees", *EFFORTS], lines)


def efforts() -> str:
    lines = [
        [rows[0]["case"]] + [figure(row) + f" ({row['note']})" * bool(row["note"]) for row in rows]
        for rows in zip(*(read(f"auto_{effort}") for effort in EFFORTS), strict=False)
    ]
    return table(["", *EFFORTS], lines)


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


SECTIONS: dict[str, Callable[[], str]] = {
    "machine": lambda: "".join(row["text"] for row in read("machine")[-1:]),
    **{name: partial(by_isa, name) for name in ("fwht_isas", "map")},
    **{
        name: partial(judged, name)
        for name in (
            "fwht_calls",
            "map_calls",
            "learners",
            "memory",
            "extras",
            "images",
            "samples",
            "reading",
            "auto",
            "stages",
            "linear",
        )
    },
    **{
        f.__name__: f
        for f in (fwht_sizes, kernel_error, scaling, paper, dask_costs, trees, efforts, shapes)
    },
}


def write() -> None:
    def fill(match: re.Match[str]) -> str:
        text = SECTIONS[match[1]]()
        where = "" if match[1] == "machine" else f"\n\nOn {cpu()}."
        return f"<!-- {match[1]} -->\n{text}{where}\n<!-- end -->" if text else match[0]

    page = DOCS / "performance.md"
    page.write_text(
        re.sub(r"<!-- (\w+) -->.*?<!-- end -->", fill, page.read_text(), flags=re.DOTALL)
    )
    plots.draw_all(DOCS / "img")


if __name__ == "__main__":
    write()
