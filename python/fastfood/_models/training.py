"""Trains a kernel model with any solver, for the estimators, the command line and Dask."""

from dataclasses import replace

import numpy as np

from fastfood._data.data import Arrays
from fastfood._data.labels import number_labels
from fastfood._solvers.base import MapSolver, Request, Solution, Solver, check_outputs

from .base import SolvedModel, solved_model

_MIN_ROWS_FOR_BANDWIDTH = 20


def fit_model(solver: Solver, request: Request, earlier: SolvedModel | None = None) -> SolvedModel:
    """Train on all the request's data. `earlier` is the model to go on from, for a warm start."""
    request, classes = _prepared(solver, request, earlier, earlier.classes if earlier else None)
    return _model_of(solver, solver.fit(request), request, earlier, classes)


def partial_fit_model(
    solver: MapSolver, request: Request, earlier: SolvedModel | None, classes: np.ndarray | None
) -> SolvedModel:
    """Learn from the next rows of a stream, which are in memory. The first ones fix the map."""
    request, classes = _prepared(solver, request, earlier, classes)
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
    return _model_of(solver, solver.partial_fit(request, batch), request, earlier, classes)


def _prepared(
    solver: Solver, request: Request, earlier: SolvedModel | None, classes: np.ndarray | None
) -> tuple[Request, np.ndarray | None]:
    """Return the request as solvers take it, with labels turned into indices, and the classes."""
    request = replace(request, earlier=earlier.solution if earlier else None)
    if not solver.classifies:
        return request, None
    data, classes = number_labels(request.data, getattr(solver, "class_weight", None), classes)
    return replace(request, data=data, n_classes=len(classes)), classes


def _model_of(
    solver: Solver,
    solution: Solution,
    request: Request,
    earlier: SolvedModel | None,
    classes: np.ndarray | None,
) -> SolvedModel:
    if earlier:
        return replace(earlier, solution=solution)
    is_flat = request.data.is_flat and classes is None
    return solved_model(solution, estimator=solver.estimator, classes=classes, is_flat=is_flat)
