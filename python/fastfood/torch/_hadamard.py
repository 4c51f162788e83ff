"""The differentiable Hadamard transform."""

import math
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from fastfood import _binding
from fastfood._maps import transform
from fastfood._support import arrays, checks

_EXPONENTS = {"backward": 0.0, "ortho": 0.5, "forward": 1.0}


def is_native(x: Tensor) -> bool:
    """Return whether libmckernel can work on this tensor's own memory."""
    return x.device.type == "cpu" and x.dtype in (torch.float32, torch.float64)


def is_native_half(x: Tensor) -> bool:
    """Return whether libmckernel can read this tensor, and round its result to the same type."""
    return x.device.type == "cpu" and x.dtype in (torch.float16, torch.bfloat16)


def as_numpy(x: Tensor) -> np.ndarray:
    """Return x as a NumPy array: a view, unless x is not contiguous."""
    return arrays.as_array(x.detach().resolve_neg().contiguous(), "the input")


def check_width(x: Tensor, width: int) -> None:
    if x.ndim == 0 or x.shape[-1] != width:
        raise ValueError(f"the input's last dimension must be {width}, got shape {tuple(x.shape)}")


def check_device(x: Tensor, parameter: Tensor) -> None:
    """Refuse an input on another device. On the meta device the output would be left unfilled."""
    if x.device != parameter.device:
        advice = ": load a state_dict with assign=True" if parameter.is_meta else ""
        raise RuntimeError(
            f"the input is on {x.device}, but the layer on {parameter.device}{advice}"
        )


@torch.compiler.assume_constant_result  # older compilers cannot trace the call
def _is_in_func() -> bool:
    return torch._C._are_functorch_transforms_active()


def is_transformed() -> bool:
    """Return whether torch.func or forward mode is at work.

    To those, an operator's derivative is 0.
    """
    return _is_in_func() or forward_ad._current_level >= 0


def widened(x: Tensor) -> Tensor:
    """Convert half precision to float32, so that a result is rounded only once."""
    return x.to(torch.promote_types(x.dtype, torch.float32))


def without_autocast(x: Tensor) -> AbstractContextManager[Any]:
    has_autocast = x.device.type in ("cpu", "cuda", "xpu")
    return torch.autocast(x.device.type, enabled=False) if has_autocast else nullcontext()


# The schemas are spelt out, since torch 2.4 cannot read postponed annotations.
@torch.library.custom_op(
    "mckernel::fwht",
    mutates_args=(),
    device_types="cpu",
    schema="(Tensor x, bool transpose, float exponent=0.0) -> Tensor",
)
def _native_fwht(x: Tensor, transpose: bool, exponent: float = 0.0) -> Tensor:
    """Return the transform, divided by the length to the power `exponent`.

    A trace then need not know the length.
    """
    out = x.new_empty(x.shape)
    norms = {value: name for name, value in _EXPONENTS.items()}
    function = transform.ifwht if transpose else transform.fwht
    norm = norms[1 - exponent if transpose else exponent]
    function(as_numpy(x), norm=norm, out=as_numpy(out), threads=torch.get_num_threads())
    return out


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    _, ctx.transpose, ctx.exponent = inputs


