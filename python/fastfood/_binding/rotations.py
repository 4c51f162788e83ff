"""Wraps libmckernel's random rotations."""

from __future__ import annotations

from typing import Any

import numpy as np

from .library import buffer, c_path, check, ffi, lib, rows, type_code, typed


class Rotation:
    """Owns an mck_rotation."""

    def __init__(self, pointer: Any) -> None:
        self.handle = ffi.gc(pointer, lib.mck_rotation_free)
        spec = ffi.new("mck_rotation_spec *")
        check(lib.mck_rotation_describe(pointer, spec))
        self.n_features: int = spec.n_features
        self.n_components: int = spec.n_components
        self.seed: int = spec.seed

    @staticmethod
    def create(n_features: int, n_components: int, seed: int) -> Rotation:
        pointer = ffi.new("mck_rotation **")
        check(lib.mck_rotation_create(pointer, n_features, n_components, seed))
        return Rotation(pointer[0])

    @staticmethod
    def load(path: str) -> Rotation:
        pointer = ffi.new("mck_rotation **")
        check(lib.mck_rotation_load(pointer, c_path(path)), path)
        return Rotation(pointer[0])

    def save(self, path: str) -> None:
        check(lib.mck_rotation_save(self.handle, c_path(path)), path)

    def transform(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        arrays = rows(X), buffer(out), type_code(out.dtype)
        check(lib.mck_rotation_transform(self.handle, *arrays, threads))

    def inverse(self, Y: np.ndarray, out: np.ndarray, threads: int) -> None:
        arrays = rows(Y), buffer(out), type_code(out.dtype)
        check(lib.mck_rotation_inverse(self.handle, *arrays, threads))

    def signs(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        check(lib.mck_rotation_signs(self.handle, rows(X), typed("uint8_t", out), threads))
