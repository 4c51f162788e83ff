"""Builds a feature map from a kernel's name and a rule for its bandwidth."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fastfood import _binding
from fastfood._support import checks
from fastfood._support.summary import Summary

from . import factories
from .feature_map import FeatureMap

KERNELS = ("rbf", "rbf_matern", "matern")


@dataclass(frozen=True)
class MapSettings:
    """The arguments that describe a feature map, with their defaults. Creating it checks them."""

    n_components: int = 100
    kernel: str = "rbf"
    sigma: Any = None
    gamma: Any = None
    t: int = 40
    nu: float = 1.5
    method: str = "fastfood"
    threads: int | None = None

    sigma_rules: ClassVar[tuple[str, ...]] = ("median",)

    def __post_init__(self) -> None:
        checks.integer("n_components", self.n_components, 1, _binding.MAX_COMPONENTS)
        checks.choice("kernel", self.kernel, KERNELS)
        checks.choice("method", self.method, _binding.METHODS)
        checks.integer("t", self.t, 1, _binding.MAX_T)
        checks.nu(self.nu)
        checks.threads(self.threads)
        if self.sigma is not None and self.gamma is not None:
            raise ValueError(
                f"give sigma or gamma, not both: got {self.sigma!r} and {self.gamma!r}"
            )
        if self.sigma is not None and not checks.is_word("sigma", self.sigma, *self.sigma_rules):
            factories.check_sigma(self.sigma, None)
        if self.gamma is not None and not checks.is_word("gamma", self.gamma, "scale"):
            checks.positive("gamma", self.gamma)

    @property
    def depends_on_data(self) -> bool:
        return all(value is None or isinstance(value, str) for value in (self.sigma, self.gamma))

    def unused_arguments(self) -> list[str]:
        """Return a remark on each argument that was set, and that another leaves without effect."""
        kernels = {"t": "rbf_matern", "nu": "matern"}
        return [
            f"{name} has no effect without kernel={kernel!r}"
            for name, kernel in kernels.items()
            if self.kernel != kernel and getattr(self, name) != getattr(MapSettings, name)
        ]

    def _given_sigma(self) -> Any:
        if self.depends_on_data:
            return None
        return self.sigma if self.gamma is None else math.sqrt(0.5 / self.gamma)

    def difference_from(self, native_map: _binding.Map) -> str | None:
        """Describe an argument that could not have given this map, or return None."""
        shape = {"rbf_matern": "t", "matern": "nu"}.get(self.kernel)
        sigma = self._given_sigma()
        for name in ("n_components", "kernel", "method"):
            if getattr(self, name) != getattr(native_map, name):
                return name
        if shape and getattr(self, shape) != native_map.shape:
            return shape
        return None if sigma is None or np.array_equal(sigma, native_map.sigma) else "the bandwidth"

    def build(
        self,
        summary: Summary,
        seed: int,
        *,
        centres: bool,
        unit: np.ndarray | None = None,
        learnt: np.ndarray | None = None,
    ) -> FeatureMap:
        """Return the feature map for data with this summary.

        Before the map sees the rows, the caller may centre them, and then divide by `unit`.
        `learnt` are the bandwidths for sigma="learn", in the columns' own units.
        """
        n_features = len(summary.mean)
        sigma = self._given_sigma()
        if sigma is None:
            if learnt is not None:
                sigma = learnt / (1 if unit is None else unit)
            elif self.sigma is None:
                sigma = _scale_rule(summary, unit, centres)
            else:
                centred = summary.sample - summary.mean
                sigma = _median_distance(centred if unit is None else centred / unit)
            if self.kernel == "rbf_matern":  # it is this much wider than a Gaussian of equal sigma
                sigma /= math.sqrt((_binding.block_size(n_features) + 2) / self.t)
        shapes: dict[str, Any] = {"rbf": {}, "rbf_matern": {"t": self.t}, "matern": {"nu": self.nu}}
        shape = shapes[self.kernel]
        return getattr(factories, self.kernel)(
            n_features, self.n_components, sigma=sigma, seed=seed, method=self.method, **shape
        )


def _scale_rule(summary: Summary, unit: np.ndarray | None, centres: bool) -> float:
    """Return the sigma of SVC's gamma = 1 / (n_features * X.var())."""
    within = float(np.mean(summary.variance / (1 if unit is None else unit**2)))
    between = float(np.var(summary.mean)) if unit is None else 0.0
    # A timestamp's offset would make the kernel flat, though no distance depends on it.
    if centres and between > 9 * within > 0:
        between = 0.0
    variance = within + between
    return math.sqrt(len(summary.mean) * variance / 2 if variance > 0 else 0.5)


def _median_distance(sample: np.ndarray) -> float:
    """Return the median distance between distinct rows, so that duplicates cannot make it 0."""
    from scipy.spatial.distance import pdist

    distances = pdist(sample)
    distances = distances[distances > 0]
    return float(np.median(distances)) if len(distances) else 1.0


def in_bandwidths(model: _binding.Model, X: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the exact kernel that is most like a model's, and float32 rows in its bandwidths."""
    scale = model.scaling("scale")
    if isinstance(model, _binding.ExactModel):
        nu = model.kernel.nu
    else:
        assert isinstance(model, _binding.MapModel)
        native, scale = model.map, scale / model.map.sigma
        nu = nearest_exact_nu(native.shape if native.kernel == "matern" else math.inf)
        if native.kernel == "rbf_matern":
            scale = scale * math.sqrt(native.shape / (native.block_size + 2))
    with np.errstate(over="ignore"):
        return nu, np.clip((X - model.scaling("offset")) * scale, -1e15, 1e15).astype(np.float32)


def nearest_exact_nu(nu: float) -> float:
    return min(_binding.EXACT_NUS, key=lambda exact: abs(1 / (1 + exact) - 1 / (1 + nu)))
