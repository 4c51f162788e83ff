"""A table's model while candidates are written into it, and the table that is stored."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _binding
from ..column_scaling import Term
from ..task import Task
from .fields import Field, first_slots
from .inputs import Inputs
from .monotone import made_monotone

_REACH = 3.0  # times its training range, for which a number's line goes on at either end


@dataclass(frozen=True)
class Layout:
    """All of a table's model that does not depend on the candidates: its columns and fields."""

    columns: Sequence[_binding.ColumnSpec]
    inputs: Inputs
    n_outputs: int

    @property
    def fields(self) -> list[Field]:
        return self.inputs.fields

    def accepted_by(self, accepts: Callable[[Field], bool]) -> list[Field]:
        return list(filter(accepts, self.fields))

    @property
    def n_wave_slots(self) -> int:
        """The slots of the first fields, which have phases."""
        return sum(field.n_slots for field in self.fields if field.has_phases)

    def slots_of(self, fields: Sequence[Field]) -> np.ndarray:
        """Return the numbers, among all the slots, of those of some of the fields."""
        is_wanted = np.isin(list(map(id, self.fields)), list(map(id, fields)))
        return np.flatnonzero(np.repeat(is_wanted, [field.n_slots for field in self.fields]))

    @cached_property
    def coordinates(self) -> list[np.ndarray]:
        """Each field's line in the input's own units, which the columns of an image share."""
        units = np.array(
            [
                np.ptp(field.knots) / np.ptp(field.line[:-1]) if field.line.any() else 0
                for field in self.fields
            ]
        )
        units = np.maximum(units / (units.max() or 1.0), 1e-12)
        units *= [
            not (field.monotone or field.is_trend) for field in self.fields
        ]  # as KernelPart accepts
        return [unit * field.line for unit, field in zip(units, self.fields, strict=True)]

    @cached_property
    def untrained(self) -> _binding.Table:
        derivations = self.inputs.derivations
        table = _binding.Table.untrained(self.columns, derivations, self.fields, self.n_outputs)
        return replace(table, coordinates=np.concatenate(self.coordinates))

    @cached_property
    def locator(self) -> _binding.Model:
        """A model that gives any row's positions and coordinates."""
        return self.untrained.model()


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


def stored_slots(fields: Sequence[Field]) -> tuple[np.ndarray, np.ndarray]:
    """Return the learnt slot that each stored slot copies, and which are outer knots.

    The second array has the field's number for an outer knot, and -1 elsewhere.
    """
    sources, outer = [], []
    for place, (field, first) in enumerate(zip(fields, first_slots(fields).tolist(), strict=False)):
        *knots, missing = range(first, first + field.n_slots)
        if _has_outer_knots(field):
            sources += [knots[0], *knots, knots[-1], missing]
            outer += [place, *[-1] * len(knots), place, -1]
        else:
            sources += [*knots, missing]
            outer += [-1] * field.n_slots
    return np.array(sources), np.array(outer)


def _with_outer_knots(
    table: _binding.Table, fields: Sequence[Field], line_effects: np.ndarray, max_rise: float
) -> _binding.Table:
    """Give each number and time a far knot at either end.

    Its line goes on to there, and all else stays flat. So a trend continues, while a wild cell
    cannot give a wild prediction.
    """
    (sources, outer), stored = stored_slots(fields), []
    effects = table.effects[sources]
    for place, (field, first) in enumerate(zip(fields, first_slots(fields).tolist(), strict=False)):
        knots, reach = field.knots, _REACH * np.ptp(field.knots)
        if _has_outer_knots(field):
            lines = line_effects[first : first + len(knots)]
            # Under a log link a line stops sooner, but a trend has shown that it goes on.
            rise = abs(lines[-1] - lines[0]).max() * _REACH
            reach *= 1 if field.is_trend or rise <= max_rise else max(max_rise / rise, 1e-3)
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
        phases=table.phases[:, sources[sources < table.phases.shape[1]]],
    )


class Draft:
    """The sum of what candidates have written. Effects and phases are by the layout's slots."""

    def __init__(self, layout: Layout, task: Task) -> None:
        self.layout, self._task = layout, task
        n_pair_slots = first_slots(layout.inputs.pair_fields)[-1]
        self.pair_effects = np.zeros((n_pair_slots, layout.n_outputs))
        self.effects = np.zeros_like(layout.untrained.effects)
        self.line_effects = np.zeros_like(self.effects)  # what goes on beyond the training values
        self.bias = np.zeros(layout.n_outputs)
        self.kernel_terms: list[tuple[float, Term]] = []  # with their factors
        self._phases = [np.zeros((0, layout.n_wave_slots, _binding.TILE), np.float32)]
        self._weights = [layout.untrained.weights]

    def add_waves(self, waves: _binding.Waves, factor: float) -> None:
        self._phases.append(waves.phases)
        self._weights.append(waves.weights * (factor / np.sqrt(len(waves.phases) * _binding.TILE)))
        self.bias += factor * waves.bias

    @property
    def n_tiles(self) -> int:
        return sum(map(len, self._phases))

    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the phases and the weights of all the waves, as a Table has them."""
        return np.concatenate(self._phases, dtype=np.float32), np.concatenate(self._weights, axis=1)

    def set_waves(self, phases: np.ndarray, weights: np.ndarray) -> None:
        self._phases, self._weights = [phases], [weights]

    def table(self) -> _binding.Table:
        inputs, (phases, weights) = self.layout.inputs, self.waves()
        terms = _pair_terms(inputs, self.pair_effects)[0] if self.pair_effects.any() else []
        table = replace(
            self.layout.untrained,
            derivations=[*inputs.derivations, *terms],
            effects=made_monotone(inputs.fields, self.effects),
            phases=phases,
            weights=weights,
        )
        return _with_outer_knots(
            table,
            inputs.fields,
            made_monotone(inputs.fields, self.line_effects),
            self._task.objective.max_extrapolation,
        )

    def with_bias(self, table: _binding.Table) -> _binding.Model:
        """Return the model of this draft's table, which lacks the kernel terms."""
        model = table.model(self._task.objective.stored_loss, self._task.seed)
        bias = self.bias + _pair_terms(self.layout.inputs, self.pair_effects)[1]
        model.set_weights(model.weights()[0], bias, 0)
        return model

    def scorer(self) -> _binding.Model:
        """Return a model whose outputs are the draft's scores."""
        model = self.with_bias(self.table())
        for factor, term in self.kernel_terms:
            model.add(term.model(model.loss, factor))
        return model
