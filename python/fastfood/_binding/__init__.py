"""libmckernel through cffi. Arrays that reach this package are C-contiguous and rightly shaped."""

from .cells import outputs_of_cells
from .columns import USUAL_FIRST_YEAR, ColumnSpec, OpenColumn, stored_columns, stored_levels
from .exact import EXACT_NUS, Cell, ExactKernel, ExactModel, Splits, kernel_matrix, kernel_values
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
    FourierModel,
    NativeLoss,
    PackedTexts,
    Positions,
    SparseRows,
    calendar,
    locate,
    multiple_at,
    value_keys,
)
from .maps import Map, MapSpec, best_method, block_size, sample_ball, shuffle
from .models import MapModel, Model, decode_model, load_model
from .patches import PatchStages, Stage
from .quick import QuickCalls
from .rotations import Rotation
from .spellings import (
    MISSING_WORDS,
    ParsedTimes,
    decimal_marks,
    parse_numbers,
    parse_times,
    quantities,
)
from .table_models import CodedRows, TableModel, code_listed
from .tables import Background, Derivation, Table, TableErrorScale, TableFeature, tile_bytes
from .transform import HADAMARD_ORDERS, fwht, fwht_in_place, narrow
