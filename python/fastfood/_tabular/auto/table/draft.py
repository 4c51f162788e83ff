"""A table's model under construction, and its conversion to the table that is stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastfood import _binding
from fastfood._tabular.auto.kernel.column_scaling import Term
from fastfood._tabular.auto.task import Task

from .additive.monotone import made_monotone
from .features.feature import Feature, first_bins
from .features.inputs import Inputs

_REACH = 3.0  # times its training range, for which a number's line goes on at either end


@dataclass(frozen=True)
class TableLayout:
    """The columns and features of a table's model, which all the candidates share."""

    columns: Sequence[_binding.ColumnSpec]
    inputs: Inputs
    n_outputs: int

    @property
    def features(self) -> list[Feature]:
        return self.inputs.features

    def accepted_by(self, accepts: Callable[[Feature], bool]) -> list[Feature]:
        return list(filter(accepts, self.features))

    @property
    def n_phased_bins(self) -> int:
        """The bins of the first features, which have phases."""
        return sum(feature.n_bins for feature in self.features if feature.has_phases)

    def bins_of(self, features: Sequence[Feature]) -> np.ndarray:
        """Return the indices of these features' bins among all the bins."""
        is_wanted = np.isin(np.arange(len(self.features)), [feature.index for feature in features])
        return np.flatnonzero(np.repeat(is_wanted, [feature.n_bins for feature in self.features]))

    @cached_property
    def coordinates(self) -> list[np.ndarray]:
        """Each feature's input to kernel models, by bin: its line, in its column's units."""
        units = np.zeros(len(self.features))
        for feature in self.features:
            if feature.line.any():
                units[feature.index] = np.ptp(feature.knots) / np.ptp(feature.line[:-1])
        units = np.maximum(units / (units.max() or 1.0), 1e-12)
        # Kernel models must not see these.
        units[
            [feature.index for feature in self.features if feature.monotone or feature.is_trend]
        ] = 0
        return [units[feature.index] * feature.line for feature in self.features]

    @cached_property
    def untrained(self) -> _binding.Table:
        derivations = self.inputs.derivations
        table = _binding.Table.untrained(self.columns, derivations, self.features, self.n_outputs)
        return replace(table, coordinates=np.concatenate(self.coordinates))

    @cached_property
    def locator(self) -> _binding.TableModel:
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
    if not inputs.pair_features:
        return [], np.zeros(n_outputs)
    slopes = np.zeros((inputs.pairs[0].values.shape[1], n_outputs))
    constant = np.zeros(n_outputs)
    for feature, (low, high, _) in zip(
        inputs.pair_features, effects.reshape(-1, 3, n_outputs), strict=True
    ):
        slopes[feature.input] = (high - low) / np.ptp(feature.knots)
        constant += low - slopes[feature.input] * feature.knots[0]
    terms = [replace(pair, values=pair.values @ slopes, is_term=True) for pair in inputs.pairs]
    return terms, constant


def _has_outer_knots(feature: Feature) -> bool:
    return feature.input == feature.column and bool(feature.line.any())


def stored_bins(features: Sequence[Feature]) -> tuple[np.ndarray, np.ndarray]:
    """Relate the stored bins, which include two outer knots for each number, to the learnt ones.

    Return the learnt bin that each stored bin copies, and the feature's index for each outer knot,
    with -1 for the other bins.
    """
    sources, outer = [], []
    for feature, first in zip(features, first_bins(features).tolist(), strict=False):
        *knots, missing = range(first, first + feature.n_bins)
        if _has_outer_knots(feature):
            sources += [knots[0], *knots, knots[-1], missing]
            outer += [feature.index, *[-1] * len(knots), feature.index, -1]
        else:
            sources += [*knots, missing]
            outer += [-1] * feature.n_bins
    return np.array(sources), np.array(outer)


