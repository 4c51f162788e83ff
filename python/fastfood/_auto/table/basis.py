"""The additive part's parameters, and the functions over the slots that they multiply."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .fields import Field, first_slots
from .monotone import constrained_solution

LINE, STEPS, LEVELS, INTERCEPT = range(4)  # kinds of block, each of which has one prior variance
_CLEARLY_BETTER = 1.1  # the ratio of two lines' covariances with the targets


def _better_line(field: Field, target_sums: np.ndarray) -> np.ndarray:
    """Return the field's line with its tails clipped, if that fits clearly better than whole.

    A heavy tail may follow the line as the bulk does, or may be wild cells that hide it.
    """
    if field.whole_line is None:
        return field.line
    fenced, whole = (np.linalg.norm(line @ target_sums) for line in (field.line, field.whole_line))
    return field.line if fenced > _CLEARLY_BETTER * whole else field.whole_line


class Basis:
    """The parameters of all the fields. The first is the intercept."""

    def __init__(self, fields: Sequence[Field], target_sums: np.ndarray) -> None:
        """Build each field's basis. `target_sums` holds each slot's sum of the centred targets."""
        self.matrices: list[np.ndarray] = []
        sizes, kinds, slots = [], [], first_slots(fields)
        for index, field in enumerate(fields):
            blocks = [(INTERCEPT, np.ones((field.n_slots, 1)))] if index == 0 else []
            if field.line.any():
                line = _better_line(field, target_sums[slots[index] : slots[index + 1]])
                blocks.append((LINE, line[:, None]))
            steps, varies = field.steps(np.eye(field.n_slots)), field.variance > 0
            if field.is_ordered:
                blocks.append((STEPS, steps[:, :-1][:, varies[:-1]]))
                blocks.append((LINE, steps[:, -1:][:, varies[-1:]]))
            else:
                blocks.append((LEVELS, steps[:, varies]))
            self.matrices.append(np.hstack([matrix for _, matrix in blocks]))
            kinds += [kind for kind, matrix in blocks if matrix.size]
            sizes += [matrix.shape[1] for _, matrix in blocks if matrix.size]
        self.kinds = np.array(kinds)
        self.blocks = np.repeat(np.arange(len(sizes)), sizes)
        parameters = np.cumsum([0, *(matrix.shape[1] for matrix in self.matrices)])
        self._slots = list(map(slice, slots, slots[1:]))
        self._parameters = list(map(slice, parameters, parameters[1:]))
        self._rises = np.zeros((0, parameters[-1]))  # between knots, where they may not be negative
        for field, matrix, own in zip(fields, self.matrices, self._parameters, strict=True):
            if field.monotone:
                rises = np.zeros((len(field.knots) - 1, parameters[-1]))
                rises[:, own] = field.monotone * np.diff(matrix[:-1], axis=0)
                self._rises = np.vstack([self._rises, rises])

    def solve(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solve the equations of that Cholesky factor, within any constraints."""
        return constrained_solution(factor, lapack.dpotrs(factor, right)[0], self._rises)

    def to_parameters(self, by_slot: np.ndarray) -> np.ndarray:
        pairs = zip(self.matrices, self._slots, strict=True)
        return np.vstack([matrix.T @ by_slot[slots] for matrix, slots in pairs])

    def to_slots(self, by_parameter: np.ndarray) -> np.ndarray:
        pairs = zip(self.matrices, self._parameters, strict=True)
        return np.vstack([matrix @ by_parameter[own] for matrix, own in pairs])

    def gram_from_slots(self, by_slot: np.ndarray) -> np.ndarray:
        """Take `Positions.gram` to this basis. Only its lower triangle is complete."""
        return self.to_parameters(self.to_parameters(by_slot).T)
