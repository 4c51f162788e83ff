"""Fields: how one input is divided into slots, and which shapes over them are likely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _binding

_KNOT_ROWS = 50_000  # from which knots are chosen
_GREATEST = 1e150  # so that squares stay finite
_LEAST_LEVEL_ROWS = 3  # for a level to get a slot of its own
_LEAST_TAIL_ROWS = 8  # beyond a knot near either end
_SHARE_POWER = 0.2  # 1 would be a random walk over the ranks, which cannot follow a tail
_USUAL_KNOTS = 128  # only a column with fine detail has more
_JUMP_VARIANCE = 4.0  # times the greatest of the other rises'
_GAP_VARIANCE = 0.5  # beside the line's and the steps' 1
# Floors on an indicator's variance, so that a very rare gap or level gets no huge prior.
_LEAST_GAP_SPREAD, _LEAST_LEVEL_SPREAD = 0.01, 0.02


@dataclass(frozen=True)
class Field(_binding.TableField):
    """A field, with what the training rows showed of it. Those arrays have a value for each slot.

    A function of the input is a multiple of the line, plus independent rises between the knots, or
    independent values for the levels. Each of the two has unit variance over the rows.
    """

    column: int  # the coded column that it comes from
    positions: np.ndarray  # of the training rows
    shares: np.ndarray  # of their weight; for an ordered field, of the rows without gaps
    line: np.ndarray  # it is flat beyond the fences, so that a few wild values cannot tilt it
    variance: np.ndarray  # of the rise to each knot, or of the slot's own value
    whole_line: np.ndarray | None = None  # not flattened, if that differs
    name: str = ""  # for the summary
    wave_positions: np.ndarray | None = None  # on which waves train, if those differ
    # With neither of these it is only a line, for kernel models.
    is_additive: bool = True
    has_phases: bool = True
    is_trend: bool = False  # it follows the order, so new rows will lie beyond its values
    monotone: int = 0  # as its column is

    @property
    def is_smooth(self) -> bool:
        """Whether some training rows lie between knots."""
        if self.wave_positions is not None:
            return True
        return self.is_ordered and bool((self.positions != np.floor(self.positions)).any())

    def with_wave_values(self, values: np.ndarray) -> Field:
        """Return the field with other values of the training rows, for the waves alone."""
        positions = _binding.locate(values.astype(np.float64), self.knots, True)
        return replace(self, wave_positions=positions)

    def for_waves(self) -> Field:
        return self if self.wave_positions is None else replace(self, positions=self.wave_positions)

    def steps(self, draws: np.ndarray) -> np.ndarray:
        """Return the centred functions whose rises or values are `draws` prior deviations."""
        values = np.sqrt(self.variance)[:, None] * draws
        n_main = len(self.knots) if self.is_ordered else self.n_slots
        if self.is_ordered:
            values[:n_main] = values[:n_main].cumsum(axis=0)
        values[:n_main] -= self.shares[:n_main] @ values[:n_main]
        return values


def _shares(positions: np.ndarray, weights: np.ndarray, n_slots: int) -> np.ndarray:
    slots = positions.astype(np.intp)
    far = weights * (positions - slots)
    sums = (
        np.bincount(slots, weights - far, n_slots) + np.bincount(slots + 1, far, n_slots + 1)[:-1]
    )
    return sums / sums.sum()


def _fences(ordered: np.ndarray) -> tuple[float, float]:
    """Return the bounds beyond which a value is further from the bulk than the bulk is wide."""
    low, high = ordered[len(ordered) // 100], ordered[-1 - len(ordered) // 100]
    return (2 * low - high, 2 * high - low) if low < high else (-np.inf, np.inf)


def _choose_knots(ordered: np.ndarray, most: int) -> np.ndarray:
    """Choose a number's knots: every value if they are few, and otherwise quantiles.

    A frequent value gets its neighbours for knots too, so that it can differ from them as a level
    would. Towards the ends the knots hold ever fewer rows, since rare events are often there.
    """
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
    values, counts = ordered[starts], np.diff(starts, append=len(ordered))
    if len(values) <= 1.5 * most:  # the tails' and frequent values' knots would add as many
        return values
    if most <= 2:
        return values[[0, -1]]
    share = len(ordered) / most
    frequent = np.flatnonzero(counts > 2 * share)
    ranks = np.cumsum(np.minimum(counts, share))
    chosen = np.searchsorted(ranks, np.linspace(0, ranks[-1], most))
    depths = (share / 2.0 ** np.arange(1, 1 + most // 6)).astype(np.intp)
    depths = depths[depths >= _LEAST_TAIL_ROWS]
    tails = np.searchsorted(values, ordered[np.append(depths, -1 - depths)])
    places = np.concatenate([chosen, tails, frequent - 1, frequent, frequent + 1])
    return values[np.unique(places.clip(0, len(values) - 1))]


def _standardised(at_knots: np.ndarray, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the function with mean 0 and variance 1 over the rows, and 0 in the slot for gaps."""
    if at_knots[0] == at_knots[-1]:
        return np.zeros(len(at_knots) + 1)
    at_knots = (at_knots - at_knots[0]) / (at_knots[-1] - at_knots[0])
    values = np.interp(positions, np.arange(len(at_knots)), at_knots)
    mean = np.average(values, weights=weights)
    deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    return np.append((at_knots - mean) / max(deviation, 1e-6), 0)


