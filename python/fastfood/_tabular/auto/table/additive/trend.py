"""Columns that follow the order of the rows, and the extrapolation of their effect.

New rows lie beyond such a column's values, so it gets few knots. Many knots would explain the past
by its dates, and not by the seasons and the other columns, which also hold in the future.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastfood._tabular.auto.table.features.feature import Feature, first_bins

from .solver import Additive

_MIN_CORRELATION = 0.95  # of a column's ranks with the order's
_MAX_KNOTS, _ROWS_PER_KNOT = 12, 12
_MIN_YEARS = 1.5  # for seasons to be told from a trend
_SAMPLE_ROWS = 2000
_N_PERIODS = 40  # at which the trend is read
_ORIGINS, _HORIZON = range(16, 38, 2), 8  # of the trial forecasts, in periods

Trends = list[tuple[Feature, slice]]  # the features that follow the order, and their bins


def _ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")


def follows_order(values: np.ndarray, times: np.ndarray | None) -> bool:
    if times is None:
        return False
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[:: 1 + len(rows) // _SAMPLE_ROWS]
    if len(rows) < 3 or not (np.ptp(values[rows]) and np.ptp(times[rows])):
        return False
    return bool(
        abs(np.corrcoef(_ranks(values[rows]), _ranks(times[rows]))[0, 1]) > _MIN_CORRELATION
    )


def trend_knots(values: np.ndarray, are_days: bool) -> int:
    """Return a trend's number of knots. Where seasons recur, it has too few to imitate them."""
    count = min(_MAX_KNOTS, len(values) // _ROWS_PER_KNOT)
    if are_days and (years := (np.nanmax(values) - np.nanmin(values)) / 365) >= _MIN_YEARS:
        count = min(count, 1 + round(years))
    return max(2, count)


def _slopes(x: np.ndarray, curves: np.ndarray) -> np.ndarray:
    centred = x - x.mean()
    return centred @ curves / (centred @ centred or np.inf)


def _damping(x: np.ndarray, curves: np.ndarray) -> float:
    """Return the fraction of its past slope that the trend keeps, judged by trial forecasts."""
    agreement = size = 0.0
    for origin in _ORIGINS:
        ahead = slice(origin + 1, origin + 1 + _HORIZON)
        expected = np.outer(x[ahead] - x[origin], _slopes(x[: origin + 1], curves[: origin + 1]))
        agreement += np.sum(expected * (curves[ahead] - curves[origin]))
        size += np.sum(expected**2)
    # A late jump must not pass for a slope, so the latest slope bounds the overall one.
    late, overall = _slopes(x[-_HORIZON:], curves[-_HORIZON:]), _slopes(x, curves)
    kept = min(agreement / (size or np.inf), late @ overall / (overall @ overall or np.inf))
    return float(np.clip(kept, 0, 1))


def _read(feature: Feature, by_bin: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return a function of the feature's bins (bins, outputs) at the rows."""
    bins = np.arange(feature.n_bins)
    return np.transpose([np.interp(feature.positions[rows], bins, column) for column in by_bin.T])


def _future_slope(effects: np.ndarray, trends: Trends, rows: np.ndarray) -> np.ndarray:
    """Return the slope at which the trend goes on after these rows, along the first feature."""
    rows = rows[np.linspace(0, len(rows) - 1, _N_PERIODS).astype(np.intp)]
    curves = np.sum([_read(feature, effects[cut], rows) for feature, cut in trends], axis=0)
    first, _ = trends[0]
    x = _read(first, first.line[:, None], rows)[:, 0]
    return _damping(x, curves) * _slopes(x, curves)


def _as_forecast(effects: np.ndarray, trends: Trends, rows: np.ndarray) -> np.ndarray:
    """Return the effects with the trend extrapolated after these rows, as the final model's is."""
    slope, effects = _future_slope(effects, trends, rows), effects.copy()
    for index, (feature, cut) in enumerate(trends):
        first, last = feature.positions[rows[[0, -1]]]
        ahead = np.flatnonzero((np.arange(len(feature.knots)) - last) * (last - first) > 0)
        rise = feature.line[ahead, None] - _read(feature, feature.line[:, None], rows[-1:])
        effects[cut][ahead] = _read(feature, effects[cut], rows[-1:])
        if index == 0:  # the first feature carries the whole slope
            effects[cut][ahead] += rise * slope
    return effects


def with_damped_trend(
    model: Additive, features: Sequence[Feature], times: np.ndarray | None, latest: slice
) -> Additive:
    """Return the model with one damped line to extrapolate all the trend's features.

    The first fold, whose rows are `latest`, is then forecast in the same way.
    """
    bins = first_bins(features)
    finest_first = sorted(enumerate(features), key=lambda pair: -len(pair[1].knots))
    trends = [(f, slice(bins[k], bins[k + 1])) for k, f in finest_first if f.is_trend]
    if times is None or not trends:
        return model
    is_known = np.all(
        [feature.positions <= len(feature.knots) - 1 for feature, _ in trends], axis=0
    )
    rows = np.flatnonzero(is_known)[np.argsort(times[is_known], kind="stable")]
    earlier = rows[rows >= latest.stop]
    if not len(earlier):
        return model
    line_effects = model.line_effects.copy()
    for _, cut in trends:
        line_effects[cut] = 0
    finest, cut = trends[0]
    line_effects[cut] = np.outer(finest.line, _future_slope(model.effects, trends, rows))
    before, *others = model.fold_effects
    after, out_of_fold = _as_forecast(before, trends, earlier), model.out_of_fold.copy()
    for feature, cut in trends:
        out_of_fold[latest] += _read(feature, (after - before)[cut], np.arange(latest.stop))
    return replace(
        model, line_effects=line_effects, fold_effects=[after, *others], out_of_fold=out_of_fold
    )
