"""A fitted model: libmckernel's part, and what Python knows about it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _binding, _checks
from .._arrays import Rows
from .._tables.schema import Schema
from .labels import best_class
from .passes import outputs_of

if TYPE_CHECKING:  # it loads SciPy, which predicting does not need
    from .ridge_equations import Ridge


@dataclass(frozen=True)
class Fitted:
    kind: str  # the public class that presents it
    native: _binding.Model  # a ridge's weights may be stale: see `solved`
    arguments: dict[str, Any] = field(default_factory=dict)  # of that class
    classes: np.ndarray | None = None
    is_flat: bool = False  # y had one dimension
    columns: list[str] | None = None
    schema: Schema | None = None
    n_iter: int | None = None
    loss_curve: list[float] | None = None
    validation_scores: list[float] | None = None
    ridge: Ridge | None = None  # the training state
    stored_alpha: Any = None  # of a ridge that is without that state

    @property
    def n_features(self) -> int:
        return self.native.map.n_features

    @property
    def alpha(self) -> Any:
        return self.stored_alpha if self.ridge is None else self.ridge.chosen_alpha

    def solved(self) -> _binding.Model:
        """A ridge that takes rows in turns is solved only when a result is wanted."""
        _ = self.alpha
        return self.native

    def state(self, purpose: str) -> Ridge:
        if self.ridge is None:
            raise ValueError(
                f"{purpose} needs the ridge's training state, which this model was saved without: "
                "save it with keep_state=True"
            )
        return self.ridge

    def snapshot(self) -> Fitted:
        """What prediction needs, safe from further training."""
        return replace(self, native=self.solved().copy(), ridge=None, stored_alpha=self.alpha)

    def outputs(self, rows: Rows, threads: int | None) -> np.ndarray:
        """Scores or values, of shape (rows, outputs)."""
        return outputs_of(self.solved(), rows, _checks.threads(threads))

    def predict(self, rows: Rows, threads: int | None) -> np.ndarray:
        outputs = self.outputs(rows, threads)
        return self.shaped(outputs) if self.classes is None else self.classes[best_class(outputs)]

    def coefficients(self) -> np.ndarray:
        model = self.solved()
        return self.shaped(model.weights()[0] * model.scaling("target_scale")[:, None], 0)

    def intercepts(self) -> Any:
        model = self.solved()
        (weights, bias), width = model.weights(), model.map.n_components
        cosines = weights[:, : width // 2].sum(axis=1, dtype=float)
        bias -= model.centre * (2 / width) ** 0.5 * cosines
        return self.shaped(model.scaling("target_offset") + model.scaling("target_scale") * bias)

    def shaped(self, values: np.ndarray, axis: int = -1) -> Any:
        """Drops the axis of outputs if y had none."""
        return values.take(0, axis) if self.is_flat else values
