"""Reads pandas and polars frames as sources of typed columns."""

import datetime
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, cast

import numpy as np

from fastfood._support.arrays import EXACT_BELOW, FLOAT32, FLOAT64, slices

from . import cells, times
from .nested import nested_columns
from .source import Chunk, Source
from .typed import Column, Texts, vote_on_decimal, with_zone

_CHUNK_CELLS = 1 << 21
VOTING_ROWS = 2000  # whose texts decide the decimal mark


def rows_where(frame: Any, is_kept: np.ndarray) -> Any:
    return frame.iloc[is_kept] if hasattr(frame, "iloc") else frame.filter(is_kept)


class Frame(Source):
    is_table = has_types = True
    has_flags = False

    def __init__(
        self,
        frame: Any,
        name: str = "X",
        decimal: str | None = None,
        expected: Collection[str] = (),
    ) -> None:
        self.name, self._frame = name, frame
        if not (len(frame) and frame.shape[1]):
            raise self.error(f"a frame needs rows and columns, but its shape is {frame.shape}")
        self._nested = nested_columns(frame, frozenset(expected))
        names = [
            each for k, column in enumerate(frame.columns) for each in self._nested.get(k, [column])
        ]
        self.n_columns = len(names)
        if names != list(range(self.n_columns)):
            self.has_loose_names = not any(isinstance(name, str) for name in frame.columns)
            self.names = list(map(str, names))
            if twice := [name for name, count in Counter(self.names).items() if count > 1]:
                raise self.error(f"the column name {twice[0]!r} occurs more than once")
        is_single = all(str(dtype).lower() in ("float32", "float16") for dtype in frame.dtypes)
        self.dtype = FLOAT32 if is_single else FLOAT64
        first_rows = slice(0, min(len(frame), VOTING_ROWS))
        self.decimal = decimal or vote_on_decimal(self._chunk(first_rows).columns) or "."

    def _chunk(self, rows: slice) -> Chunk:
        if hasattr(self._frame, "iloc"):
            every = [series for _, series in self._frame.iloc[rows].items()]
        else:
            every = list(map(_to_pandas, self._frame[rows].get_columns()))
        for index, fields in reversed(self._nested.items()):
            every[index : index + 1] = [series for _, series in fields.iloc[rows].items()]
        return Chunk(np.arange(rows.start, rows.stop), columns=list(map(from_pandas, every)))

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        return map(self._chunk, slices(len(self._frame), max(256, _CHUNK_CELLS // self.n_columns)))


def _to_pandas(series: Any) -> Any:
    """Convert a polars column to pandas without pyarrow, which polars' own method needs."""
    import pandas as pd

    kind = str(series.dtype.base_type())
    if kind in ("Categorical", "Enum"):
        return pd.Series(series.to_list(), dtype="category")
    if zone := getattr(series.dtype, "time_zone", None):
        return pd.Series(series.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone)
    is_exact = kind.startswith(("Int", "UInt")) and not series.null_count() and "128" not in kind
    if is_exact or kind.startswith(("Float", "Date", "Duration")):
        return pd.Series(series.to_numpy())
    return pd.Series(series.to_list(), dtype=object)


def from_pandas(series: Any) -> Column:
    import pandas as pd

    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return series.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary"):
        return _texts(series if hasattr(series, "cat") else _decoded(series), "category")
    if isinstance(dtype, pd.StringDtype) and series.count():
        return _texts(series, "string")  # without making an object of every cell
    if isinstance(dtype, pd.PeriodDtype):
        return series.dt.to_timestamp().to_numpy()
    if dtype.kind == "M":
        return _times(pd.DatetimeIndex(series))
    if dtype.kind == "m":  # pandas 2.1 has no total_seconds for Arrow's durations
        durations = series.astype(getattr(dtype, "numpy_dtype", dtype)).to_numpy()
        return durations / np.timedelta64(1, "s")
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported, in column {series.name!r}")
    if dtype.kind == "f":
        return series.to_numpy(float, na_value=np.nan)
    if "_view" in str(dtype):  # pandas cannot convert Arrow's views itself
        series = _decoded(series)
    return _from_objects(series.astype(object))


def _decoded(series: Any) -> Any:
    """Return an Arrow column's values as Python's own."""
    import pandas as pd

    return pd.Series(series.array.__arrow_array__().to_pylist(), dtype=object)


def _times(index: Any) -> Column:
    if index.tz is None:
        return index.to_numpy()
    if zone := times.zone_name(index.tz):
        return with_zone(index.tz_convert(None).to_numpy(), zone)
    return _spelt_times(index.to_series())


def _spelt_times(series: Any) -> Texts:
    """Keep each time's own offset, where no named zone gives them all."""
    return _texts(series.astype(object).map(lambda time: time.isoformat(), "ignore"), "")


def _time_objects(series: Any, known: list[datetime.date]) -> Column:
    """Convert dates and datetimes without pandas, whose second version ends in 2262."""
    zones = {id(zone): zone for zone in (getattr(value, "tzinfo", None) for value in known)}
    names = {zone and (times.zone_name(zone) or "") for zone in zones.values()}
    if len(names) > 1 or "" in names:
        return _spelt_times(series)
    moments, (zone,) = np.full(len(series), "NaT", "M8[us]"), names
    if zone is None:
        moments[series.notna().to_numpy()] = known
        return moments
    aware = cast(list[datetime.datetime], known)
    local = np.array([value.replace(tzinfo=None) for value in aware], "M8[us]")
    moments[series.notna().to_numpy()] = local - np.array([v.utcoffset() for v in aware], "m8[us]")
    return with_zone(moments, zone)


def _from_objects(series: Any) -> Column:
    import pandas as pd

    known = series.dropna()
    kind = pd.api.types.infer_dtype(known)
    if kind == "datetime64":
        return np.array(series.where(series.notna(), None).tolist(), "M8[us]")
    if kind in ("string", "bytes", "boolean"):
        return _texts(series, "boolean" if kind == "boolean" else "string")
    if kind == "integer" and abs(known).max() < EXACT_BELOW:
        numbers = series.to_numpy(float, na_value=np.nan)
        return numbers.astype(np.int64) if len(known) == len(series) else numbers
    if len(known) and all(isinstance(value, datetime.date) for value in known):
        return _time_objects(series, known.tolist())
    if any(isinstance(value, list | tuple | np.ndarray) for value in known):
        return _vectors(known.tolist(), series.notna().to_numpy())
    if kind in ("decimal", "floating", "mixed-integer-float", "timedelta", "timedelta64"):
        return series.map(cells.stored_number, na_action="ignore").to_numpy(float, na_value=np.nan)
    return Texts.of_mixed(series.where(series.notna(), "").tolist())


def _texts(series: Any, declared: str) -> Texts:
    codes, values = series.factorize()
    texts = [v if type(v) is str else cells.spelling(v) for v in values.tolist()]
    if declared == "string" and not all(map(str.strip, texts)):
        # Perhaps only a blank cell kept pandas from reading these as numbers.
        filled = filter(None, map(str.strip, texts))
        declared = "" if all(map(cells.is_numeral, filled)) else declared
    if (codes < 0).any():
        texts.append("")
    return Texts.stripped(np.where(codes < 0, len(values), codes), texts, declared)


def _vectors(lists: list[Any], is_known: np.ndarray) -> Column:
    try:
        if any(isinstance(item, str) for item in lists[0]):
            raise ValueError
        vectors = np.full((len(is_known), len(lists[0])), np.nan)
        vectors[is_known] = np.array(lists, float).reshape(len(lists), len(lists[0]))
        return vectors if vectors.size else _lengths(lists, is_known)
    except (TypeError, ValueError, OverflowError):
        return _lengths(lists, is_known)


def _lengths(lists: list[Any], is_known: np.ndarray) -> Texts:
    """Describe each cell of a column of lists that make no matrix, for an error to quote."""
    texts = np.full(len(is_known), "", object)
    texts[is_known] = [f"a list of {np.size(np.array(each, object))}" for each in lists]
    if len(set(texts[is_known])) == 1:
        texts[is_known] = "a list, but not of numbers"
    return Texts.of(texts, "list")
