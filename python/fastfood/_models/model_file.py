"""Writes a fitted model to its file and reads it back. docs/format.md specifies the attachments."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._losses.classification import CLASS_LOSSES
from fastfood._maps.feature_map import FeatureMap, wrap
from fastfood._maps.shapes import check_shape
from fastfood._solvers import SOLVERS, solver_class
from fastfood._solvers.base import Solution
from fastfood._support.table_layer import table_layer

from .base import FittedModel, KernelModel, solved_model
from .stored_labels import export_labels, join_names, restore_labels, split_names

_CORRUPTION = ArithmeticError, LookupError, RecursionError, TypeError, ValueError
_MAPPINGS = "class_weight", "monotonic_cst"  # arguments that may be dicts
_PER_FEATURE = "per feature"  # stands for an array of sigmas, which the map stores already
# One order of the notes' keys keeps a model's bytes the same from release to release.
_KEYS = (
    "class params flat n_iter alpha log_likelihood shape table levels_in_table label_type state "
    "findings"
)


def save(model: FittedModel, path: str, keep_state: bool = False) -> None:
    attachments = _attachments(model, keep_state)
    _check_loadable(model)
    model.solved().save(path, attachments)


def _check_loadable(model: FittedModel) -> None:
    """Raise an error unless the model would load again, before it replaces an older file."""
    try:
        loaded = decode(model.solved().encode(_attachments(model, keep_state=False)))
    except _CORRUPTION as error:
        raise ValueError(f"a model file cannot hold this model: {error}") from error
    if not np.array_equal(np.asarray(loaded.classes), np.asarray(model.classes)):
        raise ValueError(f"a model file cannot hold these labels: {model.classes!r}")


def encode(model: FittedModel) -> bytes:
    """Return the bytes of the model's file, with its training state if it has one."""
    return model.solved().encode(_attachments(model, model.has_state))


def load(path: str, wants_state: bool = True) -> FittedModel:
    native = _binding.load_model(path)
    with blamed_on(path):
        return _restore(native, wants_state)


def decode(data: bytes) -> FittedModel:
    return _restore(_binding.decode_model(data), wants_state=True)


def bare_map(model: FittedModel) -> FeatureMap | None:
    """Return the map of a file that holds nothing else."""
    if model.estimator == "FeatureMap" and isinstance(model, KernelModel):
        return wrap(model.native.map)
    return None


@contextmanager
def blamed_on(path: str) -> Iterator[None]:
    try:
        yield
    except _CORRUPTION as error:
        raise ValueError(f"{path}: the model file is corrupt ({error})") from error


def expect(count: int, wanted: int, what: str) -> None:
    if count != wanted:
        raise ValueError(f"it has {count} {what}, not {wanted}")


def _attachments(model: FittedModel, keep_state: bool) -> dict[str, bytes]:
    notes, state = model.export(keep_state)
    notes |= {"class": model.estimator, "params": _export_arguments(model), "shape": model.shape}
    attachments = {"columns": join_names(model.columns or ()), "state": state}
    if model.native.n_outputs and model.native.loss not in CLASS_LOSSES:
        notes["flat"] = model.is_flat
    if model.classes is not None:
        notes["label_type"], attachments["labels"] = export_labels(model.classes)
    keys = [*_KEYS.split(), *notes]
    notes = {key: notes[key] for key in keys if notes.get(key) is not None}
    attachments["notes"] = json.dumps(notes, separators=(",", ":"), default=_plain).encode()
    return attachments


def _restore(native: _binding.Model, wants_state: bool) -> FittedModel:
    attachments = native.take_attachments()
    notes = json.loads(attachments["notes"]) if attachments["notes"] else _notes_for_c(native)
    if not isinstance(notes, dict) or not isinstance(notes["params"], dict):
        raise TypeError("its notes are not a JSON object")
    is_bare_map = not attachments["notes"] and notes["class"] == "FeatureMap"
    if not is_bare_map and _estimator_of(native, notes) != notes["class"]:
        raise ValueError(f"its weights are not those of a {notes['class']}")
    members = _common_members(native, notes, attachments)
    if not isinstance(native, _binding.TableModel):
        members["solution"] = Solution(native)
        if notes["class"] in SOLVERS:
            state = attachments["state"] if wants_state else None
            members["solution"] = solver_class(notes["class"]).restore(native, notes, state)
        if "table" not in notes and "findings" not in notes:
            return solved_model(**members)
    return table_layer().restore_model(native, notes, attachments["state"], members)


