"""The ridge's training state as the bytes of a model file's attachment."""

from typing import Any

import numpy as np
import scipy

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._solvers.base import stored_arrays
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


def _statistics(notes: dict[str, Any], data: bytes, model: _binding.MapModel) -> Statistics:
    n, outputs = checks.integer("rows", notes["rows"], 1), model.n_outputs
    d, width = model.map.n_features, model.map.n_components
    form = checks.choice("form", notes["form"], ("kept", "sparse", "sums"))
    if form == "sums":
        shapes = (width,), (outputs,), (outputs,), (width, outputs), (width * (width + 1) // 2,)
        f, y, yy, fy, triangle = stored_arrays(data, *shapes)
        ff = np.zeros((width, width), order="F")
        ff.T[~np.tri(width, k=-1, dtype=bool)] = triangle
        return FeatureSums(n, checks.positive("weight", notes.get("weight", n)), f, y, yy, fy, ff)
    tail = (n, outputs), (n if notes.get("weighted") else 0,)
    if form == "kept":
        X, Y, weights = stored_arrays(data, (n, d), *tail)
    else:
        count = (checks.integer("values", notes["values"], 0),)
        values, columns, starts, Y, weights = stored_arrays(data, count, count, (n + 1,), *tail)
        with np.errstate(invalid="ignore"):
            X = scipy.sparse.csr_array((values, columns.astype(int), starts.astype(int)), (n, d))
        X.check_format()  # type: ignore[attr-defined]
    if (weights <= 0).any():
        raise ValueError("its state has a weight that is not positive")
    return KeptRows(Batch(Rows(X), Y, weights if len(weights) else np.ones(n)))
