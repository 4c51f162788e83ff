"""SGD's arguments, with their defaults and checks."""

from abc import abstractmethod
from dataclasses import dataclass

from fastfood import _binding
from fastfood._losses.base import Objective
from fastfood._solvers.base import MapSolver
from fastfood._support import checks


@dataclass(frozen=True)
class SGDSettings(MapSolver):
    loss: str = "squared_error"
    alpha: float | str = "auto"
    C: float | None = None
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
        if self.C is not None:
            checks.positive("C", self.C)
            if not isinstance(self.alpha, str):
                raise ValueError(f"give alpha or C, not both: got {self.alpha!r} and {self.C!r}")
        if not checks.is_word("learning_rate", self.learning_rate, "auto"):
            checks.positive("learning_rate", self.learning_rate)
        checks.integer("batch_size", self.batch_size, 1)
        if self.max_iter is not None:
            checks.integer("max_iter", self.max_iter, 1)
        checks.fraction("validation_fraction", self.validation_fraction)
        checks.integer("n_iter_no_change", self.n_iter_no_change, 1)
        checks.non_negative("tol", self.tol)
        checks.non_negative("cache_size", self.cache_size)

    def unused_arguments(self) -> list[str]:
        return super().unused_arguments() + [
            f"{name} has no effect without early_stopping=True"
            for name in ("validation_fraction", "n_iter_no_change", "tol")
            if not self.early_stopping and getattr(self, name) != getattr(SGDSettings, name)
        ]

    @abstractmethod
    def objective(self, n_outputs: int, is_multilabel: bool = False) -> Objective:
        """Return the objective that `loss` names."""

    def objective_of(self, model: _binding.Model) -> Objective:
        return self.objective(model.n_outputs, model.is_multilabel)
