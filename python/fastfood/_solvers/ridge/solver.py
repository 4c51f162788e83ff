"""The ridge's arguments, its training, and its solution as a Gaussian process."""

from __future__ import annotations

from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.summary import DataSummary, summarise_data
from fastfood._solvers.base import MapSolver, Request, Solution, prepend_scaling
from fastfood._support import checks
from fastfood._support.arrays import Rows
from fastfood._support.progress import progress

from . import sums
from .bandwidths import learn_sigma
from .equations import Ridge
from .single_precision import solve_in_float32
from .state import export_state, restore_state

_MAX_MEAN_WEIGHT = 2  # of weights that are not counts, if the noise is learnt


@dataclass(frozen=True)
class RidgeSolution(Solution):
    ridge: Ridge | None = None  # the training state
    stored_alpha: Any = None  # of a model that is without that state
    stored_likelihood: float | None = None  # of a model that is solved already
    least_alpha: float = 0.0  # that the state is accurate for, if it was summed in float32

    @property
    def has_state(self) -> bool:
        return self.ridge is not None

    @property
    def alpha(self) -> Any:
        return self.stored_alpha if self.ridge is None else self.ridge.solve()

    @property
    def log_likelihood(self) -> float | None:
        """The log marginal likelihood, unless an earlier release saved the model without state."""
        if self.stored_likelihood is None and self.ridge is not None:
            return self.ridge.log_likelihood
        return self.stored_likelihood

    def state(self, purpose: str) -> Ridge:
        if self.ridge is None:
            raise ValueError(
                f"{purpose} needs the ridge's training state, which this model was saved without: "
                "save it with keep_state=True"
            )
        return self.ridge

    def solved(self) -> _binding.MapModel:
        if self.ridge is not None:
            self.ridge.solve()  # partial_fit leaves this until the weights are wanted
        return self.native

    def after_scaling(self, offset: np.ndarray, scale: np.ndarray) -> Solution:
        prepend_scaling(self.solved(), offset, scale)
        if self.ridge is None or not isinstance(kept := self.ridge.statistics, sums.KeptRows):
            return self
        rows = kept.batch.rows
        if rows.is_sparse and not offset.any():
            X = rows.data.multiply(1 / scale)
        else:
            X = offset + rows.take(slice(None)) / scale
        kept = replace(kept, batch=replace(kept.batch, rows=Rows(X)))
        return replace(self, ridge=replace(self.ridge, statistics=kept))

    def snapshot(self) -> RidgeSolution:
        return RidgeSolution(self.solved().copy(), None, self.alpha, self.log_likelihood)

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        notes = {"alpha": self.alpha, "log_likelihood": self.log_likelihood}
        state = b""
        if keep_state:
            notes["state"], state = export_state(self.state("keep_state=True"))
            notes["least_alpha"] = self.least_alpha or None
        return notes, state


