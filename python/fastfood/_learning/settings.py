"""The learners' arguments. Creating their settings checks them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, ClassVar, cast

import numpy as np

from .._maps.bandwidth import MapSettings
from .._maps.shapes import check_shape
from .._support import checks
from .objectives import LossOptions

CLASS_LOSSES, VALUE_LOSSES = ("log_loss", "hinge"), ("squared_error", "huber")
EFFORT_NAMES = ("quick", "normal", "thorough")
_LEAST_EFFORT, _GREATEST_EFFORT = 0.01, 1000


@dataclass(frozen=True)
class KernelSettings(MapSettings):
    threads: int | None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.threads(self.threads)


@dataclass(frozen=True)
class RidgeSettings(KernelSettings):
    alpha: Any
    fit_intercept: bool
    verbose: int = 0

    sigma_rules: ClassVar[tuple[str, ...]] = "median", "learn"

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.alpha) > 1:
            raise ValueError(f"alpha must be one number or one for each output, got {self.alpha}")
        if not checks.is_word("alpha", self.alpha, "auto"):
            for alpha in np.ravel(self.alpha).tolist():
                checks.non_negative("alpha", alpha)

    @property
    def learns_sigma(self) -> bool:
        return isinstance(self.sigma, str) and self.sigma == "learn"

    def penalty(self, n_outputs: int) -> float | np.ndarray | None:
        """Return alpha as a number or one for each output, or None if it is to be chosen.

        A learnt kernel has a learnt noise too, unless alpha was changed from its default.
        """
        if isinstance(self.alpha, str) or (self.learns_sigma and np.array_equal(self.alpha, 1)):
            return None
        alpha = np.array(self.alpha, np.float64)
        if alpha.size not in (1, n_outputs):
            raise ValueError(f"alpha has {alpha.size} values, but y has {n_outputs} output(s)")
        return alpha.item() if alpha.size == 1 else alpha


@dataclass(frozen=True)
class SGDSettings(KernelSettings):
    classifies: bool
    loss: str
    alpha: float | str
    learning_rate: float | str
    batch_size: int
    max_iter: int | None
    early_stopping: bool
    validation_fraction: float
    n_iter_no_change: int
    tol: float
    cache_size: float
    verbose: int
    epsilon: float = 0.25
    class_weight: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("loss", self.loss, CLASS_LOSSES if self.classifies else VALUE_LOSSES)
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
        checks.positive("epsilon", self.epsilon)


def check_effort(effort: object) -> None:
    is_number = isinstance(effort, Real) and not isinstance(effort, bool)
    if isinstance(effort, str) and effort in EFFORT_NAMES:
        return
    if not (is_number and _LEAST_EFFORT <= cast(float, effort) <= _GREATEST_EFFORT):
        names = ", ".join(map(repr, EFFORT_NAMES))
        raise ValueError(
            f"effort must be one of {names}, or a number from {_LEAST_EFFORT} to "
            f"{_GREATEST_EFFORT}; got {effort!r}"
        )


@dataclass(frozen=True)
class AutoSettings:
    classifies: bool
    effort: str | float
    shape: Any
    verbose: int
    threads: int | None
    class_weight: Any = None
    loss: str = "squared_error"
    quantile: float | None = None
    power: float = 1.5
    monotonic_cst: Any = None

    def __post_init__(self) -> None:
        check_effort(self.effort)
        _ = self.loss_options  # making them checks them
        if self.shape is not None:
            check_shape(self.shape)
        checks.threads(self.threads)

    @property
    def loss_options(self) -> LossOptions:
        return LossOptions(self.loss, self.quantile, self.power)


_SETTINGS: dict[str, Any] = {
    "AutoClassifier": AutoSettings,
    "AutoRegressor": AutoSettings,
    "FastfoodClassifier": SGDSettings,
    "FastfoodRegressor": SGDSettings,
    "FastfoodRidge": RidgeSettings,
    "FastfoodSampler": KernelSettings,
}


def settings_for(kind: str, arguments: Mapping[str, Any]) -> Any:
    """Return the settings for the arguments of the public class named `kind`."""
    cls, given = _SETTINGS[kind], {**arguments, "classifies": kind.endswith("Classifier")}
    return cls(**{f.name: given[f.name] for f in fields(cls) if f.name in given})
