"""Functions that are drawn from a ridge's posterior, as weights on its features."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastfood import _binding
from fastfood._maps.prediction import gradients_of, outputs_of
from fastfood._support.arrays import Rows, slices

from .equations import Ridge

_BLOCK_VALUES = 1 << 21  # of the weights that are drawn at once


@dataclass(frozen=True)
class Functions:
    """Some draws, as one model with an output for each draw and each of the ridge's outputs."""

    model: _binding.MapModel
    count: int

    def values(self, rows: Rows, threads: int) -> np.ndarray:
        """Return an array of shape (rows, outputs, draws)."""
        outputs = outputs_of(self.model, rows, threads)
        return outputs.reshape(rows.n_rows, self.count, -1).transpose(0, 2, 1)

    def gradients(self, rows: Rows, threads: int) -> np.ndarray:
        """Return an array of shape (rows, outputs, draws, columns)."""
        out = gradients_of(self.model, rows, threads)
        return out.reshape(rows.n_rows, self.count, -1, rows.width).transpose(0, 2, 1, 3)


def draw_functions(ridge: Ridge, count: int, seed: int) -> Iterator[Functions]:
    """Yield `count` draws, in blocks of bounded size."""
    ridge.solve()
    mean = ridge.features.model
    (mean_weights, mean_bias), generator = mean.weights(), np.random.default_rng(seed)
    limit = min(_BLOCK_VALUES // mean_weights.size, _binding.MAX_OUTPUTS // mean.n_outputs)
    for cut in slices(count, max(1, limit)):
        size = cut.stop - cut.start
        weights, bias = ridge.posterior.departures(size, generator)
        model = _binding.MapModel.create(mean.map, size * mean.n_outputs, is_double=True)
        target_offset = np.tile(mean.scaling("target_offset"), size)
        model.set_scaling(mean.scaling("offset"), mean.scaling("scale"), target_offset)
        weights += mean_weights
        model.set_weights(weights.reshape(model.n_outputs, -1), (bias + mean_bias).ravel(), 0)
        yield Functions(model, size)
