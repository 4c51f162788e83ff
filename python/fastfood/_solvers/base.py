"""The interface of a solver: it takes a `Request`, and gives a `Solution`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._data.summary import DataSummary
from fastfood._maps.bandwidth import MapSettings
from fastfood._maps.feature_map import native_of
from fastfood._support import checks
from fastfood._support.arrays import Rows
from fastfood._support.warn import Warn

from .bandwidth_check import check_bandwidth


@dataclass(frozen=True)
class Solution:
    """A model's weights. A solver's subclass adds what it reports, and what it needs to go on."""

    native: Any  # the C model. Its weights may be out of date: see `solved`.

    @property
    def has_state(self) -> bool:
        """Whether `export` can keep a training state."""
        return False

    @property
    def has_intervals(self) -> bool:
        return False

    def interval(self, rows: Rows, coverage: float, threads: int) -> np.ndarray:
        """Return bounds for new targets, of shape (rows, outputs, 2), if it `has_intervals`."""
        raise NotImplementedError

    def solved(self) -> Any:
        """Return the C model, with its weights up to date."""
        return self.native

    def snapshot(self) -> Solution:
        """Return a copy of what prediction needs, which further training does not change."""
        return replace(self, native=self.solved().copy())

    def after_scaling(self, offset: np.ndarray, scale: np.ndarray) -> Solution:
        """Return the solution for rows x, if this one's were (x - offset) * scale.

        It changes the C model, so call it on a copy.
        """
        prepend_scaling(self.solved(), offset, scale)
        return self

    def attributes(self) -> dict[str, Any]:
        """Return the solver's fitted attributes for the estimator. None removes one."""
        return {}

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        """Return what the model file holds beside the weights: JSON notes, and bytes of state."""
        return {}, b""

    def pickled(self) -> dict[str, Any]:
        """Return what a pickle holds beside the model file and the estimator's attributes."""
        return {}

    def unpickled(self, state: dict[str, Any]) -> Solution:
        """Take what `pickled` gave back out of an estimator's state."""
        return self


@dataclass(frozen=True)
class Request:
    """The rows to learn from. A classifier's targets are class indices."""

    data: Data
    seed: int
    warn: Warn
    earlier: Solution | None = None  # to go on from
    n_classes: int = 0
    standardised: np.ndarray | None = None  # marks the columns to bring to unit variance
    verbose: int = 0
    is_stream: bool = False
    validation: Data | None = None  # rows that are scored after each epoch
    after_epoch: Callable[[Solution], object] | None = None  # a true result stops the training


class Solver(ABC):
    """A way to find the weights: a dataclass of the estimator's arguments, with their defaults."""

    estimator: ClassVar[str]  # the name of the public class
    classifies: ClassVar[bool] = False

    def unused_arguments(self) -> list[str]:
        """Return a remark on each argument that was set, and has no effect on `fit`."""
        return []

    @abstractmethod
    def fit(self, request: Request) -> Solution:
        """Train on all the data."""

    @staticmethod
    @abstractmethod
    def restore(native: Any, notes: dict[str, Any], state: bytes | None) -> Solution:
        """Undo `Solution.export`. `state` is None if the caller will only predict."""


@dataclass(frozen=True)
class MapSolver(MapSettings, Solver):
    """A solver whose arguments describe a feature map. It can learn from a stream."""

    @abstractmethod
    def partial_fit(self, request: Request, batch: Batch) -> Solution:
        """Learn from the next rows of a stream. `batch` is all of the request's data."""

    def untrained_model(
        self,
        request: Request,
        summary: DataSummary,
        loss: str = "squared_error",
        is_double: bool = False,
        learnt_sigma: np.ndarray | None = None,
    ) -> _binding.MapModel:
        """Choose the map for data with this summary, and return a model of zero weights on it."""
        if summary.values is None:
            n_outputs = 1 if request.n_classes == 2 else request.n_classes
        else:
            n_outputs = len(summary.values.mean)
            checks.integer("the number of outputs", n_outputs, 1, _binding.MAX_OUTPUTS)
        unit = None
        if request.standardised is not None:
            unit = np.where(request.standardised, summary.rows.std, 1.0)
        feature_map = self.build(
            summary.rows, request.seed, centres=True, unit=unit, learnt=learnt_sigma
        )
        model = _binding.MapModel.create(native_of(feature_map), n_outputs, loss, is_double)
        model.set_scaling(summary.rows.mean, None if unit is None else 1 / unit)
        if not self.depends_on_data:
            whole = None if request.is_stream else request.data
            check_bandwidth(model, summary.rows.sample, whole, request.warn)
        return model


def prepend_scaling(model: _binding.Model, offset: np.ndarray, scale: np.ndarray) -> None:
    model.set_scaling(offset + model.scaling("offset") / scale, scale * model.scaling("scale"))


def check_outputs(model: _binding.Model, targets: np.ndarray) -> None:
    if targets.ndim == 2 and targets.shape[1] != model.n_outputs:
        raise ValueError(f"y has {targets.shape[1]} outputs, but the model has {model.n_outputs}")


def stored_arrays(data: bytes, *shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Read finite float64 arrays of these shapes, which must fill a model file's state."""
    sizes = list(map(math.prod, shapes))
    if len(data) != 8 * sum(sizes):
        raise ValueError(f"it has {len(data)} bytes of state, not {8 * sum(sizes)}")
    values = np.frombuffer(data, "<f8")
    Rows(values, "its state").check_finite()
    pieces = np.split(values, np.cumsum(sizes[:-1]))
    return [piece.astype(np.float64).reshape(s) for piece, s in zip(pieces, shapes, strict=True)]
