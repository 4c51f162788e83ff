"""Describes to libmckernel the stages of patches that stand in front of a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .library import check, ffi, lib, typed
from .maps import Map
from .models import Model


@dataclass(frozen=True)
class Stage:
    """One stage of patch features, with the fields of mck_patch_spec."""

    map: Map
    shape: tuple[int, int, int]
    patch: tuple[int, int]
    grid: tuple[int, int]
    stride: int
    dilation: int
    padding: int
    mean_share: float = 0.0
    softness: float = 0.0
    offset: np.ndarray | None = None
    scale: np.ndarray | None = None
    whitening: np.ndarray | None = None  # float32

    def add_to(self, model: Model) -> None:
        sizes = *self.shape, *self.patch, *self.grid, self.stride, self.dilation, self.padding
        scaling = typed("double", self.offset), typed("double", self.scale)
        fields = *sizes, self.mean_share, self.softness, *scaling, typed("float", self.whitening)
        spec = ffi.new("mck_patch_spec *", (ffi.sizeof("mck_patch_spec"), *fields))
        check(lib.mck_model_add_patches(model.handle, self.map.handle, spec))


@dataclass(frozen=True)
class Front:
    """All that stands between the pixels and a model's own map."""

    stages: list[Stage]
    projection: np.ndarray | None = None  # float32

    def add_to(self, model: Model) -> Model:
        for stage in self.stages:
            stage.add_to(model)
        if (matrix := self.projection) is not None:
            check(
                lib.mck_model_set_projection(model.handle, typed("float", matrix), matrix.shape[1])
            )
        return model

    def alone(self) -> Model:
        """Return a model that only pools."""
        return self.add_to(Model.create(self.stages[0].map))
