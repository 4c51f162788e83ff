"""Features of a table: the bins into which an input is divided, and the prior on their effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastfood import _binding

_KNOT_ROWS = 50_000  # from which knots are chosen
_GREATEST = 1e150  # so that squares stay finite
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 1e-6, 1e-12  # relative
_MAX_CLUSTER = 1e-3  # of the gaps on both sides
_MIN_LEVEL_ROWS = 3  # for a level to get a bin of its own
_MIN_TAIL_ROWS = 8  # beyond a knot near either end
_SHARE_POWER = 0.2  # 1 would be a random walk over the ranks, which cannot follow a tail
_USUAL_KNOTS = 128  # only a column with fine detail has more
_SLIGHT_STEPS = 0.1  # of the usual ones' deviation
_JUMP_VARIANCE = 4.0  # times the greatest of the other rises'
_MISSING_VARIANCE = 0.5  # beside the line's and the steps' 1
# Floors on an indicator's variance, so that a very rare missing value or level gets no huge prior.
_MIN_MISSING_VARIANCE, _MIN_LEVEL_VARIANCE = 0.01, 0.02


@dataclass(frozen=True)
class Feature(_binding.TableFeature):
    """A feature, with statistics of the training rows. The arrays have a value for each bin.

    Its effect is a multiple of `line`, plus independent increments between the knots, or
    independent values for the levels. Each of the two has unit variance over the rows.
    """

    column: int  # the coded column that it comes from
    positions: np.ndarray  # of the training rows
    shares: np.ndarray  # of their weight; if it is ordered, among the rows that have a value
    line: np.ndarray  # it is flat beyond the fences, so that a few wild values cannot tilt it
    variance: np.ndarray  # of the rise to each knot, or of the bin's own value
    whole_line: np.ndarray | None = None  # not flattened, if that differs
    name: str = ""  # for the summary
    fourier_positions: np.ndarray | None = None  # on which Fourier features train, if those differ
    # With neither of these it is only a line, for kernel models.
    is_additive: bool = True
    has_phases: bool = True
    is_trend: bool = False  # it follows the order, so new rows will lie beyond its values
    monotone: int = 0  # as its column is
    index: int = -1  # among the table's features, which those of the pairs follow

    @property
    def is_smooth(self) -> bool:
        """Whether some training rows lie between knots."""
        if self.fourier_positions is not None:
            return True
        return self.is_ordered and bool((self.positions != np.floor(self.positions)).any())

    def with_fourier_values(self, values: np.ndarray) -> Feature:
        """Return the feature with other training values, which only Fourier features see."""
        positions = _binding.locate(values.astype(np.float64), self.knots, True)
        return replace(self, fourier_positions=positions)

    def for_fourier(self) -> Feature:
        return (
            self
            if self.fourier_positions is None
            else replace(self, positions=self.fourier_positions)
        )

    def without_detail(self) -> Feature:
        """Return the feature with slight steps, if they were for fine detail."""
        if not self.is_ordered or len(self.knots) <= _USUAL_KNOTS:
            return self
        rises = _SLIGHT_STEPS**2 * self.variance[:-1] / _detail_factor(len(self.knots))
        variance = np.append(rises, self.variance[-1])
        return replace(self, variance=variance)

    def steps(self, draws: np.ndarray) -> np.ndarray:
        """Turn standard normal draws (bins, n) into n step functions of zero mean."""
        values = np.sqrt(self.variance)[:, None] * draws
        n_main = len(self.knots) if self.is_ordered else self.n_bins
        if self.is_ordered:
            values[:n_main] = values[:n_main].cumsum(axis=0)
        values[:n_main] -= self.shares[:n_main] @ values[:n_main]
        return values


def _detail_factor(n_knots: int) -> float:
    """Return the factor on the variance of the rises, since fine detail rises and falls often."""
    return max(1, n_knots / _USUAL_KNOTS) ** 2


def _shares(positions: np.ndarray, weights: np.ndarray, n_bins: int) -> np.ndarray:
    bins = positions.astype(np.intp)
    far = weights * (positions - bins)
    sums = np.bincount(bins, weights - far, n_bins) + np.bincount(bins + 1, far, n_bins + 1)[:-1]
    return sums / sums.sum()


def without_rounding(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Make values equal that differ only by rounding, as `ordered`, a sorted sample of them, shows.

    They lie in a cluster that is tiny beside their size, and beside the gaps around it.
    """
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    gaps, extent = np.diff(distinct), distinct[-1] - distinct[0]
    if 0 < extent <= 4 * np.spacing(abs(distinct).max()):
        return np.where(abs(values - distinct[0]) <= 2 * extent, distinct[0], values)
    breaks = np.flatnonzero(gaps > _SINGLE_ROUNDING * extent)
    firsts, lasts = np.append(0, breaks + 1), np.append(breaks, len(gaps))
    lows, highs = distinct[firsts], distinct[lasts]
    room = np.minimum(np.append(np.inf, gaps[breaks]), np.append(gaps[breaks], np.inf))
    # Beside one wild value, all the ordinary ones look like a cluster.
    is_bulk = lasts - firsts + 1 > max(2, len(distinct) / 2)
    sizes = np.maximum(abs(lows), min(1, extent))
    errors = sizes * np.where(is_bulk, _DOUBLE_ROUNDING, _SINGLE_ROUNDING)
    is_rounding = (lows < highs) & (
        highs - lows < np.minimum(errors, _MAX_CLUSTER * room).clip(max=1)
    )
    if not (len(breaks) and is_rounding.any()):
        return values
    lows, highs = lows[is_rounding], highs[is_rounding]
    nearest = np.searchsorted(lows, values, "right").clip(1) - 1
    return np.where((lows[nearest] <= values) & (values <= highs[nearest]), lows[nearest], values)


