"""Wraps libmckernel's feature maps, and the other random values that come from its hash."""

from __future__ import annotations

from typing import Any

import numpy as np

from .library import KERNELS, METHODS, buffer, check, copy_of, ffi, lib, rows, typed


def sample_ball(out: np.ndarray, seed: int) -> None:
    check(lib.mck_sample_ball(typed("double", out), *out.shape, seed))


def shuffle(count: int, seed: int, epoch: int) -> np.ndarray:
    order = np.empty(count, np.uintp)
    check(lib.mck_shuffle(typed("size_t", order), count, seed, epoch))
    return order.view(np.intp)


def block_size(n_features: int) -> int:
    return lib.mck_block_size(n_features)


def best_method(n_features: int) -> str:
    """Return the method with the least error and cost.

    On few inputs the two are the same map, and older releases can read the orthogonal one.
    """
    return "butterfly" if n_features > 128 else "orthogonal"


class MapSpec:
    """An mck_map_spec, with the array that it points to."""

    def __init__(
        self, n_features: int, n_components: int, sigma: np.ndarray, seed: int, method: str
    ) -> None:
        self._feature_sigma = typed("double", sigma if sigma.ndim else None)
        scalar = 1.0 if sigma.ndim else float(sigma)
        members = n_features, n_components, scalar, self._feature_sigma, seed, METHODS.index(method)
        self._struct = ffi.new("mck_map_spec *", members)

    def build(self, kernel: str, *shape: float | np.ndarray) -> Map:
        arguments = [typed("double", s) if isinstance(s, np.ndarray) else s for s in shape]
        pointer = ffi.new("mck_map **")
        check(getattr(lib, f"mck_map_{kernel}")(pointer, self._struct, *arguments))
        return Map(pointer[0])

    def radial_levels(self) -> np.ndarray:
        levels = np.empty(lib.mck_radial_count(self._struct))
        check(lib.mck_radial_levels(self._struct, typed("double", levels)))
        return levels


class Map:
    """Owns one reference to an mck_map."""

    def __init__(self, pointer: Any) -> None:
        self.handle = ffi.gc(pointer, lib.mck_map_free)
        info = ffi.new("mck_map_info *")
        check(lib.mck_map_describe(pointer, info))
        spec = info.spec
        self.n_features: int = spec.n_features
        self.n_components: int = spec.n_components
        self.seed: int = spec.seed
        self.method = METHODS[spec.method]
        self.kernel = KERNELS[info.kernel]
        self.shape: float = info.shape
        self.block_size: int = info.block_size
        self.n_blocks: int = info.n_blocks
        self.odd_phase: float = info.odd_phase
        self.sigma: Any = spec.sigma
        if spec.feature_sigma:
            self.sigma = copy_of(spec.feature_sigma, spec.n_features)

    @staticmethod
    def from_parameters(
        n_features: int,
        n_components: int,
        B: np.ndarray,
        perm: np.ndarray,
        G: np.ndarray,
        S: np.ndarray,
    ) -> Map:
        pointer = ffi.new("mck_map **")
        arrays = map(typed, ("double", "uint32_t", "double", "double"), (B, perm, G, S))
        check(lib.mck_map_from_parameters(pointer, n_features, n_components, *arrays))
        return Map(pointer[0])

    @staticmethod
    def from_frequencies(V: np.ndarray) -> Map:
        pointer, values = ffi.new("mck_map **"), np.ascontiguousarray(V, np.float32)
        check(lib.mck_map_from_frequencies(pointer, V.shape[1], len(V), typed("float", values)))
        return Map(pointer[0])

    def backward(self, features: np.ndarray, gradient: np.ndarray, threads: int) -> np.ndarray:
        out = np.empty((len(features), self.n_features), features.dtype)
        arrays = rows(features), buffer(gradient), buffer(out)
        check(lib.mck_map_backward(self.handle, *arrays, threads))
        return out

    def parameter(self, name: str) -> np.ndarray | None:
        """Return a copy of "B", "perm", "G", "S" or "signs0" to "signs2", if the map has it."""
        arrays = ffi.new("mck_map_arrays *")
        check(lib.mck_map_parameters(self.handle, arrays))
        pointer = arrays.signs[int(name[-1])] if name[-1].isdigit() else getattr(arrays, name)
        if not pointer:
            return None
        dtype = np.int32 if name == "perm" else np.float64
        return copy_of(pointer, self.n_blocks * self.block_size, dtype).reshape(self.n_blocks, -1)

    def transform(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        check(lib.mck_map_transform(self.handle, rows(X), buffer(out), threads))

    def project(self, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        check(lib.mck_map_project(self.handle, rows(X), buffer(out), threads))

    def dot(self, W: np.ndarray, X: np.ndarray, out: np.ndarray, threads: int) -> None:
        weights, width = buffer(W), W.shape[1]
        check(lib.mck_map_dot(self.handle, rows(X), weights, width, buffer(out), threads))
