"""The solvers of a kernel model's weights. A new one is a folder, and a line in SOLVERS."""

import pkgutil

from .base import Solver

# Each estimator's solver, which is imported when it is first needed.
SOLVERS = {
    "FastfoodClassifier": "sgd.solver:SGDClassifierSolver",
    "FastfoodRegressor": "sgd.solver:SGDRegressorSolver",
    "FastfoodRidge": "ridge.solver:RidgeSolver",
    "KernelClassifier": "exact.solver:KernelClassifierSolver",
    "KernelRegressor": "exact.solver:KernelRegressorSolver",
}


def solver_class(estimator: str) -> type[Solver]:
    return pkgutil.resolve_name(f"{__name__}.{SOLVERS[estimator]}")
