"""Turns each column into the coordinates among which the detector measures distance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fastfood._binding import ColumnSpec, Derivation, Table, TableFeature
from fastfood._support.streams import Stream, generator

# Added to the novelty of a row that has what training never did. The logarithm of a squared
# distance spans less than this.
SURPRISE = 30.0
_MAX_NEW_LEVEL_SHARE = 0.01  # of the rows: where more bring a level of their own, it is no surprise
_N_QUANTILES = 17
_RANK_SHARE = 0.25  # of a number's coordinate; the rest is its share of the column's range
_MAX_DEVIATIONS = 5  # in that range, of a column with so many different quantiles:
_MIN_MEASURE_VALUES = 10
_FENCE = 3  # ranges of the middle 99%. A value further from that would squash all the others.
_MAX_VALUE = 1e300
# A kernel cannot tell far from very far. So novelty is added at these many ranges beyond the data.
_BEYOND, _NOVELTY_BEYOND = np.array([0.25, 2, 1e6]), np.array([0, 10, SURPRISE])
_REACH = 2  # ranges beyond the data, where the coordinate stops rising
_MAX_DIMENSIONS = 16  # of a category
# Of a category with more levels than dimensions, these have coordinates of their own.
_MAX_LEVELS, _MIN_LEVEL_ROWS = 1000, 5
_MANY_LEVELS_DISTANCE = 0.5  # or they would drown the other columns
_MISSING_DISTANCE = 0.5  # in ranges
_CENTRE_WEIGHT, _MAX_CENTRE_NOVELTY = 0.2, 5.0  # for the usual distance; the most of one axis
_CALENDAR_SPANS = {2: 6.0, 3: 24.0}  # the weekday and the hour, by their index in the calendar


@dataclass(frozen=True)
class Axis:
    """A feature, with its coordinate and the novelty that it adds at each bin."""

    feature: TableFeature
    coordinates: np.ndarray
    novelty: np.ndarray

    @staticmethod
    def ordered(input: int, knots: ArrayLike, coordinates: ArrayLike) -> Axis:
        """Return an axis that adds no novelty. The last coordinate is that of a missing value."""
        feature = TableFeature(input, np.array(knots), is_ordered=True)
        return Axis(feature, np.array(coordinates), np.zeros(feature.n_bins))


def _number_axes(input: int, values: np.ndarray, may_drift: bool) -> list[Axis]:
    """Return a number's axis, and one that flags its missing values if it has any."""
    known = np.sort(values[~np.isnan(values)])
    if not len(known):
        return [replace(Axis.ordered(input, [0], [0, 0]), novelty=np.array([SURPRISE, 0]))]
    if max(-known[0], known[-1]) > _MAX_VALUE:
        raise ValueError("X has values so large that their range overflows")
    low, high = np.quantile(known, [0.005, 0.995])
    fence = _FENCE * (high - low) or np.inf
    tame = known[(low - fence <= known) & (known <= high + fence)]
    inner = np.quantile(tame, np.linspace(0, 1, _N_QUANTILES), method="nearest")
    span = tame[-1] - tame[0] or 1e-6 * abs(tame[0]) or 1e-6  # any change to a constant is novel
    # A few far values must not make a gross error look slight, nor a long tail hide the short one.
    unit = min(span, _MAX_DEVIATIONS * (span * float(np.std(tame / span)))) or span
    middle = inner[len(inner) // 2]
    below, above = (min(span, 2 * side) or span for side in (middle - inner[0], inner[-1] - middle))
    outer = [*(inner[0] - below * _BEYOND), *(inner[-1] + above * _BEYOND)]
    knots = np.unique(inner if may_drift else [*inner, *outer])
    ranks = (known.searchsorted(knots) + known.searchsorted(knots, "right")) / (2 * len(known))
    shares = np.clip(knots, inner[0] - span * _REACH, inner[-1] + span * _REACH) - inner[0]
    # In a flag or a count, rare values are ordinary.
    if len(np.unique(inner)) < _MIN_MEASURE_VALUES:
        unit = span
    coordinates = (1 - _RANK_SHARE) * shares / unit + _RANK_SHARE * ranks
    usual = np.interp(known, knots, coordinates).mean()
    axis = Axis.ordered(input, knots, [*coordinates, usual])
    if not may_drift:
        outside = np.maximum((inner[0] - knots) / below, (knots - inner[-1]) / above)
        axis.novelty[:-1] = np.interp(outside, _BEYOND, _NOVELTY_BEYOND)
    if len(known) == len(values):
        axis.novelty[-1] = SURPRISE
        return [axis]
    return [axis, Axis.ordered(input, [0], [0, _MISSING_DISTANCE])]


def _category_axes(input: int, codes: np.ndarray, seed: int) -> list[Axis]:
    """Return axes on which any two levels are about 1 apart, as the ends of a range are."""
    levels, counts = np.unique(codes[codes >= 0], return_counts=True)
    has_many = len(levels) >= _MAX_DIMENSIONS
    commonest = np.argsort(-counts, kind="stable")[:_MAX_LEVELS]
    is_common = counts[commonest] >= (_MIN_LEVEL_ROWS if has_many else 1)
    kept = np.sort(levels[commonest[is_common]])
    feature = TableFeature(input, np.append(-1, kept), is_ordered=False)  # -1 is an unknown level
    has_missing = bool(np.isnan(codes).any())
    bins = list(range(1, 1 + len(kept)))
    if has_missing:
        bins.append(feature.n_bins - 1)
    vectors = np.zeros((feature.n_bins, int(np.clip(len(bins), 1, _MAX_DIMENSIONS))))
    if len(bins) <= _MAX_DIMENSIONS:
        vectors[bins, : len(bins)] = np.eye(len(bins))
    else:
        draws = generator(seed, Stream.LEVELS, input).normal(size=(len(bins), _MAX_DIMENSIONS))
        vectors[bins] = draws / np.linalg.norm(draws, axis=1, keepdims=True)
    if has_many:
        vectors *= _MANY_LEVELS_DISTANCE
    novelty = np.zeros((vectors.shape[1], feature.n_bins))
    # Good and Turing: new rows bring a new level about as often as old ones had their own.
    is_surprise = np.sum(counts == 1) + np.sum(codes < 0) <= max(
        1, _MAX_NEW_LEVEL_SHARE * len(codes)
    )
    novelty[0, 0] = SURPRISE if is_surprise else 0
    novelty[0, -1] = 0 if has_missing else SURPRISE
    return [Axis(feature, *pair) for pair in zip(vectors.T / np.sqrt(2), novelty, strict=True)]


def _alone(values: np.ndarray, axis: Axis) -> np.ndarray:
    """Mark the rows that hold the column's only missing value, or a level's only occurrence."""
    is_missing = np.isnan(values)
    alone = is_missing & (is_missing.sum() == 1)
    if not axis.feature.is_ordered and axis.novelty[0]:
        levels, counts = np.unique(values[values >= 0], return_counts=True)
        alone |= np.isin(values, levels[counts == 1])
    return alone


def coordinate_table(
    columns: Sequence[ColumnSpec], X: np.ndarray, seed: int
) -> tuple[Table, np.ndarray]:
    """Return the look-ups for rows like the coded sample X. Their effects are minus the novelty.

    Also return the further novelty that each row of X would have, had it been left out.
    """
    axes, derivations, left_out = list[Axis](), list[Derivation](), np.zeros(len(X))
    for index, (column, values) in enumerate(zip(columns, X.T.astype(float), strict=True)):
        if column.kind == "category":
            column_axes = _category_axes(index, values, seed)
        else:  # new rows are usually later, which is nothing novel
            column_axes = _number_axes(index, values, may_drift=column.kind == "time")
        if column.kind == "time":
            first = len(columns) + 4 * len(derivations)
            derivations.append(Derivation("calendar", (index,), np.zeros((0, 4))))
            column_axes += [
                Axis.ordered(first + k, [0, end], [0, 1, 0.5]) for k, end in _CALENDAR_SPANS.items()
            ]
        axes += column_axes
        left_out += SURPRISE * _alone(values, column_axes[0])
    axes.sort(key=lambda axis: not axis.feature.is_ordered)
    table = Table.untrained(columns, derivations, [axis.feature for axis in axes], n_outputs=1)
    effects = -np.concatenate([axis.novelty for axis in axes])[:, None]
    coordinates = np.concatenate([axis.coordinates for axis in axes])
    return replace(table, effects=effects, coordinates=coordinates), left_out


def with_centre_distance(table: Table, coordinates: np.ndarray) -> Table:
    """Add to the novelty a row's L1 distance from the medians of these coordinates.

    This keeps a few anomalies among the training rows from making similar rows seem ordinary.
    """
    medians = np.median(coordinates, axis=0)
    usual = float(np.abs(coordinates - medians).sum(axis=1, dtype=float).mean()) or np.inf
    away = np.abs(table.coordinates - np.repeat(medians, [f.n_bins for f in table.features]))
    novelty = np.minimum(_CENTRE_WEIGHT * away / usual, _MAX_CENTRE_NOVELTY)
    return replace(table, effects=table.effects - novelty[:, None])
