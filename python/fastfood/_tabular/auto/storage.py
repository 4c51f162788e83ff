"""An automatic model's findings as the notes and bytes of its file."""

from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._compat.notes import signed_quantiles, upgraded_findings

from .report.findings import CLASS_SET_LEVELS, Findings
from .uncertainty.error_scale import N_KNOTS, ErrorScale

_ARRAYS = "importances", "means", "error_scale"  # which are stored as bytes
_STORED_NAMES = {"n_held_out_rows": "n_held_rows", "components": "parts"}  # where keys differ


def _error_scale_shapes(n_outputs: int, n_levels: int) -> dict[str, tuple[int, ...]]:
    return {
        "novelties": (3,),
        "units": (n_outputs,),
        "knots": (n_outputs, N_KNOTS),
        "coefficients": (n_outputs, N_KNOTS + 1),
        "levels": (n_levels,),
        "quantiles": (n_outputs, n_levels),
    }


def export_findings(findings: Findings) -> tuple[dict[str, Any], bytes]:
    notes = {_STORED_NAMES.get(k, k): v for k, v in vars(findings).items() if k not in _ARRAYS}
    notes["columns"] = len(findings.importances)
    arrays, leverage_model = [findings.importances, findings.means], b""
    if scale := findings.error_scale:
        notes |= {"levels": len(scale.levels), "signed": True}
        leverage_model = scale.leverage_model.encode()
        arrays += [getattr(scale, name) for name in _error_scale_shapes(*scale.quantiles.shape)]
        if scale.zero_odds is not None:
            notes["zero_odds"] = scale.zero_odds.tolist()
    return notes, b"".join(array.astype("<f8").tobytes() for array in arrays) + leverage_model


def _read_arrays(
    data: bytes, shapes: dict[str, tuple[int, ...]]
) -> tuple[dict[str, np.ndarray], bytes]:
    """Return the arrays with which the data begins, and the rest of it."""
    arrays = {}
    for name, shape in shapes.items():
        values = np.frombuffer(data, "<f8", max(1, int(np.prod(shape, dtype=object))))
        if not np.isfinite(values).all():
            raise ValueError("its findings are not finite")
        arrays[name], data = values.astype(np.float64).reshape(shape), data[values.nbytes :]
    return arrays, data


def _restore_error_scale(
    notes: dict[str, Any], data: bytes, model: _binding.MapModel
) -> ErrorScale:
    arrays, rest = _read_arrays(data, _error_scale_shapes(model.n_outputs, notes["levels"]))
    if "zero_odds" in notes:
        arrays["zero_odds"] = np.array(notes["zero_odds"], float).reshape(arrays["knots"].shape)
    if not notes.get("signed"):
        arrays["levels"], arrays["quantiles"] = signed_quantiles(
            arrays["levels"], arrays["quantiles"]
        )
    leverage = _binding.decode_model(rest)
    if (
        not isinstance(leverage, _binding.MapModel)
        or leverage.map.n_features != model.map.n_features
    ):
        raise ValueError("its intervals are for other columns")
    return ErrorScale(leverage, **arrays)


def restore_findings(notes: dict[str, Any], data: bytes, model: _binding.Model) -> Findings:
    notes = upgraded_findings(notes)
    n_means = model.sizes.columns if isinstance(model, _binding.TableModel) else model.n_inputs
    arrays, rest = _read_arrays(data, {"importances": (notes["columns"],), "means": (n_means,)})
    error_scale = None
    is_regression = model.loss == "squared_error" and "log odds" not in model.meanings()
    if is_regression and isinstance(model, _binding.MapModel):  # a table holds its own
        error_scale = _restore_error_scale(notes, rest, model)
    if (treatments := notes.get("treatments")) is not None:
        treatments = [str(treatments[index]) for index in range(len(arrays["importances"]))]
    if (by_class := notes.get("class_thresholds")) is not None:
        shape = max(2, model.n_outputs), len(CLASS_SET_LEVELS)
        by_class = np.array(by_class, float).reshape(shape).tolist()
    thresholds = [(float(level), float(p)) for level, p in notes.get("set_thresholds") or ()]
    margin = notes.get("margin") or None
    return Findings(
        n_rows=int(notes["n_rows"]),
        n_tuning_rows=int(notes["n_tuning_rows"]),
        n_held_out_rows=int(notes["n_held_rows"]),
        components=[(str(text), float(share)) for text, share in notes["parts"]],
        scores={str(name): float(value) for name, value in dict(notes["scores"]).items()},
        importances=arrays["importances"],
        means=arrays["means"],
        error_scale=error_scale,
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
