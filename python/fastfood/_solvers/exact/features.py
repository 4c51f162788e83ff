"""Many wide rows: SGD on butterfly features, at the learnt bandwidths."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._data.data import Arrays
from fastfood._losses.base import Scaler
from fastfood._maps.prediction import outputs_of
from fastfood._solvers.base import Request
from fastfood._solvers.sgd.solver import SGDClassifierSolver, SGDRegressorSolver
from fastfood._support.arrays import Rows

from .hyperparameters import Hyperparameters
from .training_set import TrainingSet

_N_COMPONENTS = 65_536
_MIN_EPOCHS, _ENOUGH_VISITS = 5, 150_000  # to rows, by a classifier
_MIN_SCALE_RATIO = 1e-12  # of a column that the metric leaves out, so that its sigma is finite


def train(
    data: TrainingSet,
    kernel: Hyperparameters,
    is_trained_on: np.ndarray,
    alpha: float | None,
    request: Request,
    threads: int,
) -> _binding.MapModel:
    """Train on the marked rows. A given `alpha` is that of kernel ridge regression."""
    batch, weights = data.given, data.given.row_weights
    if data.known_noise is not None:
        noise = kernel.noise(weights, data.known_noise.mean(axis=1)) + 1e-12
        weights = weights.mean() / noise / np.mean(1 / noise)
    weights = weights * is_trained_on[data.merged_into]
    greatest = kernel.scales.max() or 1.0
    sigma = 1 / np.maximum(kernel.scales, _MIN_SCALE_RATIO * greatest)
    arguments: dict[str, Any] = {
        "n_components": _N_COMPONENTS,
        "method": "butterfly",
        "sigma": float(sigma[0]) if np.ptp(sigma) == 0 else sigma,
        "alpha": "auto" if alpha is None else alpha / weights.sum(),
        "threads": threads or None,
    }
    if kernel.nu < math.inf:
        arguments |= {"kernel": "matern", "nu": kernel.nu}
    request = replace(request, data=Arrays(replace(batch, weights=weights)), standardised=None)
    if data.classifies:
        epochs = int(np.clip(_ENOUGH_VISITS // len(weights), _MIN_EPOCHS, 50))
        return (
            SGDClassifierSolver(**arguments, loss="hinge", batch_size=32, max_iter=epochs)
            .fit(request)
            .native
        )
    return SGDRegressorSolver(**arguments).fit(request).native


def nu_of(model: _binding.MapModel) -> float:
    return model.map.shape if model.map.kernel == "matern" else math.inf


def standardised_outputs(
    model: _binding.MapModel, data: TrainingSet, rows: Rows, threads: int
) -> np.ndarray:
    return data.scaler.scale(outputs_of(model, rows, threads))


def with_log_odds(model: _binding.MapModel, outputs: Scaler) -> _binding.MapModel:
    """Return a model whose scores are this one's, unscaled into log odds."""
    calibrated = _binding.MapModel.create(model.map, model.n_outputs, "log_loss")
    calibrated.set_scaling(model.scaling("offset"), model.scaling("scale"))
    weights, bias = model.uncentred_weights()
    calibrated.set_weights(weights * outputs.std[:, None], outputs.unscale(bias), model.rows_seen)
    return calibrated
