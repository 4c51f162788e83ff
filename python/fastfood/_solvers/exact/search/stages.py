"""Learns the kernel, its metric and its noise.

Each stage starts from the one before: one bandwidth, then one for each column, then a full matrix.
Rows that no stage has seen choose among them.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastfood._losses.base import Scaler
from fastfood._solvers.exact.distances import is_dense, squared_lengths
from fastfood._solvers.exact.hyperparameters import Hyperparameters
from fastfood._solvers.exact.process import MIN_FLOAT32_NOISE
from fastfood._solvers.exact.training_set import FEW_ROWS, MAX_NARROW, TrainingSet
from fastfood._support.parallel import Mapper
from fastfood._support.progress import Stages, Tick

from .batches import Pool, Sampler
from .criteria import LeaveOneOut, Likelihood, ScoredRows, first_unbeaten
from .descent import Descent
from .tuning import Candidate, Limits, Tuner

METRICS = "scalar", "diagonal", "full"
_BATCH_ROWS = 384
_HELD_OUT_SHARE = 0.2
_MIN_ALPHA, _MAX_ALPHA = 1e-9, 1e3  # at a typical weight
_HELD_OUT_BATCH_ROWS, _MAX_WHOLE_ROWS = 768, 2000
_MAX_WEIGHT_RATIO = 10  # of a row's weight in the loss, over a typical one
_FAR = 5  # times the typical distance from the centre
_MAX_WIDENING = 100
_MAX_WIDE_LOSS = 0.15  # the share by which the squared error may rise, to reach far rows
# The share by which the squared error may rise, for a solve of half the time.
_MAX_FLOAT32_LOSS = 0.04


@dataclass(frozen=True)
class Learnt:
    kernel: Hyperparameters
    alphas: np.ndarray  # of each output
    has_seen_little: bool  # so that even the rows that it was learnt from can score it fairly


class Search:
    prefers_likelihood = False

    def __init__(
        self,
        data: TrainingSet,
        is_held_out: np.ndarray,
        limits: Limits,
        has_intercept: bool,
        generator: np.random.Generator,
        mapper: Mapper,
        stage: Stages,
    ) -> None:
        self.data, self.limits, self.generator, self.mapper, self.stage = (
            data,
            limits,
            generator,
            mapper,
            stage,
        )
        self.all_rows = Pool.of(data, is_held_out, generator)
        self.pool = self.all_rows.without_held_out()
        self.has_few_rows = len(data) < FEW_ROWS
        pools_outputs = data.classifies or data.Y.shape[1] == 1
        settings = has_intercept, _MAX_WEIGHT_RATIO * limits.typical_weight, pools_outputs
        self.judge = LeaveOneOut(*settings)
        self.criterion = self.judge
        if self.prefers_likelihood or self.has_few_rows or data.known_noise is not None:
            self.criterion = Likelihood(*settings)
        # More rows afford a longer search.
        self.effort = float(np.clip(np.sqrt(len(data) / 10_000), 1, 2))

    def sampler(self, kernel: Hyperparameters | None) -> Sampler:
        return Sampler(self.pool, _BATCH_ROWS, kernel)

    def batches(self, kernel: Hyperparameters, count: int) -> list[ScoredRows]:
        sampler = self.sampler(kernel)
        return self.mapper(sampler.draw, self.generator.spawn(1 if sampler.is_whole else count))

    def tuner(self, kernel: Hyperparameters, n_batches: int, tick: Tick) -> Tuner:
        batches = self.batches(kernel, n_batches)
        return Tuner(kernel, batches, self.criterion, self.limits, self.mapper, tick)

    def tuned(self, kernel: Hyperparameters, tick: Tick) -> Candidate:
        """Tune the smoothness, the bandwidth and the noise: roughly, unless the rows are few."""
        tuner = self.tuner(kernel, 4, tick)
        return min(tuner.tuned_kernels(self.limits.nus, self._n_evaluations(8)))

    def _n_evaluations(self, usual: int) -> int:
        return 40 if self.has_few_rows else usual + 8 * self.limits.learns_amplitude

    def scalar(self, starts: list[Hyperparameters]) -> Candidate:
        """Find one bandwidth, on the best of some scalings of the columns."""
        tick = self.stage("one bandwidth")
        batches = self.batches(starts[0], 4)
        tuners = (
            Tuner(start, batches, self.criterion, self.limits, self.mapper, tick)
            for start in starts
        )
        return self.tuned(min(tuner.best_on_grid() for tuner in tuners).kernel, tick)

    def descend(
        self,
        kernel: Hyperparameters,
        n_steps: int,
        rate: float,
        tick: Tick,
        is_random: bool = False,
    ) -> Hyperparameters:
        descent = Descent(kernel, self.criterion, self.limits.alpha_bounds, self.has_few_rows)
        sampler_for = (lambda _: self.sampler(None)) if is_random else self.sampler
        return descent.run(
            sampler_for, round(n_steps * self.effort), rate, self.generator, self.mapper, tick
        )

    def _explained(self, kernel: Hyperparameters) -> float:
        """Return about the R^2 of this kernel."""
        batches = self.batches(kernel, 4)
        errors = np.concatenate(self.mapper(partial(self.judge.row_losses_of, kernel), batches))
        shares = np.minimum(self.pool.rows.weights / self.judge.max_weight, 1)
        return 1 - errors.mean() / (shares.mean() * self.pool.rows.Y.var(axis=0).mean() + 1e-300)

    def diagonal(self, scalar: Hyperparameters, start: Hyperparameters) -> Candidate:
        tick = self.stage("a scale for each column")
        kernel = replace(scalar, metric="diagonal")
        if self._explained(scalar) < 0.5:
            # Irrelevant columns may hide the signal. Then the best bandwidth is no guide, and nor
            # are its neighbours.
            kernel = self.descend(replace(start, metric="diagonal"), 30, 0.2, tick, is_random=True)
        return self.tuned(self.descend(kernel, 60 if self.has_few_rows else 30, 0.15, tick), tick)

    def full(self, diagonal: Hyperparameters) -> Hyperparameters:
        kernel = replace(diagonal, metric="full", mixing=np.eye(len(diagonal.scales)))
        return self.descend(kernel, 60, 0.1, self.stage("a full metric"))

    def _row_losses(self, kernels: list[Hyperparameters], batches: list[ScoredRows]) -> np.ndarray:
        """Return each kernel's loss on the scored rows, of shape (kernels, rows)."""
        losses = np.array(
            [
                np.concatenate(self.mapper(partial(self.judge.row_losses_of, kernel), batches))
                for kernel in kernels
            ]
        )
        if not self.judge.pools_outputs:
            losses /= losses.mean(axis=1).min(axis=0) + 1e-300
        return losses.sum(axis=2)

    def choose(self, kernels: list[Hyperparameters]) -> Hyperparameters:
        """Return the simplest metric that no richer one clearly beats on the held-out rows."""
        if len(kernels) == 1:
            return kernels[0]
        self.stage("validating")
        size = _MAX_WHOLE_ROWS if len(self.all_rows) <= _MAX_WHOLE_ROWS else _HELD_OUT_BATCH_ROWS
        sampler = Sampler(self.all_rows, size, kernels[-1])
        generators = self.generator.spawn(1 if sampler.is_whole else 12)
        batches = self.mapper(sampler.draw_held_out, generators)
        return kernels[first_unbeaten(self._row_losses(kernels, batches))]

    def finish(self, kernel: Hyperparameters) -> Hyperparameters:
        """Tune the chosen metric with care. A rough kernel extrapolates safely, and wins ties."""
        tuner = self.tuner(kernel, round(6 * self.effort), self.stage("the kernel"))
        candidates = tuner.tuned_kernels(self.limits.nus, self._n_evaluations(10))
        if self.criterion is not self.judge:
            return min(candidates).kernel
        kernels = [candidate.kernel for candidate in candidates]
        best = kernels[first_unbeaten(self._row_losses(kernels, tuner.batches))]
        if wide := self._reaching_far_rows(kernels[0]):
            losses = self._row_losses([wide, best], self.batches(best, 32)).mean(axis=1)
            if losses[0] < (1 + _MAX_WIDE_LOSS) * losses[1]:
                return wide
        return best

    def _reaching_far_rows(self, kernel: Hyperparameters) -> Hyperparameters | None:
        """If some rows lie far out, return a Matern 1/2 kernel that is wide enough to reach them.

        Near the rows it is much the same, and batches of neighbours do not show its gain.
        """
        if kernel.nu != 0.5 or not self.limits.learns_scale:
            return None
        lengths = np.sqrt(squared_lengths(kernel.embed(self.all_rows.rows.X)))
        if lengths.max() < max(_FAR * np.median(lengths), 1 / _FAR):
            return None
        widening = min(_FAR * lengths.max(), _MAX_WIDENING)
        floor = min(kernel.alpha, MIN_FLOAT32_NOISE * self.limits.typical_weight)
        alpha = float(np.clip(max(kernel.alpha / widening, floor), *self.limits.alpha_bounds))
        return replace(kernel, scales=kernel.scales / widening, alpha=alpha)

    def _noises(self, kernel: Hyperparameters) -> np.ndarray:
        """Return an alpha for each output, which is no smaller than it need be."""
        n_outputs, (least, most) = self.data.Y.shape[1], self.limits.alpha_bounds
        floor = MIN_FLOAT32_NOISE * float(self.data.weights.max())
        wants_float32 = (
            len(self.data) > _MAX_WHOLE_ROWS
            and kernel.alpha < floor
            and self.criterion is self.judge
        )
        if least == most or (self.judge.pools_outputs and not wants_float32):
            return np.full(n_outputs, kernel.alpha)
        tuner = self.tuner(kernel, 8, self.stage("the noise"))
        alphas = np.array([kernel.alpha, floor])
        if not self.judge.pools_outputs:
            alphas = np.unique(np.clip(kernel.alpha * 10 ** np.arange(-4, 8.1, 0.5), least, most))
        logs = (np.log([1, alpha, kernel.amplitude]) for alpha in alphas)
        losses = np.array(tuner.mapper(partial(tuner.losses, kernel.nu), logs))
        if self.judge.pools_outputs:
            return np.full(
                n_outputs,
                floor
                if losses[1].sum() < (1 + _MAX_FLOAT32_LOSS) * losses[0].sum()
                else kernel.alpha,
            )
        return alphas[losses.argmin(axis=0)]

    def run(self, starts: list[Hyperparameters], metrics: tuple[str, ...]) -> Learnt:
        """Learn each of the `metrics`, and choose one."""
        scalar = self.scalar(starts)
        kernels = {"scalar": scalar.kernel}
        if metrics[-1] != "scalar":
            diagonal = self.diagonal(scalar.kernel, starts[0])
            kernels["diagonal"] = diagonal.kernel
            if self.has_few_rows and len(metrics) > 1:  # by Akaike's criterion
                gains = diagonal.loss + np.count_nonzero(scalar.kernel.scales) < scalar.loss
                metrics = ("diagonal" if gains else "scalar",)
        if metrics[-1] == "full":
            kernels["full"] = self.full(kernels["diagonal"])
        kernel = self.choose([kernels[metric] for metric in metrics])
        if not self.has_few_rows:
            kernel = self.finish(kernel)
        return Learnt(kernel, self._noises(kernel), self.has_few_rows or kernel.metric == "scalar")


