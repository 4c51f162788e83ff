"""Defines what a search returns: the chosen model, and how it scored."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .. import _binding
from .column_scaling import ColumnScaling, Term
from .task import Task


@dataclass(frozen=True)
class Result:
    model: _binding.Model  # in the targets' own units
    held_outputs: np.ndarray  # standardised, for the first rows of the sample while held out
    parts: list[tuple[str, float]]  # the candidates, and their shares of the model
    scaling: np.ndarray  # the offset and scale that turn those outputs into the model's
    column_scaling: ColumnScaling | None = None  # in which a model of wide rows measures distance
    treatments: dict[int, list[str]] = field(default_factory=dict)  # of a table's coded columns
    plain_model: _binding.Model | None = None  # without the term for repeated rows, if it has one


def in_target_units(
    task: Task,
    model: _binding.Model,
    terms: list[tuple[float, Term]],
    scaling: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray] | None = None,
) -> _binding.Model:
    """Add the terms, times their factors, to the model, and undo the targets' standardisation.

    With `limits`, each column is clipped to its lower and upper one.
    """
    added = [term.model(task.loss, factor) for factor, term in terms]
    if limits:
        for each in (model, *added):
            each.clip_inputs(*limits)
    if not task.n_classes:
        model.set_scaling(target_offset=scaling[0])
        for each in (model, *added):
            each.set_scaling(target_scale=scaling[1])
    for each in added:
        model.add(each)
    return model
