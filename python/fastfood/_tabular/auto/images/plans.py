"""What the stages of patches may be, for images and for signals, and how they are built."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from fastfood import _binding
from fastfood._maps.patches import SOFTNESS, Patching, pooled
from fastfood._maps.shapes import Shape
from fastfood._support.arrays import Rows
from fastfood._tabular.auto.selection.efforts import Effort

from .projection import n_rows_to_project, projected

_MAX_POSITIONS = 1100  # of the patches of one stage
_CLEAR_GAIN = 0.95  # of the best plan's error, below which a change is kept
_MIN_FILTERS = 64  # fewer take as long
_FINE_GRID = 8  # cells along each axis of a stage that has another on it
_FINE_CELL = 64, 128  # the least and the most components of such a cell
_MIN_SIDE_TO_STACK = 12  # pixels
_MIN_ROWS_TO_PROJECT = 2500  # signals, which have few cells to show the components


@dataclass(frozen=True)
class Widths:
    """How many features the stages have."""

    n_filters: int  # of an image's first stage
    n_stacked: int  # features of a cell of its second stage
    n_pooled: int  # features of all the cells of a signal
    n_projected: int  # results of all the stages

    @staticmethod
    def of(effort: Effort) -> Widths:
        return Widths(effort.n_filters, effort.n_stacked, effort.n_pooled, effort.n_projected)


@dataclass(frozen=True)
class Change:
    """Values to try for one setting. One is kept if its error is under `bound` times the best."""

    name: str
    values: tuple[Any, ...]
    bound: float = _CLEAR_GAIN


class Plan(Hashable, Protocol):
    trial_widths: ClassVar[Widths]  # with which it is judged

    def changes(self) -> list[Change]:
        """Return what to try, in order."""

    def stages(self, rows: Rows, widths: Widths, seed: int, threads: int) -> list[_binding.Stage]:
        """Build the stages from a sample of flat rows."""

    def changed(self, name: str, value: Any) -> Plan: ...

    def describe(self, widths: Widths) -> str: ...


def _stride(shape: Shape, n_axes: int) -> int:
    return math.ceil((shape[0] * shape[1] / _MAX_POSITIONS) ** (1 / n_axes))


@dataclass(frozen=True)
class ImagePlan:
    """For each dilation, a stage of learnt filters, and perhaps one of Fastfood features on it."""

    shape: Shape
    patch: int
    dilations: tuple[int, ...]
    grid: int
    is_stacked: bool
    softness: float = 0.4
    is_mirrored: bool = False
    may_mirror: bool = True

    trial_widths: ClassVar = Widths(n_filters=64, n_stacked=512, n_pooled=0, n_projected=1024)

    @staticmethod
    def first(shape: Shape, effort: Effort) -> ImagePlan:
        stride = _stride(shape, 2)
        patch = 4 if stride == 1 else 6
        is_stacked = effort.n_stages > 1 and min(shape[:2]) >= _MIN_SIDE_TO_STACK
        grid = 3 if is_stacked else 4  # a second stage's patches are few, and overlap much
        dilations, may_mirror = (math.ceil(stride / 2),), effort.n_views > 1
        plan = ImagePlan(shape, patch, dilations, grid, is_stacked, may_mirror=may_mirror)
        return plan.cut_to_fit()

    def changed(self, name: str, value: Any) -> ImagePlan:
        change: dict[str, Any] = {name: value}
        return replace(self, **change).cut_to_fit()

    def cut_to_fit(self) -> ImagePlan:
        """Return the plan with no patch or grid that is too large for the images."""
        side = min(self.shape[:2])
        patch = min(self.patch, side)
        widest = max(1, (side - 1) // max(1, patch - 1) // 2)
        dilations = tuple(sorted({min(dilation, widest) for dilation in self.dilations}))
        return replace(self, patch=patch, dilations=dilations, grid=min(self.grid, side))

    def changes(self) -> list[Change]:
        (dilation,) = self.dilations
        return [
            Change("grid", (2, 1)),
            Change("is_stacked", (False,)),
            Change("patch", (self.patch - 1, self.patch + 2)),
            Change("dilations", ((dilation, 2 * dilation), (1,))),
            Change("softness", (SOFTNESS,)),
            Change("is_mirrored", (self.may_mirror,), bound=0.995),  # a small but steady gain
        ]

    def _first_stage(self, rows: Rows, n_filters: int, dilation: int, seed: int) -> _binding.Stage:
        patching = Patching(
            2 * n_filters,
            self.patch,
            _stride(self.shape, 2),
            _FINE_GRID if self.is_stacked else self.grid,
            dilation,
            padding=dilation * (self.patch // 4),
            softness=self.softness,
        )
        return patching.learnt_stage(rows.take(slice(None)).reshape(-1, *self.shape), seed)

    def _share_of(self, widths: Widths) -> Widths:
        """Return the widths for one dilation."""
        n_stacks = len(self.dilations)
        n_shares = n_stacks * (2 if self.shape[2] == 1 else 1)  # grey images need half as many
        return Widths(
            n_filters=max(_MIN_FILTERS, widths.n_filters // n_stacks),
            n_stacked=widths.n_stacked // n_shares,
            n_pooled=0,
            n_projected=widths.n_projected // n_shares,
        )

    def stages(self, rows: Rows, widths: Widths, seed: int, threads: int) -> list[_binding.Stage]:
        share = self._share_of(widths)
        return [
            stage
            for index, dilation in enumerate(self.dilations)
            for stage in self._stack(rows, share, dilation, (seed + index) % 2**64, threads)
        ]

    def _stack(
        self, rows: Rows, widths: Widths, dilation: int, seed: int, threads: int
    ) -> list[_binding.Stage]:
        """Return the one or two stages of a dilation."""
        top, below = self._first_stage(rows, widths.n_filters, dilation, seed), []
        n_features = widths.n_stacked // 4 if self.is_stacked else widths.n_filters
        count = min(widths.n_projected // self.grid**2, n_features)
        if self.is_stacked:
            n_channels = int(np.clip(widths.n_filters // 2, *_FINE_CELL))
            below = [projected(top, rows, n_channels, seed, threads)]
            few = rows.subset(slice(n_rows_to_project(count, self.grid**2)))
            rows = Rows(pooled(_binding.PatchStages(below).alone(), few, threads))
            top = _second_stage(below[0], rows, widths.n_stacked, self.grid, seed)
        top = projected(top, rows, count, seed, threads)
        return [*below, replace(top, is_mirrored=self.is_mirrored)]

    def describe(self, widths: Widths) -> str:
        height, width, channels = self.shape
        share = self._share_of(widths)
        steps = [
            f"patches of {self.patch}, dilated by {', '.join(map(str, self.dilations))}",
            f"{share.n_filters} learnt filters",
            f"a second stage of {share.n_stacked:,} features" if self.is_stacked else "",
            f"grid {self.grid}",
            "averaged with their mirror images" if self.is_mirrored else "",
        ]
        description = "; ".join(filter(None, steps))
        return f"Images of {height} x {width} in {channels} channel(s): {description}."


def _second_stage(
    first: _binding.Stage, grids: Rows, n_components: int, grid: int, seed: int
) -> _binding.Stage:
    """Return rectified Fastfood features of every 2 x 2 cells of the first stage's `grids`."""
    n_channels = first.result_shape[2]
    cells = grids.take(slice(None)).reshape(-1, n_channels).astype(np.float64)
    patch_length = 2 * math.sqrt(cells.var(axis=0).sum()) or 1.0
    spec = _binding.MapSpec(4 * n_channels, n_components, np.array(1.0), seed, "orthogonal")
    return _binding.Stage(
        spec.build("rbf"),
        first.result_shape,
        patch=(2, 2),
        grid=(grid, grid),
        stride=1,
        dilation=1,
        padding=0,
        softness=SOFTNESS,
        offset=cells.mean(axis=0),
        scale=np.full(n_channels, 1 / patch_length),
        is_rectified=True,
        is_stacked=True,
    )


