"""Joins the additive part and the bags of waves into the one table that libmckernel evaluates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import _binding
from .additive import Additive
from .fields import Field, first_slots
from .inputs import Inputs
from .product import Product
from .waves import Bag

_REACH = 3.0  # times its training range, for which a number's line goes on at either end


def untrained_table(
    columns: Sequence[_binding.CodedColumn], inputs: Inputs, n_outputs: int
) -> _binding.Table:
    """Return the table that gives a row's positions and coordinates, and no outputs yet."""
    table = _binding.Table.untrained(columns, inputs.derivations, inputs.fields, n_outputs)
    return replace(table, coordinates=np.concatenate(coordinates(inputs.fields)))


def coordinates(fields: Sequence[Field]) -> list[np.ndarray]:
    """Return each field's line in the input's own units, which the columns of an image share."""
    spreads = np.array(
        [
            np.ptp(field.knots) / np.ptp(field.line[:-1]) if field.line.any() else 0
            for field in fields
        ]
    )
    spreads = np.maximum(spreads / (spreads.max() or 1.0), 1e-12)
    return [spread * field.line for spread, field in zip(spreads, fields, strict=True)]


def _pair_terms(
    inputs: Inputs, effects: np.ndarray
) -> tuple[list[_binding.Derivation], np.ndarray]:
    """Return the look-up terms of the pairs, and the constant that is left over.

    The pairs' score enters the model as a line, so each pair's look-up can give its share of the
    outputs directly.
    """
    n_outputs = effects.shape[1]
    if not inputs.pair_fields:
        return [], np.zeros(n_outputs)
    slopes = np.zeros((inputs.pairs[0].values.shape[1], n_outputs))
    constant = np.zeros(n_outputs)
    for field, (low, high, _) in zip(
        inputs.pair_fields, effects.reshape(-1, 3, n_outputs), strict=True
    ):
        slopes[field.input] = (high - low) / np.ptp(field.knots)
        constant += low - slopes[field.input] * field.knots[0]
    return [
        replace(pair, values=pair.values @ slopes, is_term=True) for pair in inputs.pairs
    ], constant


def _has_outer_knots(field: Field) -> bool:
    return field.input == field.column and bool(field.line.any())


def _stored_slots(fields: Sequence[Field]) -> tuple[np.ndarray, np.ndarray]:
    """Return the learnt slot that each stored slot copies, and which are outer knots.

    The second array has the field's number for an outer knot, and -1 elsewhere.
    """
    sources, outer = [], []
    for place, (field, first) in enumerate(zip(fields, first_slots(fields).tolist(), strict=False)):
        *knots, gaps = range(first, first + field.n_slots)
        if _has_outer_knots(field):
            sources += [knots[0], *knots, knots[-1], gaps]
            outer += [place, *[-1] * len(knots), place, -1]
        else:
            sources += [*knots, gaps]
            outer += [-1] * field.n_slots
    return np.array(sources), np.array(outer)


def with_outer_knots(
    table: _binding.Table, fields: Sequence[Field], line_effects: np.ndarray
) -> _binding.Table:
    """Give each number and time a far knot at either end.

    Its line goes on to there, and all else stays flat. So a trend continues, while a wild cell
    cannot give a wild prediction.
    """
    (sources, outer), stored = _stored_slots(fields), []
    effects = table.effects[sources]
    for place, (field, first) in enumerate(zip(fields, first_slots(fields).tolist(), strict=False)):
        knots, reach = field.knots, _REACH * np.ptp(field.knots)
        if _has_outer_knots(field):
            lines = line_effects[first : first + len(knots)]
            below = (lines[0] - lines[1]) * min(reach / (knots[1] - knots[0]), 1e6)
            above = (lines[-1] - lines[-2]) * min(reach / (knots[-1] - knots[-2]), 1e6)
            effects[outer == place] += [below, above]
            knots = np.concatenate([knots[:1] - reach, knots, knots[-1:] + reach])
        stored.append(_binding.TableField(field.input, knots, field.is_ordered))
    return replace(
        table,
        fields=stored,
        effects=effects,
        coordinates=table.coordinates[sources],
        phases=table.phases[:, sources],
    )


def with_spread(
    table: _binding.Table,
    fields: Sequence[Field],
    spread: _binding.TableSpread,
    far_rises: np.ndarray,
) -> _binding.Table:
    """Return the table with the spread of its errors attached.

    `far_rises` (fields, outputs) are added to the log scales at each field's outer knots.
    """
    sources, outer = _stored_slots(fields)
    effects = spread.effects[sources]
    effects[outer >= 0] += far_rises[outer[outer >= 0], :, None]
    return replace(table, spread=replace(spread, effects=effects))


def assemble(
    untrained: _binding.Table,
    inputs: Inputs,
    additive: Additive,
    factor: float,
    bags: Sequence[tuple[float, Bag | Product]],
) -> tuple[_binding.Table, np.ndarray]:
    """Return the blended table and its bias.

    Their outputs are `factor` times the additive part's, plus each bag's mean times its own factor.
    """
    n_pair_slots = sum(field.n_slots for field in inputs.pair_fields)
    terms, bias = _pair_terms(inputs, factor * additive.effects[:n_pair_slots])
    bias += factor * additive.bias
    phases, weights = [untrained.phases], [untrained.weights]
    for own_factor, bag in bags:
        share = own_factor / len(bag.members)
        for member in bag.members:
            phases.append(member.phases)
            weights.append(member.weights * (share / np.sqrt(len(member.phases) * _binding.TILE)))
            bias += share * member.bias
    table = replace(
        untrained,
        derivations=[*inputs.derivations, *(terms if factor else [])],
        effects=factor * additive.effects[n_pair_slots:],
        phases=np.concatenate(phases, dtype=np.float32),
        weights=np.concatenate(weights, axis=1),
    )
    line_effects = factor * additive.line_effects[n_pair_slots:]
    return with_outer_knots(table, inputs.fields, line_effects), bias
