"""A linear model whose frequencies are learnt with it."""

from __future__ import annotations

import numpy as np

from .library import LOSSES, check, ffi, lib, typed
from .models import training_structs


class Spectrum:
    """An mck_spectrum, on copies of the arrays that it starts from."""

    def __init__(
        self, V: np.ndarray, W: np.ndarray, bias: np.ndarray, loss: str, pace: float, decay: float
    ) -> None:
        self.frequencies, self.weights, self.bias = (
            np.array(values, np.float32, order="C") for values in (V, W, bias)
        )
        n_outputs = len(bias)
        self._moments = np.zeros(2 * (V.size + self.weights.size + n_outputs), np.float32)
        arrays = [
            typed("float", a) for a in (self.frequencies, self.weights, self.bias, self._moments)
        ]
        sizes = ffi.sizeof("mck_spectrum"), V.shape[1], len(V), n_outputs
        self._struct = ffi.new(
            "mck_spectrum *", (*sizes, LOSSES.index(loss), *arrays, 0, pace, decay)
        )

    def train(
        self,
        X: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray | None,
        order: np.ndarray,
        **settings: float,
    ) -> float:
        structs, loss = training_structs(X, targets, weights, order, settings), ffi.new("double *")
        check(lib.mck_spectrum_train(self._struct, *structs, loss))
        return loss[0]
