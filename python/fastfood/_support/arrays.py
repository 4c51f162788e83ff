"""Checks callers' arrays and outputs, and converts them in chunks of bounded size."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fastfood._binding import BFLOAT16, NotFiniteError, address_of

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
EXACT_BELOW = 2**53  # float64 holds every whole number up to here
HALF_TYPES = (np.dtype(np.float16), BFLOAT16)
_MAX_FIXED_TEXT = 64  # characters
CHUNK_VALUES = 1 << 20  # that are converted at once: 8 MB of float64


def as_array(x: Any, name: str) -> np.ndarray:
    if hasattr(x, "mask") and isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x):
        raise ValueError(f"{name} has masked values: fill them first")
    if hasattr(x, "requires_grad") and str(x.dtype) == "torch.bfloat16" and not x.requires_grad:
        return x.view(sys.modules["torch"].int16).numpy().view(BFLOAT16)
    return _as_bits(np.asarray(x))


def _as_bits(array: np.ndarray) -> np.ndarray:
    """View ml_dtypes' bfloat16 as ours."""
    is_foreign = array.dtype.kind == "V" and array.dtype.name == "bfloat16"
    return array.view(BFLOAT16) if is_foreign else array


def widened(array: np.ndarray) -> np.ndarray:
    """Return bfloat16 as float32, and anything that NumPy itself can convert as it is."""
    if array.dtype != BFLOAT16:
        return array
    return (array["bfloat16"].astype(np.uint32) << 16).view(np.float32)


def real_type(dtype: Any, name: str) -> np.dtype:
    """Return float32 for itself and the half types, and float64 for other real numbers."""
    if dtype.kind == "V" and (dtype == BFLOAT16 or dtype.name == "bfloat16"):
        return FLOAT32
    if dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, got dtype {dtype}")
    return FLOAT32 if dtype.kind == "f" and getattr(dtype, "itemsize", 8) <= 4 else FLOAT64


def frame_type(dtypes: Any, name: str) -> np.dtype:
    types = {real_type(dtype, f"column {column!r} of {name}") for column, dtype in dtypes.items()}
    return FLOAT32 if types == {FLOAT32} else FLOAT64


def ranks_in_groups(groups: np.ndarray) -> np.ndarray:
    """Return, for each of these small integers, how many earlier entries equal it."""
    counts, ranks = np.bincount(groups), np.empty(len(groups), np.int64)
    ranks[np.argsort(groups, kind="stable")] = np.arange(len(groups))
    return ranks - (counts.cumsum() - counts)[groups]


def empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an unfilled array that starts on a cache line, where vector stores are faster."""
    size = math.prod(shape) * dtype.itemsize
    try:
        block = np.empty(size + 64, np.uint8)
    except (MemoryError, ValueError):
        raise MemoryError(f"cannot allocate {size:,} bytes for a result of shape {shape}") from None
    return np.ndarray(shape, dtype, block.data, -address_of(block) % 64)


def check_out(
    out: Any, shape: tuple[int, ...], dtype: np.dtype, input_type: np.dtype
) -> np.ndarray:
    """Return the view of `out` to write to. It has the result's type, or the input's half type."""
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the result has shape {shape}")
    target = _as_bits(out)
    if out.dtype != dtype and not (target.dtype == input_type and input_type in HALF_TYPES):
        raise TypeError(f"out has dtype {out.dtype}, but the result has dtype {dtype}")
    flags = out.flags
    if not flags.writeable:
        raise ValueError("out is read-only")
    if not flags.forc and out.size and _overlaps_itself(out):
        raise ValueError("out overlaps itself: several of its elements share memory")
    return target


def is_same_view(a: np.ndarray, b: np.ndarray) -> bool:
    steps = [
        [step for step, size in zip(x.strides, x.shape, strict=True) if size > 1] for x in (a, b)
    ]
    same_layout = (a.shape, steps[0], a.dtype) == (b.shape, steps[1], b.dtype)
    return same_layout and a.ctypes.data == b.ctypes.data


def _overlaps_itself(array: np.ndarray) -> bool:
    """Return whether two elements share memory. If so, they differ first along some axis."""
    while array.ndim:
        if np.shares_memory(array[:1], array[1:]):
            return True
        array = array[0, ...]
    return False


def text_array(texts: Sequence[str]) -> np.ndarray:
    """Return the texts as an array: of objects if one is long, or each would take its room."""
    return np.array(texts, object if max(map(len, texts), default=0) > _MAX_FIXED_TEXT else str)


def ceil_div(a: int, b: int) -> int:
    """Return a / b, rounded up."""
    return (a + b - 1) // b


def slices(count: int, step: int) -> Iterator[slice]:
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def take_optional(values: np.ndarray | None, index: slice | np.ndarray) -> np.ndarray | None:
    """Return values[index], or None if there are no values."""
    return None if values is None else values[index]


def joined(pieces: list[np.ndarray | None]) -> np.ndarray | None:
    """Concatenate the pieces that are not None, or return None if all are."""
    present = [piece for piece in pieces if piece is not None]
    return np.concatenate(present) if present else None


def is_dask_frame(X: Any) -> bool:
    return hasattr(X, "__dask_graph__") and hasattr(X, "divisions")


def refuse_dask_frame(X: Any, name: str) -> None:
    if is_dask_frame(X):
        advice = "pass it to ff.dask.fit, ff.dask.predict or ff.dask.transform, or compute() it"
        raise TypeError(f"{name} is a Dask frame: {advice}")


class Rows:
    """A matrix that is an array, a SciPy sparse matrix or a pandas frame, read in dense pieces.

    The coded rows of a table may bring `texts`, an array of strings with a row for each of them.
    Signals of unequal lengths are padded, and bring `lengths`: the values in each that count.
    With `keeps_halves`, an array of a half type is read as it is, for libmckernel to convert.
    """

    def __init__(
        self,
        X: Any,
        name: str = "X",
        texts: np.ndarray | None = None,
        lengths: np.ndarray | None = None,
        keeps_halves: bool = False,
    ) -> None:
        refuse_dask_frame(X, name)
        self.name, self.texts, self.lengths = name, texts, lengths
        self.is_frame = hasattr(X, "iloc") and X.ndim == 2
        self.is_sparse = not self.is_frame and hasattr(X, "tocsr")
        if self.is_frame:
            self.dtype = frame_type(X.dtypes, name)
        else:
            X = X if self.is_sparse else as_array(X, name)
            X = _from_objects(X, name) if X.dtype.kind == "O" else X
            self.dtype = real_type(X.dtype, name)
        if X.ndim not in (1, 2):
            raise ValueError(f"{name} must have 1 or 2 dimensions, got shape {X.shape}")
        self.was_vector = X.ndim == 1
        X = X.reshape((1, X.shape[0])) if self.was_vector else X
        self.data = X.tocsr() if self.is_sparse else X
        self.n_rows: int = X.shape[0]
        self.width: int = X.shape[1]
        is_array = isinstance(X, np.ndarray)
        self.read_dtype = (
            X.dtype if keeps_halves and is_array and X.dtype in HALF_TYPES else self.dtype
        )
        self.is_direct = is_array and X.dtype == self.read_dtype and X.flags.c_contiguous

    @property
    def chunk_rows(self) -> int:
        return max(1, CHUNK_VALUES // max(1, self.width))

    def take(self, index: slice | np.ndarray) -> np.ndarray:
        """Return these rows, C-contiguous and of self.read_dtype: a view where that is possible."""
        if self.is_frame:
            values = self.data.iloc[index].to_numpy(self.dtype, na_value=np.nan)
        else:
            values = self.data[index].toarray() if self.is_sparse else self.data[index]
        return np.ascontiguousarray(
            values if self.read_dtype == BFLOAT16 else widened(values), self.read_dtype
        )

    def subset(self, index: slice | np.ndarray) -> Rows:
        """Return these rows, not yet converted: sparse ones stay sparse."""
        data = self.data.iloc[index] if self.is_frame else self.data[index]
        return Rows(
            data, self.name, take_optional(self.texts, index), take_optional(self.lengths, index)
        )

    def dense(self) -> Rows:
        return Rows(self.take(slice(None)), self.name, self.texts, self.lengths)

    def evenly(self, count: int) -> Rows:
        """Return up to `count` evenly spaced rows."""
        return self.subset(np.linspace(0, self.n_rows - 1, min(count, self.n_rows)).astype(np.intp))

    def by_length(self) -> Iterator[tuple[np.ndarray, Rows]]:
        """Yield the indices of the signals of each length, and those without their padding."""
        assert self.lengths is not None
        for length in np.unique(self.lengths):
            indices = np.flatnonzero(self.lengths == length)
            yield indices, Rows(self.data[indices, :length], self.name)

    @staticmethod
    def stacked(pieces: list[Rows]) -> Rows:
        """Return a copy of all the pieces, one below another."""
        if not any(piece.is_sparse for piece in pieces):
            arrays = [p.take(slice(None)) if p.is_frame else p.data for p in pieces]
            texts = joined([p.texts for p in pieces])
            lengths = joined([p.lengths for p in pieces])
            return Rows(np.concatenate(arrays), texts=texts, lengths=lengths)
        from scipy import sparse

        matrices = [
            sparse.csr_array(p.data if p.is_sparse else p.take(slice(None))) for p in pieces
        ]
        return Rows(sparse.vstack(matrices, "csr").copy())

    def chunks(self) -> Iterator[np.ndarray]:
        return map(self.take, slices(self.n_rows, self.chunk_rows))

    def check_finite(self, allows_missing: bool = False) -> None:
        if self.is_sparse and np.isfinite(self.data.data).all():
            return
        for cut in slices(self.n_rows, self.chunk_rows):
            values = widened(self.take(cut))
            is_bad = np.isinf(values) if allows_missing else ~np.isfinite(values)
            if is_bad.any():
                row, column = np.argwhere(is_bad)[0]
                what = "NaN" if np.isnan(values[row, column]) else "infinity"
                where = f"row {cut.start + row}, column {column}"
                raise ValueError(f"{self.name} contains {what} at {where}") from None

    def apply(
        self,
        function: Callable[[np.ndarray, np.ndarray, int], None],
        out: np.ndarray,
        threads: int,
        max_rows: int = 2**62,
    ) -> np.ndarray:
        """Fill the matrix `out` by function(rows, their output, threads)."""
        is_direct_out = out.flags.c_contiguous
        if not self.is_direct:
            max_rows = min(max_rows, self.chunk_rows)
        if not is_direct_out:
            max_rows = min(max_rows, max(1, CHUNK_VALUES // out.shape[1]))
        try:
            for cut in slices(self.n_rows, max_rows):
                target = out[cut] if is_direct_out else empty(out[cut].shape, out.dtype)
                function(self.take(cut), target, threads)
                if not is_direct_out:
                    out[cut] = target
        except NotFiniteError:
            self.check_finite()
            raise
        return out


def _from_objects(X: np.ndarray, name: str) -> np.ndarray:
    try:
        return X.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
