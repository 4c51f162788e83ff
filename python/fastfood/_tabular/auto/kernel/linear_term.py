"""Stores a linear model as a term on a Fastfood map, since a model file has no other kind of term.

sin(s x) / s tends to x as s tends to 0. H H is a multiple of I, so one Fastfood block can give each
column one such tiny frequency.
"""

import numpy as np

from fastfood import _binding
from fastfood._support.arrays import Rows

# sin(SLOPE x) / SLOPE is x to 12 digits within 20 standard deviations, and to 6 within 20,000.
_SLOPE = 2.0**-23


def as_map_and_weights(slopes: np.ndarray) -> tuple[_binding.Map, np.ndarray]:
    """Return the map and the weights whose product is `slopes` (outputs, columns) times a row."""
    width = slopes.shape[1]
    size = _binding.block_size(width)
    ones, in_order = np.ones(size), np.arange(size, dtype=np.uint32)
    native_map = _binding.Map.from_parameters(
        width, 2 * width, ones, in_order, ones, ones * _SLOPE / size
    )
    return native_map, np.hstack([np.zeros_like(slopes), slopes * width**0.5 / _SLOPE])


def is_linear(model: _binding.MapModel) -> bool:
    """Return whether an automatic model is one such term, and nothing more."""
    return model.kind == "kernel" and model.n_terms == 1 and model.map.kernel == "custom"


def sparse_predictions(model: _binding.MapModel, rows: Rows) -> np.ndarray:
    """Return such a model's predictions, at a cost that follows the values that are not 0."""
    rows.check_finite()
    weights, bias = model.weights()
    slopes = weights[:, rows.width :] * (_SLOPE / rows.width**0.5) * model.scaling("scale")
    scores = rows.data @ slopes.T + (bias - slopes @ model.scaling("offset"))
    outputs = model.scaling("target_offset") + model.scaling("target_scale") * scores
    outputs = np.ascontiguousarray(outputs, np.float64)
    model.finish_outputs(outputs)
    return outputs
