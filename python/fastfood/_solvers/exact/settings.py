"""The arguments of a kernel machine, their checks, and what they leave to be learnt."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._maps.factories import check_sigma
from fastfood._solvers.base import Solver
from fastfood._support import checks

from .distances import is_dense, squared_lengths
from .search.stages import METRICS, limits_for
from .search.tuning import Limits
from .training_set import FEW_ROWS, MAX_NARROW, TrainingSet

MAX_CHOLESKY_ROWS = 32_768  # whose matrix takes 4 or 8 GB
MAX_DIAGONAL, MAX_FULL = 4096, 256  # columns of a metric that is asked for
_MAX_AUTO_DIAGONAL = 1024
# One Cholesky up to here. Cells lose least on narrow rows under a learnt metric.
_MAX_NARROW_ROWS, _MAX_WIDE_ROWS = 6000, 12_000


@dataclass(frozen=True)
class ExactSettings(Solver):
    kernel: str = "auto"
    nu: float = 1.5
    sigma: Any = "learn"
    gamma: Any = None
    metric: str = "auto"
    alpha: Any = "auto"
    fit_intercept: bool = True
    solver: str = "auto"
    threads: int | None = None

    def __post_init__(self) -> None:
        checks.choice("kernel", self.kernel, ("auto", "rbf", "matern"))
        checks.choice("metric", self.metric, ("auto", *METRICS))
        checks.choice("solver", self.solver, ("auto", "cholesky", "local", "fastfood"))
        checks.threads(self.threads)
        if checks.nu(self.nu) not in _binding.EXACT_NUS:
            raise ValueError(f"nu must be 0.5, 1.5, 2.5 or infinity, got {self.nu}")
        if not checks.is_word("alpha", self.alpha, "auto"):
            checks.non_negative("alpha", self.alpha)
        if self.gamma is not None and not checks.is_word("gamma", self.gamma, "scale"):
            checks.positive("gamma", self.gamma)
        if self._has_sigma:
            check_sigma(self.sigma, None)
            if self.gamma is not None:
                raise ValueError(
                    f"give sigma or gamma, not both: got {self.sigma!r} and {self.gamma!r}"
                )
        if not self.learns_scale and self.metric not in ("auto", self.given_metric):
            raise ValueError(f"metric={self.metric!r} must be learnt, but the bandwidth is given")
        if self.solver == "fastfood" and self.metric == "full":
            raise ValueError(
                "solver='fastfood' has a bandwidth for each column, and no full metric"
            )

    @property
    def _has_sigma(self) -> bool:
        return self.sigma is not None and not checks.is_word("sigma", self.sigma, "learn")

    @property
    def learns_scale(self) -> bool:
        return not self._has_sigma and self.gamma is None

    @property
    def given_alpha(self) -> float | None:
        return None if isinstance(self.alpha, str) else float(self.alpha)

    @property
    def is_all_given(self) -> bool:
        """Whether nothing is learnt. The kernel then has a variance of 1, in y's units."""
        return not self.learns_scale and self.given_alpha is not None

    @property
    def given_metric(self) -> str:
        return "diagonal" if np.ndim(self.sigma) else "scalar"

    def unused_arguments(self) -> list[str]:
        is_unused = self.kernel != "matern" and self.nu != ExactSettings.nu
        return ["nu has no effect without kernel='matern'"] if is_unused else []

    def given_scales(self, data: TrainingSet) -> np.ndarray:
        """Return 1 / sigma for each column."""
        if self._has_sigma:
            return np.ones(data.n_columns) / check_sigma(self.sigma, data.n_columns)
        gamma = self.gamma
        if gamma == "scale":
            gamma = 1 / (data.n_columns * (_variance(data) or 1 / data.n_columns))
        return np.full(data.n_columns, math.sqrt(2 * gamma))

    def limits(self, data: TrainingSet, solver: str) -> Limits:
        nus: tuple[float, ...] = (math.inf,)
        if self.kernel == "matern":
            nus = (float(self.nu),)
        elif self.kernel == "auto" and self.learns_scale and solver != "fastfood":
            # Features follow a rough kernel poorly.
            nus = _binding.EXACT_NUS
        return limits_for(data, nus, self.learns_scale, self.given_alpha)

    def metrics(self, data: TrainingSet, solver: str) -> tuple[str, ...]:
        """Return the metrics to choose among."""
        width = data.n_columns
        if self.metric != "auto":
            limit = {"diagonal": MAX_DIAGONAL, "full": MAX_FULL}.get(self.metric, width)
            if width > limit:
                raise ValueError(
                    f"metric={self.metric!r} takes up to {limit:,} columns, but X has {width:,}"
                )
            if self.metric != "scalar" and not is_dense(data.X):
                raise ValueError(f"metric={self.metric!r} needs dense rows, but X is sparse")
            return (self.metric,)
        if not is_dense(data.X) or not 1 < width <= _MAX_AUTO_DIAGONAL:
            return METRICS[:1]
        allows_full = width <= MAX_NARROW and len(data) >= FEW_ROWS and solver != "fastfood"
        return METRICS if allows_full else METRICS[:2]

    def check_rows(self, n_rows: int) -> None:
        if self.solver == "cholesky" and n_rows > MAX_CHOLESKY_ROWS:
            raise ValueError(
                f"solver='cholesky' takes up to {MAX_CHOLESKY_ROWS:,} rows, but X has {n_rows:,}: "
                "use solver='auto'"
            )

    def solver_for(self, data: TrainingSet) -> str:
        if self.solver == "local" and not is_dense(data.X):
            raise ValueError("solver='local' needs dense rows, but X is sparse")
        if self.solver != "auto":
            return self.solver
        is_narrow = data.n_columns <= MAX_NARROW
        if len(data) <= (_MAX_NARROW_ROWS if is_narrow and self.learns_scale else _MAX_WIDE_ROWS):
            return "cholesky"
        return "local" if is_narrow or self.metric == "full" else "fastfood"


def _variance(data: TrainingSet) -> float:
    """Return the variance of all the values of the rows as they came, which is SVC's X.var()."""
    shares = np.bincount(data.merged_into) / len(data.merged_into) / data.n_columns
    mean = float(shares @ np.ravel(data.X.sum(axis=1, dtype=np.float64)))
    if is_dense(data.X):
        return float(shares @ squared_lengths(data.X - data.X.dtype.type(mean)))
    return max(0.0, float(shares @ squared_lengths(data.X)) - mean**2)
