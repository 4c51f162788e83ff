"""A ridge from float32 sums, which take half the time, if a check finds it accurate.

How far rounding moves the solution depends too much on the data for a rule. So the solution is put
back into the exact equations, along a few probe rows, at the cost of one pass of prediction.
"""

from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import FLOAT32, Rows, slices
from fastfood._support.progress import progress

from .equations import Ridge
from .factors import Cholesky, factorise
from .posterior import Group, Posterior
from .sums import Features, statistics_of
from .system import System

_MIN_ALPHA = 2e-8  # for each row; below that the check seldom passes
_TOLERANCE = 2e-4  # of predictions over y's deviation, and of variances over themselves
_FEATURE_TOLERANCE = 2e-5  # of a row's features, whose length is 1
_N_CANDIDATES, _N_PROBES = 64, 9


def _as_float32(model: _binding.MapModel, n_outputs: int) -> _binding.MapModel:
    single = _binding.MapModel.create(model.map, n_outputs)
    single.set_scaling(model.scaling("offset"), model.scaling("scale"))
    return single


def _is_float32(batch: Batch) -> bool:
    return batch.rows.dtype == FLOAT32


def _candidate_rows(model: _binding.MapModel, sample: np.ndarray) -> Rows:
    """Return some rows, and points between and beyond them."""
    rows, mean = np.resize(sample, (_N_CANDIDATES, sample.shape[1])), model.scaling("offset")
    stretches = np.resize([1.0, 0.5, 2.0, 3.0], (_N_CANDIDATES, 1))
    return Rows(mean + stretches * (rows - mean))


def _exact_products(checker: Features, y_offset: np.ndarray, batch: Batch) -> np.ndarray:
    """Return each probe's weighted products with the residuals, and then with itself.

    The checker's outputs are the centred predictions, and then the probes' functions.
    """
    total = np.zeros((_N_PROBES, len(y_offset) + 1))
    for cut in slices(batch.rows.n_rows, 1 << 14):
        outputs = outputs_of(checker.model, batch.rows.subset(cut), checker.threads)
        predictions, probes = np.split(outputs, [len(y_offset)], axis=1)
        weighted = probes * batch.row_weights[cut, None]
        total[:, :-1] += weighted.T @ (batch.targets[cut] - y_offset - predictions)
        total[:, -1] += np.sum(weighted * probes, axis=0)
    return total


def _is_accurate(system: System, factor: Cholesky, data: Data, candidates: np.ndarray) -> bool:
    """Estimate the errors of the mean and of the variance at some rows that have these features."""
    model, alpha = system.features.model, factor.alpha
    centred = (candidates - system.f_mean).T
    # Rounding tells most where the data tell least.
    by_variance = np.argsort(np.sum(factor.root(centred) ** 2, axis=0))
    centred = centred[:, by_variance[-3 * _N_PROBES + 2 :: 3]]
    W, V = factor.solve(system.right), factor.solve(centred)
    both = np.hstack([W, V])
    checker = _as_float32(model, both.shape[1])
    checker.set_weights(both.T, -system.f_mean @ both, 0)
    features = Features(checker, data.threads_for(system.features.threads))
    y_offset = model.scaling("target_offset") + system.y_mean
    products = data.total(partial(_exact_products, features, y_offset), add)

    mean_errors = products[:, :-1] - alpha * V.T @ W
    variances = np.sum(centred * V, axis=0)
    variance_errors = variances - products[:, -1] - alpha * np.sum(V * V, axis=0)
    deviations = np.sqrt(np.maximum(system.yy, 0) / system.data.weight)
    return bool(
        np.all(abs(mean_errors) <= _TOLERANCE * deviations)
        and np.all(abs(variance_errors) <= _TOLERANCE * (variances + 1 / system.data.weight))
    )


def solve_in_float32(
    features: Features,
    data: Data,
    sample: np.ndarray,
    alpha: float,
    has_intercept: bool,
    verbose: int,
) -> tuple[Ridge, float] | None:
    """Return the solved ridge and its log likelihood, or None if it needs float64.

    `features` are those of the float64 model, which receives the weights.
    """
    model = features.model
    if data.n_rows < 2 * features.width or alpha < _MIN_ALPHA * data.n_rows:
        return None
    if not data.total(_is_float32, min) or model.n_outputs + _N_PROBES > _binding.MAX_OUTPUTS:
        return None
    single = replace(features, model=_as_float32(model, model.n_outputs))
    single.model.set_scaling(target_offset=model.scaling("target_offset"))
    rows = _candidate_rows(model, sample)
    candidates = features.of(rows)
    try:
        if np.linalg.norm(single.of(rows) - candidates, axis=1).max() > _FEATURE_TOLERANCE:
            return None
        # The targets or weights may be beyond float32's range.
        with np.errstate(all="ignore"), progress("training", data.n_rows, verbose) as tick:
            sums = statistics_of(single, data, tick if verbose else None)
            system = System(features, sums, has_intercept)
            factor = factorise(system, system.matrix(), alpha)
            if not isinstance(factor, Cholesky) or not _is_accurate(
                system, factor, data, candidates
            ):
                return None
    except ValueError:  # which float64 will raise too, unless rounding caused it
        return None
    posterior = Posterior(system, [Group(np.ones(model.n_outputs, bool), factor)])
    ridge = Ridge(features, system.data, alpha, has_intercept, inherited=posterior)
    likelihood = ridge.log_likelihood  # which also sets the weights
    return replace(ridge, inherited=None, solved_alpha=alpha), likelihood
