"""Arrays stored as raw values: .npy, .npz and IDX."""

from __future__ import annotations

import math
import struct
import tokenize
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy

from fastfood._support.arrays import CHUNK_VALUES, slices
from fastfood._tabular.readers.files import Input, Reading, members, open_zip, spool
from fastfood._tabular.readers.source import Chunk, Source, listing
from fastfood._tabular.readers.typed import as_texts

IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_USUAL_DATA, _USUAL_LABELS = ("X", "x", "data"), ("y", "Y", "labels", "target")


class RawArray(Source):
    """An array in a file. Its first axis is the rows, and the others are flattened."""

    labels: RawArray | None = None

    def __init__(
        self, file: Input, dtype: np.dtype, shape: tuple[int, ...], offset: int, order: Any = "C"
    ) -> None:
        if dtype.kind not in "fiubUS" or not dtype.itemsize:
            raise file.error(f"it holds {dtype} values, not real numbers or text")
        if not shape or min(shape) < 1:
            raise file.error(f"it has no rows or no columns: its shape is {shape}")
        declared = math.prod(shape) * dtype.itemsize
        actual = file.path.stat().st_size - offset
        if declared != actual:
            fault = "truncated" if actual < declared else "too long"
            raise file.error(f"it is {fault}: shape {shape} needs {declared} bytes, not {actual}")
        self.file, self.n_rows, self.n_columns = file, shape[0], math.prod(shape[1:])
        self.name, self.axes = file.name, shape[1:]
        self._layout = {"dtype": dtype, "shape": shape, "offset": offset, "order": order}
        self.is_table = dtype.kind in "US"
        if dtype.itemsize <= (4 if dtype.kind == "f" else 2):
            self.dtype = np.dtype(np.float32)

    def read(self, cut: slice) -> np.ndarray:
        # A map that is dropped after each chunk keeps its pages out of the process's memory.
        mapped = np.memmap(self.file.path, mode="r", **self._layout)
        return np.array(mapped[cut], order="C").reshape(-1, self.n_columns)

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        for cut in slices(self.n_rows, max(1, min(1 << 15, CHUNK_VALUES // 4 // self.n_columns))):
            labels = as_texts(self.labels.read(cut)[:, 0]) if self.labels else None
            yield Chunk(np.arange(cut.start + 1, cut.stop + 1), self.read(cut), labels=labels)


def is_idx(head: bytes) -> bool:
    return len(head) >= 3 and head[:2] == b"\0\0" and head[2] in IDX_TYPES


def read_idx(file: Input) -> RawArray:
    head = file.head(4 + 4 * 255)
    if not is_idx(head):
        raise file.error("this is not an IDX file")
    if len(head) < 4 or len(head) < 4 + 4 * head[3]:
        raise file.error("it is truncated inside its IDX header")
    if head[3] > 32:
        raise file.error(f"it claims {head[3]} dimensions, and the limit is 32")
    shape = struct.unpack_from(f">{head[3]}I", head, 4)
    return RawArray(file, np.dtype(IDX_TYPES[head[2]]), shape, 4 + 4 * head[3])


def read_npy(file: Input) -> RawArray:
    with file.path.open("rb") as source:
        try:
            is_old = npy.read_magic(source) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
            shape, is_fortran, dtype = read_header(source)
        except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
            raise file.error(f"its .npy header is damaged ({error})") from None
        return RawArray(file, dtype, shape, source.tell(), "F" if is_fortran else "C")


def read_npz(file: Input, reading: Reading, target: str | None) -> RawArray:
    """Open an .npz archive's data and labels.

    The data is the array that --array names, or X, or the only one. Labels are beside it.
    """
    with open_zip(file) as archive:
        names = [name[:-4] for name in members(archive) if name.endswith(".npy")]
        if {"format", "shape", "data"} <= set(names):
            raise file.error("this is a SciPy sparse matrix: save it with dump_svmlight_file")

        def member(name: str) -> RawArray:
            with archive.open(f"{name}.npy") as source:
                return read_npy(spool(source, f"{file.name}[{name}]", reading.scratch))

        label_name = next((n for n in ([target] if target else _USUAL_LABELS) if n in names), None)
        others = [name for name in names if name != label_name] or names
        wanted = [reading.array] if reading.array else others if len(others) == 1 else _USUAL_DATA
        if (name := next((name for name in wanted if name in names), None)) is None:
            raise file.error(f"choose its data with --array: it holds {listing(names)}")
        data = member(name)
        if label_name not in (None, name):
            _add_labels(data, member(str(label_name)))
        return data


def _add_labels(data: RawArray, labels: RawArray) -> None:
    if (labels.n_rows, labels.n_columns) != (data.n_rows, 1):
        shape = f"{labels.n_rows} rows of {labels.n_columns}"
        raise labels.file.error(f"it has {shape}, but labels need {data.n_rows} rows of 1")
    data.labels, data.has_labels = labels, True
