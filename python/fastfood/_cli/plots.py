"""Draws the pictures that the commands write for --plot."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastfood._support.arrays import ceil_div
from fastfood._support.checks import require_extra
from fastfood._tabular.columns.encodings import Category, Encoding, Time

from .diagnostics import Curve, Diagnostics, Effect
from .output import check_output, replacing
from .report import printable
from .scores import ClassScores, ValueScores

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_MAX_LABELLED, _MAX_DRAWN, _MAX_BARS, _MAX_LEVELS = 50, 2000, 20, 12
_N_GROUPS = 10
_PANEL = 4  # inches


def _short(text: str, length: int = 24) -> str:
    """Return a user's text as a label. XML could not hold its control characters."""
    return printable(text)[:length]


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower() or "png"


def check(path: str, inputs: list[str | None]) -> None:
    require_extra("matplotlib", "plot", "--plot")
    if _format(path) not in _FORMATS:
        raise ValueError(f"--plot writes {', '.join(_FORMATS)}; got {path}")
    check_output(path, inputs)


@contextmanager
def _figure(path: str, width: float, height: float) -> Iterator[Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    yield figure
    with replacing(path) as file:
        figure.savefig(file, format=_format(path), dpi=120)


def _draw_importances(axes: Any, importances: dict[str, float]) -> None:
    names = sorted(importances, key=importances.__getitem__)[-_MAX_BARS:]
    axes.set_title("Importance")
    axes.barh(range(len(names)), [importances[name] for name in names])
    axes.set_yticks(range(len(names)), [_short(name) for name in names], parse_math=False)


def _draw_curve(axes: Any, curve: Curve) -> None:
    axes.set(title=curve.title, ylabel=curve.axis_names[1])
    axes.set_xlabel(printable(curve.axis_names[0]), parse_math=False)
    axes.plot([0, 1], [0, 1], color="grey", linewidth=1)
    axes.plot(curve.claimed, curve.observed, marker="o")


def _draw_effect(axes: Any, effect: Effect) -> None:
    axes.set_title(f"Effect of {_short(effect.name, 32)}", parse_math=False)
    if effect.column.kind != "category":
        axes.set_ylabel(printable(effect.unit), parse_math=False)
        axes.scatter(effect.values, effect.effects, s=6, alpha=0.5)
        if effect.column.kind == "time":  # Matplotlib also counts days from 1970
            axes.xaxis_date()
            axes.tick_params("x", rotation=45)
        return
    names = [*effect.column.levels, "(missing)", "(others)"]
    codes = np.nan_to_num(effect.values, nan=-2).astype(np.intp)
    present, counts = np.unique(codes, return_counts=True)
    shown = present[np.argsort(-counts, kind="stable")[:_MAX_LEVELS]]
    for index, code in enumerate(shown):
        effects = effect.effects[codes == code]
        axes.scatter(effects, np.full(len(effects), index), s=6, alpha=0.5, color="C0")
    axes.set_xlabel(printable(effect.unit), parse_math=False)
    axes.set_yticks(range(len(shown)), [_short(names[code]) for code in shown], parse_math=False)


@contextmanager
def _axes(
    path: str, diagnostics: Diagnostics | None = None, side: float = 6, **labels: str
) -> Iterator[Any]:
    """Open a plot's main axes, with the diagnostics beside them and the columns' effects below."""
    beside: list[tuple[Callable[[Any, Any], None], Any]] = []
    effects = diagnostics.effects() if diagnostics else []
    if diagnostics:
        beside = [
            (_draw_curve, diagnostics.curve()),
            (_draw_importances, diagnostics.importances()),
        ]
        beside = [(draw, content) for draw, content in beside if content]
    heights = [side - 0.5, _PANEL] if effects else [side - 0.5]
    with _figure(path, side + _PANEL * len(beside), sum(heights)) as figure:
        top, *bottom = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        grid = top.add_gridspec(1, 1 + len(beside), width_ratios=[side] + [_PANEL] * len(beside))
        yield top.add_subplot(grid[0], **labels)
        for index, (draw, content) in enumerate(beside, 1):
            draw(top.add_subplot(grid[index]), content)
        for index, effect in enumerate(effects, 1):
            _draw_effect(bottom[0].add_subplot(1, len(effects), index), effect)


def confusion(scores: ClassScores, path: str, diagnostics: Diagnostics) -> None:
    labels = scores.labels()
    if len(labels) > _MAX_DRAWN:
        raise ValueError(f"--plot draws up to {_MAX_DRAWN} classes, and there are {len(labels)}")
    counts = np.array([[scores.confusion[truth, guess] for guess in labels] for truth in labels])
    short, is_labelled = [_short(label) for label in labels], len(labels) <= _MAX_LABELLED
    # In inches: a cell holds the longest count, and a margin the longest label.
    cell = 0.1 + 0.075 * max(2, len(str(counts.max())))
    margin = 0.09 * max(map(len, short))
    side = max(6, cell * len(labels) + margin + 1.5) if is_labelled else 6
    titles = {"title": "Confusion matrix", "xlabel": "predicted", "ylabel": "true"}
    with _axes(path, diagnostics, side, **titles) as axes:
        axes.imshow(counts, cmap="Blues")
        if not is_labelled:
            return
        turn = 90 if max(map(len, short)) > 2 else 0
        axes.set_xticks(range(len(labels)), short, rotation=turn, parse_math=False)
        axes.set_yticks(range(len(labels)), short, parse_math=False)
        for row, column in np.argwhere(counts):
            colour = "white" if counts[row, column] > counts.max() / 2 else "black"
            axes.text(
                column, row, counts[row, column], ha="center", va="center", color=colour, size=8
            )


def residuals(scores: ValueScores, path: str, diagnostics: Diagnostics) -> None:
    truth, residual, *_ = scores.summary.sample.T
    title = f"Residuals of {len(truth)} of {scores.summary.n_rows} rows"
    with _axes(
        path, diagnostics, title=title, xlabel="predicted", ylabel="true - predicted"
    ) as axes:
        axes.axhline(0, color="grey", linewidth=1)
        axes.scatter(truth - residual, residual, s=8, alpha=0.6)


def actual_and_expected(scores: ValueScores, path: str, diagnostics: Diagnostics) -> None:
    """Draw means, since the residual of one count says little."""
    actual, expected = scores.grouped_means(_N_GROUPS)
    with _axes(path, diagnostics, title="Actual against expected") as axes:
        axes.set(xlabel="mean prediction of a group of rows", ylabel="mean target")
        axes.axline((expected[0], expected[0]), slope=1, color="grey", linewidth=1)
        axes.plot(expected, actual, marker="o")


def boundary(
    decide: Callable[[np.ndarray], np.ndarray], X: np.ndarray, y: np.ndarray, path: str
) -> None:
    """Draw the points and the decision boundary on the unit square."""
    across, up = np.meshgrid(np.linspace(0, 1, 150), np.linspace(0, 1, 150))
    scores = decide(np.column_stack([across.ravel(), up.ravel()])).reshape(across.shape)
    with _axes(path, title="Training points and decision boundary", aspect="equal") as axes:
        axes.contourf(across, up, scores > 0, levels=1, cmap="coolwarm", alpha=0.25)
        axes.contour(across, up, scores, levels=[0], colors="black")
        axes.scatter(*X.T, c=y, cmap="coolwarm", s=8)


def samples(
    rows: dict[str, np.ndarray], panels: list[tuple[str, Encoding, np.ndarray]], path: str
) -> None:
    """Draw the samples' distributions, with one panel for each column.

    Each panel has a title, and a column's encoding and mask among the encoded ones.
    """
    across = min(3, len(panels))
    down = ceil_div(len(panels), across)
    with _figure(path, 4 * across, 3.2 * down) as figure:
        for index, (title, encoding, mask) in enumerate(panels, 1):
            axes = figure.add_subplot(down, across, index, ylabel="share of rows")
            axes.set_title(printable(title)[-48:], parse_math=False)
            some = [X[:: max(1, len(X) // 20_000), mask] for X in rows.values()]
            draw = _bars if isinstance(encoding, Category) else _histograms
            draw(axes, encoding, some, list(map(printable, rows)))
            for text in axes.legend(fontsize="small").get_texts():
                text.set_parse_math(False)


def _bars(axes: Any, encoding: Encoding, values: list[np.ndarray], names: list[str]) -> None:
    shares = np.array([X.mean(axis=0) for X in values])
    shown = np.sort(np.argsort(-np.ptp(shares, axis=0))[:8])
    for side, (share, name) in enumerate(zip(shares, names, strict=True)):
        axes.bar(np.arange(len(shown)) + 0.4 * side - 0.2, share[shown], 0.4, label=name)
    labels = [_short(encoding.suffixes()[k][1:], 13) for k in shown]
    axes.set_xticks(range(len(shown)), labels, rotation=30, ha="right", parse_math=False)


def _histograms(axes: Any, encoding: Encoding, values: list[np.ndarray], names: list[str]) -> None:
    has_missing = encoding.suffixes()[-1] == " is missing"
    known = [X[X[:, -1] == 0, 0] if has_missing else X[:, 0] for X in values]
    edges = np.histogram_bin_edges(np.quantile(np.concatenate(known), [0.005, 0.995]), 30)
    for X, column, name in zip(values, known, names, strict=True):
        label = f"{name} ({1 - len(column) / len(X):.0%} missing)" if has_missing else name
        axes.stairs(
            np.histogram(column, edges)[0] / len(X), edges, fill=True, alpha=0.5, label=label
        )
    if isinstance(encoding, Time):  # Matplotlib also counts days from 1970
        axes.xaxis_date()
        axes.tick_params("x", rotation=90)
