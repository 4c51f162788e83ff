"""The automatic learner's arguments, with their defaults and checks."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, cast

from fastfood._losses.regression import LossOptions
from fastfood._maps.shapes import check_shape
from fastfood._support import checks

EFFORT_NAMES = ("quick", "normal", "thorough")
_MIN_EFFORT, _MAX_EFFORT = 0.01, 1000


def check_effort(effort: object) -> None:
    is_number = isinstance(effort, Real) and not isinstance(effort, bool)
    if isinstance(effort, str) and effort in EFFORT_NAMES:
        return
    if not (is_number and _MIN_EFFORT <= cast(float, effort) <= _MAX_EFFORT):
        names = ", ".join(map(repr, EFFORT_NAMES))
        raise ValueError(
            f"effort must be one of {names}, or a number from {_MIN_EFFORT} to "
            f"{_MAX_EFFORT}; got {effort!r}"
        )


@dataclass(frozen=True)
class AutoSettings:
    effort: str | float = "normal"
    shape: Any = None
    monotonic_cst: Any = None
    verbose: int = 0
    threads: int | None = None

    estimator: ClassVar[str]
    classifies: ClassVar[bool]

    def __post_init__(self) -> None:
        check_effort(self.effort)
        self.loss_options()  # which checks them
        if self.shape is not None:
            check_shape(self.shape)
        checks.threads(self.threads)

    def loss_options(self) -> LossOptions:
        return LossOptions()


@dataclass(frozen=True)
class AutoClassifierSettings(AutoSettings):
    class_weight: Any = None

    estimator = "AutoClassifier"
    classifies = True


@dataclass(frozen=True)
class AutoRegressorSettings(AutoSettings):
    loss: str = LossOptions.name
    quantile: float | None = None
    power: float = LossOptions.power

    estimator = "AutoRegressor"
    classifies = False

    def loss_options(self) -> LossOptions:
        return LossOptions(self.loss, self.quantile, self.power)