def _fences(ordered: np.ndarray) -> tuple[float, float]:
    """Return the bounds beyond which a value is an outlier: the bulk's width beyond the bulk."""
    low, high = ordered[len(ordered) // 100], ordered[-1 - len(ordered) // 100]
    return (2 * low - high, 2 * high - low) if low < high else (-np.inf, np.inf)


def _choose_knots(ordered: np.ndarray, limit: int) -> np.ndarray:
    """Choose a number's knots: every value if they are few, and otherwise quantiles.

    A frequent value gets its neighbours for knots too, so that it can differ from them as a level
    would. Towards the ends the knots hold ever fewer rows, since rare events are often there.
    """
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
    values, counts = ordered[starts], np.diff(starts, append=len(ordered))
    if len(values) <= 1.5 * limit:  # the tails' and frequent values' knots would add as many
        return values
    if limit <= 2:
        return values[[0, -1]]
    share = len(ordered) / limit
    frequent = np.flatnonzero(counts > 2 * share)
    ranks = np.cumsum(np.minimum(counts, share))
    chosen = np.searchsorted(ranks, np.linspace(0, ranks[-1], limit))
    depths = (share / 2.0 ** np.arange(1, 1 + limit // 6)).astype(np.intp)
    depths = depths[depths >= _MIN_TAIL_ROWS]
    tails = np.searchsorted(values, ordered[np.append(depths, -1 - depths)])
    candidates = np.concatenate([chosen, tails, frequent - 1, frequent, frequent + 1])
    return values[np.unique(candidates.clip(0, len(values) - 1))]


def _standardised(at_knots: np.ndarray, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the standardised straight line over the bins, with 0 for missing values."""
    if at_knots[0] == at_knots[-1]:
        return np.zeros(len(at_knots) + 1)
    at_knots = (at_knots - at_knots[0]) / (at_knots[-1] - at_knots[0])
    values = np.interp(positions, np.arange(len(at_knots)), at_knots)
    mean = np.average(values, weights=weights)
    deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    return np.append((at_knots - mean) / max(deviation, 1e-6), 0)


def number_feature(
    input: int,
    column: int,
    values: np.ndarray,
    weights: np.ndarray,
    max_knots: int,
    jumps: Sequence[tuple[float, float]] = (),
) -> Feature | None:
    """Return an ordered feature, or None if the input never varies.

    Each of the `jumps` is a pair of values between which the target is known to change at once.
    """
    values, is_known = np.clip(values, -_GREATEST, _GREATEST, dtype=float), ~np.isnan(values)
    known = values[is_known]
    if not len(known):
        return None
    sample = np.sort(known[:: 1 + len(known) // _KNOT_ROWS])
    values, ordered = without_rounding(values, sample), without_rounding(sample, sample)
    known = values[is_known]
    ends = [known.min(), known.max()]
    if is_known.all() and ends[0] == ends[1]:
        return None
    brackets = without_rounding(np.array(jumps, float).reshape(-1, 2), sample)
    jumps = [(low, high) for low, high in brackets if low < high]
    fences = np.clip(_fences(ordered), *ends)
    knots = np.unique(np.concatenate([_choose_knots(ordered, max_knots), ends]))
    if len(knots) > 1 and not np.isin(known, knots).all():
        knots = np.union1d(knots, fences)
        for low, high in jumps:  # where every value is a knot, none must be lost
            knots = np.union1d(knots[(knots < low) | (knots > high)], [low, high])
    positions = _binding.locate(values, knots, True)
    known_positions, known_weights = positions[is_known], weights[is_known]
    shares = _shares(known_positions, known_weights, len(knots) + 1)
    line = _standardised(knots.clip(*fences), known_positions, known_weights)
    whole_line = (
        _standardised(knots, known_positions, known_weights) if (fences != ends).any() else None
    )

    # A rise varies the more, the greater the share of the rows that it passes.
    variance = np.zeros(len(knots) + 1)
    if len(knots) > 2:
        below, passed = shares[:-2].cumsum(), (shares[:-2] + shares[1:-1]) ** _SHARE_POWER
        variance[1:-1] = passed / max(passed @ (below * (1 - below)), 1e-6)
        variance *= _detail_factor(len(knots))
        at_jumps = np.searchsorted(knots, [high for _, high in jumps]).clip(max=len(knots) - 1)
        variance[at_jumps] = _JUMP_VARIANCE * variance.max()
    if missing_share := weights[~is_known].sum() / weights.sum():
        variance[-1] = _MISSING_VARIANCE / max(
            missing_share * (1 - missing_share), _MIN_MISSING_VARIANCE
        )
    name = "line and steps" if len(knots) > 2 else "line"
    return Feature(input, knots, True, column, positions, shares, line, variance, whole_line, name)


def line_feature(input: int, values: np.ndarray, weights: np.ndarray) -> Feature | None:
    """Return a feature that is only a straight line, of an input that belongs to no one column."""
    knots = np.array([values.min(), values.max()], np.float64)
    if knots[0] == knots[1]:
        return None
    positions = _binding.locate(values, knots, True)
    shares = _shares(positions, weights, 3)
    line = _standardised(knots, positions, weights)
    return Feature(input, knots, True, -1, positions, shares, line, np.zeros(3))


def level_feature(
    column: int, codes: np.ndarray, weights: np.ndarray, limit: int
) -> Feature | None:
    """Return a feature with a bin for each common level, or None if one level holds all rows."""
    counts = np.bincount(codes[codes >= 0].astype(np.intp), minlength=1)
    commonest = np.argsort(-counts, kind="stable")[:limit]
    least = _MIN_LEVEL_ROWS if np.count_nonzero(counts) > limit // 4 else 1
    knots = np.sort(commonest[: max(1, np.sum(counts[commonest] >= least))]).astype(float)
    positions = _binding.locate(codes, knots, False)
    shares = _shares(positions, weights, len(knots) + 2)
    if np.count_nonzero(shares) < 2:
        return None
    variance = (shares > 0) / max(1 - shares @ shares, _MIN_LEVEL_VARIANCE)
    no_line = np.zeros(len(shares))
    return Feature(
        column, knots, False, column, positions, shares, no_line, variance, name="levels"
    )


def constant_feature(n_rows: int) -> Feature:
    """Return a feature that has no effect, for a table in which no column varies."""
    positions, nothing = np.zeros(n_rows, np.float32), np.zeros(2)
    return Feature(0, np.zeros(1), True, 0, positions, np.array([1.0, 0]), nothing, nothing)


def in_order(features: Sequence[Feature]) -> list[Feature]:
    """Put smooth features first and levels last, as the look-ups want them."""
    return sorted(features, key=lambda feature: (not feature.is_smooth, not feature.is_ordered))


def first_bins(features: Sequence[Feature]) -> np.ndarray:
    return np.cumsum([0, *(feature.n_bins for feature in features)])


def n_smooth_of(features: Sequence[Feature]) -> int:
    """Return how many of the first features need interpolating."""
    return max((k + 1 for k, feature in enumerate(features) if feature.is_smooth), default=0)


def positions_in(features: Sequence[Feature]) -> _binding.Positions:
    """Return the training rows' positions in the features."""
    values = np.column_stack([feature.positions for feature in features])
    return _binding.Positions(values, first_bins(features), n_smooth_of(features))
