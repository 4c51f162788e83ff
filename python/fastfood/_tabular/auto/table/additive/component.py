"""The additive model as a component of a table's model. The other candidates build on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastfood._data.data import Data
from fastfood._tabular.auto.selection.blend import blend
from fastfood._tabular.auto.selection.scoring import without_period_errors
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.table.draft import Draft, TableLayout
from fastfood._tabular.auto.table.features.feature import Feature, first_bins, positions_in
from fastfood._tabular.auto.table.other_rows import Locator, sum_rows
from fastfood._tabular.auto.task import Task

from .solver import Additive, fit_additive
from .trend import with_damped_trend


@dataclass(frozen=True)
class AdditiveComponent:
    """An additive model's scores, times a factor, plus a shift."""

    layout: TableLayout
    features: list[Feature]  # those of the pairs, and then the others that it accepts
    model: Additive
    factor: float = 1.0
    shift: np.ndarray | float = 0.0

    @staticmethod
    def accepts(feature: Feature) -> bool:
        return feature.is_additive

    @staticmethod
    def fit(
        task: Task, layout: TableLayout, validation: Validation, others: Data | None = None
    ) -> AdditiveComponent | None:
        """Fit it on the sample, and on `others`, the rows beyond that."""
        features = layout.inputs.pair_features + layout.accepted_by(AdditiveComponent.accepts)
        if not features:
            return None
        batch, folds = validation.batch, validation.folds()
        beyond = partial(sum_rows, others, Locator.of(task, layout, features)) if others else None
        model = fit_additive(task, features, positions_in(features), batch, folds, beyond)
        return AdditiveComponent(
            layout, features, with_damped_trend(model, features, batch.times, folds[0])
        )

    @property
    def out_of_fold(self) -> np.ndarray:
        if self.factor == 1 and not np.any(self.shift):
            return self.model.out_of_fold
        return self.factor * self.model.out_of_fold + self.shift

    def calibrated(self, task: Task, validation: Validation) -> AdditiveComponent:
        """Return the component with the factor and the shift that suit its out-of-fold scores."""
        scores = without_period_errors(
            task.objective, self.model.out_of_fold, replace(validation, given=None)
        )
        calibration = blend(task.objective, [scores], validation.batch)
        return replace(self, factor=float(calibration.factors[0]), shift=calibration.bias)

    def fixed_effects(self, validation: Validation) -> AdditiveComponent | None:
        """Return the effects of monotone columns and of the trend, which other models keep."""
        is_fixed = [bool(feature.monotone) or feature.is_trend for feature in self.features]
        if not any(is_fixed):
            return None
        mask = np.repeat(is_fixed, [feature.n_bins for feature in self.features])[:, None]
        rows, no_bias = positions_in(self.features), np.zeros_like(self.model.bias)
        fold_effects = [effects * mask for effects in self.model.fold_effects]
        pairs = zip(validation.folds(), fold_effects, strict=True)
        model = replace(
            self.model,
            effects=self.model.effects * mask,
            line_effects=self.model.line_effects * mask,
            bias=no_bias,
            out_of_fold=np.vstack([rows.take(fold).times(effects) for fold, effects in pairs]),
            fold_effects=fold_effects,
            fold_biases=[no_bias] * len(fold_effects),
        )
        return replace(self, model=model, factor=1.0, shift=0.0)

    def mean_of_folds(self, count: int) -> AdditiveComponent:
        """Return the mean of the first folds' models."""
        effects = np.mean(self.model.fold_effects[:count], axis=0)
        bias = np.mean(self.model.fold_biases[:count], axis=0)
        return replace(self, model=replace(self.model, effects=effects, bias=bias))

    def scores(self, fold: int | None) -> np.ndarray:
        """Score the whole sample with one fold's model or, for None, with the final one."""
        model = self.model
        effects = model.effects if fold is None else model.fold_effects[fold]
        bias = model.bias if fold is None else model.fold_biases[fold]
        return self.factor * (positions_in(self.features).times(effects) + bias) + self.shift

    def strengths_of(self, features: list[Feature], fold: int | None = None) -> np.ndarray:
        """Return each feature's `Additive.strengths`, or its column's greatest if it has none."""
        strengths = self.model.strengths(self.features, fold)
        by_index = dict(zip((feature.index for feature in self.features), strengths, strict=True))
        columns = np.array([feature.column for feature in self.features])
        return np.array(
            [by_index.get(f.index, strengths[columns == f.column].max(initial=0)) for f in features]
        )

    def add_to(self, draft: Draft, factor: float) -> None:
        n_pairs = len(self.layout.inputs.pair_features)
        start, scale = first_bins(self.features)[n_pairs], factor * self.factor
        bins = self.layout.bins_of(self.features[n_pairs:])
        draft.pair_effects += scale * self.model.effects[:start]
        draft.effects[bins] += scale * self.model.effects[start:]
        draft.line_effects[bins] += scale * self.model.line_effects[start:]
        draft.bias += scale * self.model.bias + factor * self.shift
