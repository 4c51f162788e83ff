"""Describes to libmckernel the stages of patches that stand in front of a model."""

from dataclasses import dataclass

import numpy as np

from .library import check, ffi, lib, typed
from .maps import Map
from .models import MapModel


@dataclass(frozen=True)
class Stage:
    """One stage of patch features, with the fields of mck_patch_spec and mck_stage_options."""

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
    is_rectified: bool = False
    is_stacked: bool = False
    is_mirrored: bool = False
    projection: np.ndarray | None = None  # float32, of each cell

    @property
    def result_shape(self) -> tuple[int, int, int]:
        matrix = self.projection
        return *self.grid, self.map.n_components if matrix is None else matrix.shape[1]

    def add_to(self, model: MapModel) -> None:
        sizes = *self.shape, *self.patch, *self.grid, self.stride, self.dilation, self.padding
        scaling = typed("double", self.offset), typed("double", self.scale)
        members = *sizes, self.mean_share, self.softness, *scaling, typed("float", self.whitening)
        spec = ffi.new("mck_patch_spec *", (ffi.sizeof("mck_patch_spec"), *members))
        flags = self.is_rectified, self.is_stacked, self.is_mirrored
        projection = typed("float", self.projection)
        size = ffi.sizeof("mck_stage_options")
        options = ffi.new("mck_stage_options *", (size, *flags, self.result_shape[2], projection))
        check(lib.mck_model_add_stage(model.handle, self.map.handle, spec, options))


@dataclass(frozen=True)
class PatchStages:
    """All that stands between the pixels and a model's own map."""

    stages: list[Stage]

    def add_to(self, model: MapModel) -> MapModel:
        for stage in self.stages:
            stage.add_to(model)
        return model

    def alone(self) -> MapModel:
        """Return a model that only pools."""
        return self.add_to(MapModel.create(self.stages[0].map))
