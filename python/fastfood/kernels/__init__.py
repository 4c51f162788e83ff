"""Exact kernels, their algebra and feature maps, and a classifier that learns with them.

Examples
--------
>>> from fastfood import kernels
>>> k = 2 * kernels.RBF(1.0) + kernels.Linear()
>>> k([[0.0, 3.0]], [[0.0, 3.0]])
array([[11.]])
"""

from fastfood._maps.hoeffding import components_for

from ._algebra import Kernel, exp
from ._classifier import KernelSGDClassifier
from ._dot_product import Delta, Linear, Polynomial, Sigmoid
from ._radial import RBF, Matern, RBFMatern

__all__ = [
    "RBF",
    "Delta",
    "Kernel",
    "KernelSGDClassifier",
    "Linear",
    "Matern",
    "Polynomial",
    "RBFMatern",
    "Sigmoid",
    "components_for",
    "exp",
]
