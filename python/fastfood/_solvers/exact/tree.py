"""Divides the points into cells with margins, and finds the cells of new points."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood._binding import Splits
from fastfood._support.arrays import ceil_div, slices

CELL_ROWS = 1200  # and as many in its margin
_SAMPLE_ROWS = 1024


def no_splits(width: int) -> Splits:
    return Splits(np.zeros((0, width)), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Region:
    """The points of some cells, and those around them."""

    members: np.ndarray
    away: np.ndarray  # each one's squared distance from the region; exactly 0 inside it

    @property
    def inside(self) -> np.ndarray:
        return self.members[self.away == 0]


def _leading_direction(sample: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Return about the direction of greatest variance, which a few far points do not decide."""
    sample = sample - np.median(sample, axis=0)
    lengths = np.linalg.norm(sample, axis=1, keepdims=True)
    sample = sample / np.maximum(lengths, np.quantile(lengths, 0.9) + 1e-300)
    sample -= sample.mean(axis=0)
    tilt = generator.standard_normal(sample.shape[1])  # so that rows on a lattice do not tie
    direction = tilt = tilt / np.linalg.norm(tilt)
    for _ in range(8):
        direction = sample.T @ (sample @ direction)
        direction = direction / (np.linalg.norm(direction) + 1e-300) + 1e-3 * tilt
    return direction / np.linalg.norm(direction)


def _half(region: Region, is_across: np.ndarray, sides: np.ndarray) -> Region:
    away = region.away + is_across * (sides**2 + 1e-300)
    n_inside = int(np.count_nonzero(away == 0))
    count = min(len(away), n_inside + max(n_inside, 2 * CELL_ROWS - n_inside))
    kept = np.sort(np.argpartition(away, count - 1)[:count])
    return Region(region.members[kept], away[kept])


def grow(points: np.ndarray, generator: np.random.Generator) -> tuple[Splits, list[Region]]:
    """Split along leading directions into cells of equal size. Return the splits and the cells."""
    n_cells = ceil_div(len(points), CELL_ROWS)
    splits = Splits(np.zeros((n_cells - 1, points.shape[1])), *np.zeros((2, n_cells - 1)))

    def divide(region: Region, first: int, end: int) -> list[Region]:
        if end - first == 1:
            return [region]
        middle, inside = (first + end) // 2, np.flatnonzero(region.away == 0)
        sample = points[region.members[inside[:: ceil_div(len(inside), _SAMPLE_ROWS)]]]
        direction = _leading_direction(sample.astype(np.float64), generator)
        cuts = slices(len(region.members), max(1, (1 << 18) // points.shape[1]))
        sides = np.concatenate([points[region.members[cut]] @ direction for cut in cuts])
        n_earlier = len(inside) * (middle - first) // (end - first)
        ranked = inside[np.argpartition(sides[inside], [n_earlier - 1, n_earlier])]
        threshold = sides[ranked[n_earlier - 1 : n_earlier + 1]].mean()
        sides -= threshold
        is_later = sides > 0
        is_later[ranked] = np.arange(len(ranked)) >= n_earlier  # which divides any ties
        cells = divide(_half(region, is_later, sides), first, middle)
        cells += divide(_half(region, ~is_later, sides), middle, end)
        # Both sides' cells must know the band, so it lies well within their margins.
        reaches = np.sqrt([cell.away.max() for cell in cells])
        half_width = max(reaches.min(), 0.1 * np.median(reaches)) / 2
        splits.directions[middle - 1], splits.thresholds[middle - 1] = direction, threshold
        splits.half_widths[middle - 1] = max(
            min(half_width, np.median(abs(sides[inside])) / 4), 1e-100
        )
        return cells

    return splits, divide(Region(np.arange(len(points)), np.zeros(len(points))), 0, n_cells)


@dataclass(frozen=True)
class Visit:
    """The points that have a share in one cell, as in exact/predict.c."""

    cell: int
    rows: np.ndarray
    shares: np.ndarray
    share_gradients: Any  # (rows, columns), or 0 if there is one cell


def visits(splits: Splits, points: np.ndarray, n_points: int) -> Iterator[Visit]:
    def descend(visit: Visit, end: int) -> Iterator[Visit]:
        if end - visit.cell == 1:
            yield visit
            return
        middle = (visit.cell + end) // 2
        direction, half_width = splits.directions[middle - 1], splits.half_widths[middle - 1]
        t = (
            np.clip(
                points[visit.rows] @ direction - splits.thresholds[middle - 1],
                -half_width,
                half_width,
            )
            / half_width
        )
        later, rise = 0.5 + t * (0.75 - 0.25 * t * t), 0.75 * (1 - t * t) / half_width
        for first, stop, shares, slopes in (
            (visit.cell, middle, 1 - later, -rise),
            (middle, end, later, rise),
        ):
            if (kept := shares > 0).any():
                gradients = visit.share_gradients * shares[:, None] + np.outer(
                    visit.shares * slopes, direction
                )
                yield from descend(
                    Visit(first, visit.rows[kept], (visit.shares * shares)[kept], gradients[kept]),
                    stop,
                )

    return descend(
        Visit(0, np.arange(n_points), np.ones(n_points), 0.0), len(splits.thresholds) + 1
    )
