"""The Hadamard transform and Fastfood as PyTorch layers. Needs the ``torch`` extra."""

from fastfood._support.checks import require_extra as _require_extra

_require_extra("torch", "torch", "fastfood.torch")

from ._features import RandomFeatures  # noqa: E402
from ._hadamard import fwht, ifwht  # noqa: E402
from ._linear import FastfoodLinear  # noqa: E402
from ._rotation import Rotation  # noqa: E402

__all__ = ["FastfoodLinear", "RandomFeatures", "Rotation", "fwht", "ifwht"]
