"""Patch features as a scikit-learn transformer."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fastfood import _binding
from fastfood._data.images import as_signals, flattened, has_axes, is_ragged
from fastfood._maps.patches import Patching, pooled
from fastfood._maps.shapes import find_shape
from fastfood._models.base import KernelModel
from fastfood._solvers.base import Solution
from fastfood._support import checks, streams
from fastfood._support.arrays import Rows

from .base import Estimator, draw_seed, unchanged_on_error

_SETTINGS = "n_components patch stride grid dilation padding sigma normalise method"


class PatchSampler(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Gaussian kernel features of every patch of an image or signal, averaged on a grid.

    Parameters
    ----------
    shape : tuple of int, default=None
        (length, channels) or (height, width, channels), of a flat row. It is not needed if X has
        those axes, or is a list of sequences. Without it, flat rows are signals of one channel.
    n_components : int, default=256
        The number of features of a patch. Each cell of the grid has as many.
    patch : int, default=5
        The pixels in a patch, along each axis.
    stride : int, default=1
        The step between patches.
    grid : int, default=4
        The number of cells along each axis, over each of which the features are averaged.
    dilation : int, default=1
        The step between a patch's pixels.
    padding : int, default=0
        The copies of the edge that are added on each side.
    sigma : float, default=0.8
        The bandwidth. A normalised patch has a length under 1.
    normalise : bool, default=True
        Whiten the patches and even out their contrast. If not, they are used as they are.
    method : {"fastfood", "orthogonal", "butterfly"}, default="orthogonal"
        How the frequencies are built. The last two approximate the kernel better at the same
        width, and "butterfly" is the quickest on more than 128 columns.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.

    Attributes
    ----------
    n_features_in_ : int
        The number of values in a sample.

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> images = np.random.default_rng(0).integers(256, size=(10, 12, 12, 3), dtype=np.uint8)
    >>> ff.PatchSampler(n_components=64, grid=2).fit_transform(images).shape
    (10, 256)
    """

    __module__ = "fastfood"
    _fitted: KernelModel
    shape: Any
    n_components: int

    def __init__(
        self,
        shape: tuple[int, ...] | None = None,
        n_components: int = 256,
        *,
        patch: int = 5,
        stride: int = 1,
        grid: int = 4,
        dilation: int = 1,
        padding: int = 0,
        sigma: float = 0.8,
        normalise: bool = True,
        method: str = "orthogonal",
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        tags.input_tags.three_d_array = True
        return tags

    @property
    def _n_features_out(self) -> int:
        native = self._fitted.native
        return native.n_pooled // native.map.n_components * self.n_components

    def _patching(self) -> Patching:
        return Patching(**{name: getattr(self, name) for name in _SETTINGS.split()})

    def fit(self, X: Any, y: Any = None) -> PatchSampler:
        """Draw the map, and learn the normalisation from some patches.

        Parameters
        ----------
        X : array_like or list of array_like
            Images of shape (n_samples, height, width, channels), signals of shape (n_samples,
            length, channels), flat rows, or sequences of unequal lengths.
        y : None, default=None
            Ignored. It is there for pipelines.

        Returns
        -------
        self
            The fitted estimator.
        """
        patching, seed = self._patching(), draw_seed(self.random_state)
        with unchanged_on_error(self):
            samples: Any = as_signals(X) if is_ragged(X) else None
            if samples is None:
                flat, shape = flattened(X, self.shape) if has_axes(X) else (X, None)
                rows = self._rows(flat, reset=True)
                rows.check_finite()
                order = streams.generator(seed, streams.Stream.PATCH_IMAGES).permutation(
                    rows.n_rows
                )
                shape = shape or find_shape((rows.width,), self.shape)
                samples = rows.take(np.sort(order[:400])).reshape(-1, *shape)
            stage = patching.stage(samples, seed)
            solution = Solution(_binding.PatchStages([stage]).alone())
            self._fitted = KernelModel(
                estimator="PatchSampler", solution=solution, shape=stage.shape
            )
            self.n_features_in_ = self._fitted.n_features
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the averaged features of each image or signal.

        Parameters
        ----------
        X : array_like or list of array_like
            Images of shape (n_samples, height, width, channels), signals of shape (n_samples,
            length, channels), flat rows, or sequences of unequal lengths.

        Returns
        -------
        ndarray of shape (n_samples, cells * n_components)
            The features in float32, cell by cell in reading order.
        """
        out = self._pooled(X)
        if self.n_components % 2:  # libmckernel makes pairs, so each cell loses its last sine
            out = out.reshape(len(out), -1, self.n_components + 1)[..., :-1].reshape(len(out), -1)
        return out

    def _pooled(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        model = self._fitted.native
        shape = self._fitted.shape
        threads = checks.threads(self.threads)
        is_signal = shape is not None and shape[0] == 1
        if not (is_signal and (isinstance(X, list | tuple) or is_ragged(X) or has_axes(X))):
            return pooled(model, self._rows(X, reset=False), threads)
        assert shape is not None
        sequences, by_shape = as_signals(X), defaultdict(list)
        for index, sequence in enumerate(sequences):
            by_shape[sequence.shape].append(index)
        out = np.empty((len(sequences), model.n_pooled), np.float32)
        for sequence_shape, indices in by_shape.items():
            if sequence_shape[2] != shape[2] and sequence_shape[1:] != (model.n_inputs, 1):
                raise ValueError(
                    f"X has {sequence_shape[2]} channel(s), last, but fit saw {shape[2]}"
                )
            self._patching().check_fits(sequence_shape)
            rows = Rows(np.array([sequences[index].ravel() for index in indices]))
            out[indices] = pooled(model, rows, threads)
        return out
