"""A fitted model: libmckernel's part, and what Python knows about it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import _binding
from .._columns.schema import Schema
from .._maps.feature_map import wrap
from .._maps.patches import pooled
from .._support import checks
from .._support.arrays import Rows, slices
from .explanation import Explanation, shapley_values
from .findings import CLASS_SET_LEVELS, Findings
from .labels import best_class
from .linear_term import is_linear, sparse_predictions
from .parts import Part
from .passes import TABLE_ROWS_PER_CALL, coded_rows, outputs_of

if TYPE_CHECKING:  # it loads SciPy, which predicting does not need
    from .ridge_equations import Ridge


@dataclass(frozen=True)
class Fitted(ABC):
    """What every fitted model has. Its kind is its subclass, which `fitted_model` picks."""

    class_name: str  # of the public class that presents it
    native: _binding.Model  # a ridge's weights may be stale: see `solved`
    arguments: dict[str, Any] = field(default_factory=dict)  # of that class
    classes: np.ndarray | None = None
    is_flat: bool = False  # y had one dimension
    columns: list[str] | None = None
    schema: Schema | None = None
    findings: Findings | None = None  # of an automatic fit
    shape: tuple[int, ...] | None = None  # of an image or signal

    learns_missing_values: ClassVar[bool]  # or else it takes the training mean for them
    expects_news: ClassVar[bool] = False  # so new levels and missing values need no warning

    @abstractmethod
    def spread(
        self, rows: Rows, levels: np.ndarray, threads: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return quantiles (rows, outputs, levels) of a new observation, and its deviations."""

    @abstractmethod
    def features(self, rows: Rows, dtype: np.dtype, threads: int | None) -> np.ndarray:
        """Return the `n_components` features of each row, on which the first term is linear."""

    @property
    @abstractmethod
    def n_components(self) -> int: ...

    @property
    def n_features(self) -> int:
        """The number of columns that the model lists."""
        return self.native.n_inputs

    @property
    def cell_columns(self) -> list[str] | None:
        """The names of a row's cells in C, as mck_model_column gives them."""
        if not self.native.has_table:
            return self.columns
        names = [column.name for column in _binding.stored_columns(self.native.table_bytes())]
        return names if any(names) else None

    @property
    def is_automatic(self) -> bool:
        """Whether it was fitted on raw columns, rather than on their encoding."""
        return self.findings is not None or self.native.has_table

    def from_listed(self, rows: Rows) -> Rows:
        """Return rows of the listed columns as `outputs` takes them."""
        return rows

    def filled(self, rows: Rows) -> Rows:
        """Return the rows with their missing values as `outputs` takes them."""
        return rows

    def solved(self) -> _binding.Model:
        """Return the C model, up to date."""
        return self.native

    def snapshot(self) -> Fitted:
        """Return a copy of what prediction needs, safe from further training."""
        return replace(self, native=self.solved().copy())

    def outputs(self, rows: Rows, threads: int | None) -> np.ndarray:
        """Return scores or values, of shape (rows, outputs)."""
        return outputs_of(self.solved(), rows, checks.threads(threads))

    @property
    def is_multilabel(self) -> bool:
        """Whether each output is the log odds of a label of its own."""
        return self.class_name == "AutoClassifier" and self.native.loss == "squared_error"

    def predict(self, rows: Rows, threads: int | None) -> np.ndarray:
        outputs = self.outputs(rows, threads)
        if self.is_multilabel:
            return (outputs > 0).astype(np.int64)
        return self.shaped(outputs) if self.classes is None else self.classes[best_class(outputs)]

    def sets_by_class(self, chances: np.ndarray, coverage: float) -> np.ndarray:
        """Mark each class that is likely enough by its own threshold, or if none is, the best."""
        if not (self.findings and self.findings.class_thresholds):
            raise ValueError("by_class needs a model that this release has fitted: fit it again")
        least = [
            np.interp(1 - coverage, CLASS_SET_LEVELS, own, left=0)
            for own in self.findings.class_thresholds
        ]
        sets = chances >= least
        empty = np.flatnonzero(~sets.any(axis=1))
        sets[empty, chances[empty].argmax(axis=1)] = True
        return sets

    def class_sets(self, chances: np.ndarray, coverage: float) -> np.ndarray:
        """Mark the best class of each row, and the others that are likely enough."""
        if self.findings and self.findings.set_thresholds:
            levels, thresholds = np.transpose(self.findings.set_thresholds)
            least = np.interp(1 - coverage, levels, thresholds, left=0)
        else:  # without held-out rows there are only the probabilities to go by
            falling = -np.sort(-chances, axis=1)
            is_needed = falling.cumsum(axis=1) - falling < coverage
            least = np.where(is_needed, falling, np.inf).min(axis=1, keepdims=True)
        return chances >= np.minimum(least, chances.max(axis=1, keepdims=True))

    def interval(self, rows: Rows, coverage: float, threads: int | None) -> np.ndarray:
        """Return bounds of shape (rows, outputs, 2)."""
        return self.spread(rows, np.array([1 - coverage, 1 + coverage]) / 2, threads)[0]

    def explain(self, rows: Rows, threads: int | None) -> Explanation:
        used, base = shapley_values(self.native, rows, checks.threads(threads))
        names, _, places = zip(*self.described_columns(), strict=True)
        values = np.zeros((rows.n_rows, len(names), len(base)))
        values[:, [place is not None for place in places]] = used
        bases = np.tile(base, (rows.n_rows, 1))
        if self.is_flat or (self.class_name == "AutoClassifier" and len(base) == 1):
            values, bases = values[:, :, 0], bases[:, 0]
        return Explanation(values, bases, bases + values.sum(axis=1), list(names))

    def importances(self) -> np.ndarray:
        """Return the importance of each of the user's columns, 0 for those left out."""
        assert self.findings is not None
        shares = self.findings.importances
        return np.array([0.0 if k is None else shares[k] for _, _, k in self.described_columns()])

    def summary(self) -> str:
        assert self.findings is not None
        remarks = (
            [f"{text[0].upper()}{text[1:]}." for text in self.schema.remarks] if self.schema else []
        )
        return "\n".join(
            [self.findings.text(self.described_columns(), self.is_multilabel), *remarks]
        )

    def described_columns(self) -> list[tuple[str, str, int | None]]:
        """Return each column's name, treatment, and place among the importances if it has one."""
        if self.schema:
            return self.schema.described_columns()
        names = self.columns or [f"x{place}" for place in range(self.n_features)]
        return [(name, "", place) for place, name in enumerate(names)]

    def shaped(self, values: np.ndarray, axis: int = -1) -> Any:
        """Drop the axis of outputs if y had none."""
        return values.take(0, axis) if self.is_flat else values


