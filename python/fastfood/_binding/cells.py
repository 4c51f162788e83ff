"""Passes raw cells to a table's model in C. One row takes microseconds, so each step counts."""

import numpy as np

from .library import buffer, ffi, internals
from .table_models import TableModel

_CELLS, _CHARS, _DOUBLES, _SIZE = map(ffi.typeof, ("mck_cell[]", "char[]", "double[]", "size_t *"))


def outputs_of_cells(
    model: TableModel, cells: list[str | float], n_rows: int, threads: int
) -> np.ndarray | None:
    """Return the outputs, or None if a cell is unreadable or is one that training did not expect.

    `cells` has the model's columns for one row after another. No text holds a zero byte.
    """
    null = ffi.NULL
    pairs = [
        (buffer(_CHARS, cell.encode(errors="replace")),) if isinstance(cell, str) else (null, cell)
        for cell in cells
    ]
    out, n_unexpected = np.empty((n_rows, model.n_outputs)), ffi.new(_SIZE)
    status = internals.outputs_of_cells(
        model.handle, ffi.new(_CELLS, pairs), n_rows, buffer(_DOUBLES, out), n_unexpected, threads
    )
    return None if status or n_unexpected[0] else out
