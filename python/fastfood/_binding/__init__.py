"""libmckernel through cffi. Arrays that reach this package are C-contiguous and rightly shaped."""

from .layers import Layer
from .library import (
    BAND,
    LOSSES,
    MAX_COMPONENTS,
    MAX_FEATURES,
    MAX_LENGTH,
    MAX_OUTPUTS,
    MAX_T,
    METHODS,
    DivergedError,
    NotFiniteError,
    build_info,
)
from .maps import Map, MapSpec, block_size, sample_ball, shuffle
from .models import Model, decode_model, load_model
from .patches import Front, Stage
from .spectrum import Spectrum
from .transform import HADAMARD_ORDERS, fwht, fwht_in_place

__all__ = [
    "BAND",
    "HADAMARD_ORDERS",
    "LOSSES",
    "MAX_COMPONENTS",
    "MAX_FEATURES",
    "MAX_LENGTH",
    "MAX_OUTPUTS",
    "MAX_T",
    "METHODS",
    "DivergedError",
    "Front",
    "Layer",
    "Map",
    "MapSpec",
    "Model",
    "NotFiniteError",
    "Spectrum",
    "Stage",
    "block_size",
    "build_info",
    "decode_model",
    "fwht",
    "fwht_in_place",
    "load_model",
    "sample_ball",
    "shuffle",
]
