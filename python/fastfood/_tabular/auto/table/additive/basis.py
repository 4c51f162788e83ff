"""The additive model's parameters, and the functions over the bins that they multiply."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from fastfood._tabular.auto.table.features.feature import Feature, first_bins

from .monotone import constrained_solution

LINE, STEPS, LEVELS, INTERCEPT = range(4)  # kinds of block, each of which has one prior variance
_CLEARLY_BETTER = 1.1  # the ratio of two lines' covariances with the targets


def _better_line(feature: Feature, target_sums: np.ndarray) -> np.ndarray:
    """Return the feature's line with clipped tails if that fits clearly better, else unclipped.

    A heavy tail may follow the line as the bulk does, or may be outliers that hide it.
    """
    if feature.whole_line is None:
        return feature.line
    fenced, whole = (
        np.linalg.norm(line @ target_sums) for line in (feature.line, feature.whole_line)
    )
    return feature.line if fenced > _CLEARLY_BETTER * whole else feature.whole_line


class Basis:
    """The parameters of all the features. The first is the intercept."""

    def __init__(self, features: Sequence[Feature], target_sums: np.ndarray) -> None:
        """Build each feature's basis. `target_sums` holds each bin's sum of the centred targets."""
        self.matrices: list[np.ndarray] = []
        sizes, kinds, bins = [], [], first_bins(features)
        for index, feature in enumerate(features):
            blocks = [(INTERCEPT, np.ones((feature.n_bins, 1)))] if index == 0 else []
            if feature.line.any():
                line = _better_line(feature, target_sums[bins[index] : bins[index + 1]])
                blocks.append((LINE, line[:, None]))
            steps, varies = feature.steps(np.eye(feature.n_bins)), feature.variance > 0
            if feature.is_ordered:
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
        self._bins = list(map(slice, bins, bins[1:]))
        self._parameters = list(map(slice, parameters, parameters[1:]))
        self._rises = np.zeros((0, parameters[-1]))  # between knots, where they may not be negative
        for feature, matrix, cut in zip(features, self.matrices, self._parameters, strict=True):
            if feature.monotone:
                rises = np.zeros((len(feature.knots) - 1, parameters[-1]))
                rises[:, cut] = feature.monotone * np.diff(matrix[:-1], axis=0)
                self._rises = np.vstack([self._rises, rises])

    def solve(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solve the equations of that Cholesky factor, within any constraints."""
        return constrained_solution(factor, lapack.dpotrs(factor, right)[0], self._rises)

    def to_parameters(self, by_bin: np.ndarray) -> np.ndarray:
        pairs = zip(self.matrices, self._bins, strict=True)
        return np.vstack([matrix.T @ by_bin[bins] for matrix, bins in pairs])

    def to_bins(self, by_parameter: np.ndarray) -> np.ndarray:
        pairs = zip(self.matrices, self._parameters, strict=True)
        return np.vstack([matrix @ by_parameter[cut] for matrix, cut in pairs])

    def gram_from_bins(self, by_bin: np.ndarray) -> np.ndarray:
        """Take `Positions.gram` to this basis. Only its lower triangle is complete."""
        return self.to_parameters(self.to_parameters(by_bin).T)
