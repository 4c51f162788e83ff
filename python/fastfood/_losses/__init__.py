"""What the learners minimise. Each loss is one class, and base.py says what it must offer."""

from . import quantiles, squared_error, tweedie  # noqa: F401 (their classes add themselves to LOSSES)
from .regression import LOSSES, LossOptions

__all__ = ["LOSSES", "LossOptions"]
