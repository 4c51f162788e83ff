"""Fast kernel methods on a CPU: the Walsh-Hadamard transform, Fastfood features and learners."""

from ._support import early as _early  # noqa: F401

# isort: split
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._binding import build_info
from ._compat import moved as _moved
from ._maps.factories import from_parameters, matern, radial, rbf, rbf_matern, sample_ball
from ._maps.feature_map import FeatureMap
from ._maps.hoeffding import components_for
from ._maps.rotation import Rotation, rotation
from ._maps.transform import fwht, ifwht
from ._support import threadpool as _threadpool

if _TYPE_CHECKING:
    from . import dask as dask
    from . import kernels as kernels
    from . import torch as torch
    from ._estimators.classifier import FastfoodClassifier
    from ._estimators.kernel_machines import KernelClassifier, KernelRegressor
    from ._estimators.patches import PatchSampler
    from ._estimators.persistence import load, save, to_onnx
    from ._estimators.regressor import FastfoodRegressor
    from ._estimators.ridge import FastfoodRidge
    from ._estimators.sampler import FastfoodSampler
    from ._tabular.auto.estimators import AutoClassifier, AutoRegressor
    from ._tabular.models.explanation import Explanation
    from ._tabular.novelty.estimator import NoveltyDetector
    from ._two_samples.adaptive import TwoSampleResult, two_sample_test
    from ._two_samples.mmd import MMDResult, mmd_test

__version__: str = build_info()["version"]

__all__ = [
    "AutoClassifier",
    "AutoRegressor",
    "Explanation",
    "FastfoodClassifier",
    "FastfoodRegressor",
    "FastfoodRidge",
    "FastfoodSampler",
    "FeatureMap",
    "KernelClassifier",
    "KernelRegressor",
    "MMDResult",
    "NoveltyDetector",
    "PatchSampler",
    "Rotation",
    "TwoSampleResult",
    "build_info",
    "components_for",
    "from_parameters",
    "fwht",
    "ifwht",
    "load",
    "matern",
    "mmd_test",
    "radial",
    "rbf",
    "rbf_matern",
    "rotation",
    "sample_ball",
    "save",
    "to_onnx",
    "two_sample_test",
]
# Imported on first use, because they load scikit-learn, SciPy or an extra.
_HOMES = {
    "AutoClassifier": "._tabular.auto.estimators",
    "AutoRegressor": "._tabular.auto.estimators",
    "FastfoodClassifier": "._estimators.classifier",
    "FastfoodRegressor": "._estimators.regressor",
    "FastfoodRidge": "._estimators.ridge",
    "FastfoodSampler": "._estimators.sampler",
    "KernelClassifier": "._estimators.kernel_machines",
    "KernelRegressor": "._estimators.kernel_machines",
    "NoveltyDetector": "._tabular.novelty.estimator",
    "Explanation": "._tabular.models.explanation",
    "MMDResult": "._two_samples.mmd",
    "TwoSampleResult": "._two_samples.adaptive",
    "PatchSampler": "._estimators.patches",
    "load": "._estimators.persistence",
    "mmd_test": "._two_samples.mmd",
    "save": "._estimators.persistence",
    "to_onnx": "._estimators.persistence",
    "two_sample_test": "._two_samples.adaptive",
}


def __getattr__(name: str) -> object:
    if name in ("dask", "kernels", "torch"):
        return _import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(_import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "kernels", "__version__"]


_moved.register()
_threadpool.register_when_imported()
