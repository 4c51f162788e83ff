"""A saved model as a C program sees it."""

import datetime
import math

import numpy as np
import pandas as pd

from fastfood import _binding
from fastfood._binding.library import check, ffi, lib, typed


class CModel:
    """Calls the public C functions."""

    def __init__(self, path, rows):
        self.model = _binding.load_model(str(path))
        self.handle, self.n_rows = self.model.handle, len(rows)
        count = lib.mck_model_n_columns(self.handle)
        self.names = [
            ffi.string(lib.mck_model_column(self.handle, j)).decode() for j in range(count)
        ]
        self._pairs = [
            self._cell(value) for value in rows[self.names].astype(object).to_numpy().flat
        ]
        self.cells = ffi.new("mck_cell[]", self._pairs)

    def _cell(self, value):
        if pd.isna(value) or not isinstance(value, str | datetime.date):
            return ffi.NULL, math.nan if pd.isna(value) else float(value)
        return ffi.new("char[]", str(value).encode()), 0

    def call(self, function, shape, *arguments, last=()):
        out = np.empty((self.n_rows, *shape))
        check(
            function(
                self.handle, self.cells, self.n_rows, *arguments, typed("double", out), *last, 0
            )
        )
        return out
