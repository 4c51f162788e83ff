"""SGD's arguments, with their defaults and checks."""

from abc import abstractmethod
from dataclasses import dataclass

from fastfood._losses.base import Objective
from fastfood._solvers.base import MapSolver
from fastfood._support import checks


@dataclass(frozen=True)
class SGDSettings(MapSolver):
    loss: str = "squared_error"
    alpha: float | str = "auto"
    learning_rate: float | str = "auto"
    batch_size: int = 16
    max_iter: int | None = None
    early_stopping: bool = False
    validation_fraction: float = 0.1
    n_iter_no_change: int = 5
    tol: float = 1e-4
    cache_size: float = 128

    def __post_init__(self) -> None:
        super().__post_init__()
        self.objective(1)  # which checks the loss
        if not checks.is_word("alpha", self.alpha, "auto"):
            checks.non_negative("alpha", self.alpha)
        if not checks.is_word("learning_rate", self.learning_rate, "auto"):
            checks.positive("learning_rate", self.learning_rate)
        checks.integer("batch_size", self.batch_size, 1)
        if self.max_iter is not None:
            checks.integer("max_iter", self.max_iter, 1)
        checks.fraction("validation_fraction", self.validation_fraction)
        checks.integer("n_iter_no_change", self.n_iter_no_change, 1)
        checks.non_negative("tol", self.tol)
        checks.non_negative("cache_size", self.cache_size)

    @abstractmethod
    def objective(self, n_outputs: int) -> Objective:
        """Return the objective that `loss` names."""
