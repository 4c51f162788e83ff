"""Wraps libmckernel's learnable Fastfood layer, forward and backward."""

import numpy as np

from .library import buffer, check, ffi, lib, rows, typed


class Layer:
    """An mck_layer over the caller's arrays, of shape (blocks, block_size); perm is int32."""

    def __init__(
        self, B: np.ndarray, G: np.ndarray, S: np.ndarray, perm: np.ndarray, n_outputs: int
    ) -> None:
        self._arrays = (buffer(B), buffer(G), buffer(S), typed("uint32_t", perm))
        self._struct = ffi.new("mck_layer *", (B.shape[1], n_outputs, *self._arrays))

    def forward(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        check(lib.mck_layer_forward(self._struct, rows(X), buffer(out), threads))

    def backward(
        self,
        X: np.ndarray,
        grad_y: np.ndarray,
        grad_x: np.ndarray,
        grad_BGS: np.ndarray,
        threads: int,
    ) -> None:
        gradients = map(buffer, (grad_y, grad_x, grad_BGS))
        check(lib.mck_layer_backward(self._struct, rows(X), *gradients, threads))
