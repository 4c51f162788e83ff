"""Builds a stage that libmckernel runs, from a description of patches and some images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _binding
from .._support import arrays, checks, streams
from .shapes import Shape

SOFTNESS = 0.03  # of a patch's squared length, whose mean length is 1
_GENTLENESS = 0.3  # of the mean eigenvalue, added to each before whitening
_MOST_WHITENED = 256  # values in a patch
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
            least = int(name != "padding")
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
        shape: Any = max((sample.shape for sample in samples), key=lambda shape: shape[1])
        self.check_fits(min((sample.shape for sample in samples), key=lambda shape: shape[1]))
        patch, grid = ((size if shape[0] > 1 else 1, size) for size in (self.patch, self.grid))
        size = checks.integer(
            "the size of a patch", patch[0] * patch[1] * shape[2], 1, _binding.MAX_FEATURES
        )
        even = self.n_components + self.n_components % 2
        spec = _binding.MapSpec(size, even, np.array(self.sigma), seed, self.method)
        steps = (
            self._normalisation(self._some_patches(samples, patch, seed)) if self.normalise else {}
        )
        layout = shape, patch, grid, self.stride, self.dilation, self.padding
        return _binding.Stage(spec.build("rbf"), *layout, **steps)

    def _some_patches(
        self, samples: Sequence[np.ndarray], patch: tuple[int, int], seed: int
    ) -> np.ndarray:
        """Return random patches of the samples, of shape (patches, pixels, channels)."""
        generator, found = streams.generator(seed, streams.Stream.PATCHES), []
        wanted = min(_SAMPLED_PATCHES, (1 << 22) // (patch[0] * patch[1] * samples[0].shape[2]) + 1)
        chosen = generator.permutation(len(samples))[: min(400, wanted)]
        for sample in (samples[index] for index in chosen):
            places = []
            for length, size in zip(sample.shape, patch, strict=False):
                steps = self.dilation * np.arange(size)
                starts = generator.integers(max(1, length - steps[-1]), size=wanted // len(chosen))
                places.append(np.minimum(starts[:, None] + steps, length - 1))
            found.append(sample[places[0][:, :, None], places[1][:, None, :]])
        patches = np.concatenate(found).astype(np.float64)
        if not np.isfinite(patches).all():
            raise ValueError("X contains NaN or infinity")
        return patches.reshape(len(patches), -1, patches.shape[-1])

    def _normalisation(self, patches: np.ndarray) -> dict[str, Any]:
        """Return a gentle whitening to a mean length of 1. The median keeps a background at 0."""
        offset, spread = np.median(patches, axis=(0, 1)), patches.std(axis=(0, 1))
        scale = 1 / np.where(spread > 0, spread, 1.0)
        rows = ((patches - offset) * scale).reshape(len(patches), -1)
        rows -= self.mean_share * rows.mean(axis=1, keepdims=True)
        whitening = None
        if rows.shape[1] <= _MOST_WHITENED and rows.any():
            values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
            whitening = vectors / np.sqrt(values / values.mean() + _GENTLENESS) @ vectors.T
            rows, whitening = rows @ whitening, np.ascontiguousarray(whitening, np.float32)
        scale /= np.linalg.norm(rows, axis=1).mean() or 1.0
        steps = {"mean_share": self.mean_share, "softness": self.softness}
        return steps | {"offset": offset, "scale": scale, "whitening": whitening}


def pooled(
    model: _binding.Model, rows: arrays.Rows, threads: int, out: np.ndarray | None = None
) -> np.ndarray:
    """Return the results of a model's stages, for flat rows."""
    out = arrays.empty((rows.n_rows, model.n_pooled), arrays.FLOAT32) if out is None else out
    if rows.lengths is not None:
        for places, own in rows.by_length():
            out[places] = pooled(model, own, threads)
        return out
    step = max(64 * (threads or _binding.build_info()["threads"]), _VALUES_PER_CALL // rows.width)
    if not isinstance(rows.data, np.ndarray) or rows.data.dtype != np.uint8:
        return rows.apply(model.pool, out, threads, step)
    for cut in arrays.slices(rows.n_rows, step):
        model.pool(np.ascontiguousarray(rows.data[cut]), out[cut], threads)
    return out
