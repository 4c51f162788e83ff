"""The additive model as a part of a table's model, on which the other candidates build."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..blend import blend
from ..task import Task
from ..validation import Validation
from .additive import Additive, fit_additive
from .draft import Draft, Layout
from .fields import Field, first_slots, positions_in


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
        return field.has_lookups

    @staticmethod
    def fit(task: Task, layout: Layout, validation: Validation) -> AdditivePart | None:
        fields = layout.inputs.pair_fields + layout.accepted_by(AdditivePart.accepts)
        if not fields:
            return None
        model = fit_additive(
            task, fields, positions_in(fields), validation.part, validation.folds()
        )
        return AdditivePart(layout, fields, model)

    @property
    def out_of_fold(self) -> np.ndarray:
        return self.factor * self.model.out_of_fold + self.shift

    def calibrated(self, task: Task, validation: Validation) -> AdditivePart:
        """Return the part with the factor and the shift that suit its out-of-fold scores."""
        found = blend(task.objective, [self.model.out_of_fold], validation.part)
        return replace(self, factor=float(found.factors[0]), shift=found.bias)

    def monotone_part(self, validation: Validation) -> AdditivePart | None:
        """Return the effects of the monotone fields alone, which other candidates take as given."""
        is_kept = np.repeat(
            [bool(f.monotone) for f in self.fields], [f.n_slots for f in self.fields]
        )
        if not is_kept.any():
            return None
        rows, mask = positions_in(self.fields), is_kept[:, None]
        pairs = zip(validation.folds(), self.model.fold_effects, strict=True)
        model = replace(
            self.model,
            effects=self.model.effects * mask,
            line_effects=self.model.line_effects * mask,
            bias=np.zeros_like(self.model.bias),
            out_of_fold=np.vstack([rows.take(fold).times(own * mask) for fold, own in pairs]),
        )
        return replace(self, model=model, shift=0.0)

    def strengths_of(self, fields: list[Field]) -> np.ndarray:
        """Return the deviation of each field's effect over the rows, or 0 if it has none."""
        own = dict(zip(map(id, self.fields), self.model.strengths, strict=True))
        return np.array([own.get(id(field), 0.0) for field in fields])

    def add_to(self, draft: Draft, factor: float) -> None:
        n_pairs = len(self.layout.inputs.pair_fields)
        start, own_factor = first_slots(self.fields)[n_pairs], factor * self.factor
        slots = self.layout.slots_of(self.fields[n_pairs:])
        draft.pair_effects += own_factor * self.model.effects[:start]
        draft.effects[slots] += own_factor * self.model.effects[start:]
        draft.line_effects[slots] += own_factor * self.model.line_effects[start:]
        draft.bias += own_factor * self.model.bias + factor * self.shift
