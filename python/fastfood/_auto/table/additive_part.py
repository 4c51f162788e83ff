"""The additive model as a part of a table's model, on which the other candidates build."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._learning.data import Data
from ..blend import blend
from ..scoring import levelled
from ..task import Task
from ..validation import Validation
from .additive import Additive, fit_additive
from .draft import Draft, Layout
from .fields import Field, first_slots, positions_in
from .other_rows import Locator, sum_rows
from .trend import with_damped_trend


@dataclass(frozen=True)
class AdditivePart:
    """An additive model's scores, times a factor, plus a shift."""

    layout: Layout
    fields: list[Field]  # those of the pairs, and then the others that it accepts
    model: Additive
    factor: float = 1.0
    shift: np.ndarray | float = 0.0

    @staticmethod
    def accepts(field: Field) -> bool:
        return field.is_additive

    @staticmethod
    def fit(
        task: Task, layout: Layout, validation: Validation, others: Data | None = None
    ) -> AdditivePart | None:
        """Fit it on the sample, and on `others`, the rows beyond that."""
        fields = layout.inputs.pair_fields + layout.accepted_by(AdditivePart.accepts)
        if not fields:
            return None
        part, folds = validation.part, validation.folds()
        beyond = partial(sum_rows, others, Locator.of(task, layout, fields)) if others else None
        model = fit_additive(task, fields, positions_in(fields), part, folds, beyond)
        return AdditivePart(layout, fields, with_damped_trend(model, fields, part.times, folds[0]))

    @property
    def out_of_fold(self) -> np.ndarray:
        if self.factor == 1 and not np.any(self.shift):
            return self.model.out_of_fold
        return self.factor * self.model.out_of_fold + self.shift

    def calibrated(self, task: Task, validation: Validation) -> AdditivePart:
        """Return the part with the factor and the shift that suit its out-of-fold scores."""
        scores = levelled(task.objective, self.model.out_of_fold, replace(validation, given=None))
        found = blend(task.objective, [scores], validation.part)
        return replace(self, factor=float(found.factors[0]), shift=found.bias)

    def fixed_part(self, validation: Validation) -> AdditivePart | None:
        """Return the effects of monotone columns and of the trend, which others take as given."""
        is_fixed = [bool(field.monotone) or field.is_trend for field in self.fields]
        if not any(is_fixed):
            return None
        mask = np.repeat(is_fixed, [field.n_slots for field in self.fields])[:, None]
        rows, no_bias = positions_in(self.fields), np.zeros_like(self.model.bias)
        fold_effects = [own * mask for own in self.model.fold_effects]
        pairs = zip(validation.folds(), fold_effects, strict=True)
        model = replace(
            self.model,
            effects=self.model.effects * mask,
            line_effects=self.model.line_effects * mask,
            bias=no_bias,
            out_of_fold=np.vstack([rows.take(fold).times(own) for fold, own in pairs]),
            fold_effects=fold_effects,
            fold_biases=[no_bias] * len(fold_effects),
        )
        return replace(self, model=model, factor=1.0, shift=0.0)

    def scores(self, fold: int | None) -> np.ndarray:
        """Return all the sample's scores, from the model without that fold or with all of them."""
        model = self.model
        effects = model.effects if fold is None else model.fold_effects[fold]
        bias = model.bias if fold is None else model.fold_biases[fold]
        return self.factor * (positions_in(self.fields).times(effects) + bias) + self.shift

    def strengths_of(self, fields: list[Field], fold: int | None = None) -> np.ndarray:
        """Return the deviation of each field's effect, in the model without that fold or with all.

        A field that is not among its own gets the greatest of its column's.
        """
        strengths = self.model.strengths(self.fields, fold)
        own = dict(zip(map(id, self.fields), strengths, strict=True))
        columns = np.array([field.column for field in self.fields])
        return np.array(
            [own.get(id(f), strengths[columns == f.column].max(initial=0)) for f in fields]
        )

    def add_to(self, draft: Draft, factor: float) -> None:
        n_pairs = len(self.layout.inputs.pair_fields)
        start, own_factor = first_slots(self.fields)[n_pairs], factor * self.factor
        slots = self.layout.slots_of(self.fields[n_pairs:])
        draft.pair_effects += own_factor * self.model.effects[:start]
        draft.effects[slots] += own_factor * self.model.effects[start:]
        draft.line_effects[slots] += own_factor * self.model.line_effects[start:]
        draft.bias += own_factor * self.model.bias + factor * self.shift
