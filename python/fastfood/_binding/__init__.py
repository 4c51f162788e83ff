"""libmckernel through cffi. Arrays that reach this package are C-contiguous and rightly shaped."""

from .cells import outputs_of_cells
from .columns import CodedColumn, Levels
from .layers import Layer
from .library import (
    BFLOAT16,
    LOSSES,
    MAX_COMPONENTS,
    MAX_FEATURES,
    MAX_LENGTH,
    MAX_OUTPUTS,
    MAX_T,
    METHODS,
    DivergedError,
    NotFiniteError,
    OtherKindError,
    address_of,
    build_info,
)
from .lookups import (
    CALENDAR_PARTS,
    SPARSE_UNIT,
    TILE,
    PackedTexts,
    Positions,
    SparseRows,
    Waves,
    calendar,
    locate,
    multiple_at,
    value_keys,
)
from .maps import Map, MapSpec, block_size, sample_ball, shuffle
from .models import Model, decode_model, load_model
from .patches import Front, Stage
from .quick import QuickCalls
from .rotations import Rotation
from .tables import (
    Background,
    CodedRows,
    Derivation,
    Table,
    TableField,
    TableSpread,
    code_listed,
    tile_bytes,
)
from .transform import HADAMARD_ORDERS, fwht, fwht_in_place, narrow

__all__ = [
    "BFLOAT16",
    "CALENDAR_PARTS",
    "HADAMARD_ORDERS",
    "LOSSES",
    "MAX_COMPONENTS",
    "MAX_FEATURES",
    "MAX_LENGTH",
    "MAX_OUTPUTS",
    "MAX_T",
    "METHODS",
    "SPARSE_UNIT",
    "TILE",
    "Background",
    "CodedColumn",
    "CodedRows",
    "Derivation",
    "DivergedError",
    "Front",
    "Layer",
    "Levels",
    "Map",
    "MapSpec",
    "Model",
    "NotFiniteError",
    "OtherKindError",
    "PackedTexts",
    "Positions",
    "QuickCalls",
    "Rotation",
    "SparseRows",
    "Stage",
    "Table",
    "TableField",
    "TableSpread",
    "Waves",
    "address_of",
    "block_size",
    "build_info",
    "calendar",
    "code_listed",
    "decode_model",
    "fwht",
    "fwht_in_place",
    "load_model",
    "locate",
    "multiple_at",
    "narrow",
    "outputs_of_cells",
    "sample_ball",
    "shuffle",
    "tile_bytes",
    "value_keys",
]
