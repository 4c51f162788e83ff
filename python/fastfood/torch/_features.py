"""A fixed feature map as a layer."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fastfood._maps.feature_map import FeatureMap, decode, encode, native_of

from ._hadamard import (
    as_numpy,
    check_device,
    check_width,
    fastfood_product,
    fwht,
    is_native,
    is_native_half,
    is_transformed,
    pad,
    permute,
    unpermute,
    widened,
    without_autocast,
)

_DENSE_BELOW = 64
_decode_once = lru_cache(maxsize=16)(decode)


def _factors_of(feature_map: FeatureMap) -> list[np.ndarray]:
    """Return the map's factors as arrays.

    They are [V] for small blocks, [gain, B, perm, G, S] for Fastfood, [gain, D1, D2, D3, S] for
    orthogonal features, and [gain, D1, D2, perm, S] for the butterfly map.
    """
    native = native_of(feature_map)
    if native.block_size < _DENSE_BELOW:
        return [feature_map.project(np.eye(native.n_features))]
    gain = np.ones(native.n_features) / (native.sigma if np.ndim(native.sigma) else 1)
    arrays = map(native.parameter, ("signs0", "signs1", "signs2", "B", "perm", "G", "S"))
    return [gain, *(array for array in arrays if array is not None)]


def _butterflies(x: Tensor) -> Tensor:
    """Multiply each 16 x 16 values of the last dimension by H."""
    return fwht(x.unflatten(-1, (-1, 16, 16)), dim=-2).flatten(-3)


def _project(x: Tensor, factors: list[Tensor]) -> Tensor:
    """Return V x, with the last block whole."""
    if len(factors) == 1:
        return x @ factors[0]
    gain, first, second, third, S = factors
    if not second.is_floating_point():
        return fastfood_product(x * gain, first, second, third, S)
    x = pad(x * gain, S.shape[1]).unsqueeze(-2)
    mixed = fwht(second * fwht(first * x))
    z = fwht(third * mixed) if third.is_floating_point() else _butterflies(permute(mixed, third))
    return (S * z).flatten(-2)


def _project_back(z: Tensor, factors: list[Tensor]) -> Tensor:
    """Return V^T z."""
    if len(factors) == 1:
        return z @ factors[0].T
    gain, first, second, third, S = factors
    z = S * pad(z, S.numel()).unflatten(-1, S.shape)
    z = third * fwht(z) if third.is_floating_point() else unpermute(_butterflies(z), third)
    z = second * fwht(z) if second.is_floating_point() else unpermute(z, second)
    return (first * fwht(z)).sum(-2)[..., : len(gain)] * gain


def _cast(factors: list[Tensor], dtype: torch.dtype) -> list[Tensor]:
    return [factor.to(dtype) if factor.is_floating_point() else factor for factor in factors]


def _plain_features(x: Tensor, factors: list[Tensor], width: int, odd_phase: float) -> Tensor:
    with without_autocast(x):
        z, half = _project(x, _cast(factors, x.dtype)), width // 2
    odd = z[:, half : width - half] + odd_phase
    return (2 / width) ** 0.5 * torch.cat([z[:, :half].cos(), z[:, :half].sin(), odd.cos()], 1)


@torch.library.custom_op(
    "mckernel::features",
    mutates_args=(),
    device_types="cpu",
    schema="(Tensor x, Tensor recipe, Tensor[] factors, SymInt width, float odd_phase) -> Tensor",
)
def _features(
    x: Tensor, recipe: Tensor, factors: list[Tensor], width: int, odd_phase: float
) -> Tensor:
    """Return x's features, as a torch operator.

    An operator takes no objects, so the map comes as its bytes. The rest serves the gradient.
    """
    out = x.new_empty(len(x), width)
    feature_map = _decode_once(recipe.numpy().tobytes())
    try:
        feature_map.transform(as_numpy(x), out=as_numpy(out), threads=torch.get_num_threads())
    except ValueError:  # NaN and infinity pass through a layer
        return _plain_features(widened(x), factors, width, odd_phase).to(x.dtype)
    return out


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    x, _, factors, _, ctx.odd_phase = inputs
    ctx.save_for_backward(x, output, *factors)


def _gradient(ctx: Any, grad: Tensor) -> tuple[Any, ...]:
    x, out, *factors = ctx.saved_tensors
    factors, width = _cast(factors, x.dtype), out.shape[1]
    cos, sin = slice(width // 2), slice(width // 2, width // 2 * 2)
    grad_z = grad[:, sin] * out[:, cos] - grad[:, cos] * out[:, sin]
    with without_autocast(x):
        if width % 2:
            phase = _project(x, factors)[:, width // 2, None] + ctx.odd_phase
            grad_z = torch.cat([grad_z, -((2 / width) ** 0.5) * phase.sin() * grad[:, -1:]], 1)
        return _project_back(grad_z, factors), None, [None] * len(factors), None, None


_features.register_fake(lambda x, recipe, factors, width, _: x.new_empty(x.shape[0], width))
_features.register_autograd(_gradient, setup_context=_remember)


class RandomFeatures(nn.Module):
    """A feature map as a layer, with gradients for its input and no parameters.

    Its ``state_dict`` holds the map's recipe, so loading it restores the same features.

    Parameters
    ----------
    feature_map : FeatureMap
        The map to apply.

    Examples
    --------
    >>> import torch, fastfood as ff
    >>> ff.torch.RandomFeatures(ff.rbf(10, 256))(torch.ones(4, 3, 10)).shape
    torch.Size([4, 3, 256])
    """

    __module__ = "fastfood.torch"
    recipe: Tensor

    def __init__(self, feature_map: FeatureMap) -> None:
        super().__init__()
        if not isinstance(feature_map, FeatureMap):
            raise TypeError(f"feature_map must be a FeatureMap, got {type(feature_map).__name__}")
        self.in_features, self.out_features = feature_map.n_features, feature_map.n_components
        self._adopt(feature_map, None)

    def _adopt(self, feature_map: FeatureMap, device: torch.device | None) -> None:
        self.feature_map, self._odd_phase = feature_map, native_of(feature_map).odd_phase
        recipe = torch.tensor(np.frombuffer(encode(feature_map), np.uint8), device=device)
        self.register_buffer("recipe", recipe, persistent=False)
        factors = _factors_of(feature_map)
        self._dtypes = [torch.from_numpy(factor).dtype for factor in factors]
        for index, factor in enumerate(factors):
            # As integers, the bits survive module.half(), which would turn it into another map.
            bits = torch.tensor(factor.view(np.int32), device=device)
            self.register_buffer(f"_factor{index}", bits, persistent=False)

    def get_extra_state(self) -> Tensor:
        """Return the map, for the ``state_dict``.

        Returns
        -------
        Tensor
            The bytes of its model file.
        """
        return torch.tensor(np.frombuffer(encode(self.feature_map), np.uint8), device="cpu")

    def reset_parameters(self) -> None:
        """Fill the buffers again, as is needed after ``to_empty``."""
        self._adopt(self.feature_map, self.recipe.device)

    def set_extra_state(self, state: Tensor) -> None:
        """Take the map from a ``state_dict``.

        Parameters
        ----------
        state : Tensor
            What `get_extra_state` returned.
        """
        feature_map = decode(state.cpu().numpy().tobytes())
        sizes = feature_map.n_features, feature_map.n_components
        if sizes != (self.in_features, self.out_features):
            raise ValueError(f"the state holds {feature_map!r}, but the layer {self.feature_map!r}")
        self._adopt(feature_map, (state if self.recipe.is_meta else self.recipe).device)

    def forward(self, x: Tensor) -> Tensor:
        """Apply the feature map along the last dimension.

        Parameters
        ----------
        x : Tensor of shape (..., in_features)
            The input.

        Returns
        -------
        Tensor of shape (..., out_features)
            The output.
        """
        check_width(x, self.in_features)
        check_device(x, self.recipe)
        if torch.jit.is_tracing():
            raise RuntimeError("torch.jit.trace cannot follow RandomFeatures: use torch.export")
        if x.is_complex():
            raise TypeError(f"the input must be real, got {x.dtype}")
        x = x if x.is_floating_point() else x.to(torch.get_default_dtype())
        factors = [getattr(self, f"_factor{i}").view(dtype) for i, dtype in enumerate(self._dtypes)]
        rows, width = x.reshape(-1, self.in_features), self.out_features
        if rows.requires_grad or is_transformed() or not is_native_half(rows):
            rows = widened(rows)  # a gradient needs the features before they are rounded
        if (is_native(rows) or is_native_half(rows)) and not is_transformed():
            out = _features(rows, self.recipe, factors, width, self._odd_phase)
        else:
            out = _plain_features(rows, factors, width, self._odd_phase)
        return out.to(x.dtype).reshape(*x.shape[:-1], width)

    def extra_repr(self) -> str:
        """Describe the layer.

        Returns
        -------
        str
            What torch prints between the parentheses.
        """
        return repr(self.feature_map)