@dataclass(frozen=True)
class RidgeSolver(MapSolver):
    n_components: int = 2048
    alpha: Any = 1.0
    fit_intercept: bool = True

    estimator = "FastfoodRidge"
    sigma_rules = "median", "learn"

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.alpha) > 1:
            raise ValueError(f"alpha must be one number or one for each output, got {self.alpha}")
        if not checks.is_word("alpha", self.alpha, "auto"):
            for alpha in np.ravel(self.alpha).tolist():
                checks.non_negative("alpha", alpha)

    @property
    def _learns_sigma(self) -> bool:
        return isinstance(self.sigma, str) and self.sigma == "learn"

    def _penalty(self, n_outputs: int) -> float | np.ndarray | None:
        """Return alpha as a number or one for each output, or None if it is to be chosen.

        A learnt kernel has a learnt noise too, unless alpha was changed from its default.
        """
        if isinstance(self.alpha, str) or (self._learns_sigma and np.array_equal(self.alpha, 1)):
            return None
        alpha = np.array(self.alpha, np.float64)
        if alpha.size not in (1, n_outputs):
            raise ValueError(f"alpha has {alpha.size} values, but y has {n_outputs} output(s)")
        return alpha.item() if alpha.size == 1 else alpha

    def fit(self, request: Request) -> RidgeSolution:
        sums.check_side(request.data.n_rows, self.n_components)
        model, summary = self._start(request)
        if solution := self._fit_in_float32(model, summary, request):
            return solution
        ridge = self._with_rows(model, None, request)
        ridge.solve()
        return RidgeSolution(model, ridge)

    def partial_fit(self, request: Request, batch: Batch) -> RidgeSolution:
        earlier = request.earlier
        if earlier is None:
            model, _ = self._start(request)
            return RidgeSolution(model, self._with_rows(model, None, request))
        assert isinstance(earlier, RidgeSolution)
        before, least = earlier.state("partial_fit"), earlier.least_alpha
        if bool(self.fit_intercept) != before.has_intercept:
            raise ValueError("fit_intercept changed since the first call: call fit")
        batch.rows.check_finite()
        after = self._with_rows(earlier.native, before.statistics, request)
        if least and (after.alpha is None or np.min(after.alpha) < least):
            request.warn(
                f"fit summed its rows in float32, which was accurate for alpha={least:g} and may "
                "not be for a lower one: call fit again, or give it float64 rows"
            )
        return RidgeSolution(earlier.native, before.followed_by(after, batch), least_alpha=least)

    @staticmethod
    def restore(native: _binding.MapModel, notes: dict[str, Any], state: bytes | None) -> Solution:
        alphas = np.array(notes["alpha"], np.float64)
        if alphas.shape not in ((), (native.n_outputs,)):
            raise ValueError(f"it has {alphas.size} values of alpha")
        alpha = alphas if alphas.ndim else alphas.item()
        likelihood = float(notes["log_likelihood"]) if "log_likelihood" in notes else None
        ridge = None
        if "state" in notes and state is not None:
            ridge = restore_state(notes["state"], state, native, notes["params"], alpha)
        return RidgeSolution(native, ridge, alpha, likelihood, float(notes.get("least_alpha", 0)))

    def _fit_in_float32(
        self, model: _binding.MapModel, summary: DataSummary, request: Request
    ) -> RidgeSolution | None:
        alpha, sample = self._penalty(model.n_outputs), summary.rows.sample
        if not isinstance(alpha, float):
            return None
        features = sums.Features(model, checks.threads(self.threads))
        solved = solve_in_float32(
            features, request.data, sample, alpha, bool(self.fit_intercept), request.verbose
        )
        if solved is None:
            return None
        ridge, likelihood = solved
        return RidgeSolution(model, ridge, alpha, likelihood, least_alpha=alpha)

    def _start(self, request: Request) -> tuple[_binding.MapModel, DataSummary]:
        data, threads = request.data, checks.threads(self.threads)
        summary = summarise_data(data, request.seed, counts_weights=True, threads=threads)
        assert summary.values is not None
        sigma, alpha = None, self._penalty(len(summary.values.mean))
        if alpha is None and data.is_weighted:
            _check_weights_are_counts(request)
        if self._learns_sigma:
            sigma = learn_sigma(self, alpha, data, summary, request.seed)
        model = self.untrained_model(request, summary, is_double=True, learnt_sigma=sigma)
        if self.fit_intercept:
            model.set_scaling(target_offset=summary.values.mean)
        return model, summary

    def _with_rows(
        self, model: _binding.MapModel, earlier: sums.Statistics | None, request: Request
    ) -> Ridge:
        """Return the unsolved ridge of the earlier rows and the request's."""
        data = request.data
        features = sums.Features(model, checks.threads(self.threads))
        alpha = self._penalty(model.n_outputs)
        sums.check_side(data.n_rows + (earlier.n_rows if earlier else 0), features.width)
        with progress("training", data.n_rows, request.verbose) as tick:
            statistics = sums.statistics_of(features, data, tick if request.verbose else None)
        if earlier:
            statistics = sums.combine(features, earlier, statistics)
        return Ridge(features, statistics, alpha, bool(self.fit_intercept))


def _weight_sums(batch: Batch) -> np.ndarray:
    weights = batch.row_weights
    return np.array([weights.sum(), np.count_nonzero(weights), np.count_nonzero(weights % 1)])


def _check_weights_are_counts(request: Request) -> None:
    total, n_rows, n_fractions = request.data.total(_weight_sums, add)
    if n_fractions and total > _MAX_MEAN_WEIGHT * n_rows:
        request.warn(
            f"each weight counts as so many rows, and their mean is {total / n_rows:.3g}, so the "
            "learnt noise and the error bars will be too small: scale the weights to a mean of 1, "
            "or give known errors to KernelRegressor as noise_std"
        )
