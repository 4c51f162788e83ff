"""The ridge's training state as the bytes of a model file's attachment."""

import math
from typing import Any

import numpy as np
import scipy

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._support import checks
from fastfood._support.arrays import Rows

from .equations import Ridge
from .sums import Features, FeatureSums, KeptRows, Statistics


def export_state(ridge: Ridge) -> tuple[dict[str, Any], bytes]:
    data = ridge.statistics
    notes = {"rows": data.n_rows, "intercept": ridge.has_intercept, "auto": ridge.alpha is None}
    extra: dict[str, Any]
    if isinstance(data, FeatureSums):
        extra = {"form": "sums", "weight": float(data.weight)}
        arrays = [*data.arrays()[:-1], *(column[j:] for j, column in enumerate(data.ff.T))]
    else:
        rows, X = data.batch.rows, data.batch.rows.data
        extra = {"form": "sparse", "values": int(X.nnz)} if rows.is_sparse else {"form": "kept"}
        arrays = [X.data, X.indices, X.indptr] if rows.is_sparse else list(rows.chunks())
        arrays.append(data.batch.targets)
        if (data.weights != 1).any():
            extra["weighted"] = True
            arrays.append(data.weights)
    return notes | extra, b"".join(array.astype("<f8").tobytes() for array in arrays)


def restore_state(
    notes: dict[str, Any],
    data: bytes,
    model: _binding.MapModel,
    arguments: dict[str, Any],
    alpha: Any,
) -> Ridge:
    """Undo `export_state`. Older files say only in the estimator's `arguments` what `notes` do."""
    is_auto = notes.get("auto", arguments.get("alpha") == "auto")
    has_intercept = bool(notes.get("intercept", arguments.get("fit_intercept", True)))
    features = Features(model, checks.threads(arguments.get("threads")))
    statistics = _statistics(notes, data, model)
    return Ridge(features, statistics, None if is_auto else alpha, has_intercept, alpha)


def _arrays(data: bytes, *shapes: tuple[int, ...]) -> list[np.ndarray]:
    sizes = list(map(math.prod, shapes))
    if len(data) != 8 * sum(sizes):
        raise ValueError(f"it has {len(data)} bytes of state, not {8 * sum(sizes)}")
    values = np.frombuffer(data, "<f8")
    Rows(values, "its state").check_finite()
    pieces = np.split(values, np.cumsum(sizes[:-1]))
    return [piece.astype(np.float64).reshape(s) for piece, s in zip(pieces, shapes, strict=True)]


def _statistics(notes: dict[str, Any], data: bytes, model: _binding.MapModel) -> Statistics:
    n, outputs = checks.integer("rows", notes["rows"], 1), model.n_outputs
    d, width = model.map.n_features, model.map.n_components
    form = checks.choice("form", notes["form"], ("kept", "sparse", "sums"))
    if form == "sums":
        shapes = (width,), (outputs,), (outputs,), (width, outputs), (width * (width + 1) // 2,)
        f, y, yy, fy, triangle = _arrays(data, *shapes)
        ff = np.zeros((width, width), order="F")
        ff.T[~np.tri(width, k=-1, dtype=bool)] = triangle
        return FeatureSums(n, checks.positive("weight", notes.get("weight", n)), f, y, yy, fy, ff)
    tail = (n, outputs), (n if notes.get("weighted") else 0,)
    if form == "kept":
        X, Y, weights = _arrays(data, (n, d), *tail)
    else:
        count = (checks.integer("values", notes["values"], 0),)
        values, columns, starts, Y, weights = _arrays(data, count, count, (n + 1,), *tail)
        with np.errstate(invalid="ignore"):
            X = scipy.sparse.csr_array((values, columns.astype(int), starts.astype(int)), (n, d))
        X.check_format()  # type: ignore[attr-defined]
    if (weights <= 0).any():
        raise ValueError("its state has a weight that is not positive")
    return KeptRows(Batch(Rows(X), Y, weights if len(weights) else np.ones(n)))
