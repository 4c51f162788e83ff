"""Wraps libmckernel's exact kernels, and its models that hold training rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .library import DTYPES, LOSSES, buffer, check, ffi, internals, lib, rows, typed
from .models import Model

EXACT_NUS = (0.5, 1.5, 2.5, math.inf)  # as mck_kernel_form; the last is the Gaussian kernel
_SPARSE_ROWS = 2
_VALUES_PER_CALL = 1 << 28  # of the kernel, on narrow rows: about a tenth of a second


def _least_exponent(dtype: np.dtype) -> float:
    """Return where values stop falling, so that the product of two is still a normal number."""
    return -58 if dtype == np.float32 else -500


def kernel_matrix(
    nu: float | None, X: np.ndarray, Z: np.ndarray, threads: int, is_upper: bool = False
) -> np.ndarray:
    """Return the kernel of unit bandwidth between rows, or with no `nu` their squared distances.

    With `is_upper`, what lies below the diagonal is unspecified.
    """
    X, Z = np.ascontiguousarray(X), np.ascontiguousarray(Z, X.dtype)
    out, form = np.empty((len(X), len(Z)), X.dtype), -1 if nu is None else EXACT_NUS.index(nu)
    check(
        internals.kernel_matrix(
            form, _least_exponent(X.dtype), rows(X), rows(Z), buffer(out), is_upper, threads
        )
    )
    return out


def kernel_values(
    nu: float,
    squares: np.ndarray,
    out: np.ndarray,
    slopes: np.ndarray | None = None,
    gain: float = 1.0,
) -> np.ndarray:
    """Fill `out` with the kernel at `gain * squares`, and `slopes` with its derivatives."""
    arrays = rows(squares), buffer(out), ffi.NULL if slopes is None else buffer(slopes)
    check(internals.radial_values(EXACT_NUS.index(nu), _least_exponent(out.dtype), gain, *arrays))
    return out


@dataclass(frozen=True)
class Splits:
    """A tree over cells. Split i parts the cells up to i from the later ones."""

    directions: np.ndarray  # (splits, columns)
    thresholds: np.ndarray
    half_widths: np.ndarray  # of the band in which both sides have a share


@dataclass(frozen=True)
class Cell:
    members: np.ndarray  # indices of the points
    weights: np.ndarray  # (members, outputs)
    intercept: np.ndarray


@dataclass(frozen=True)
class ExactKernel:
    """The section "Exact kernel" of a model file."""

    nu: float
    dtype: np.dtype  # of prediction's arithmetic
    matrix: np.ndarray | None  # which multiplies the centred and scaled rows
    points: Any  # the training rows under the metric: an array, or a CSR matrix
    splits: Splits
    cells: list[Cell]

    def to_bytes(self) -> bytes:
        pieces: list[np.ndarray] = []

        def put(code: str, *arrays: Any) -> None:
            pieces.extend(np.ascontiguousarray(array, code) for array in arrays)

        put("<u4", EXACT_NUS.index(self.nu), DTYPES.index(self.dtype))
        put("<u4", 0 if self.matrix is None else self.matrix.shape[1])
        put("<f8", () if self.matrix is None else self.matrix)
        if isinstance(self.points, np.ndarray):
            put("<u4", len(self.points), DTYPES.index(self.points.dtype))
            put(f"<f{self.points.itemsize}", self.points)
        else:
            columns = self.points.tocsc()
            put("<u4", columns.shape[0], _SPARSE_ROWS, columns.indptr, columns.indices)
            put("<f8", columns.data)
        put("<u4", len(self.cells))
        put("<f8", self.splits.directions, self.splits.thresholds, self.splits.half_widths)
        for cell in self.cells:
            put("<u4", len(cell.members), cell.members)
            put("<f8", cell.weights, cell.intercept)
        return b"".join(piece.reshape(-1).data for piece in pieces)

    @staticmethod
    def from_bytes(data: Any, n_inputs: int, n_outputs: int) -> ExactKernel:
        """Copy the arrays out of bytes that libmckernel has checked."""
        at = 0

        def take(code: str, *shape: int) -> Any:
            nonlocal at
            array = np.frombuffer(data, code, math.prod(shape), at)
            at += array.nbytes
            return array.astype(code[1:]).reshape(shape) if shape else int(array[0])

        nu, dtype, n_projected = EXACT_NUS[take("<u4")], DTYPES[take("<u4")], take("<u4")
        matrix = take("<f8", n_inputs, n_projected) if n_projected else None
        width, n_points, form = n_projected or n_inputs, take("<u4"), take("<u4")
        if form == _SPARSE_ROWS:
            from scipy import sparse

            starts = take("<u4", width + 1).astype(np.int64)
            indices, values = take("<u4", starts[-1]).astype(np.int64), take("<f8", starts[-1])
            points = sparse.csc_array((values, indices, starts), (n_points, width)).tocsr()
        else:
            points = take(f"<f{DTYPES[form].itemsize}", n_points, width)
        n_splits = take("<u4") - 1
        splits = Splits(take("<f8", n_splits, width), take("<f8", n_splits), take("<f8", n_splits))
        cells = []
        for _ in range(n_splits + 1):
            size = take("<u4")
            cells.append(
                Cell(take("<u4", size), take("<f8", size, n_outputs), take("<f8", n_outputs))
            )
        return ExactKernel(nu, dtype, matrix, points, splits, cells)


class ExactModel(Model):
    """A sum of kernels around training rows, with weights for each cell of a tree."""

    kinds = ("exact",)
    takes_missing_values = False

    @staticmethod
    def create(kernel: ExactKernel, n_inputs: int, loss: str, seed: int) -> ExactModel:
        data, pointer = kernel.to_bytes(), ffi.new("mck_model **")
        sizes = len(data), n_inputs, len(kernel.cells[0].intercept)
        check(internals.create_exact(pointer, data, *sizes, LOSSES.index(loss), seed))
        return ExactModel(pointer[0])

    @cached_property
    def kernel(self) -> ExactKernel:
        size = ffi.new("size_t *")
        pointer = internals.exact_bytes(self.handle, size)
        return ExactKernel.from_bytes(ffi.buffer(pointer, size[0]), self.n_inputs, self.n_outputs)

    @property
    def n_points(self) -> int:
        return self.kernel.points.shape[0]

    @property
    def rows_per_call(self) -> int:
        work = internals.exact_cell_size(self.handle) * (1 + (self.n_inputs + self.n_outputs) // 16)
        return max(16, _VALUES_PER_CALL // max(work, 16384 * (self.n_terms - 1)))

    def predict(self, X: np.ndarray, out: np.ndarray, threads: int, texts: Any = None) -> None:
        check(lib.mck_model_predict(self.handle, rows(X), typed("double", out), threads))
