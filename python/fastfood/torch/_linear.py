"""A linear layer with O(width) parameters."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fastfood import _binding
from fastfood._maps.factories import rbf
from fastfood._support import checks
from fastfood._support.arrays import ceil_div

from ._hadamard import (
    as_numpy,
    check_device,
    check_width,
    fastfood_product,
    is_native,
    is_transformed,
    widened,
)

_MIN_BLOCK = 16
_TENSORS = "Tensor x, Tensor B, Tensor perm, Tensor G, Tensor S"


def _layer(B: Tensor, perm: Tensor, G: Tensor, S: Tensor, x: Tensor, width: int) -> _binding.Layer:
    shape = (ceil_div(width, B.shape[-1]), B.shape[-1])
    expected = [(shape, dtype) for dtype in (x.dtype, x.dtype, x.dtype, torch.int32)]
    if [(tuple(t.shape), t.dtype) for t in (B, G, S, perm)] != expected or not is_native(x):
        raise ValueError(f"B, G and S must be {x.dtype} and perm int32, each of shape {shape}")
    return _binding.Layer(as_numpy(B), as_numpy(G), as_numpy(S), as_numpy(perm), width)


@torch.library.custom_op(
    "mckernel::linear",
    mutates_args=(),
    device_types="cpu",
    schema=f"({_TENSORS}, SymInt width) -> Tensor",
)
def _forward(x: Tensor, B: Tensor, perm: Tensor, G: Tensor, S: Tensor, width: int) -> Tensor:
    y = x.new_empty(len(x), width)
    _layer(B, perm, G, S, x, width).forward(as_numpy(x), y.numpy(), torch.get_num_threads())
    return y


@torch.library.custom_op(
    "mckernel::linear_backward",
    mutates_args=(),
    device_types="cpu",
    schema=f"(Tensor grad, {_TENSORS}) -> (Tensor, Tensor)",
)
def _backward(
    grad: Tensor, x: Tensor, B: Tensor, perm: Tensor, G: Tensor, S: Tensor
) -> tuple[Tensor, Tensor]:
    grad_x, grad_BGS = x.new_empty(x.shape), x.new_empty(3, *B.shape)
    arrays = as_numpy(x), as_numpy(grad.to(x.dtype)), grad_x.numpy(), grad_BGS.numpy()
    _layer(B, perm, G, S, x, grad.shape[1]).backward(*arrays, torch.get_num_threads())
    return grad_x, grad_BGS


def _gradients(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
    x, B, perm, G, S = ctx.saved_tensors
    if torch.is_grad_enabled() or is_transformed():  # the fused kernel has no derivative

        def product(x: Tensor, B: Tensor, G: Tensor, S: Tensor) -> Tensor:
            return fastfood_product(x, B, perm, G, S)[:, : grad.shape[1]]

        grad_x, *grad_BGS = torch.func.vjp(product, x, B, G, S)[1](grad)
    else:
        grad_x, grad_BGS = _backward(grad, x, B, perm, G, S)
    return grad_x, grad_BGS[0], None, grad_BGS[1], grad_BGS[2], None


_forward.register_fake(lambda x, B, perm, G, S, width: x.new_empty(x.shape[0], width))
_backward.register_fake(lambda grad, x, B, *_: (x.new_empty(x.shape), x.new_empty(3, *B.shape)))
_forward.register_autograd(
    _gradients, setup_context=lambda ctx, inputs, output: ctx.save_for_backward(*inputs[:5])
)


def _keep_forward(module: nn.Module, arguments: Any) -> None:
    """Do nothing. Where they see a hook, torch's transformer layers call us, and skip `weight`."""


