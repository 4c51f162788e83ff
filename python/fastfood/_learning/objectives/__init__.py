"""What the automatic learner minimises. Each loss is one class, and base.py says what it owns."""

from . import quantiles, squared_error, tweedie  # noqa: F401 (their classes add themselves to LOSSES)
from .regression import LOSSES, LossOptions

__all__ = ["LOSSES", "LossOptions"]
