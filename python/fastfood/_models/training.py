"""Trains a kernel model with any solver, for the estimators, the command line and Dask."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fastfood._data.data import Arrays
from fastfood._data.labels import checked_labels, number_labels
from fastfood._solvers.base import MapSolver, Request, Solution, Solver, check_outputs

from .base import SolvedModel, solved_model

_MIN_ROWS_FOR_BANDWIDTH = 20


def fit_model(
    solver: Solver,
    request: Request,
    earlier: SolvedModel | None = None,
    after_epoch: Callable[[SolvedModel], object] | None = None,
) -> SolvedModel:
    """Train on all the request's data. `earlier` is the model to go on from, for a warm start."""
    for remark in solver.unused_arguments():
        request.warn(remark)
    request, classes = _prepared(solver, request, earlier, earlier.classes if earlier else None)
    model_of = partial(_model_of, solver, request, earlier, classes)
    if after_epoch:
        request = replace(request, after_epoch=lambda solution: after_epoch(model_of(solution)))
    return model_of(solver.fit(request))


def partial_fit_model(
    solver: MapSolver, request: Request, earlier: SolvedModel | None, classes: np.ndarray | None
) -> SolvedModel:
    """Learn from the next rows of a stream, which are in memory. The first ones fix the map."""
    request, classes = _prepared(solver, replace(request, is_stream=True), earlier, classes)
    assert isinstance(request.data, Arrays)
    batch = request.data.whole
    if earlier:
        check_outputs(earlier.native, batch.targets)
    elif solver.depends_on_data and batch.rows.n_rows < _MIN_ROWS_FOR_BANDWIDTH:
        request.warn(
            "the first partial_fit fixes the bandwidth, "
            f"and {batch.rows.n_rows} row(s) are too few "
            f"for that: set sigma or gamma, or start with at least {_MIN_ROWS_FOR_BANDWIDTH} rows"
        )
    return _model_of(solver, request, earlier, classes, solver.partial_fit(request, batch))


def _prepared(
    solver: Solver, request: Request, earlier: SolvedModel | None, classes: np.ndarray | None
) -> tuple[Request, np.ndarray | None]:
    """Return the request as solvers take it, with labels turned into indices, and the classes."""
    request = replace(request, earlier=earlier.solution if earlier else None)
    if not solver.classifies:
        return request, None
    class_weight = getattr(solver, "class_weight", None)
    if earlier and earlier.is_multilabel == request.data.is_flat:
        learnt = "a matrix of labels" if earlier.is_multilabel else "one label for each row"
        raise ValueError(f"the model learnt from {learnt}, so y must be such too")
    if not request.data.is_flat:
        if class_weight is not None:
            raise ValueError("class_weight does not apply to a matrix of labels: use sample_weight")
        validation = request.validation and request.validation.map(checked_labels)
        return replace(request, data=request.data.map(checked_labels), validation=validation), None
    data, classes = number_labels(request.data, class_weight, classes)
    validation = None
    if request.validation:
        try:
            validation, _ = number_labels(request.validation, class_weight, classes)
        except ValueError as error:
            raise ValueError(f"in y_val: {error}") from None
    return replace(request, data=data, n_classes=len(classes), validation=validation), classes


def _model_of(
    solver: Solver,
    request: Request,
    earlier: SolvedModel | None,
    classes: np.ndarray | None,
    solution: Solution,
) -> SolvedModel:
    if earlier:
        return replace(earlier, solution=solution)
    is_flat = request.data.is_flat and classes is None
    return solved_model(solution, estimator=solver.estimator, classes=classes, is_flat=is_flat)
