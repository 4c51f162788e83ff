"""An automatic model's findings as notes and bytes."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from .. import _binding
from .._compat.notes import upgraded_findings, with_signed_quantiles
from .._learning.findings import CLASS_SET_LEVELS, Findings
from .._learning.spread import N_KNOTS, Spread

_PLAIN = [f.name for f in fields(Findings) if f.name not in ("importances", "means", "spread")]


def _spread_shapes(n_outputs: int, n_levels: int) -> list[tuple[int, ...]]:
    by_output = [(n_outputs, size) for size in (N_KNOTS, N_KNOTS + 1)]
    return [(3,), (n_outputs,), *by_output, (n_levels,), (n_outputs, n_levels)]


def export_findings(findings: Findings) -> tuple[dict[str, Any], bytes]:
    notes = {name: getattr(findings, name) for name in _PLAIN}
    notes["columns"] = len(findings.importances)
    arrays, leverage_model = [findings.importances, findings.means], b""
    if spread := findings.spread:
        notes["levels"] = len(spread.levels)
        leverage_model = spread.leverage_model.encode()
        notes["signed"] = True
        arrays += [getattr(spread, f.name) for f in fields(Spread)[1:-1]]
        if spread.zero_odds is not None:
            notes["zero_odds"] = spread.zero_odds.tolist()
    return notes, b"".join(array.astype("<f8").tobytes() for array in arrays) + leverage_model


def restore_findings(notes: dict[str, Any], data: bytes, model: _binding.Model) -> Findings:
    notes = upgraded_findings(notes)
    shapes: list[tuple[int, ...]] = [
        (notes["columns"],),
        (model.table_sizes.columns or model.n_inputs,),
    ]
    if model.loss == "squared_error" and not (
        model.kind == "table" or "log odds" in model.meanings()
    ):
        shapes += _spread_shapes(model.n_outputs, notes["levels"])
    arrays, done = [], 0
    for shape in shapes:
        values = np.frombuffer(data, "<f8", max(1, int(np.prod(shape, dtype=object))), done)
        arrays.append(values.astype(np.float64).reshape(shape))
        done += values.nbytes
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("its findings are not finite")
    spread = None
    if arrays[2:]:
        spread = Spread(_binding.decode_model(data[done:]), *arrays[2:])
        if "zero_odds" in notes:
            odds = np.array(notes["zero_odds"], float).reshape(spread.knots.shape)
            spread = replace(spread, zero_odds=odds)
        spread = spread if notes.get("signed") else with_signed_quantiles(spread)
    if spread and spread.leverage_model.map.n_features != model.map.n_features:
        raise ValueError("its intervals are for other columns")
    if (treatments := notes.get("treatments")) is not None:
        treatments = [str(treatments[place]) for place in range(len(arrays[0]))]
    if (thresholds := notes.get("set_thresholds")) is not None:
        thresholds = [(float(level), float(least)) for level, least in thresholds]
    if (by_class := notes.get("class_thresholds")) is not None:
        shape = max(2, model.n_outputs), len(CLASS_SET_LEVELS)
        by_class = np.array(by_class, float).reshape(shape).tolist()
    margin = notes.get("margin") or None
    return Findings(
        n_rows=int(notes["n_rows"]),
        n_tuning_rows=int(notes["n_tuning_rows"]),
        n_held_rows=int(notes["n_held_rows"]),
        parts=[(str(text), float(share)) for text, share in notes["parts"]],
        scores={str(name): float(value) for name, value in dict(notes["scores"]).items()},
        importances=arrays[0],
        means=arrays[1],
        spread=spread,
        patches=str(notes["patches"]),
        treatments=treatments,
        recalls_rows=bool(notes.get("recalls_rows")),
        validation=str(notes.get("validation", "")),
        objective=str(notes.get("objective", "")),
        margin=margin and (str(margin[0]), float(margin[1])),
        is_uncertain=bool(notes.get("is_uncertain")),
        limits=list(map(str, notes.get("limits") or ())),
        class_thresholds=by_class,
        set_thresholds=thresholds or None,
        has_unequal_lengths=bool(notes.get("has_unequal_lengths")),
    )
