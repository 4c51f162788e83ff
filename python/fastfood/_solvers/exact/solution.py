"""A fitted kernel machine, and what its file holds beside the weights."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._maps.prediction import gradients_of, outputs_of
from fastfood._solvers.base import Solution, prepend_scaling, stored_arrays
from fastfood._support import checks
from fastfood._support.arrays import Rows

from .calibration import Errors
from .cells import Noise
from .posterior import Posterior
from .search.stages import METRICS


@dataclass(frozen=True)
class FitReport:
    nu: float
    metric: str
    solver: str
    alphas: np.ndarray  # of each output
    scores: dict[str, float]
    importances: np.ndarray


@dataclass(frozen=True)
class ExactSolution(Solution):
    """Its C model is an exact kernel, or for the "fastfood" solver is linear in features."""

    report: FitReport | None = None  # which a file that only predicts may lack
    stored_posterior: Posterior | None = None  # of a regression

    @property
    def posterior(self) -> Posterior:
        if self.stored_posterior is None:
            raise ValueError("this model's file held only its weights: fit it again")
        return self.stored_posterior

    def after_scaling(self, offset: np.ndarray, scale: np.ndarray) -> Solution:
        if self.stored_posterior and self.stored_posterior.model is not self.native:
            prepend_scaling(self.stored_posterior.model, offset, scale)
        return super().after_scaling(offset, scale)

    def snapshot(self) -> Solution:
        return self

    @property
    def has_intervals(self) -> bool:
        return self.stored_posterior is not None

    def interval(self, rows: Rows, coverage: float, threads: int) -> np.ndarray:
        means = outputs_of(self.native, rows, threads)
        half_widths = self.posterior.half_widths(rows, coverage, threads)
        return np.stack([means - half_widths, means + half_widths], axis=-1)

    def gradients(self, rows: Rows, threads: int) -> np.ndarray:
        """Return the derivatives of the means, of shape (rows, outputs, columns)."""
        if isinstance(self.native, _binding.MapModel):
            return gradients_of(self.native, rows, threads)
        return self.posterior.mean_gradients(rows)

    def attributes(self) -> dict[str, Any]:
        if not (report := self.report):
            return {}
        posterior = self.stored_posterior
        return {
            "kernel_": "rbf" if report.nu == math.inf else "matern",
            "nu_": report.nu,
            "metric_": report.metric,
            "solver_": report.solver,
            "alpha_": _number_if_one(report.alphas if posterior else report.alphas[:1]),
            "noise_std_": _number_if_one(posterior.errors.noise_std) if posterior else None,
            "validation_scores_": dict(report.scores),
            "feature_importances_": report.importances.copy(),
        }

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        if not (report := self.report):
            return {}, b""
        notes: dict[str, Any] = {
            "kernel": _binding.EXACT_NUS.index(report.nu),
            "metric": report.metric,
            "solver": report.solver,
            "scores": report.scores,
        }
        arrays, process = [report.alphas, report.importances], b""
        if posterior := self.stored_posterior:
            errors, noises = posterior.errors, posterior.noises
            if posterior.model is not self.native:
                process = posterior.model.encode()
            notes["process"] = {
                "bytes": len(process),
                "intercept": posterior.has_intercept,
                "errors": len(errors.ratios),
                "noises": [noise.outputs for noise in noises],
            }
            arrays += [errors.kernel_std, errors.noise_std, errors.known_std, errors.ratios]
            arrays += [noise.variances for noise in noises]
        return {"machine": notes}, process + b"".join(a.astype("<f8").tobytes() for a in arrays)


def _number_if_one(values: np.ndarray) -> float | np.ndarray:
    return values.item() if len(values) == 1 else values.copy()


def _process_model(native: _binding.Model, data: bytes) -> _binding.ExactModel:
    model = _binding.decode_model(data) if data else native
    sizes = model.n_inputs, model.n_outputs
    if not isinstance(model, _binding.ExactModel) or sizes != (native.n_inputs, native.n_outputs):
        raise ValueError("its process does not suit its weights")
    return model


def restore_solution(
    native: _binding.Model, all_notes: dict[str, Any], state: bytes | None
) -> ExactSolution:
    """Undo `ExactSolution.export`."""
    if "machine" not in all_notes or state is None:
        return ExactSolution(native)
    notes, n_outputs = all_notes["machine"], native.n_outputs
    shapes: list[tuple[int, ...]] = [(n_outputs,), (native.n_inputs,)]
    if process := notes.get("process"):
        size = checks.integer("bytes", process["bytes"], 0, len(state))
        model, state = _process_model(native, state[:size]), state[size:]
        groups = [np.array(outputs, np.intp) for outputs in process["noises"]]
        if sorted(np.concatenate(groups)) != list(range(n_outputs)):
            raise ValueError("its noises do not suit its outputs")
        n_errors = checks.integer("errors", process["errors"], 1)
        shapes += [(3, n_outputs), (n_errors, n_outputs), (len(groups), model.n_points)]
    alphas, importances, *rest = stored_arrays(state, *shapes)
    report = FitReport(
        nu=_binding.EXACT_NUS[checks.integer("kernel", notes["kernel"], 0)],
        metric=checks.choice("metric", notes["metric"], METRICS),
        solver=checks.choice("solver", notes["solver"], ("cholesky", "local", "fastfood")),
        alphas=alphas,
        scores={name: float(value) for name, value in dict(notes["scores"]).items()},
        importances=importances,
    )
    if not process:
        return ExactSolution(native, report)
    (kernel_std, noise_std, known_std), ratios, variances = rest
    noises = list(map(Noise, groups, variances))
    errors = Errors(kernel_std, noise_std, known_std, ratios)
    return ExactSolution(
        native, report, Posterior(model, noises, bool(process["intercept"]), errors)
    )