def _with_outer_knots(
    table: _binding.Table, features: Sequence[Feature], line_effects: np.ndarray, max_rise: float
) -> _binding.Table:
    """Add a distant knot at both ends of each number and time, to which only its line extends.

    So a trend continues beyond the training values, but an outlier cannot give a wild prediction.
    """
    (sources, outer), stored = stored_bins(features), []
    effects = table.effects[sources]
    for feature, first in zip(features, first_bins(features).tolist(), strict=False):
        knots, reach = feature.knots, _REACH * np.ptp(feature.knots)
        if _has_outer_knots(feature):
            lines = line_effects[first : first + len(knots)]
            # Under a log link a line stops sooner, but a trend has shown that it goes on.
            rise = abs(lines[-1] - lines[0]).max() * _REACH
            if rise > max_rise and not feature.is_trend:
                reach *= max(max_rise / rise, 1e-3)
            below = (lines[0] - lines[1]) * min(reach / (knots[1] - knots[0]), 1e6)
            above = (lines[-1] - lines[-2]) * min(reach / (knots[-1] - knots[-2]), 1e6)
            effects[outer == feature.index] += [below, above]
            knots = np.concatenate([knots[:1] - reach, knots, knots[-1:] + reach])
        stored.append(_binding.TableFeature(feature.input, knots, feature.is_ordered))
    return replace(
        table,
        features=stored,
        effects=effects,
        coordinates=table.coordinates[sources],
        phases=table.phases[:, sources[sources < table.phases.shape[1]]],
    )


class Draft:
    """The sum of what candidates have written. Effects and phases are by the layout's bins."""

    def __init__(self, layout: TableLayout, task: Task) -> None:
        self.layout, self._task = layout, task
        n_pair_bins = first_bins(layout.inputs.pair_features)[-1]
        self.pair_effects = np.zeros((n_pair_bins, layout.n_outputs))
        self.effects = np.zeros_like(layout.untrained.effects)
        self.line_effects = np.zeros_like(self.effects)  # what goes on beyond the training values
        self.bias = np.zeros(layout.n_outputs)
        self.kernel_terms: list[tuple[float, Term]] = []  # with their factors
        self._phases = [np.zeros((0, layout.n_phased_bins, _binding.TILE), np.float32)]
        self._weights = [layout.untrained.weights]

    def add_fourier(self, model: _binding.FourierModel, factor: float) -> None:
        self._phases.append(model.phases)
        self._weights.append(model.weights * (factor / np.sqrt(len(model.phases) * _binding.TILE)))
        self.bias += factor * model.bias

    @property
    def n_tiles(self) -> int:
        return sum(map(len, self._phases))

    def fourier(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the phases and the weights of all the Fourier features, as a Table has them."""
        return np.concatenate(self._phases, dtype=np.float32), np.concatenate(self._weights, axis=1)

    def set_fourier(self, phases: np.ndarray, weights: np.ndarray) -> None:
        self._phases, self._weights = [phases], [weights]

    def table(self) -> _binding.Table:
        inputs, (phases, weights) = self.layout.inputs, self.fourier()
        terms = _pair_terms(inputs, self.pair_effects)[0] if self.pair_effects.any() else []
        table = replace(
            self.layout.untrained,
            derivations=[*inputs.derivations, *terms],
            effects=made_monotone(inputs.features, self.effects),
            phases=phases,
            weights=weights,
        )
        return _with_outer_knots(
            table,
            inputs.features,
            made_monotone(inputs.features, self.line_effects),
            self._task.objective.max_extrapolation,
        )

    def with_bias(self, table: _binding.Table) -> _binding.TableModel:
        """Return the model of this draft's table, which lacks the kernel terms."""
        model = table.model(self._task.objective.stored_loss, self._task.seed)
        _, pair_constant = _pair_terms(self.layout.inputs, self.pair_effects)
        model.set_bias(self.bias + pair_constant)
        return model

    def scorer(self) -> _binding.TableModel:
        """Return a model whose outputs are the draft's scores."""
        model = self.with_bias(self.table())
        for factor, term in self.kernel_terms:
            model.add(term.model(model.loss, factor))
        return model
