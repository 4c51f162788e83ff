"""The ridge's training state as the bytes of a model file's attachment."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._learning.model import KernelModel
from .._learning.parts import Part
from .._learning.ridge_equations import Ridge
from .._learning.ridge_sums import Features, Kept, Statistics, Sums
from .._support import checks
from .._support.arrays import Rows


def export_state(ridge: Ridge) -> tuple[dict[str, Any], bytes]:
    data = ridge.statistics
    notes = {"rows": data.n_rows, "intercept": ridge.has_intercept, "auto": ridge.alpha is None}
    extra: dict[str, Any]
    if isinstance(data, Sums):
        extra = {"form": "sums", "weight": float(data.weight)}
        arrays = [*data.arrays()[:-1], *(column[j:] for j, column in enumerate(data.ff.T))]
    else:
        rows, X = data.part.rows, data.part.rows.data
        extra = {"form": "sparse", "values": int(X.nnz)} if rows.is_sparse else {"form": "kept"}
        arrays = [X.data, X.indices, X.indptr] if rows.is_sparse else list(rows.chunks())
        arrays.append(data.part.targets)
        if (data.weights != 1).any():
            extra["weighted"] = True
            arrays.append(data.weights)
    return notes | extra, b"".join(array.astype("<f8").tobytes() for array in arrays)


def restore_state(notes: dict[str, Any], data: bytes, fitted: KernelModel) -> Ridge:
    statistics, arguments = _statistics(notes, data, fitted), fitted.arguments
    is_auto = notes.get("auto", arguments.get("alpha") == "auto")
    has_intercept = bool(notes.get("intercept", arguments.get("fit_intercept", True)))
    features = Features(fitted.native, checks.threads(arguments.get("threads")))
    alpha = fitted.stored_alpha
    return Ridge(features, statistics, None if is_auto else alpha, has_intercept, alpha)


def _arrays(data: bytes, *shapes: tuple[int, ...]) -> list[np.ndarray]:
    sizes = list(map(math.prod, shapes))
    if len(data) != 8 * sum(sizes):
        raise ValueError(f"it has {len(data)} bytes of state, not {8 * sum(sizes)}")
    values = np.frombuffer(data, "<f8")
    Rows(values, "its state").check_finite()
    pieces = np.split(values, np.cumsum(sizes[:-1]))
    return [piece.astype(np.float64).reshape(s) for piece, s in zip(pieces, shapes, strict=True)]


def _statistics(notes: dict[str, Any], data: bytes, fitted: KernelModel) -> Statistics:
    n, outputs = checks.integer("rows", notes["rows"], 1), fitted.native.n_outputs
    d, width = fitted.native.map.n_features, fitted.native.map.n_components
    form = checks.choice("form", notes["form"], ("kept", "sparse", "sums"))
    if form == "sums":
        shapes = (width,), (outputs,), (outputs,), (width, outputs), (width * (width + 1) // 2,)
        f, y, yy, fy, triangle = _arrays(data, *shapes)
        ff = np.zeros((width, width), order="F")
        ff.T[~np.tri(width, k=-1, dtype=bool)] = triangle
        return Sums(n, checks.positive("weight", notes.get("weight", n)), f, y, yy, fy, ff)
    tail = (n, outputs), (n if notes.get("weighted") else 0,)
    if form == "kept":
        X, Y, weights = _arrays(data, (n, d), *tail)
    else:
        count = (checks.integer("values", notes["values"], 0),)
        values, columns, starts, Y, weights = _arrays(data, count, count, (n + 1,), *tail)
        with np.errstate(invalid="ignore"):
            X = sparse.csr_array((values, columns.astype(int), starts.astype(int)), (n, d))
        X.check_format()  # type: ignore[attr-defined]
    if (weights <= 0).any():
        raise ValueError("its state has a weight that is not positive")
    return Kept(Part(Rows(X), Y, weights if len(weights) else np.ones(n)))
