"""Turns train's flags into a solver, or into the automatic learner's settings."""

import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

import numpy as np

from fastfood._losses.classification import CLASS_LOSSES
from fastfood._maps.shapes import find_shape
from fastfood._solvers import solver_class
from fastfood._solvers.base import MapSolver, Solver
from fastfood._solvers.sgd.settings import SGDSettings
from fastfood._tabular.auto.settings import (
    AutoClassifierSettings,
    AutoRegressorSettings,
    AutoSettings,
)
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.readers.cells import value_key
from fastfood._tabular.readers.source import Source, listing

from . import inputs

_MIN_IMAGE_VALUES = 16  # a smaller array has no room for patches


def stored_arguments(settings: Any, seed: int) -> dict[str, Any]:
    """Return the estimator's arguments for its file. Threads and progress are for this run only."""
    arguments = {field.name: getattr(settings, field.name) for field in fields(settings)}
    if isinstance(settings, SGDSettings):
        arguments |= {"warm_start": False, "verbose": 0}
    elif not isinstance(settings, MapSolver):
        arguments["verbose"] = 0
    return arguments | {"random_state": seed, "threads": None}


def check_search_flags(args: Namespace, learner: Solver | AutoSettings) -> None:
    """Refuse flags that guide the search, if learner or kernel flags have replaced it."""
    if isinstance(learner, AutoSettings):
        return
    if args.groups or args.order:
        raise ValueError(
            "--groups and --order guide the search, so learner and kernel flags do not apply"
        )
    for name in ("objective", "quantile", "power", "increasing", "decreasing", "validation"):
        if getattr(args, name) not in (None, []):
            raise ValueError(
                f"--{name} guides the search, so learner and kernel flags do not apply"
            )


def _loss_arguments(args: Namespace) -> dict[str, Any]:
    """Return AutoRegressor's arguments for the loss. --quantile and --power imply theirs."""
    loss = args.objective
    for flag, implied in (("quantile", "quantile"), ("power", "tweedie")):
        if getattr(args, flag) is not None:
            if loss not in (None, implied):
                raise ValueError(f"--{flag} is for --objective {implied}, and not for {loss}")
            loss = implied
    if loss == "quantile" and args.quantile is None:
        raise ValueError("--objective quantile needs --quantile LEVEL, such as 0.9")
    return _given(loss=loss, quantile=args.quantile, power=args.power)


def constraints_of(source: Source, schema: Schema, args: Namespace) -> dict[Any, int] | None:
    """Turn --increasing and --decreasing into `monotonic_cst`."""
    directions: dict[Any, int] = {}
    for flag, direction in (("increasing", 1), ("decreasing", -1)):
        for index in source.find_all(getattr(args, flag), f"--{flag}"):
            name = source.column_name(index)
            if index not in schema.given:
                raise ValueError(f"--{flag} names the column {name!r}, which is not a feature")
            key = schema.described_columns()[schema.given.index(index)].name
            if directions.setdefault(key, direction) != direction:
                raise ValueError(f"the column {name!r} is both --increasing and --decreasing")
    return directions or None


def task_from_flags(args: Namespace) -> str | None:
    if _loss_arguments(args) or args.exposure:
        if args.task == "classify":
            raise ValueError(
                "--objective and --exposure are for values, but the task is to classify"
            )
        return "regress"
    if args.task or not (args.loss or args.class_weight):
        return args.task
    return "classify" if args.loss in (None, *CLASS_LOSSES) else "regress"


def choose(
    args: Namespace,
    task: str,
    classes: np.ndarray | None = None,
    shape: Any = None,
    constraints: Any = None,
) -> Solver | AutoSettings:
    """Return the automatic learner's settings, unless a flag is for a solver or a kernel."""
    arguments = {"threads": args.threads}
    if task == "classify":
        arguments["class_weight"] = _class_weight(args.class_weight, classes)
    elif args.class_weight:
        raise ValueError("--class-weight needs classes, but the task is to regress")
    for_sgd = _given(
        loss=args.loss, max_iter=args.epochs, early_stopping=args.early_stopping or None
    )
    for_solver = for_sgd | _given(alpha=args.alpha) | inputs.kernel_arguments(args)
    has_solver_flags = for_solver or args.standardise is not None
    if args.learner == "auto" and has_solver_flags:
        raise ValueError(
            "--learner auto searches for a model, so learner and kernel flags do not apply"
        )
    if args.learner != "kernel" and not has_solver_flags:
        arguments |= _given(effort=args.effort, shape=shape, monotonic_cst=constraints)
        settings = AutoClassifierSettings if task == "classify" else AutoRegressorSettings
        return settings(**arguments, **_loss_arguments(args), verbose=sys.stderr.isatty())
    if args.effort or args.shape:
        flag = "--effort" if args.effort else "--shape"
        raise ValueError(f"{flag} searches for a model, so learner and kernel flags do not apply")
    if args.learner == "kernel":
        _check_kernel_flags(args)
        estimator = "KernelClassifier" if task == "classify" else "KernelRegressor"
    elif task == "classify":
        estimator = "FastfoodClassifier"
    elif for_sgd:
        estimator = "FastfoodRegressor"
    else:
        estimator = "FastfoodRidge"
        arguments["alpha"] = "auto"
    return solver_class(estimator)(**arguments | for_solver)


def _check_kernel_flags(args: Namespace) -> None:
    for name in ("loss", "epochs", "components", "t", "method", "standardise"):
        if getattr(args, name) is not None:
            raise ValueError(f"--{name} does not apply to --learner kernel")
    if args.early_stopping:
        raise ValueError("--early-stopping does not apply to --learner kernel")


def shape_of(source: Source, schema: Schema, args: Namespace) -> tuple[int, ...] | None:
    """Return the rows' shape if they are images or signals, and otherwise None."""
    if args.shape:
        return find_shape((schema.width,) if len(source.axes) < 2 else source.axes, args.shape)
    if args.shape == () or len(source.axes) < 2 or schema.width != source.n_columns:
        return None
    if schema.width < _MIN_IMAGE_VALUES:
        return None
    try:
        return find_shape(source.axes, None)
    except ValueError as error:
        raise source.error(f"{error}; or pass --shape flat") from None


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _class_weight(flags: list[str], classes: np.ndarray | None) -> dict[Any, float] | str | None:
    """Turn --class-weight flags into the argument. Without `classes`, only check their form."""
    if flags in ([], ["balanced"]):
        return flags[0] if flags else None
    weights = {}
    known = {} if classes is None else {str(c): c for c in classes.tolist()}
    for flag in flags:
        label, _, weight = flag.rpartition("=")
        label = next(
            (k for k in known if label not in known and value_key(k) == value_key(label)), label
        )
        try:
            weights[known.get(label, label)] = float(weight if label else "")
        except ValueError:
            raise ValueError(
                f"--class-weight takes LABEL=WEIGHT or balanced, got {flag!r}"
            ) from None
        if known and label not in known:
            raise ValueError(f"--class-weight {flag}: the classes are {listing(list(known))}")
    return weights
