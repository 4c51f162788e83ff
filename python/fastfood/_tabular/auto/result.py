"""Defines what a search returns: the chosen model, and how it scored."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._losses.base import Objective

from .kernel.column_scaling import ColumnScaling, Term

AnyModel = TypeVar("AnyModel", bound=_binding.Model)


@dataclass(frozen=True)
class Result:
    model: _binding.Model  # its outputs are unscaled, but have not yet been through the link
    objective: Objective
    held_out: Batch  # the rows that judged it, with the objective's targets
    held_out_scores: np.ndarray
    components: list[tuple[str, float]]  # the candidates, and their shares of the model
    column_scaling: ColumnScaling | None = None  # in which a model of wide rows measures distance
    treatments: dict[int, list[str]] | None = None  # of a table's coded columns
    plain_model: _binding.Model | None = None  # without the term for repeated rows, if it has one


def unscaled_sum(
    objective: Objective,
    model: AnyModel,
    terms: list[tuple[float, Term]],
    limits: tuple[np.ndarray, np.ndarray] | None = None,
) -> AnyModel:
    """Add the terms, times their factors, to the model, and undo the scaling of the scores.

    With `limits`, each column is clipped to its lower and upper one.
    """
    added = [kernel.model(objective.stored_loss, factor) for factor, kernel in terms]
    all_terms: list[_binding.Model] = [model, *added]
    for term in all_terms:
        if limits and isinstance(term, _binding.MapModel):
            term.clip_inputs(*limits)
        if not objective.classifies:
            term.set_scaling(target_scale=objective.output_scaler.std)
    if not objective.classifies:
        model.set_scaling(target_offset=objective.output_scaler.mean)
    for term in added:
        model.add(term)
    return model
