"""Learns the kernel, its metric and its noise.

Each stage starts from the one before: one bandwidth, then one for each column, then a full matrix.
Rows that no stage has seen choose among them.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._losses.base import Scaler
from fastfood._solvers.exact.distances import is_dense
from fastfood._solvers.exact.hyperparameters import Hyperparameters
from fastfood._solvers.exact.process import MIN_FLOAT32_NOISE
from fastfood._solvers.exact.training_set import FEW_ROWS, MAX_NARROW, TrainingSet
from fastfood._support.parallel import Mapper
from fastfood._support.progress import Stages, Tick

from .batches import Pool, Sampler
from .criteria import LeaveOneOut, Likelihood, ScoredRows
from .descent import Descent
from .tuning import Limits, Tuner

METRICS = "scalar", "diagonal", "full"
_BATCH_ROWS = 384
_HELD_OUT_SHARE = 0.2
_MIN_ALPHA, _MAX_ALPHA = 1e-9, 1e3  # at a typical weight
_HELD_OUT_BATCH_ROWS, _MAX_WHOLE_ROWS = 768, 2000
_MAX_WEIGHT_RATIO = 10  # of a row's weight in the loss, over a typical one
_MIN_GAIN = 0.5  # standard errors, by which a richer metric must win
# The share by which the squared error may rise, for a solve of half the time.
_MAX_FLOAT32_LOSS = 0.04


@dataclass(frozen=True)
class Learnt:
    kernel: Hyperparameters
    alphas: np.ndarray  # of each output
    has_seen_little: bool  # so that even the rows that it was learnt from can score it fairly


class Search:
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
        self.criterion = (
            Likelihood(*settings)
            if self.has_few_rows or data.known_noise is not None
            else self.judge
        )
        # More rows afford a longer search.
        self.effort = float(np.clip(np.sqrt(len(data) / 10_000), 1, 2))

    def sampler(self, kernel: Hyperparameters | None) -> Sampler:
        return Sampler(self.pool, _BATCH_ROWS, kernel)

    def tuner(
        self, kernel: Hyperparameters, n_batches: int, tick: Tick, sampler: Sampler | None = None
    ) -> Tuner:
        sampler = sampler or self.sampler(kernel)
        batches = self.mapper(
            sampler.draw, self.generator.spawn(1 if sampler.is_whole else n_batches)
        )
        return Tuner(kernel, batches, self.criterion, self.limits, self.mapper, tick)

    def tuned(self, kernel: Hyperparameters, tick: Tick) -> tuple[float, Hyperparameters]:
        n_evaluations = 40 if self.has_few_rows else 12 + 8 * self.limits.learns_amplitude
        return self.tuner(kernel, round(6 * self.effort), tick).best_kernel(n_evaluations)

    def scalar(self, starts: list[Hyperparameters]) -> tuple[float, Hyperparameters]:
        """Find one bandwidth, on the best of some scalings of the columns."""
        tick = self.stage("one bandwidth")
        batches = self.tuner(starts[0], 4, tick).batches
        tuners = (
            Tuner(start, batches, self.criterion, self.limits, self.mapper, tick)
            for start in starts
        )
        _, kernel = min((tuner.best_on_grid() for tuner in tuners), key=lambda result: result[0])
        return self.tuned(kernel, tick)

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
        batches = self.mapper(
            self.sampler(kernel).draw, self.generator.spawn(1 if self.has_few_rows else 4)
        )
        errors = np.concatenate(self.mapper(partial(self._row_losses, kernel), batches))
        shares = np.minimum(self.pool.rows.weights / self.judge.max_weight, 1)
        return 1 - errors.mean() / (shares.mean() * self.pool.rows.Y.var(axis=0).mean() + 1e-300)

    def diagonal(
        self, scalar: Hyperparameters, start: Hyperparameters
    ) -> tuple[float, Hyperparameters]:
        tick = self.stage("a scale for each column")
        kernel = replace(scalar, metric="diagonal")
        if self._explained(scalar) < 0.5:
            # Irrelevant columns may hide the signal. Then the best bandwidth is no guide, and nor
            # are its neighbours.
            kernel = self.descend(replace(start, metric="diagonal"), 30, 0.2, tick, is_random=True)
        return self.tuned(self.descend(kernel, 60 if self.has_few_rows else 30, 0.15, tick), tick)

    def full(self, diagonal: Hyperparameters) -> tuple[float, Hyperparameters]:
        tick = self.stage("a full metric")
        kernel = replace(diagonal, metric="full", mixing=np.eye(len(diagonal.scales)))
        return self.tuned(self.descend(kernel, 60, 0.1, tick), tick)

    def _row_losses(self, kernel: Hyperparameters, batch: ScoredRows) -> np.ndarray:
        squares = batch.squares(kernel)
        process = self.judge.process(
            _binding.kernel_values(kernel.nu, squares, squares), batch, kernel
        )
        return (
            self.judge.row_losses(process, batch)
            if process
            else np.full((batch.n_scored, batch.Y.shape[1]), 1e30)
        )

    def held_out_losses(self, kernels: list[Hyperparameters]) -> np.ndarray:
        """Return each kernel's loss on the same held-out rows, of shape (kernels, rows)."""
        self.stage("validating")
        size = _MAX_WHOLE_ROWS if len(self.all_rows) <= _MAX_WHOLE_ROWS else _HELD_OUT_BATCH_ROWS
        sampler = Sampler(self.all_rows, size, kernels[-1])
        batches = self.mapper(
            sampler.draw_held_out, self.generator.spawn(1 if sampler.is_whole else 12)
        )
        losses = np.array(
            [
                np.concatenate(self.mapper(partial(self._row_losses, kernel), batches))
                for kernel in kernels
            ]
        )
        if not self.judge.pools_outputs:
            losses /= losses.mean(axis=1).min(axis=0) + 1e-300
        return losses.sum(axis=2)

    def choose(self, candidates: list[tuple[float, Hyperparameters]]) -> Hyperparameters:
        """Return the simplest kernel that no richer one clearly beats."""
        kernels = [kernel for _, kernel in candidates]
        if len(kernels) == 1:
            return kernels[0]
        if self.has_few_rows:  # by Akaike's criterion
            n_scales = np.count_nonzero(kernels[0].scales)
            return kernels[int(candidates[1][0] + n_scales < candidates[0][0])]
        losses, best = self.held_out_losses(kernels), 0
        for index in range(1, len(kernels)):
            gains = losses[best] - losses[index]
            if gains.mean() > _MIN_GAIN * gains.std() / np.sqrt(len(gains)):
                best = index
        return kernels[best]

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
        losses = np.array(self.mapper(partial(tuner.losses, kernel.nu), logs))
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
        stages = [self.scalar(starts)]
        if metrics[-1] != "scalar":
            stages.append(self.diagonal(stages[0][1], starts[0]))
        if metrics[-1] == "full":
            stages.append(self.full(stages[1][1]))
        kernel = self.choose([stage for stage in stages if stage[1].metric in metrics])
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
    """Return kernels as wide as the rows: on standardised columns, and for wide rows on the given ones.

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
