"""A random rotation as a layer."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fastfood._maps.rotation import rotation

from ._hadamard import (
    as_numpy,
    check_width,
    is_native,
    is_native_half,
    is_transformed,
    widened,
    without_autocast,
)

_rotation_of = lru_cache(maxsize=64)(rotation)


@torch.library.custom_op(
    "mckernel::rotate",
    mutates_args=(),
    device_types="cpu",
    schema="(Tensor x, int n_features, int n_components, str seed, bool transpose) -> Tensor",
)
def _native_rotate(
    x: Tensor, n_features: int, n_components: int, seed: str, transpose: bool
) -> Tensor:
    """Rotate the rows of a matrix. The seed is text, since torch's integers have only 63 bits."""
    native = _rotation_of(n_features, n_components, seed=int(seed))
    function = native.inverse_transform if transpose else native.transform
    out = x.new_empty(len(x), n_features if transpose else n_components)
    try:
        function(as_numpy(x), out=as_numpy(out), threads=torch.get_num_threads())
    except ValueError:  # NaN and infinity pass through a layer
        is_finite = x.isfinite().all(1, keepdim=True)
        function(as_numpy(x.where(is_finite, 0)), out=as_numpy(out))
        return out.where(is_finite, torch.nan)
    return out


def _fake(x: Tensor, n_features: int, n_components: int, seed: str, transpose: bool) -> Tensor:
    return x.new_empty(x.shape[0], n_features if transpose else n_components)


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    _, *ctx.recipe, ctx.transpose = inputs


def _gradient(ctx: Any, grad: Tensor) -> tuple[Any, ...]:
    n_features, n_components, seed = ctx.recipe
    return _rotate(grad, n_features, n_components, seed, not ctx.transpose), None, None, None, None


_native_rotate.register_fake(_fake)
_native_rotate.register_autograd(_gradient, setup_context=_remember)


@lru_cache(maxsize=4)
def _dense_array(n_features: int, n_components: int, seed: str) -> np.ndarray:
    return _rotation_of(n_features, n_components, seed=int(seed)).transform(np.eye(n_features))


@torch.compiler.assume_constant_result
def _dense_matrix(n_features: int, n_components: int, seed: str) -> Tensor:
    return torch.from_numpy(_dense_array(n_features, n_components, seed))


def _rotate(x: Tensor, n_features: int, n_components: int, seed: str, transpose: bool) -> Tensor:
    if (is_native(x) or is_native_half(x)) and not is_transformed():
        return _native_rotate(x, n_features, n_components, seed, transpose)
    exact = widened(x)
    matrix = _dense_matrix(n_features, n_components, seed).to(x.device, exact.dtype)
    with without_autocast(x):
        return (exact @ (matrix.T if transpose else matrix)).to(x.dtype)


class Rotation(nn.Module):
    """The orthogonal matrix of :func:`fastfood.rotation` as a layer, with no parameters.

    It is differentiable any number of times. Real tensors on the CPU go through libmckernel. Others
    are multiplied by the dense matrix, and so are those inside ``torch.func``.

    Parameters
    ----------
    n_features : int
        The size of each input.
    n_components : int, default=None
        The size of each output, if that is to be smaller.
    seed : int, default=0
        From 0 to 2**64 - 1. A seed gives the same rotation on every machine and in every release.

    Examples
    --------
    >>> import torch, fastfood.torch
    >>> rotate, x = fastfood.torch.Rotation(11), torch.ones(2, 3, 11)
    >>> torch.allclose(rotate.inverse(rotate(x)), x)
    True
    """

    __module__ = "fastfood.torch"

    def __init__(self, n_features: int, n_components: int | None = None, *, seed: int = 0) -> None:
        super().__init__()
        checked = rotation(n_features, n_components, seed=seed)
        self.n_features, self.n_components = checked.n_features, checked.n_components
        self.seed, self._seed_text = checked.seed, str(checked.seed)

    def _along_last(self, x: Tensor, transpose: bool) -> Tensor:
        check_width(x, self.n_components if transpose else self.n_features)
        if x.is_complex():
            return torch.complex(
                self._along_last(x.real, transpose), self._along_last(x.imag, transpose)
            )
        x = x if x.is_floating_point() else x.to(torch.get_default_dtype())
        rows = x.reshape(-1, x.shape[-1])
        out = _rotate(rows, self.n_features, self.n_components, self._seed_text, transpose)
        return out.reshape(*x.shape[:-1], out.shape[-1])

    def forward(self, x: Tensor) -> Tensor:
        """Rotate along the last dimension.

        Parameters
        ----------
        x : Tensor of shape (..., n_features)
            The input.

        Returns
        -------
        Tensor of shape (..., n_components)
            The rotated input, of the same type.
        """
        return self._along_last(x, transpose=False)

    def inverse(self, y: Tensor) -> Tensor:
        """Apply the transpose, which is the inverse unless there are fewer components.

        Parameters
        ----------
        y : Tensor of shape (..., n_components)
            Rotated values.

        Returns
        -------
        Tensor of shape (..., n_features)
            Those values rotated back.
        """
        return self._along_last(y, transpose=True)

    def extra_repr(self) -> str:
        """Describe the layer.

        Returns
        -------
        str
            What torch prints between the parentheses.
        """
        return f"{self.n_features}, {self.n_components}, seed={self.seed}"
