"""The plots of docs/performance.md."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from records import RESULTS, read

ISAS = ("avx512", "avx2", "neon", "sse2", "scalar")


def on_best_isa(table: str) -> list[dict[str, Any]]:
    rows = read(table)
    best = min((row["isa"] for row in rows), key=ISAS.index, default=None)
    return [row for row in rows if row["isa"] == best]


def line(axes: Any, rows: list[dict[str, Any]], field: str, label: str, style: str = "o-") -> None:
    if rows:
        axes.plot(
            [row["case"] for row in rows],
            [row[field] for row in rows],
            style,
            label=label,
            markersize=3,
        )
        axes.legend()


def plain_ticks(axis: Any, values: list[float]) -> None:
    axis.set_ticks(values, [f"{value:,}" for value in values])
    axis.set_ticks([], minor=True)


def fwht(*panels: Any) -> None:
    for axes, dtype in zip(panels, ("float32", "float64"), strict=True):
        for isa in ISAS:
            line(axes, [row for row in read(f"fwht_{dtype}") if row["isa"] == isa], "ratio", isa)
        line(axes, on_best_isa(f"fwht_{dtype}"), "limit", "one pass over the array", "k:")
        axes.axhline(1, color="grey")
        axes.set(
            title=dtype,
            xlabel="log2 of the length",
            ylabel="times faster than fht-cpu",
            yscale="log",
            xticks=range(6, 27, 4),
        )
        plain_ticks(axes.yaxis, [0.25, 0.5, 1, 2, 4, 8])
        axes.get_legend().remove()
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def error(*panels: Any) -> None:
    for axes, d in zip(panels, (64, 784), strict=True):
        for method in ("RBFSampler", "fastfood", "orthogonal", "butterfly"):
            line(axes, read(f"error_{d}"), method, method)
        axes.set(
            title=f"{d} features",
            xlabel="columns",
            ylabel="kernel RMSE",
            xscale="log",
            yscale="log",
        )
        plain_ticks(axes.xaxis, [row["case"] for row in read(f"error_{d}")])
        plain_ticks(axes.yaxis, [0.002, 0.005, 0.01, 0.02, 0.05])


def raw(*panels: Any) -> None:
    rows = [row for row in read("raw_tables") if "normal" in row]
    rows.sort(key=lambda row: -row["normal"]["error"] / row["catboost"]["error"])
    names = [row["case"] for row in rows]
    for axes, key, title in zip(panels, ("error", "seconds"), ("error", "time"), strict=True):
        for learner, label, style in (("normal", "ours", "o"), ("skrub", "skrub", "x")):
            ratios = [row[learner][key] / row["catboost"][key] for row in rows]
            axes.plot(ratios, names, style, label=label)
        axes.axvline(1, color="grey")
        axes.grid(axis="y", alpha=0.3)
        axes.set(xlabel=f"{title} over CatBoost's")
    axes.set(xscale="log")
    axes.tick_params(labelleft=False)
    plain_ticks(axes.xaxis, [0.03, 0.1, 0.3, 1])
    panels[0].legend()


def paper(*panels: Any) -> None:
    for axes, n_train in zip(panels, (60000, 32768), strict=True):
        logistic, *rows = read(f"paper_{n_train}")
        axes.axhline(logistic["ours"], color="grey", label="logistic regression")
        line(axes, rows, "ours", "ours")
        if n_train == 60000:
            line(axes, rows, "theirs", "the authors'", "s--")
        axes.set(
            title=f"{n_train:,} training rows",
            xlabel="expansions of 2,048 columns",
            ylabel="test accuracy, %",
        )


def cifar(by_time: Any, by_rows: Any) -> None:
    efforts, epochs = on_best_isa("cifar_efforts"), on_best_isa("cifar_network")
    for rows, label, style in (
        (efforts, "ours, by effort", "o-"),
        (epochs, "the network, by epochs", "s--"),
    ):
        line(by_time, [row | {"case": row["seconds"]} for row in rows], "accuracy", label, style)
        for row in rows:
            place = row["seconds"], row["accuracy"]
            by_time.annotate(row["case"], place, (3, -10), textcoords="offset points", fontsize=8)
    by_time.set(xlabel="seconds to fit and predict", ylabel="test accuracy, %", xscale="log")
    by_time.margins(0.1)
    plain_ticks(by_time.xaxis, [10, 30, 100, 300])

    normal = next(row for row in efforts if row["case"] == "normal")
    whole = {"case": 50000, "ours": normal["accuracy"], "network": epochs[-1]["accuracy"]}
    rows = [*on_best_isa("cifar_rows"), whole]
    line(by_rows, rows, "ours", "ours, normal")
    line(by_rows, rows, "network", "the network, 60 to 8 epochs", "s--")
    by_rows.set(xlabel="training images", xscale="log")
    plain_ticks(by_rows.xaxis, [row["case"] for row in rows])


def race(*panels: Any) -> None:
    rows = {row["case"]: row for row in on_best_isa("race")}
    peers = {"xgpr": ("xGPR", "D"), "xrfm": ("xRFM", "^"), "trees": ("boosted trees", "v")}
    for axes, name in zip(panels, ("pol", "kin40k", "protein"), strict=True):
        error, seconds = rows[name]["ours"]
        axes.plot(seconds, error, "*", markersize=15, label="KernelRegressor")
        errors, times = zip(*(rows[name][f"falkon{m}"] for m in (1024, 4096, 8192)), strict=True)
        axes.plot(times, errors, "o-", label="Falkon stand-in, already tuned")
        for key, (label, marker) in peers.items():
            outcomes = [row["outcome"] for row in on_best_isa(f"race_{key}") if row["case"] == name]
            axes.plot([s for _, s in outcomes], [e for e, _ in outcomes], marker, label=label)
        axes.set(
            title=f"{name}, {rows[name]['rows']:,} rows",
            xlabel="seconds, on one thread",
            xscale="log",
        )
        plain_ticks(axes.xaxis, [0.3, 1, 3, 10, 30, 100])
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    panels[0].set(ylabel="test RMSE over y's deviation")
    axes.legend(loc="lower right", fontsize=8)


def draw_all(images: Path) -> None:
    """Redraw the manual's plots in `images`, and put the others beside the recorded figures."""
    for draw, height, tables in [
        (race, 3.2, ["race"]),
        (raw, 4.8, ["raw_tables"]),
        (fwht, 3.4, ["fwht_float64"]),
        (cifar, 3.4, ["cifar_efforts", "cifar_rows"]),
        (error, 3.4, ["error_784"]),
        (paper, 3.4, ["paper_60000", "paper_32768"]),
    ]:
        if all(map(read, tables)):
            figure = Figure(figsize=(10, height), layout="constrained")
            draw(*figure.subplots(1, 3 if draw is race else 2))
            folder = images if draw in (race, fwht, error) else RESULTS
            figure.savefig(folder / f"{draw.__name__}.png", dpi=90)
