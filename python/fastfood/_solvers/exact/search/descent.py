"""Learns a metric, with the noise, by Adam on batches of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastfood._solvers.exact.hyperparameters import Hyperparameters
from fastfood._support.parallel import Mapper
from fastfood._support.progress import Tick

from .batches import Sampler
from .criteria import LeaveOneOut

_STEPS_PER_SAMPLER = 10  # after which the neighbours are found under the metric of the time
_MEAN_SHARE, _SQUARE_SHARE = 0.2, 0.03  # of a new gradient, in Adam's moments
_SCALE_PRIOR = 0.25  # the precision of each log scale about their mean, where the rows are few


@dataclass(frozen=True)
class Descent:
    """Adam from one start.

    Its parameters are the log alpha, the log amplitude, a common log scale, one for each column,
    and for a full metric a matrix that is added to the mixing. All are relative to the start.
    """

    start: Hyperparameters
    criterion: LeaveOneOut
    alpha_bounds: tuple[float, float]
    has_prior: bool

    def _kernel(self, parameters: np.ndarray) -> Hyperparameters:
        start, width = self.start, len(self.start.scales)
        log_alpha, log_amplitude, log_scale = parameters[:3]
        mixing = start.mixing
        if mixing is not None:
            mixing = mixing + parameters[3 + width :].reshape(width, width)
        return replace(
            start,
            alpha=float(np.clip(start.alpha * np.exp(log_alpha), *self.alpha_bounds)),
            amplitude=start.amplitude * float(np.exp(log_amplitude)),
            scales=start.scales * np.exp(log_scale + parameters[3 : 3 + width]),
            mixing=mixing,
        )

    def _gradient(
        self, kernel: Hyperparameters, sampler: Sampler, generator: np.random.Generator
    ) -> np.ndarray:
        batch = sampler.draw(generator)
        scaled = replace(kernel, mixing=None).embed(batch.X)
        scaled -= scaled[-1].copy()
        slopes = self.criterion.slopes(
            scaled if kernel.mixing is None else scaled @ kernel.mixing, batch, kernel
        )
        if kernel.mixing is None:
            in_scales, in_mixing = np.einsum("ij,ij->j", slopes.points, scaled), np.zeros(0)
        else:
            in_mixing = scaled.T @ slopes.points
            in_scales = np.sum(in_mixing * kernel.mixing, axis=1)
        return np.concatenate(
            [[slopes.alpha, slopes.amplitude, in_scales.sum()], in_scales, in_mixing.ravel()]
        )

    def run(
        self,
        sampler_for: Callable[[Hyperparameters], Sampler],
        n_steps: int,
        rate: float,
        generator: np.random.Generator,
        mapper: Mapper,
        tick: Tick,
    ) -> Hyperparameters:
        width = len(self.start.scales)
        n_mixing = 0 if self.start.mixing is None else width**2
        rates = rate * np.repeat([2, 1, 0.25 / width**0.5], [1, 2 + width, n_mixing])
        parameters, mean, square = np.zeros((3, len(rates)))
        for step in range(n_steps):
            kernel = self._kernel(parameters)
            if step % _STEPS_PER_SAMPLER == 0:
                sampler = sampler_for(kernel)
            generators = generator.spawn(1 if sampler.is_whole else 2)
            gradient = np.nan_to_num(
                np.sum(mapper(partial(self._gradient, kernel, sampler), generators), axis=0)
            )
            if self.has_prior:
                log_scales = parameters[3 : 3 + width]
                gradient[3 : 3 + width] += _SCALE_PRIOR * (log_scales - log_scales.mean())
            mean += max(_MEAN_SHARE, 1 / (step + 1)) * (gradient - mean)
            square += max(_SQUARE_SHARE, 1 / (step + 1)) * (gradient**2 - square)
            floor = 1e-16 * square.max() + 1e-300  # so that rounding errors alone move nothing
            parameters -= min(1, 2 - 2 * step / n_steps) * rates * mean / np.sqrt(square + floor)
            if self.start.alpha:
                parameters[0] = np.log(self._kernel(parameters).alpha / self.start.alpha)
            tick(0)
        return self._kernel(parameters)