@dataclass(frozen=True)
class TableModel(Fitted):
    """An automatic model of coded columns, which looks each value up."""

    learns_missing_values = True

    @property
    def n_components(self) -> int:
        return self.native.table_sizes.fields + 2 * self.native.table_sizes.waves

    def features(self, rows: Rows, dtype: np.dtype, threads: int | None) -> np.ndarray:
        return coded_rows(self.native, rows).features()

    def from_listed(self, rows: Rows) -> Rows:
        if not (self.schema and self.schema.encodings):
            return rows
        coded = np.empty((rows.n_rows, self.native.table_sizes.columns))
        return Rows(rows.apply(partial(_binding.code_listed, self.native), coded, 1))

    def spread(
        self, rows: Rows, levels: np.ndarray, threads: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        rows.check_finite(allows_gaps=True)
        quantiles = np.empty((rows.n_rows, self.native.n_outputs, len(levels)))
        std = np.empty(quantiles.shape[:2])
        for cut in slices(rows.n_rows, min(rows.chunk_rows, TABLE_ROWS_PER_CALL)):
            coded = coded_rows(self.native, rows.subset(cut))
            quantiles[cut], std[cut] = coded.spread(levels, checks.threads(threads))
        return quantiles, std


@dataclass(frozen=True)
class DetectorModel(TableModel):
    """A detector of novel rows. Its output is a row's score less the threshold."""

    calibration: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))

    expects_news = True

    @property
    def threshold(self) -> float:
        return -float(self.native.weights()[1][0])

    def pvalues(self, outputs: np.ndarray) -> np.ndarray:
        """Return the share of ordinary rows whose output is no greater than each of these.

        `calibration` has some rising outputs of held-out rows, and the p-value just below each.
        """
        known, pvalues = self.calibration
        return np.append(pvalues, 1.0)[np.searchsorted(known, outputs, side="right")]


