"""Defines what a search returns: the chosen model, and how it scored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _binding
from .._learning.objectives.base import Objective
from .._learning.parts import Part
from .column_scaling import ColumnScaling, Term


@dataclass(frozen=True)
class Result:
    model: _binding.Model  # its outputs are unscaled, but have not yet been through the link
    objective: Objective
    held: Part  # the rows that judged it, with the objective's targets
    held_scores: np.ndarray
    parts: list[tuple[str, float]]  # the candidates, and their shares of the model
    column_scaling: ColumnScaling | None = None  # in which a model of wide rows measures distance
    treatments: dict[int, list[str]] | None = None  # of a table's coded columns
    plain_model: _binding.Model | None = None  # without the term for repeated rows, if it has one


def unscaled_sum(
    objective: Objective,
    model: _binding.Model,
    terms: list[tuple[float, Term]],
    limits: tuple[np.ndarray, np.ndarray] | None = None,
) -> _binding.Model:
    """Add the terms, times their factors, to the model, and undo the scaling of the scores.

    With `limits`, each column is clipped to its lower and upper one.
    """
    added = [term.model(objective.stored_loss, factor) for factor, term in terms]
    if limits:
        for each in (model, *added):
            each.clip_inputs(*limits)
    if not objective.classifies:
        model.set_scaling(target_offset=objective.output_scaler.mean)
        for each in (model, *added):
            each.set_scaling(target_scale=objective.output_scaler.std)
    for each in added:
        model.add(each)
    return model
