"""Functions that are drawn from a ridge's posterior, as weights on its features."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastfood import _binding
from fastfood._maps.feature_map import wrap
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows, slices

from .equations import Ridge

_BLOCK_VALUES = 1 << 21  # of the weights that are drawn at once, and of the phases of some rows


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
        rows.check_finite()
        model, feature_map = self.model, wrap(self.model.map)
        width, n_pairs = model.map.n_components, model.map.n_components // 2
        offset, scale = model.scaling("offset"), model.scaling("scale")
        frequencies = feature_map.project(
            np.diag(scale), threads=threads or None
        )  # (columns, phases)
        weights = np.sqrt(2 / width) * model.weights()[0]
        # An odd width ends in a cosine that has no sine.
        of_cosines = np.hstack([weights[:, :n_pairs], weights[:, 2 * n_pairs :]])
        of_sines = np.pad(weights[:, n_pairs : 2 * n_pairs], [(0, 0), (0, width % 2)])
        out = np.empty((rows.n_rows, model.n_outputs, rows.width))
        for cut in slices(rows.n_rows, max(1, _BLOCK_VALUES // width)):
            phases = (rows.take(cut) - offset) @ frequencies
            phases[:, n_pairs:] += model.map.odd_phase
            cosines, sines = np.cos(phases), np.sin(phases)
            for k in range(model.n_outputs):
                out[cut, k] = (cosines * of_sines[k] - sines * of_cosines[k]) @ frequencies.T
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