@dataclass(frozen=True)
class KernelModel(Fitted):
    """A model that is linear in the features of rows of numbers, or of their pooled patches."""

    n_iter: int | None = None
    loss_curve: list[float] | None = None
    validation_scores: list[float] | None = None  # of each epoch
    first_rows: Part | None = None  # of a Huber stream, while they are few
    ridge: Ridge | None = None  # the training state
    stored_alpha: Any = None  # of a ridge that is without that state
    stored_likelihood: float | None = None  # of a ridge that was loaded

    learns_missing_values = False

    @property
    def n_components(self) -> int:
        return self.native.map.n_components

    @property
    def alpha(self) -> Any:
        return self.stored_alpha if self.ridge is None else self.ridge.chosen_alpha

    @property
    def log_likelihood(self) -> float | None:
        """A ridge's log marginal likelihood, unless an earlier release saved it without state."""
        if self.stored_likelihood is None and self.ridge is not None:
            return self.ridge.solution.log_likelihood
        return self.stored_likelihood

    def solved(self) -> _binding.Model:
        _ = self.alpha  # a ridge that took its rows in turns is solved only now
        return self.native

    def state(self, purpose: str) -> Ridge:
        if self.ridge is None:
            raise ValueError(
                f"{purpose} needs the ridge's training state, which this model was saved without: "
                "save it with keep_state=True"
            )
        return self.ridge

    def snapshot(self) -> KernelModel:
        stored = {"stored_alpha": self.alpha, "stored_likelihood": self.log_likelihood}
        return replace(self, native=self.solved().copy(), ridge=None, **stored)

    def features(self, rows: Rows, dtype: np.dtype, threads: int | None) -> np.ndarray:
        X = pooled(self.native, rows, 0) if self.native.n_pooled else rows.data
        if self.findings:
            X = Rows(X).apply(self.native.inputs, np.empty(X.shape, np.float32), 1)
        else:
            X = (X - self.native.scaling("offset")) * self.native.scaling("scale")
        X = X.astype(np.promote_types(X.dtype, dtype), copy=False)
        return wrap(self.native.map).transform(X, threads=threads)

    def filled(self, rows: Rows) -> Rows:
        if rows.is_sparse or not (is_missing := np.isnan(X := rows.take(slice(None)))).any():
            return rows
        means = self.findings.means if self.findings else self.native.scaling("offset")
        return Rows(np.where(is_missing, means, X))

    def outputs(self, rows: Rows, threads: int | None) -> np.ndarray:
        if self.findings and rows.is_sparse and is_linear(self.native):
            return sparse_predictions(self.native, rows)
        try:
            return super().outputs(rows, threads)
        except ValueError:
            if not self.findings or self.shape or rows.is_sparse:
                raise
        # An automatic model of wide rows saw no missing values in training, but takes them.
        rows.check_finite(allows_gaps=True)
        return super().outputs(self.filled(rows), threads)

    def spread(
        self, rows: Rows, levels: np.ndarray, threads: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        assert self.findings is not None and self.findings.spread is not None
        spread, count = self.findings.spread, checks.threads(threads)
        outputs = self.outputs(rows, threads)
        std = np.empty_like(outputs)
        for cut in slices(rows.n_rows, 1024):
            own = rows.subset(cut)
            own = Rows(pooled(self.native, own, count)) if self.shape else self.filled(own)
            std[cut] = spread.std(own, outputs[cut], count)
        quantiles, std = spread.quantiles_of(outputs, std, levels)
        least = np.where(np.array(self.native.meanings()) == "any value", -np.inf, 0)
        return np.maximum(quantiles, least[:, None]), std

    def coefficients(self) -> np.ndarray:
        model = self.solved()
        return self.shaped(model.weights()[0] * model.scaling("target_scale")[:, None], 0)

    def intercepts(self) -> Any:
        model = self.solved()
        bias = model.uncentred_weights()[1]
        return self.shaped(model.scaling("target_offset") + model.scaling("target_scale") * bias)


def fitted_model(class_name: str, native: _binding.Model, *args: Any, **fields: Any) -> Fitted:
    """Return the fitted model of the kind that libmckernel's part is."""
    cls = {"table": TableModel, "detector": DetectorModel}.get(native.kind, KernelModel)
    return cls(class_name, native, *args, **fields)
