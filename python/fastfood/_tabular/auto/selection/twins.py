"""Detects near-duplicate rows, which a random split would put on both of its sides."""

from collections.abc import Sequence

import numpy as np

from fastfood import _binding
from fastfood._support.arrays import Rows
from fastfood._support.streams import Stream, generator

WARNING = (
    "most rows have near twins, so the validation score and the calibration may flatter the model: "
    "if the rows come in groups, such as a customer's, pass groups= (or --groups)"
)
_MIN_ROWS = 100  # below which near rows may be chance
_MAX_ROWS = 50_000  # these two bound the search
_MAX_VALUES = 1 << 22
_PROBES = 48  # rows whose neighbours are sought
_NEIGHBOURS = 24  # of each
_MAX_COLUMNS = 64  # that count in a distance
# Times as far as the neighbour before. Rows spread evenly along a line show such a jump for a
# fifth of the probes, and in more dimensions hardly ever.
_JUMP = 6.0
_MIN_SHARE = 0.6  # of the probes
_SQUARABLE = 1e150  # the largest size whose square is safely finite


def _coordinates(values: np.ndarray, column: _binding.ColumnSpec) -> list[np.ndarray]:
    """Return a number's rank, or a point on a circle for a level."""
    if column.kind == "category":
        angles = 2.399963 * np.nan_to_num(values, nan=-2)  # the golden angle keeps levels apart
        return [np.cos(angles) / 2, np.sin(angles) / 2]
    known = values[np.isfinite(values)].clip(-_SQUARABLE, _SQUARABLE)
    ordered = np.sort(known[:: max(1, len(known) // 500)])
    knots = np.unique(ordered[::10] if len(known) > 200 else ordered)  # about 50 quantiles
    if not len(knots):
        return []
    knots = np.union1d(knots, [known.min(), known.max()])
    return [np.nan_to_num(np.interp(values, knots, np.linspace(0, 1, len(knots))), nan=-1)]


def _points(rows: Rows, columns: Sequence[_binding.ColumnSpec], seed: int) -> np.ndarray:
    X = rows.take(slice(min(_MAX_ROWS, _MAX_VALUES // rows.width)))
    if rows.width > _MAX_COLUMNS:
        X = np.nan_to_num(X - X[0])
        if X.dtype == np.float64:
            X = X.clip(-_SQUARABLE, _SQUARABLE)
        ranges = np.ptp(X, axis=0).astype(float)
        directions = generator(seed, Stream.TWINS).standard_normal((rows.width, _MAX_COLUMNS // 2))
        return X @ (directions / np.where(ranges > 0, ranges, 1)[:, None])
    pairs = zip(X.T.astype(float), columns, strict=True)
    return np.column_stack([np.zeros(len(X)), *(c for pair in pairs for c in _coordinates(*pair))])


def has_near_twins(rows: Rows, columns: Sequence[_binding.ColumnSpec], seed: int) -> bool:
    """Return whether most rows have a few neighbours that are far closer than the next ones.

    Equal rows do not count: they are held out together already.
    """
    if rows.is_sparse or min(rows.n_rows, _MAX_VALUES // rows.width) < _MIN_ROWS:
        return False
    points = _points(rows, columns, seed)
    probes, lengths = points[:_PROBES], np.einsum("ij,ij->i", points, points)
    squares = lengths[:_PROBES, None] - 2 * probes @ points.T + lengths
    squares[squares <= 1e-14 * lengths.max()] = np.inf
    nearest = np.sort(np.partition(squares, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS], axis=1)
    jumps = np.isfinite(nearest[:, 1:]) & (nearest[:, 1:] > _JUMP**2 * nearest[:, :-1])
    return bool(jumps.any(axis=1).mean() > _MIN_SHARE)
