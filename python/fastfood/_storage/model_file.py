"""Writes a fitted model to its file and reads it back. docs/format.md specifies the attachments."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .. import _binding
from .._columns.schema import Schema
from .._compat.notes import upgraded_schema
from .._learning.model import DetectorModel, Fitted, KernelModel, fitted_model
from .._learning.settings import CLASS_LOSSES
from .._maps.shapes import check_shape
from .._support import checks
from .findings import export_findings, restore_findings
from .labels import export_labels, join_names, restore_labels, split_names

_CORRUPTION = ArithmeticError, LookupError, RecursionError, TypeError, ValueError
_MAPPINGS = "class_weight", "monotonic_cst"  # arguments that may be dicts
_PER_FEATURE = "per feature"  # stands for an array of sigmas, which the map stores already


def save(fitted: Fitted, path: str, keep_state: bool = False) -> None:
    attachments = _attachments(fitted, keep_state)
    _check_loadable(fitted, attachments if fitted.is_automatic else attachments | {"state": b""})
    fitted.solved().save(path, attachments)


def _check_loadable(fitted: Fitted, attachments: dict[str, bytes]) -> None:
    """Raise an error unless the model would load again, before it replaces an older file."""
    try:
        loaded = _restore(_binding.decode_model(fitted.solved().encode(attachments)), False)
    except _CORRUPTION as error:
        raise ValueError(f"a model file cannot hold this model: {error}") from error
    if not np.array_equal(np.asarray(loaded.classes), np.asarray(fitted.classes)):
        raise ValueError(f"a model file cannot hold these labels: {fitted.classes!r}")


def encode(fitted: Fitted) -> bytes:
    """Return the bytes of the model's file, with the ridge's state if it has one."""
    has_state = isinstance(fitted, KernelModel) and fitted.ridge is not None
    return fitted.solved().encode(_attachments(fitted, has_state))


def load(path: str, wants_state: bool = True) -> Fitted:
    native = _binding.load_model(path)
    with blamed_on(path):
        return _restore(native, wants_state)


def decode(data: bytes) -> Fitted:
    return _restore(_binding.decode_model(data), True)


@contextmanager
def blamed_on(path: str) -> Iterator[None]:
    try:
        yield
    except _CORRUPTION as error:
        raise ValueError(f"{path}: the model file is corrupt ({error})") from error


def _attachments(fitted: Fitted, keep_state: bool) -> dict[str, bytes]:
    if fitted.class_name == "FeatureMap":
        return {}
    notes: dict[str, Any] = {"class": fitted.class_name, "params": _export_arguments(fitted)}
    attachments = {"columns": join_names(fitted.columns or ())}
    if fitted.native.n_outputs and fitted.native.loss not in CLASS_LOSSES:
        notes["flat"] = fitted.is_flat
    known: dict[str, Any] = {}
    if isinstance(fitted, KernelModel):
        known = {
            "n_iter": fitted.n_iter,
            "alpha": fitted.alpha,
            "log_likelihood": fitted.log_likelihood,
        }
    known["shape"] = fitted.shape
    notes |= {key: value for key, value in known.items() if value is not None}
    if fitted.schema and fitted.native.has_table:
        notes |= {"table": fitted.schema.without_levels().to_json(), "levels_in_table": True}
    elif fitted.schema:
        notes["table"] = fitted.schema.to_json()
    if fitted.classes is not None:
        notes["label_type"], attachments["labels"] = export_labels(fitted.classes)
    if isinstance(fitted, KernelModel) and fitted.class_name == "FastfoodRidge" and keep_state:
        from .ridge import export_state  # it loads SciPy

        notes["state"], attachments["state"] = export_state(fitted.state("keep_state=True"))
    if fitted.findings:
        notes["findings"], attachments["state"] = export_findings(fitted.findings)
    if isinstance(fitted, DetectorModel):
        attachments["state"] = fitted.calibration.astype("<f8").tobytes()
    attachments["notes"] = json.dumps(notes, separators=(",", ":"), default=_plain).encode()
    return attachments


def _restore(native: _binding.Model, wants_state: bool) -> Fitted:
    attachments, made = native.take_attachments(), native.map
    if not (native.n_outputs or native.n_pooled or attachments["notes"]):
        return KernelModel("FeatureMap", native)
    notes = json.loads(attachments["notes"]) if attachments["notes"] else _notes_for_c(native)
    if not isinstance(notes, dict) or not isinstance(notes["params"], dict):
        raise TypeError("its notes are not a JSON object")
    is_automatic = "findings" in notes
    if _class_name_of(native, is_automatic) != notes["class"]:
        raise ValueError(f"its weights are not those of a {notes['class']}")
    found: dict[str, Any] = {}
    if columns := split_names(attachments["columns"]):
        _expect(len(columns), native.n_inputs, "column names")
        found["columns"] = columns
    if "n_iter" in notes:
        found["n_iter"] = checks.integer("n_iter", notes["n_iter"], 0)
    if "shape" in notes:
        found["shape"] = check_shape(notes["shape"])
        _expect(math.prod(found["shape"]), native.n_inputs, "values in its shape")
    if "table" in notes:
        has_levels = native.has_table and notes.get("levels_in_table")
        levels = _binding.stored_levels(native.table_bytes()) if has_levels else None
        found["schema"] = Schema.from_json(upgraded_schema(notes["table"]), levels)
        _expect(found["schema"].width, native.n_inputs, "encoded columns")
        _check_coding(found["schema"], native)
    if native.n_outputs and native.loss in CLASS_LOSSES:
        count, texts = max(2, native.n_outputs), split_names(attachments["labels"])
        found["classes"] = restore_labels(notes.get("label_type"), texts, count)
    elif native.n_outputs:
        found["is_flat"] = bool(notes["flat"]) and native.n_outputs == 1
    if is_automatic:
        native.require_newest_format()  # in which it would be saved again
        found["findings"] = restore_findings(notes["findings"], attachments["state"], native)
        n_columns = len(found["schema"].used) if "schema" in found else native.n_inputs
        _expect(len(found["findings"].importances), n_columns, "importances")
    if native.kind == "detector":
        found["calibration"] = _calibration(attachments["state"])
    fitted = fitted_model(
        notes["class"], native, _restore_arguments(notes["params"], made), **found
    )
    if not isinstance(fitted, KernelModel) or fitted.class_name != "FastfoodRidge":
        return fitted
    alpha = np.array(notes["alpha"], np.float64)
    if alpha.shape not in ((), (native.n_outputs,)):
        raise ValueError(f"it has {alpha.size} values of alpha")
    fitted = replace(fitted, stored_alpha=alpha if alpha.ndim else alpha.item())
    if "log_likelihood" in notes:
        fitted = replace(fitted, stored_likelihood=float(notes["log_likelihood"]))
    if "state" in notes and wants_state:
        from .ridge import restore_state

        return replace(fitted, ridge=restore_state(notes["state"], attachments["state"], fitted))
    return fitted


def _calibration(data: bytes) -> np.ndarray:
    calibration = np.frombuffer(data, "<f8").astype(float).reshape(2, -1)
    if not (len(data) and np.isfinite(calibration).all() and (np.diff(calibration) >= 0).all()):
        raise ValueError("its p-values are not in order")
    return calibration


def _check_coding(schema: Schema, native: _binding.Model) -> None:
    """Raise an error unless the schema gives the rows that the model takes."""
    sizes = native.table_sizes
    if native.has_table and not schema.is_coded:
        raise ValueError("its table's columns are not coded")
    _expect(schema.row_width, sizes.columns or native.n_inputs, "coded columns")
    if schema.is_coded:
        _expect(sum(column.has_text for column in schema.coded_columns), sizes.texts, "texts")


def _class_name_of(native: _binding.Model, is_automatic: bool = False) -> str:
    if not native.n_outputs:
        return "PatchSampler" if native.n_pooled else "FastfoodSampler"
    if native.kind == "detector":
        return "NoveltyDetector"
    if is_automatic:
        classifies = native.loss in CLASS_LOSSES or "log odds" in native.meanings()
        return "AutoClassifier" if classifies else "AutoRegressor"
    if native.loss in CLASS_LOSSES:
        return "FastfoodClassifier"
    return "FastfoodRidge" if native.dtype == np.float64 else "FastfoodRegressor"


def _notes_for_c(native: _binding.Model) -> dict[str, Any]:
    """Read the arguments off a model that was saved from C, and so has no notes."""
    name, made = _class_name_of(native), native.map
    if name == "PatchSampler":
        return {"class": name, "params": {}}
    params: dict[str, Any] = {"n_components": made.n_components, "method": made.method}
    params |= {"sigma": _PER_FEATURE if np.ndim(made.sigma) else made.sigma}
    params |= {"random_state": made.seed} | (
        {} if name == "FastfoodRidge" else {"loss": native.loss}
    )
    if made.kernel == "rbf_matern":
        params |= {"kernel": made.kernel, "t": int(made.shape)}
    elif made.kernel == "matern":
        params |= {"kernel": made.kernel, "nu": made.shape}
    return {"class": name, "params": params, "flat": True, "alpha": math.nan}


def _expect(found: int, wanted: int, what: str) -> None:
    if found != wanted:
        raise ValueError(f"it has {found} {what}, not {wanted}")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a model file cannot hold {value!r}, of type {type(value).__name__}")


def _export_arguments(fitted: Fitted) -> dict[str, Any]:
    arguments, made = dict(fitted.arguments), fitted.native.map
    if not isinstance(arguments.get("random_state"), Integral | None):
        arguments["random_state"] = made.seed
    if np.ndim(arguments.get("sigma", 0)) and np.array_equal(arguments["sigma"], made.sigma):
        arguments["sigma"] = _PER_FEATURE
    for name in _MAPPINGS:  # JSON's keys are only text
        if hasattr(arguments.get(name), "items"):
            arguments[name] = list(arguments[name].items())
    return arguments


def _restore_arguments(arguments: dict[str, Any], made: _binding.Map) -> dict[str, Any]:
    if arguments.get("sigma") == _PER_FEATURE:
        arguments["sigma"] = np.array(made.sigma)
    if isinstance(arguments.get("shape"), list):
        arguments["shape"] = tuple(arguments["shape"])
    for name in _MAPPINGS:
        pairs = arguments.get(name)
        if isinstance(pairs, list) and all(isinstance(pair, list) for pair in pairs):
            arguments[name] = dict(pairs)
    return arguments