def number_field(
    input: int,
    column: int,
    values: np.ndarray,
    weights: np.ndarray,
    most_knots: int,
    jumps: Sequence[tuple[float, float]] = (),
) -> Field | None:
    """Return an ordered field, or None if the input never varies.

    Each of the `jumps` is a pair of values between which the target is known to change at once.
    """
    values, is_known = np.clip(values, -_GREATEST, _GREATEST, dtype=float), ~np.isnan(values)
    known = values[is_known]
    if not len(known) or (is_known.all() and known.min() == known.max()):
        return None
    ordered = np.sort(known[:: 1 + len(known) // _KNOT_ROWS])
    ends = [known.min(), known.max()]
    fences = np.clip(_fences(ordered), *ends)
    knots = np.unique(np.concatenate([_choose_knots(ordered, most_knots), ends]))
    if len(knots) > 1 and not np.isin(known, knots).all():
        knots = np.union1d(knots, fences)
    for low, high in jumps:
        knots = np.union1d(knots[(knots < low) | (knots > high)], [low, high])
    positions = _binding.locate(values, knots, True)
    own, own_weights = positions[is_known], weights[is_known]
    shares = _shares(own, own_weights, len(knots) + 1)
    line = _standardised(knots.clip(*fences), own, own_weights)
    whole_line = _standardised(knots, own, own_weights) if (fences != ends).any() else None

    # A rise varies the more, the greater the share of the rows that it passes.
    variance = np.zeros(len(knots) + 1)
    if len(knots) > 2:
        below, passed = shares[:-2].cumsum(), (shares[:-2] + shares[1:-1]) ** _SHARE_POWER
        variance[1:-1] = passed / max(passed @ (below * (1 - below)), 1e-6)
        variance *= max(1, len(knots) / _USUAL_KNOTS) ** 2  # fine detail rises and falls often
        variance[np.searchsorted(knots, [high for _, high in jumps])] = (
            _JUMP_VARIANCE * variance.max()
        )
    if gaps := weights[~is_known].sum() / weights.sum():
        variance[-1] = _GAP_VARIANCE / max(gaps * (1 - gaps), _LEAST_GAP_SPREAD)
    name = "line and steps" if len(knots) > 2 else "line"
    return Field(input, knots, True, column, positions, shares, line, variance, whole_line, name)


def line_field(input: int, values: np.ndarray, weights: np.ndarray) -> Field | None:
    """Return a field that is only a straight line, of an input that belongs to no one column."""
    knots = np.array([values.min(), values.max()], np.float64)
    if knots[0] == knots[1]:
        return None
    positions = _binding.locate(values, knots, True)
    shares = _shares(positions, weights, 3)
    line = _standardised(knots, positions, weights)
    return Field(input, knots, True, -1, positions, shares, line, np.zeros(3))


def level_field(column: int, codes: np.ndarray, weights: np.ndarray, most: int) -> Field | None:
    """Return a field with a slot for each common level, or None if one level holds all rows."""
    counts = np.bincount(codes[codes >= 0].astype(np.intp), minlength=1)
    commonest = np.argsort(-counts, kind="stable")[:most]
    least = _LEAST_LEVEL_ROWS if np.count_nonzero(counts) > most // 4 else 1
    knots = np.sort(commonest[: max(1, np.sum(counts[commonest] >= least))]).astype(float)
    positions = _binding.locate(codes, knots, False)
    shares = _shares(positions, weights, len(knots) + 2)
    if np.count_nonzero(shares) < 2:
        return None
    variance = (shares > 0) / max(1 - shares @ shares, _LEAST_LEVEL_SPREAD)
    return Field(
        column,
        knots,
        False,
        column,
        positions,
        shares,
        np.zeros(len(shares)),
        variance,
        name="levels",
    )


def constant_field(n_rows: int) -> Field:
    """Return a field that has no effect, for a table in which no column varies."""
    positions, nothing = np.zeros(n_rows, np.float32), np.zeros(2)
    return Field(0, np.zeros(1), True, 0, positions, np.array([1.0, 0]), nothing, nothing)


def in_order(fields: Sequence[Field]) -> list[Field]:
    """Put smooth fields first and levels last, as the look-ups want them."""
    return sorted(fields, key=lambda field: (not field.is_smooth, not field.is_ordered))


def first_slots(fields: Sequence[Field]) -> np.ndarray:
    return np.cumsum([0, *(field.n_slots for field in fields)])


def n_smooth_of(fields: Sequence[Field]) -> int:
    """Return how many of the first fields need interpolating."""
    return max((k + 1 for k, field in enumerate(fields) if field.is_smooth), default=0)


def positions_in(fields: Sequence[Field]) -> _binding.Positions:
    """Return the training rows' positions in the fields."""
    values = np.column_stack([field.positions for field in fields])
    return _binding.Positions(values, first_slots(fields), n_smooth_of(fields))
