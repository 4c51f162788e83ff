"""A fitted model: libmckernel's model, and what Python knows about it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._data.labels import best_class
from fastfood._maps.prediction import outputs_of
from fastfood._solvers.base import Solution
from fastfood._support import checks
from fastfood._support.arrays import Rows

from .onnx_graph import DOUBLE, GraphBuilder
from .onnx_terms import term_scores


@dataclass(frozen=True, kw_only=True)
class FittedModel(ABC):
    """What estimators, files and ONNX graphs need of any model. The table layer adds its kinds."""

    estimator: str  # the name of its public class, for its file and for people
    arguments: dict[str, Any] = field(default_factory=dict)  # of that class
    classes: np.ndarray | None = None
    is_flat: bool = False  # y had one dimension
    columns: list[str] | None = None
    shape: tuple[int, ...] | None = None  # of an image or signal

    @property
    @abstractmethod
    def native(self) -> _binding.Model:
        """The C model. Its weights may be out of date: see `solved`."""

    @abstractmethod
    def onnx_first_term(self, g: GraphBuilder) -> tuple[str, str]:
        """Declare the graph's inputs. Return the first term's scores, and the others' input."""

    @property
    def n_features(self) -> int:
        """The number of columns that a row of numbers must have."""
        return self.native.n_inputs

    @cached_property
    def is_multilabel(self) -> bool:
        """Whether each output scores a label of its own."""
        return self.native.is_multilabel

    @property
    def takes_raw_columns(self) -> bool:
        """Whether the estimator's names are those of raw columns, and not of encoded ones."""
        return False

    def read(self, X: Any) -> Rows | None:
        """Return X as rows for `outputs`, or None if it is to be checked as a plain matrix."""
        return None

    def from_listed(self, rows: Rows) -> Rows:
        """Return rows of `n_features` numbers as `outputs` takes them."""
        return rows

    def quick_outputs(self, X: Any, threads: int | None) -> np.ndarray | None:
        """Return the outputs for unchecked input, if there is a shortcut for its kind."""
        return None

    def outputs(self, rows: Rows, threads: int | None) -> np.ndarray:
        """Return scores or values, of shape (rows, outputs)."""
        return outputs_of(self.solved(), rows, checks.threads(threads))

    def predict(self, rows: Rows, threads: int | None) -> np.ndarray:
        outputs = self.outputs(rows, threads)
        if self.is_multilabel:
            return (outputs > 0).astype(np.int64)
        return self.shaped(outputs) if self.classes is None else self.classes[best_class(outputs)]

    def shaped(self, values: np.ndarray, axis: int = -1) -> Any:
        """Drop the axis of outputs if y had none."""
        return values.take(0, axis) if self.is_flat else values

    def solved(self) -> _binding.Model:
        """Return the C model, with its weights up to date."""
        return self.native

    def snapshot(self) -> FittedModel:
        """Return what prediction needs, in a form that further training does not change."""
        return self

    def attributes(self) -> dict[str, Any]:
        """Return the estimator's fitted attributes. None removes one."""
        return {
            "n_features_in_": self.n_features,
            "feature_names_in_": np.array(self.columns, object) if self.columns else None,
            "classes_": np.arange(self.native.n_outputs) if self.is_multilabel else self.classes,
        }

    def with_names(self, names: list[str] | None) -> FittedModel:
        """Return the model with the column names that the estimator has."""
        return replace(self, columns=names)

    # These four are as in Solution.

    @property
    def has_state(self) -> bool:
        return False

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        return {}, b""

    def pickled(self) -> dict[str, Any]:
        return {}

    def unpickled(self, state: dict[str, Any]) -> FittedModel:
        return self


@dataclass(frozen=True, kw_only=True)
class SolvedModel(FittedModel):
    """A model of rows of numbers, whose weights came from a solver."""

    solution: Solution

    @property
    def native(self) -> _binding.Model:
        return self.solution.native

    @property
    def has_state(self) -> bool:
        return self.solution.has_state

    def solved(self) -> _binding.Model:
        return self.solution.solved()

    def snapshot(self) -> SolvedModel:
        return replace(self, solution=self.solution.snapshot())

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | self.solution.attributes()

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        return self.solution.export(keep_state)

    def pickled(self) -> dict[str, Any]:
        return self.solution.pickled()

    def unpickled(self, state: dict[str, Any]) -> FittedModel:
        return replace(self, solution=self.solution.unpickled(state))


@dataclass(frozen=True, kw_only=True)
class KernelModel(SolvedModel):
    """A model that is linear in the features of rows of numbers, or of their pooled patches."""

    @property
    def native(self) -> _binding.MapModel:
        return self.solution.native

    def solved(self) -> _binding.MapModel:
        return self.solution.solved()

    def onnx_inputs(self, g: GraphBuilder) -> str:
        return g.input("X", DOUBLE, self.n_features)

    def onnx_first_term(self, g: GraphBuilder) -> tuple[str, str]:
        if not self.native.n_outputs:
            raise ValueError(f"a {self.estimator} predicts nothing: only a learner can be exported")
        if self.native.n_pooled:
            raise ValueError("X holds images or signals, whose patches ONNX cannot express")
        x = self.onnx_inputs(g)
        return term_scores(g, x, self.solved()), x


@dataclass(frozen=True, kw_only=True)
class ExactKernelModel(SolvedModel):
    """A sum of kernels around training rows."""

    def onnx_first_term(self, g: GraphBuilder) -> tuple[str, str]:
        raise ValueError(
            f"this {self.estimator} compares each row with its training rows, cell by cell, which "
            "is not exported to ONNX: save it for libmckernel, or fit with solver='fastfood'"
        )


def solved_model(solution: Solution, **members: Any) -> SolvedModel:
    """Return the kind of model that suits the solution."""
    is_exact = isinstance(solution.native, _binding.ExactModel)
    return (ExactKernelModel if is_exact else KernelModel)(solution=solution, **members)
