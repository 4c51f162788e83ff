"""Builds a stage that libmckernel runs, from a description of patches and some images."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._support import arrays, checks, streams

from .shapes import Shape

SOFTNESS = 0.03  # of a patch's squared length, whose mean length is 1
# Of the mean eigenvalue, added to each before whitening: for random features, and for learnt ones.
_GENTLENESS, _FILTER_GENTLENESS = 0.3, 0.03
_KMEANS_STEPS = 8
_MAX_WHITENED = 256  # values in a patch
_SAMPLED_PATCHES = 8000  # from which the whitening is estimated
_VALUES_PER_CALL = 1 << 20  # so that Ctrl-C is heard


@dataclass(frozen=True)
class Patching:
    n_components: int = 256
    patch: int = 5
    stride: int = 1
    grid: int = 4
    dilation: int = 1
    padding: int = 0
    sigma: float = 0.8
    normalise: bool = True
    mean_share: float = 0.7
    softness: float = SOFTNESS
    method: str = "orthogonal"

    def __post_init__(self) -> None:
        for name in ("n_components", "patch", "stride", "grid", "dilation", "padding"):
            least = 0 if name == "padding" else 1
            checks.integer(name, getattr(self, name), least, _binding.MAX_FEATURES)
        checks.positive("sigma", self.sigma)
        checks.choice("method", self.method, _binding.METHODS)

    def check_fits(self, shape: Shape) -> None:
        span = (self.patch - 1) * self.dilation + 1
        if span > min(shape[:2] if shape[0] > 1 else shape[1:2]) + 2 * self.padding:
            what = f"{shape[0]} x {shape[1]} image" if shape[0] > 1 else f"signal of {shape[1]}"
            raise ValueError(f"a patch that spans {span} is larger than the {what}: lower patch")

    def stage(self, samples: Sequence[np.ndarray], seed: int) -> _binding.Stage:
        """Return the stage for these samples, with its normalisation learnt from them.

        `samples` have three axes each. Signals may differ in length.
        """
        shape, patch = self._layout(samples)
        size, even = patch[0] * patch[1] * shape[2], self.n_components + self.n_components % 2
        spec = _binding.MapSpec(size, even, np.array(self.sigma), seed, self.method)
        steps: dict[str, Any] = {}
        if self.normalise:
            steps = self._normalisation(self._some_patches(samples, patch, seed), _GENTLENESS)[0]
        return self._stage_of(spec.build("rbf"), shape, patch, steps)

    def learnt_stage(self, images: np.ndarray, seed: int) -> _binding.Stage:
        """Return a rectified stage, whose filters are the centres of clusters of these patches."""
        samples = list(images)
        shape, patch = self._layout(samples)
        patches = self._some_patches(samples, patch, seed)
        steps, rows = self._normalisation(patches, _FILTER_GENTLENESS)
        rows /= np.sqrt(np.sum(rows**2, axis=1, keepdims=True) + self.softness)
        if steps["whitening"] is not None:
            # Learnt filters are as good after a rotation, so the centring and the whitening can be
            # one triangular matrix, at half the cost.
            centring = np.eye(rows.shape[1]) - self.mean_share / rows.shape[1]
            rotation, upper = np.linalg.qr((centring @ steps["whitening"]).T)
            steps |= {"mean_share": 0.0, "whitening": np.ascontiguousarray(upper.T, np.float32)}
            rows = rows @ rotation
        filters = _cluster_directions(rows.astype(np.float32), self.n_components // 2, seed)
        native_map = _binding.Map.from_frequencies(filters)
        return self._stage_of(native_map, shape, patch, steps | {"is_rectified": True})

    def _layout(self, samples: Sequence[np.ndarray]) -> tuple[Shape, tuple[int, int]]:
        """Return the shape of the longest sample, and a patch's height and width."""
        shape: Any = max((sample.shape for sample in samples), key=lambda shape: shape[1])
        self.check_fits(min((sample.shape for sample in samples), key=lambda shape: shape[1]))
        patch = self.patch if shape[0] > 1 else 1, self.patch
        size = patch[0] * patch[1] * shape[2]
        checks.integer("the size of a patch", size, 1, _binding.MAX_FEATURES)
        return shape, patch

    def _stage_of(
        self, native_map: _binding.Map, shape: Shape, patch: tuple[int, int], steps: dict[str, Any]
    ) -> _binding.Stage:
        grid = self.grid if shape[0] > 1 else 1, self.grid
        layout = shape, patch, grid, self.stride, self.dilation, self.padding
        return _binding.Stage(native_map, *layout, **steps)

    def _some_patches(
        self, samples: Sequence[np.ndarray], patch: tuple[int, int], seed: int
    ) -> np.ndarray:
        """Return random patches of the samples, of shape (patches, pixels, channels)."""
        generator, pieces = streams.generator(seed, streams.Stream.PATCHES), []
        wanted = min(_SAMPLED_PATCHES, (1 << 22) // (patch[0] * patch[1] * samples[0].shape[2]) + 1)
        chosen = generator.permutation(len(samples))[: min(400, wanted)]
        for sample in (samples[index] for index in chosen):
            pixels = []
            for length, size in zip(sample.shape, patch, strict=False):
                steps = self.dilation * np.arange(size)
                starts = generator.integers(max(1, length - steps[-1]), size=wanted // len(chosen))
                pixels.append(np.minimum(starts[:, None] + steps, length - 1))
            pieces.append(sample[pixels[0][:, :, None], pixels[1][:, None, :]])
        patches = np.concatenate(pieces).astype(np.float64)
        if not np.isfinite(patches).all():
            raise ValueError("X contains NaN or infinity")
        return patches.reshape(len(patches), -1, patches.shape[-1])

    def _normalisation(
        self, patches: np.ndarray, gentleness: float
    ) -> tuple[dict[str, Any], np.ndarray]:
        """Return a gentle whitening to a mean length of 1, and the patches after it, as rows.

        The offset is the median, which keeps a plain background at 0.
        """
        offset, std = np.median(patches, axis=(0, 1)), patches.std(axis=(0, 1))
        scale = 1 / np.where(std > 0, std, 1.0)
        rows = ((patches - offset) * scale).reshape(len(patches), -1)
        rows -= self.mean_share * rows.mean(axis=1, keepdims=True)
        whitening = None
        if rows.shape[1] <= _MAX_WHITENED and rows.any():
            values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
            whitening = vectors / np.sqrt(values / values.mean() + gentleness) @ vectors.T
            rows, whitening = rows @ whitening, np.ascontiguousarray(whitening, np.float32)
        length = np.linalg.norm(rows, axis=1).mean() or 1.0
        steps: dict[str, Any] = {"mean_share": self.mean_share, "softness": self.softness}
        steps |= {"offset": offset, "scale": scale / length, "whitening": whitening}
        return steps, rows / length


def _cluster_directions(rows: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Return `count` unit vectors by spherical k-means, in which a row and its negative are one."""
    from scipy import sparse  # here, since predicting does not need it

    generator = streams.generator(seed, streams.Stream.FILTERS)
    lengths = np.sum(rows**2, axis=1, dtype=np.float64) + 1e-12
    # The noise separates centres that start at equal rows, and gives those at zeros a direction.
    centres = rows[generator.choice(len(rows), count, p=lengths / lengths.sum())]
    centres += 0.01 * generator.standard_normal(centres.shape, np.float32)
    everyone = np.arange(len(rows))
    for _ in range(_KMEANS_STEPS):
        centres /= np.linalg.norm(centres, axis=1, keepdims=True)
        products = rows @ centres.T
        nearest = np.abs(products).argmax(axis=1)
        members = sparse.csc_array(
            (products[everyone, nearest], nearest, np.arange(len(rows) + 1)), (count, len(rows))
        )
        centres = members @ rows + 1e-3 * centres  # an empty cluster keeps its centre
    return centres / np.linalg.norm(centres, axis=1, keepdims=True)


def pooled(
    model: _binding.MapModel, rows: arrays.Rows, threads: int, out: np.ndarray | None = None
) -> np.ndarray:
    """Return the results of a model's stages, for flat rows."""
    out = arrays.empty((rows.n_rows, model.n_pooled), arrays.FLOAT32) if out is None else out
    if rows.lengths is not None:
        for indices, signals in rows.by_length():
            out[indices] = pooled(model, signals, threads)
        return out
    step = max(64 * (threads or _binding.build_info()["threads"]), _VALUES_PER_CALL // rows.width)
    if not isinstance(rows.data, np.ndarray) or rows.data.dtype != np.uint8:
        return rows.apply(model.pool, out, threads, step)
    for cut in arrays.slices(rows.n_rows, step):
        model.pool(np.ascontiguousarray(rows.data[cut]), out[cut], threads)
    return out
