"""Feature maps and learners on Dask arrays and frames. Needs the ``dask`` extra."""

from fastfood._support.checks import require_extra as _require_extra

_require_extra("dask.array", "dask", "fastfood.dask")

from ._apply import predict, transform  # noqa: E402
from ._fit import fit  # noqa: E402

__all__ = ["fit", "predict", "transform"]
