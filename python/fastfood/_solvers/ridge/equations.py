"""Ridge regression on features, solved on demand from its data's statistics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fastfood._data.batch import Batch

from .factors import Spectrum, allows_cholesky, factorise, likeliest_alphas, log_likelihoods
from .posterior import Group, Posterior
from .sums import Features, KeptRows, Statistics, summed
from .system import System

_MAX_UPDATED_SHARE = 1 / 8  # of the width: more new rows are as quick to factorise afresh
_GROWTH_TO_CHOOSE_AGAIN = 1.05  # of the rows' weight, since an automatic alpha was chosen
# The dual form costs rows^2 * width to solve again. Up to this many times width^2, that is no
# more than an update of the primal form, which is bound by memory.
_MAX_DUAL_WORK = 64
_MAX_UPDATED_WIDTH = 8192  # for which the primal form's matrices, of 512 MB each, replace the dual


@dataclass(frozen=True)
class Ridge:
    """The data's statistics and the settings. The weights and the posterior are found on demand."""

    features: Features
    statistics: Statistics
    alpha: float | np.ndarray | None  # one for all outputs, one for each, or None to choose it
    has_intercept: bool
    solved_alpha: Any = None  # given if the model already has the weights
    # An earlier ridge's posterior, brought up to date; and the rows' weight when it was factorised.
    inherited: Posterior | None = field(default=None, repr=False)
    factorised_weight: float | None = None
    shares_alpha: bool = False  # so that one is chosen for all the outputs

    def _groups(self, system: System, alpha: Any) -> Iterator[Group]:
        """Yield a factor for each distinct alpha."""
        matrix, every = system.matrix(), np.ones(len(system.yy), bool)
        if alpha is None:
            spectrum = factorise(system, matrix, None)
            assert isinstance(spectrum, Spectrum)
            alphas = likeliest_alphas(system, spectrum, self.shares_alpha)
            for value in np.unique(alphas).tolist():
                yield Group(alphas == value, replace(spectrum, alpha=value))
            return
        *others, last = np.unique(alpha).tolist()
        for value in others:
            yield Group(alpha == value, factorise(system, matrix.copy("F"), value))
        yield Group(every & (alpha == last), factorise(system, matrix, last))

    @cached_property
    def _alpha_and_likelihood(self) -> tuple[Any, float]:
        """Solve the equations once, and put the weights in the model unless it has them."""
        if self.inherited:
            system, groups = self.inherited.system, iter(self.inherited.groups)
        else:
            system = System(self.features, self.statistics, self.has_intercept)
            alpha = self.alpha if self.solved_alpha is None else self.solved_alpha
            groups = self._groups(system, alpha)
        solution, log_likelihood = np.empty_like(system.right), 0.0
        alphas = np.empty(len(system.yy))
        for group in groups:
            alphas[group.outputs] = group.factor.alpha
            for_group = group.factor.solve(system.right)
            solution[:, group.outputs] = for_group[:, group.outputs]
            likelihoods = log_likelihoods(
                system, group.factor, for_group, fits_amplitude=self.alpha is None
            )
            log_likelihood += float(likelihoods[group.outputs].sum())
        if self.solved_alpha is None:
            weights = system.weights_of(solution)
            bias = system.y_mean - system.f_mean @ weights
            self.features.model.set_weights(weights.T, bias, self.statistics.n_rows)
        if self.alpha is not None:
            return self.alpha, log_likelihood
        return alphas if np.ptp(alphas) else float(alphas[0]), log_likelihood

    def solve(self) -> Any:
        """Make sure that the model has its weights, and return the penalty in use."""
        if self.solved_alpha is not None:
            return self.solved_alpha
        alpha, _ = self._alpha_and_likelihood
        return alpha

    @property
    def log_likelihood(self) -> float:
        _, log_likelihood = self._alpha_and_likelihood
        return log_likelihood

    @cached_property
    def posterior(self) -> Posterior:
        return self.inherited or self._posterior_of(self.statistics)

    def _posterior_of(self, statistics: Statistics) -> Posterior:
        system = System(self.features, statistics, self.has_intercept)
        groups = list(self._groups(system, self.solve()))
        if self.alpha is None:
            groups = [replace(group, freedom=group.factor.freedom()) for group in groups]
        return Posterior(system, groups)

    def followed_by(self, later: Ridge, added: Batch) -> Ridge:
        """Return `later`, whose data is this ridge's and the `added` rows, with what it can reuse.

        A posterior that was in use is updated, at a cost of the square of the width for each row.
        An automatic alpha then stays as it is, until the rows have grown by a twentieth.
        """
        is_in_use = self.inherited is not None or "posterior" in vars(self)
        width, data = self.features.width, self.statistics
        if not is_in_use or added.rows.n_rows > max(1, _MAX_UPDATED_SHARE * width):
            return later
        since = self.factorised_weight or data.weight
        if later.alpha is None and later.statistics.weight > _GROWTH_TO_CHOOSE_AGAIN * since:
            return later
        if not np.array_equal(np.array(later.alpha), np.array(self.alpha)):
            return later
        posterior = self.posterior
        alphas = [group.factor.alpha for group in posterior.groups]
        if not allows_cholesky(min(alphas), later.statistics.weight):
            return later
        if isinstance(data, KeptRows):
            if data.n_rows**2 <= _MAX_DUAL_WORK * width or width > _MAX_UPDATED_WIDTH:
                return later
            posterior = self._posterior_of(summed(self.features, data))
        sums = summed(later.features, later.statistics)
        inherited = posterior.with_rows(System(later.features, sums, self.has_intercept), added)
        return replace(later, statistics=sums, inherited=inherited, factorised_weight=since)