class FastfoodLinear(nn.Module):
    """A replacement for ``nn.Linear``: ``y = S H G P H B x + bias``, with learnable diagonals.

    This is the adaptive Fastfood of Deep Fried Convnets (Yang et al., 2015). H is orthonormal
    here, which keeps the diagonals near 1 and lets ordinary learning rates work. At the start the
    outputs have the variance of ``nn.Linear``'s.

    Parameters
    ----------
    in_features : int
        The size of each input.
    out_features : int
        The size of each output.
    bias : bool, default=True
        Whether to learn an additive bias.
    device : torch.device, default=None
        Where the parameters are made.
    dtype : torch.dtype, default=None
        The type of the parameters.
    seed : int, default=None
        Fixes the starting values and the permutations. By default it is drawn from torch's
        generator.

    Examples
    --------
    >>> import torch, fastfood.torch
    >>> layer = fastfood.torch.FastfoodLinear(1000, 1024)
    >>> layer(torch.ones(8, 1000)).shape, sum(p.numel() for p in layer.parameters())
    (torch.Size([8, 1024]), 4096)
    """

    __module__ = "fastfood.torch"
    perm: Tensor

    def __init__(
        self,
        in_features: int,
        out_features: int,
        bias: bool = True,
        device: Any = None,
        dtype: torch.dtype | None = None,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.in_features = checks.integer("in_features", in_features, 1, _binding.MAX_FEATURES)
        self.out_features = checks.integer(
            "out_features", out_features, 1, _binding.MAX_COMPONENTS // 2
        )
        p = max(_MIN_BLOCK, _binding.block_size(in_features))
        shape = ceil_div(out_features, p), p
        self.B, self.G, self.S = (
            nn.Parameter(torch.empty(shape, device=device, dtype=dtype)) for _ in "BGS"
        )
        self.register_buffer("perm", torch.empty(shape, device=device, dtype=torch.int32))
        self.register_parameter("bias", None)
        if bias:
            self.bias = nn.Parameter(torch.empty(out_features, device=device, dtype=dtype))
        self.reset_parameters(seed)
        self.register_forward_pre_hook(_keep_forward)

    @property
    def weight(self) -> Tensor:
        """The dense matrix (out_features, in_features), for code that reads ``nn.Linear``'s.

        It is computed at each use, with gradients. Writing to it changes nothing.
        """
        identity = torch.eye(self.in_features, device=self.B.device, dtype=self.B.dtype)
        return self._product(identity, None).T

    @torch.no_grad()
    def reset_parameters(self, seed: int | None = None) -> None:
        """Draw new diagonals and permutations, and zero the bias.

        Parameters
        ----------
        seed : int, default=None
            Fixes the draws. By default it comes from torch's generator.
        """
        seed = int(torch.randint(2**62, (), device="cpu")) if seed is None else seed
        p = self.B.shape[1]
        source = rbf(p, 2 * self.out_features, seed=seed)
        self.B.copy_(torch.tensor(source.B))
        self.perm.copy_(torch.tensor(source.perm))
        self.G.copy_(torch.tensor(source.G / np.sqrt(np.mean(source.G**2, axis=1))[:, None]))
        self.S.fill_((p / self.in_features / 3) ** 0.5)
        if self.bias is not None:
            self.bias.zero_()

    def forward(self, x: Tensor) -> Tensor:
        """Apply the layer along the last dimension.

        Parameters
        ----------
        x : Tensor of shape (..., in_features)
            The input.

        Returns
        -------
        Tensor of shape (..., out_features)
            The output.
        """
        if x.is_nested:  # as TransformerEncoder makes of a padded batch
            outputs = [self._product(piece, self.bias) for piece in x.unbind()]
            return torch.nested.as_nested_tensor(outputs, layout=x.layout)
        return self._product(x, self.bias)

    def _product(self, x: Tensor, bias: Tensor | None) -> Tensor:
        check_width(x, self.in_features)
        check_device(x, self.B)
        dtype, p = torch.promote_types(x.dtype, self.B.dtype), int(self.B.shape[1])
        rows = widened(x.reshape(-1, self.in_features).to(dtype))
        B, G, S = (diagonal.to(rows.dtype) for diagonal in (self.B, self.G, self.S))
        B, G = B * p**-0.5, G * p**-0.5
        if is_native(rows) and not is_transformed():
            y = _forward(rows, B, self.perm, G, S, self.out_features)
            y = y if bias is None else y.add_(bias)  # which saves a fresh array
        else:
            y = fastfood_product(rows, B, self.perm, G, S)[:, : self.out_features]
            y = y if bias is None else y + bias
        return y.to(dtype).reshape(*x.shape[:-1], self.out_features)

    def extra_repr(self) -> str:
        """Describe the layer.

        Returns
        -------
        str
            What torch prints between the parentheses.
        """
        sizes = f"in_features={self.in_features}, out_features={self.out_features}"
        return f"{sizes}, bias={self.bias is not None}"
