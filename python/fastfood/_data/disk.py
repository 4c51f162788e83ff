"""Encoded rows on disk, so that a file larger than memory can be shuffled and read many times."""

import mmap
import tempfile
from collections.abc import Callable, Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from fastfood._binding import PackedTexts
from fastfood._support import streams
from fastfood._support.arrays import Rows, ceil_div, joined, ranks_in_groups
from fastfood._support.scratch import scratch_file
from fastfood._support.summary import Summary, summarise

from .batch import Batch
from .data import LocalData
from .holdout import rows_to_hold_out

_BATCH_BYTES = 8 << 20  # one batch is in memory at a time
_BATCH_ROWS = 1 << 15
_FAN_OUT = 128  # files that one pass scatters over, so that each write stays large


def _optional(records: np.ndarray, name: str) -> np.ndarray | None:
    return records[name].copy() if name in (records.dtype.names or ()) else None


class Store:
    """Records of a row `x`, its label's `code` and numeric `value`, and its `weight`.

    A record also has the `spans` of its texts in another file: their starts, and the last's end.
    If the rows are sparse, `x` is likewise the start and the end of its entries.
    """

    def __init__(
        self,
        scratch: Path,
        width: int,
        dtype: np.dtype,
        *,
        keeps_missing: bool = False,
        n_texts: int = 0,
        has_groups: bool = False,
        has_times: bool = False,
        is_sparse: bool = False,
    ) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=scratch))
        self._width, self._is_sparse, self._n_entries = width, is_sparse, 0
        self._entry = np.dtype([("index", "i4"), ("value", dtype)])
        row = ("x", np.dtype("i8"), (2,)) if is_sparse else ("x", dtype, (width,))
        layout: list[Any] = [row, ("code", "i8"), ("value", "f8"), ("weight", "f8")]
        if n_texts:
            layout.append(("spans", "i8", (n_texts + 1,)))
        if has_groups:
            layout.append(("group", "u8"))
        if has_times:
            layout.append(("time", "f8"))
        self._record = np.dtype(layout)
        self._sums, self._counts = np.zeros(width), np.zeros(width)
        self._keeps_missing, self._has_missing = keeps_missing, False
        self._n_texts, self._text_bytes = n_texts, 0
        self.n_rows, self.batch_sizes = 0, np.zeros(0, np.int64)

    @property
    def _batch_rows(self) -> int:
        entries = self._entry.itemsize * self._n_entries // max(1, self.n_rows)
        return max(16, min(_BATCH_ROWS, _BATCH_BYTES // (self._record.itemsize + entries)))

    def _append_entries(self, X: Any) -> np.ndarray:
        """Write a CSR matrix's entries, and return each row's start and end among all."""
        entries = np.empty(X.nnz, self._entry)
        entries["index"], entries["value"] = X.indices, X.data
        self._write("entries", entries)
        bounds = self._n_entries + X.indptr.astype(np.int64)
        self._n_entries += X.nnz
        return np.column_stack([bounds[:-1], bounds[1:]])

    def _sparse_rows(self, spans: np.ndarray) -> Any:
        from scipy import sparse

        starts, counts = spans[:, 0], spans[:, 1] - spans[:, 0]
        indptr, entries = np.append(0, counts.cumsum()), np.zeros(0, self._entry)
        if indptr[-1]:
            every = np.memmap(self._folder / "entries", self._entry, "r")
            entries = np.asarray(
                every[np.repeat(starts - indptr[:-1], counts) + np.arange(indptr[-1])]
            )
        arrays = entries["value"].copy(), entries["index"].copy(), indptr.astype(np.int32)
        return sparse.csr_array(arrays, (len(spans), self._width))

    def append(
        self,
        X: Any,
        codes: np.ndarray | int = 0,
        values: np.ndarray | float = 0,
        weights: np.ndarray | float = 1,
        texts: np.ndarray | None = None,
        groups: np.ndarray | None = None,
        times: np.ndarray | None = None,
    ) -> None:
        if self._is_sparse:
            X = self._append_entries(X)
        records = np.empty(len(X), self._record)
        records["x"], records["code"], records["value"] = X, codes, values
        records["weight"] = weights
        for name, keys in (("group", groups), ("time", times)):
            if keys is not None:
                records[name] = keys
        if texts is not None:
            packed = PackedTexts(texts.ravel().tolist())
            firsts = np.arange(len(X))[:, None] * self._n_texts
            records["spans"] = (
                self._text_bytes + packed.starts[firsts + np.arange(self._n_texts + 1)]
            )
            self._write("texts", np.frombuffer(packed.bytes, np.uint8))
            self._text_bytes += len(packed.bytes)
        self._write("all", records)
        self.n_rows += len(X)
        if not (self._keeps_missing or self._is_sparse):
            is_known = ~np.isnan(X)
            self._has_missing |= not is_known.all()
            is_known &= records["weight"][:, None] > 0  # a row of no weight has no say in a mean
            self._sums += np.sum(X, axis=0, dtype=np.float64, where=is_known)
            self._counts += np.count_nonzero(is_known, axis=0)

    def _write(self, name: str, records: np.ndarray) -> None:
        with scratch_file(self._folder / name) as file:
            file.write(np.ascontiguousarray(records).data)

    def read(self, name: str = "all") -> Iterator[np.ndarray]:
        """Yield the records as written. Missing values are kept, or become column means."""
        means = self._sums / np.maximum(self._counts, 1)
        if not (self._folder / name).exists():
            return
        with (self._folder / name).open("rb") as file:
            while file.peek(1):
                records = np.fromfile(file, self._record, self._batch_rows)
                if self._has_missing:
                    records["x"] = np.where(np.isnan(records["x"]), means, records["x"])
                yield records

    def rows(self, records: np.ndarray) -> Rows:
        """Return the records' rows, with their texts."""
        if self._is_sparse:
            return Rows(self._sparse_rows(records["x"]), "the data")
        X = np.ascontiguousarray(records["x"])
        if not self._n_texts:
            return Rows(X, "the data")
        starts, ends = records["spans"][:, :-1], records["spans"][:, 1:]
        texts, is_filled = np.full(starts.shape, "", object), ends > starts
        if is_filled.any():
            with (self._folder / "texts").open("rb") as file:
                heap = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            with heap:
                spans = map(slice, starts[is_filled].tolist(), ends[is_filled].tolist())
                texts[is_filled] = [heap[span].decode() for span in spans]
        return Rows(X, "the data", texts)

    def mapped(self) -> np.ndarray:
        """Return all rows as one memory map."""
        for records in self.read():
            self._write("mapped", np.ascontiguousarray(records["x"]))
        row = self._record["x"]
        return np.memmap(self._folder / "mapped", row.base, "r", shape=(self.n_rows, *row.shape))

    def shuffle(self, held_out_share: float, n_strata: int, seed: int) -> int:
        """Shuffle the rows into batches on disk, hold out a share, and return its size.

        Whole groups or the latest rows are held out, if rows have such keys. Otherwise an even
        share of each class is, but never its first row.
        """
        generator = streams.generator(seed, streams.Stream.DISK_BATCHES)
        seen = np.zeros(n_strata, np.int64)
        self.batch_sizes = np.zeros(ceil_div(self.n_rows, self._batch_rows), np.int64)

        groups, times = (
            joined([_optional(r, name) for r in self.read()])
            if name in (self._record.names or ())
            else None
            for name in ("group", "time")
        )
        is_keyed = groups is not None or times is not None
        by_keys = rows_to_hold_out(groups, times, held_out_share, seed) if is_keyed else None

        def hold_out(records: np.ndarray) -> np.ndarray:
            strata, done = records["code"] % n_strata, seen.sum()
            ranks = seen[strata] + ranks_in_groups(strata)
            seen[:] += np.bincount(strata, minlength=n_strata)
            held_out = (ranks > 0) & (
                np.rint((ranks + 1) * held_out_share) > np.rint(ranks * held_out_share)
            )
            if by_keys is not None:
                held_out = by_keys[done : done + len(records)]
            self._write("held", records[held_out])
            return held_out

        self._scatter("all", range(len(self.batch_sizes)), generator, hold_out)
        return self.n_rows - int(self.batch_sizes.sum())

    def _scatter(
        self,
        name: str,
        batches: range,
        generator: np.random.Generator,
        hold_out: Callable[[np.ndarray], np.ndarray] = lambda records: np.zeros(len(records), bool),
    ) -> None:
        """Scatter a file's rows over these batches, in two rounds if they are many."""
        step = ceil_div(len(batches), _FAN_OUT)
        groups = [batches[start : start + step] for start in range(0, len(batches), step)]
        names = [f"{g.start}" if len(g) == 1 else f"{g.start}-{g.stop}" for g in groups]
        for records in self.read(name):
            drawn = generator.integers(len(batches), size=len(records)) // step
            drawn = np.where(hold_out(records), len(groups), drawn).astype(np.uint8)
            counts = np.bincount(drawn, minlength=len(groups) + 1)
            pieces = np.split(records.take(np.argsort(drawn, kind="stable")), counts.cumsum()[:-1])
            for group, file, piece in zip(groups, names, pieces, strict=False):
                self._write(file, piece)
                if len(group) == 1:
                    self.batch_sizes[group.start] += len(piece)
        (self._folder / name).unlink()
        for group, file in zip(groups, names, strict=True):
            if len(group) > 1 and (self._folder / file).exists():
                self._scatter(file, group, generator)

    def batch(self, index: int) -> np.ndarray:
        return np.fromfile(self._folder / str(index), self._record)

    def summary(self, seed: int) -> Summary:
        def each() -> Iterator[Summary]:
            done = 0
            for records in self.read():
                yield summarise(Rows(records["x"], "the data"), seed, done)
                done += len(records)

        return reduce(Summary.merge, each())


class OnDisk(LocalData):
    """The dealt batches of a store. `labels` gives the label of each code, if there are classes."""

    def __init__(self, store: Store, labels: np.ndarray | None, is_weighted: bool) -> None:
        self._store, self._labels, self.is_weighted = store, labels, is_weighted
        self._filled = np.flatnonzero(store.batch_sizes)
        self._starts = store.batch_sizes.cumsum() - store.batch_sizes
        self.n_rows, self.n_batches = int(store.batch_sizes.sum()), len(self._filled)

    def batch(self, index: int) -> Batch:
        stored = self._filled[index]
        return self._batch_of(self._store.batch(stored), int(self._starts[stored]))

    def held_out(self) -> Iterator[Batch]:
        return (self._batch_of(records, 0) for records in self._store.read("held"))

    def _batch_of(self, records: np.ndarray, first_row: int) -> Batch:
        values, codes = records["value"][:, None].copy(), records["code"]
        return Batch(
            self._store.rows(records),
            values if self._labels is None else self._labels[codes],
            records["weight"].copy() if self.is_weighted else None,
            first_row,
            groups=_optional(records, "group"),
            times=_optional(records, "time"),
        )