def _gradient(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
    """Return the gradient, which is the transform itself and so can be differentiated again."""
    return _hadamard(grad, not ctx.transpose, ctx.exponent), None, None


_native_fwht.register_fake(lambda x, transpose, exponent=0.0: x.new_empty(x.shape))
_native_fwht.register_autograd(_gradient, setup_context=_remember)


@cache
def _paley_array(order: int) -> np.ndarray:
    return transform.fwht(np.eye(order), axis=0)


@torch.compiler.assume_constant_result
def _paley_matrix(order: int) -> Tensor:
    return torch.from_numpy(_paley_array(order))


def _hadamard(x: Tensor, transpose: bool, exponent: float) -> Tensor:
    if (is_native(x) or is_native_half(x)) and not is_transformed():
        return _native_fwht(x, transpose, exponent)
    if torch.jit.is_tracing():
        raise RuntimeError(f"torch.jit.trace cannot follow fwht of {x.dtype} on {x.device}")
    with without_autocast(x):
        exact = _plain_fwht(widened(x), _paley_order(x.shape[-1]), transpose)
        return (exact * x.shape[-1] ** -exponent).to(x.dtype)


def _plain_fwht(x: Tensor, order: int, transpose: bool) -> Tensor:
    shape, rows, n = x.shape, math.prod(x.shape[:-1]), x.shape[-1]
    stride = 1
    while stride * order < n:
        low, high = x.reshape(rows, n // (2 * stride), 2, stride).unbind(2)
        x, stride = torch.stack([low + high, low - high], 2), 2 * stride
    if order > 1:
        matrix = _paley_matrix(order).to(x.device, x.dtype)
        x = (matrix.T if transpose else matrix) @ x.reshape(rows, order, stride)
    return x.reshape(shape) if n > 1 else x.clone()


def _paley_order(n: int) -> int:
    odd = n
    while odd and odd % 2 == 0:
        odd //= 2
    order = _binding.HADAMARD_ORDERS.get(int(odd), 0)
    if not order or n % order:
        transform.check_length(n, "hadamard", names_argument=False)
    return order


def fwht(tensor: Tensor, dim: int = -1, *, norm: str = "backward") -> Tensor:
    """Return the Hadamard transform along `dim`, differentiable any number of times.

    Lengths and `norm` are those of :func:`fastfood.fwht`. Real tensors on the CPU go through
    libmckernel; others, and those inside ``torch.func``, use torch's own operators.

    Parameters
    ----------
    tensor : Tensor
        Real or complex values.
    dim : int, default=-1
        The dimension to transform.
    norm : {"backward", "ortho", "forward"}, default="backward"
        Divide the result by 1, by sqrt(n) or by n.

    Returns
    -------
    Tensor
        The transform, of the same shape.

    Examples
    --------
    >>> import torch, fastfood.torch
    >>> fastfood.torch.fwht(torch.tensor([1.0, 0.0, 1.0, 0.0]))
    tensor([2., 2., 0., 0.])
    """
    return _along(tensor, dim, False, _EXPONENTS[checks.choice("norm", norm, _EXPONENTS)])


def ifwht(tensor: Tensor, dim: int = -1, *, norm: str = "backward") -> Tensor:
    """Return the inverse of :func:`fwht` with the same `norm`, at every length that it takes.

    Parameters
    ----------
    tensor : Tensor
        Real or complex values.
    dim : int, default=-1
        The dimension to transform.
    norm : {"backward", "ortho", "forward"}, default="backward"
        Divide the result by n, by sqrt(n) or by 1.

    Returns
    -------
    Tensor
        The inverse transform, of the same shape.

    Examples
    --------
    >>> import torch, fastfood.torch
    >>> fastfood.torch.ifwht(torch.tensor([2.0, 2.0, 0.0, 0.0]))
    tensor([1., 0., 1., 0.])
    """
    return _along(tensor, dim, True, 1 - _EXPONENTS[checks.choice("norm", norm, _EXPONENTS)])


def _along(tensor: Tensor, dim: int, transpose: bool, exponent: float) -> Tensor:
    if tensor.ndim == 0:
        raise ValueError("the tensor must have at least one dimension")
    x = tensor.movedim(dim, -1)
    if not (x.is_floating_point() or x.is_complex()):
        x = x.to(torch.get_default_dtype())
    _paley_order(x.shape[-1] if not torch.jit.is_tracing() else 1)
    return _hadamard(x, transpose, exponent).movedim(-1, dim)


def permute(x: Tensor, perm: Tensor) -> Tensor:
    """Return ``x[..., block, perm[block]]``."""
    return x.gather(-1, perm.long().expand(x.shape))


def unpermute(x: Tensor, perm: Tensor) -> Tensor:
    return torch.zeros_like(x).scatter(-1, perm.long().expand(x.shape), x)


def pad(x: Tensor, width: int) -> Tensor:
    return torch.nn.functional.pad(x, (0, width - x.shape[-1]))


def fastfood_product(x: Tensor, B: Tensor, perm: Tensor, G: Tensor, S: Tensor) -> Tensor:
    """Return S H G P H B x for every block, side by side, from differentiable steps."""
    HBx = fwht(B * pad(x, B.shape[1]).unsqueeze(-2))
    return (S * fwht(G * permute(HBx, perm))).flatten(-2)
