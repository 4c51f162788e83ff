"""Fits a kernel machine: learns its kernel, solves for its weights, and calibrates it."""

from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np

from fastfood._data.batch import Batch, join
from fastfood._data.data import Data
from fastfood._losses.base import Scaler
from fastfood._solvers.bandwidth_check import check_bandwidth
from fastfood._solvers.base import Request, Solution
from fastfood._support import checks
from fastfood._support.parallel import Mapper, thread_map
from fastfood._support.progress import Stages, stages
from fastfood._support.streams import Stream

from .calibration import calibrate_classes, calibrate_values
from .cells import Equations, Noise
from .distances import is_dense
from .hyperparameters import Hyperparameters
from .posterior import Posterior, importances
from .search.stages import Learnt, Search, held_out_rows, starting_points
from .settings import ExactSettings
from .solution import ExactSolution, FitReport, restore_solution
from .training_set import TrainingSet, column_scaling, training_set
from .weights import Fit, Problem, solve

_CHECKED_ROWS = 1000


def _listed(batch: Batch) -> list[Batch]:
    return [batch]


def _all_rows(data: Data) -> Batch:
    batches = data.total(_listed, add)
    return batches[0] if len(batches) == 1 else join(*batches)


class ExactSolver(ExactSettings):
    def fit(self, request: Request) -> ExactSolution:
        self.check_rows(request.data.n_rows)
        data = training_set(_all_rows(request.data), request.n_classes, bool(self.fit_intercept))
        solver, threads = self.solver_for(data), checks.threads(self.threads)
        generator = np.random.default_rng([request.seed, int(Stream.KERNEL_SEARCH)])
        scaling = column_scaling(data.X)
        is_held_out = held_out_rows(len(data), generator)
        with stages(request.verbose) as stage, thread_map(threads) as mapper:
            learnt = self._learn(data, solver, scaling, is_held_out, generator, mapper, stage)
            amplitudes = self._amplitudes(data, learnt.kernel)
            problem = Problem(
                data=data,
                kernel=learnt.kernel,
                equations=self._equations(data, learnt, amplitudes),
                may_score=is_held_out | learnt.has_seen_little,
                given_alpha=self.given_alpha,
                request=request,
                threads=threads,
                mapper=mapper,
                stage=stage,
            )
            fit = solve(problem, solver, may_switch=self.solver == "auto")
            stage("calibrating")
            return self._finish(problem, fit, learnt, amplitudes, scaling)

    @staticmethod
    def restore(native: Any, notes: dict[str, Any], state: bytes | None) -> Solution:
        return restore_solution(native, notes, state)

    def _learn(
        self,
        data: TrainingSet,
        solver: str,
        scaling: Scaler,
        is_held_out: np.ndarray,
        generator: np.random.Generator,
        mapper: Mapper,
        stage: Stages,
    ) -> Learnt:
        limits = self.limits(data, solver)
        metrics: tuple[str, ...] = ("scalar",)
        starts = starting_points(data, scaling, limits)
        if self.learns_scale:
            metrics = self.metrics(data, solver)
        else:
            starts = [replace(starts[0], scales=self.given_scales(data))]
        if self.is_all_given:
            learnt = Learnt(starts[0], np.full(data.Y.shape[1], starts[0].alpha), True)
        else:
            has_intercept = bool(self.fit_intercept)
            search = Search(data, is_held_out, limits, has_intercept, generator, mapper, stage)
            learnt = search.run(starts, metrics)
        if self.learns_scale:
            return learnt
        return replace(learnt, kernel=replace(learnt.kernel, metric=self.given_metric))

    def _amplitudes(self, data: TrainingSet, kernel: Hyperparameters) -> np.ndarray | None:
        """Return the kernel's variance for each standardised output, if it is known already."""
        if self.is_all_given:
            return data.scaler.std**-2.0
        return None if data.known_noise is None else np.full(data.Y.shape[1], kernel.amplitude)

    def _equations(
        self, data: TrainingSet, learnt: Learnt, amplitudes: np.ndarray | None
    ) -> Equations:
        known = None
        if data.known_noise is not None and amplitudes is not None:
            known = data.known_noise / amplitudes
        return Equations(
            nu=learnt.kernel.nu,
            points=learnt.kernel.embed(data.X),
            Y=data.Y,
            noises=Noise.of_outputs(learnt.alphas, data.weights, known),
            has_intercept=bool(self.fit_intercept),
            wants_all_digits=self.is_all_given
            and not data.classifies
            and data.X.dtype == np.float64,
        )

    def _finish(
        self,
        problem: Problem,
        fit: Fit,
        learnt: Learnt,
        amplitudes: np.ndarray | None,
        scaling: Scaler,
    ) -> ExactSolution:
        data, kernel, posterior = problem.data, learnt.kernel, None
        if data.classifies:
            link, scores = calibrate_classes(data, fit.held_out, learnt.alphas)
            fit = fit.with_log_odds(link)
            process = fit.exact_model(problem)
        else:
            errors, scores = calibrate_values(data, fit.held_out, learnt.alphas, amplitudes)
            process = fit.exact_model(problem)
            noises = [noise.of_points(fit.indices) for noise in problem.equations.noises]
            posterior = Posterior(process, noises, bool(self.fit_intercept), errors)
        if not self.learns_scale and is_dense(data.X) and not fit.on_features:
            sample = data.X[:: 1 + len(data) // _CHECKED_ROWS]
            check_bandwidth(process, sample, problem.request.data, problem.request.warn)
        report = FitReport(
            nu=fit.nu,
            metric=kernel.metric,
            solver=fit.solver,
            alphas=learnt.alphas,
            scores=scores,
            importances=importances(fit.kernel, kernel.scales * scaling.std),
        )
        return ExactSolution(fit.on_features or process, report, posterior)


@dataclass(frozen=True)
class KernelRegressorSolver(ExactSolver):
    estimator = "KernelRegressor"


@dataclass(frozen=True)
class KernelClassifierSolver(ExactSolver):
    class_weight: Any = None

    estimator = "KernelClassifier"
    classifies = True
