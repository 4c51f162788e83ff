"""Runs one of libmckernel's models on rows of any kind."""

import numpy as np

from fastfood import _binding
from fastfood._support.arrays import Rows, slices, take_optional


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
