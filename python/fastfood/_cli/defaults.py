"""The estimators' default arguments, which spare `train` the import of scikit-learn.

That import takes about a second. A test keeps this table equal to the constructors.
"""

from typing import Any

_KERNEL: dict[str, Any] = {
    "kernel": "rbf",
    "sigma": None,
    "gamma": None,
    "t": 40,
    "nu": 1.5,
    "method": "fastfood",
}
_SGD = _KERNEL | {
    "alpha": "auto",
    "learning_rate": "auto",
    "max_iter": None,
    "early_stopping": False,
    "validation_fraction": 0.1,
    "n_iter_no_change": 5,
    "tol": 0.0001,
    "cache_size": 128,
    "warm_start": False,
    "verbose": 0,
}
_AUTO: dict[str, Any] = {"effort": "normal", "shape": None, "monotonic_cst": None, "verbose": 0}
DEFAULTS: dict[str, dict[str, Any]] = {
    "AutoClassifier": _AUTO | {"class_weight": None},
    "AutoRegressor": _AUTO | {"loss": "squared_error", "quantile": None, "power": 1.5},
    "FastfoodClassifier": _SGD
    | {"n_components": 16384, "loss": "log_loss", "batch_size": 64, "class_weight": None},
    "FastfoodRegressor": _SGD
    | {"n_components": 4096, "loss": "squared_error", "epsilon": 0.25, "batch_size": 16},
    "FastfoodRidge": _KERNEL | {"n_components": 2048, "alpha": 1.0, "fit_intercept": True},
    "NoveltyDetector": {"contamination": 0.01},
}
