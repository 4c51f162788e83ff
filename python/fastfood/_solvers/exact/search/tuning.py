"""Tunes what a kernel has beside its metric: its smoothness, its bandwidth and its noise.

The batches are fixed, so their distances are found once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from fastfood._solvers.exact.hyperparameters import Hyperparameters
from fastfood._support.parallel import Mapper, serial_map
from fastfood._support.progress import Tick

from .criteria import LeaveOneOut, Likelihood, ScoredRows

# Log scales at which the four kernels are most alike.
_LOG_SCALES = {0.5: -0.9, 1.5: -0.25, 2.5: -0.1, np.inf: 0.0}
_GRID_STEP = 1.0  # in the log scale
_GRID_ALPHAS = 0.3, 1e-2, 1e-4  # at a typical weight
_SIMPLEX = np.array([0.5, 1.5, 1.0])  # the first steps in the log scale, alpha and amplitude


@dataclass(frozen=True)
class Limits:
    """What the user has fixed, and what the weights imply."""

    nus: Sequence[float]
    learns_scale: bool
    alpha_bounds: tuple[float, float]  # equal if it is fixed
    learns_amplitude: bool
    typical_weight: float


@dataclass(frozen=True, order=True)
class Candidate:
    loss: float
    kernel: Hyperparameters = field(compare=False)


class Tuner:
    """Judges hyperparameters whose metric is a multiple of `base`'s."""

    def __init__(
        self,
        base: Hyperparameters,
        batches: list[ScoredRows],
        criterion: LeaveOneOut,
        limits: Limits,
        mapper: Mapper,
        tick: Tick,
    ) -> None:
        self.base, self.batches, self.criterion = base, batches, criterion
        self.limits, self.tick = limits, tick
        # Threads share the batches, or if there is only one, the hyperparameters to try.
        self.map_batches = mapper if len(batches) > 1 else serial_map
        self.mapper = serial_map if len(batches) > 1 else mapper
        self.squares = mapper(lambda batch: batch.squares(base), batches)
        middle = self.squares[0][-1]
        self.log_extent = float(np.log(np.median(middle[middle > 0]))) / 2 if middle.any() else 0.0

    def kernel_at(self, nu: float, logs: np.ndarray) -> Hyperparameters:
        """`logs` are those of the scale over the base's, of alpha, and of the amplitude."""
        scale, alpha, amplitude = np.exp(np.clip(logs, -600, 600)).tolist()
        alpha = float(np.clip(alpha, *self.limits.alpha_bounds))
        return replace(
            self.base, nu=nu, scales=scale * self.base.scales, alpha=alpha, amplitude=amplitude
        )

    def logs_of_base(self) -> np.ndarray:
        return np.log([1, max(self.base.alpha, 1e-300), self.base.amplitude])

    def losses(self, nu: float, logs: np.ndarray) -> np.ndarray:
        """Return each output's loss."""
        kernel, gain = self.kernel_at(nu, logs), float(np.exp(2 * logs[0]))
        self.tick(0)
        losses = self.map_batches(
            lambda k: self.criterion.losses(self.squares[k], self.batches[k], kernel, gain),
            range(len(self.batches)),
        )
        return np.sum(losses, axis=0)

    def loss(self, nu: float, logs: np.ndarray) -> float:
        loss = self.criterion.total(self.losses(nu, logs))
        # A few rows cannot tell noise from a narrow kernel. Weak priors decide that, and they trust
        # rows that were seen many times.
        if isinstance(self.criterion, Likelihood):
            loss += (
                ((logs[1] + 5) / 6) ** 2 / 2
                if self.limits.alpha_bounds[0] < self.limits.alpha_bounds[1]
                else 0
            )
            loss += ((logs[0] + self.log_extent) / 2.5) ** 2 / 2 if self.limits.learns_scale else 0
        return loss if np.isfinite(loss) else np.inf

    def _grid_of_scales(self) -> np.ndarray:
        """Return log scales, from far wider than a batch to as narrow as its neighbours."""
        if not self.limits.learns_scale:
            return np.zeros(1)
        nearest = np.min(np.where(self.squares[0] > 0, self.squares[0], np.inf), axis=1)
        narrowest = (
            -float(np.log(np.median(nearest))) / 2
            if np.isfinite(nearest).all()
            else -self.log_extent
        )
        widest = -self.log_extent - 3.5
        return np.linspace(
            widest, narrowest + 0.5, int(np.clip((narrowest - widest) / _GRID_STEP + 2, 2, 14))
        )

    def best_on_grid(self) -> Candidate:
        nus = self.limits.nus if len(self.limits.nus) == 1 else (0.5, 2.5)
        alphas = np.unique(
            np.clip(self.limits.typical_weight * np.array(_GRID_ALPHAS), *self.limits.alpha_bounds)
        )
        grid = [
            (nu, np.array([log_scale, np.log(max(alpha, 1e-300)), np.log(self.base.amplitude)]))
            for nu in nus
            for log_scale in self._grid_of_scales()
            for alpha in alphas
        ]
        losses = self.mapper(lambda point: self.loss(*point), grid)
        return Candidate(min(losses), self.kernel_at(*grid[int(np.argmin(losses))]))

    def _polish(self, n_evaluations: int, nu: float) -> Candidate:
        limits, logs = self.limits, self.logs_of_base()
        is_free = np.array(
            [
                limits.learns_scale,
                limits.alpha_bounds[0] < limits.alpha_bounds[1],
                limits.learns_amplitude,
            ]
        )
        if limits.learns_scale:
            logs[0] += _LOG_SCALES[nu] - _LOG_SCALES[self.base.nu]
        if not is_free.any():
            return Candidate(self.loss(nu, logs), self.kernel_at(nu, logs))

        def loss(free: np.ndarray) -> float:
            logs[is_free] = free
            return self.loss(nu, logs)

        simplex = logs[is_free] + np.vstack([np.zeros(is_free.sum()), np.diag(_SIMPLEX[is_free])])
        options = {
            "initial_simplex": simplex,
            "maxfev": n_evaluations,
            "xatol": 0.1,
            "fatol": np.inf,
        }
        result = minimize(loss, simplex[0], method="Nelder-Mead", options=options)
        logs[is_free] = result.x
        return Candidate(float(result.fun), self.kernel_at(nu, logs))

    def tuned_kernels(self, nus: Sequence[float], n_evaluations: int) -> list[Candidate]:
        """Tune each of these kernels from the base, by Nelder and Mead's method."""
        return self.mapper(partial(self._polish, n_evaluations), nus)
