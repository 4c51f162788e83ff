"""Runs one of libmckernel's models on rows of any kind."""

from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._support.arrays import Rows, slices, take_optional

from .feature_map import wrap

_BLOCK_VALUES = 1 << 22  # of phases or frequencies that are held at once


def outputs_of(model: _binding.Model, rows: Rows, threads: int) -> np.ndarray:
    """Return the model's scores or values, of shape (rows, outputs)."""
    out = np.empty((rows.n_rows, model.n_outputs))
    if rows.lengths is not None:
        for indices, signals in rows.by_length():
            out[indices] = outputs_of(model, signals, threads)
        return out
    step = model.rows_per_call if rows.is_direct else min(model.rows_per_call, rows.chunk_rows)
    try:
        for cut in slices(rows.n_rows, step):
            model.predict(rows.take(cut), out[cut], threads, take_optional(rows.texts, cut))
    except _binding.NotFiniteError:
        rows.check_finite(model.takes_missing_values)  # which names the cell
        raise
    return out


def gradients_of(model: _binding.MapModel, rows: Rows, threads: int) -> np.ndarray:
    """Return the derivatives of a regression's outputs, of shape (rows, outputs, columns)."""
    rows.check_finite()
    width, n_pairs = model.map.n_components, model.map.n_components // 2
    offset, scale = model.scaling("offset"), model.scaling("scale")
    project = partial(wrap(model.map).project, threads=threads or None)
    weights = np.sqrt(2 / width) * model.scaling("target_scale")[:, None] * model.weights()[0]
    # An odd width ends in a cosine that has no sine.
    of_cosines = np.hstack([weights[:, :n_pairs], weights[:, 2 * n_pairs :]])
    of_sines = np.pad(weights[:, n_pairs : 2 * n_pairs], [(0, 0), (0, width % 2)])
    out = np.empty((rows.n_rows, model.n_outputs, rows.width))
    step = max(1, _BLOCK_VALUES // max(width, rows.width))
    for cut in slices(rows.n_rows, step):
        phases = project((rows.take(cut) - offset) * scale)
        phases[:, n_pairs:] += model.map.odd_phase
        cosines, sines = np.cos(phases), np.sin(phases)
        for columns in slices(rows.width, step):
            frequencies = project(np.eye(len(scale[columns]), rows.width, columns.start) * scale)
            for k in range(model.n_outputs):
                out[cut, k, columns] = (
                    cosines * of_sines[k] - sines * of_cosines[k]
                ) @ frequencies.T
    return out