@dataclass(frozen=True)
class SignalPlan:
    """Stages of Gaussian kernel features that differ in their dilation."""

    shape: Shape
    usual_length: int
    is_projected: bool
    patch: int = 9
    grid: int = 2
    n_scales: int = 6
    sigma: float = 0.8
    softness: float = SOFTNESS

    trial_widths: ClassVar = Widths(n_filters=0, n_stacked=0, n_pooled=2048, n_projected=2048)

    def changed(self, name: str, value: Any) -> SignalPlan:
        change: dict[str, Any] = {name: value}
        return replace(self, **change)

    def changes(self) -> list[Change]:
        return [
            Change("grid", (1, 4, 8)),
            Change("patch", (5, 15)),
            Change("sigma", (0.5, 1.3)),
            Change("softness", (1.0,)),
            Change("n_scales", (2,)),
        ]

    def _patchings(self, n_pooled: int) -> Iterator[Patching]:
        patch, grid = min(self.patch, self.usual_length), min(self.grid, self.usual_length)
        widest = max(1, (self.usual_length - 1) // max(1, patch - 1))
        dilations = np.unique(np.geomspace(1, widest, self.n_scales).round().astype(int)).tolist()
        count = n_pooled // len(dilations) // grid // 2 * 2
        count = int(np.clip(count // 128 * 128 or count, 16, n_pooled // 8))
        for dilation in dilations:
            layout = patch, _stride(self.shape, 1), grid, dilation, dilation * (patch // 2)
            yield Patching(count, *layout, sigma=self.sigma, softness=self.softness)

    def stages(self, rows: Rows, widths: Widths, seed: int, threads: int) -> list[_binding.Stage]:
        samples: Any = rows.take(slice(None)).reshape(-1, *self.shape)
        if rows.lengths is not None:
            pairs = zip(samples, rows.lengths, strict=True)
            samples = [signal[:, : length // self.shape[2]] for signal, length in pairs]
        stages = [
            replace(patching.stage(samples, (seed + index) % 2**64), shape=self.shape)
            for index, patching in enumerate(self._patchings(widths.n_pooled))
        ]
        if not self.is_projected or widths.n_projected >= widths.n_pooled:
            return stages
        n_results = widths.n_projected // len(stages) // stages[0].grid[1]
        return [projected(stage, rows, n_results, seed, threads) for stage in stages]

    def describe(self, widths: Widths) -> str:
        first, *_ = patchings = list(self._patchings(widths.n_pooled))
        dilations = ", ".join(str(patching.dilation) for patching in patchings)
        return (
            f"Signals of {self.shape[1]} in {self.shape[2]} channel(s): patches of {first.patch}, "
            f"dilated by {dilations}, with {first.n_components} features of sigma {first.sigma:g}, "
            f"grid {first.grid}."
        )


def first_plan(shape: Shape, sample: Rows, n_rows: int, effort: Effort) -> Plan:
    """Return the plan that the search starts from, for `n_rows` rows like those of the sample."""
    if shape[0] > 1:
        return ImagePlan.first(shape, effort)
    length = shape[1] if sample.lengths is None else int(np.median(sample.lengths)) // shape[2]
    return SignalPlan(shape, length, is_projected=n_rows >= _MIN_ROWS_TO_PROJECT)