def held_out_rows(n_rows: int, generator: np.random.Generator) -> np.ndarray:
    """Mark the rows that the search only validates on."""
    return generator.permutation(n_rows) < (0 if n_rows < FEW_ROWS else _HELD_OUT_SHARE * n_rows)


def limits_for(
    data: TrainingSet, nus: tuple[float, ...], learns_scale: bool, alpha: float | None
) -> Limits:
    typical = float(np.median(data.weights))
    bounds = (_MIN_ALPHA * typical, _MAX_ALPHA * typical) if alpha is None else (alpha, alpha)
    return Limits(nus, learns_scale, bounds, data.known_noise is not None, typical)


def starting_points(data: TrainingSet, scaling: Scaler, limits: Limits) -> list[Hyperparameters]:
    """Return kernels as wide as the rows: on standardised columns, and if wide on the given ones.

    Wide rows are often of one kind, as pixels are, and then a rare column deserves no more weight.
    """
    nu = limits.nus[0] if len(limits.nus) == 1 else 1.5
    alpha = float(np.clip(0.02 * limits.typical_weight, *limits.alpha_bounds))
    varies = scaling.std > 0
    deviations = [np.where(varies, scaling.std, np.inf)]
    if data.n_columns > MAX_NARROW and is_dense(data.X) and varies.any():
        unit = scaling.std.max()
        deviations.append(
            np.where(varies, unit * np.sqrt(np.mean((scaling.std[varies] / unit) ** 2)), np.inf)
        )
    root = np.sqrt(2 * max(1, varies.sum()))
    return [
        Hyperparameters(nu, "scalar", scaling.mean, 1 / (root * each), alpha) for each in deviations
    ]