def _common_members(
    native: _binding.Model, notes: dict[str, Any], attachments: dict[str, bytes]
) -> dict[str, Any]:
    """Return the fields that every FittedModel has."""
    members = {
        "estimator": notes["class"],
        "arguments": _restore_arguments(notes["params"], native),
    }
    if columns := split_names(attachments["columns"]):
        expect(len(columns), native.n_inputs, "column names")
        members["columns"] = columns
    if "shape" in notes:
        members["shape"] = check_shape(notes["shape"])
        expect(math.prod(members["shape"]), native.n_inputs, "values in its shape")
    if native.n_outputs and native.loss in CLASS_LOSSES and not native.is_multilabel:
        texts = split_names(attachments["labels"])
        members["classes"] = restore_labels(
            notes.get("label_type"), texts, max(2, native.n_outputs)
        )
    elif native.n_outputs and native.loss not in CLASS_LOSSES:
        members["is_flat"] = bool(notes["flat"]) and native.n_outputs == 1
    return members


def _estimator_of(native: _binding.Model, notes: dict[str, Any]) -> str:
    if isinstance(native, _binding.MapModel) and not native.n_outputs:
        return "PatchSampler" if native.n_pooled else "FastfoodSampler"
    if native.kind == "detector":
        return "NoveltyDetector"
    if native.kind == "exact" or "machine" in notes:
        return "KernelClassifier" if native.loss in CLASS_LOSSES else "KernelRegressor"
    if "findings" in notes:
        classifies = native.loss in CLASS_LOSSES or native.is_multilabel
        return "AutoClassifier" if classifies else "AutoRegressor"
    if native.loss in CLASS_LOSSES:
        return "FastfoodClassifier"
    return "FastfoodRidge" if native.dtype == np.float64 else "FastfoodRegressor"


def _notes_for_c(native: _binding.Model) -> dict[str, Any]:
    """Read the arguments off a model that has no notes, such as one that C saved."""
    name = _estimator_of(native, {})
    if name in ("FastfoodSampler", "PatchSampler"):
        return {"class": name.replace("FastfoodSampler", "FeatureMap"), "params": {}}
    params: dict[str, Any] = {"random_state": native.seed}
    if name in ("FastfoodClassifier", "FastfoodRegressor"):
        params["loss"] = native.loss
    if isinstance(native, _binding.MapModel):
        fm = native.map
        params |= {"n_components": fm.n_components, "method": fm.method}
        params["sigma"] = _PER_FEATURE if np.ndim(fm.sigma) else fm.sigma
        if fm.kernel == "rbf_matern":
            params |= {"kernel": fm.kernel, "t": int(fm.shape)}
        elif fm.kernel == "matern":
            params |= {"kernel": fm.kernel, "nu": fm.shape}
    return {"class": name, "params": params, "flat": True, "alpha": math.nan}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a model file cannot hold {value!r}, of type {type(value).__name__}")


def _export_arguments(model: FittedModel) -> dict[str, Any]:
    arguments = dict(model.arguments)
    if not isinstance(arguments.get("random_state"), Integral | None):
        arguments["random_state"] = model.native.seed
    if arguments.get("C", 0) is None:  # so that releases without it can read the file
        del arguments["C"]
    sigma = arguments.get("sigma", 0)
    if np.ndim(sigma) and np.array_equal(sigma, _sigma_of(model.native)):
        arguments["sigma"] = _PER_FEATURE
    for name in _MAPPINGS:  # JSON's keys are only text
        if hasattr(arguments.get(name), "items"):
            arguments[name] = list(arguments[name].items())
    return arguments


def _sigma_of(native: _binding.Model) -> Any:
    return native.map.sigma if isinstance(native, _binding.MapModel) else None


def _restore_arguments(arguments: dict[str, Any], native: _binding.Model) -> dict[str, Any]:
    if arguments.get("sigma") == _PER_FEATURE:
        arguments["sigma"] = np.array(_sigma_of(native))
    if isinstance(arguments.get("shape"), list):
        arguments["shape"] = tuple(arguments["shape"])
    for name in _MAPPINGS:
        pairs = arguments.get(name)
        if isinstance(pairs, list) and all(isinstance(pair, list) for pair in pairs):
            arguments[name] = dict(pairs)
    return arguments
