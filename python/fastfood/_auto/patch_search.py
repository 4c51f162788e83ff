"""Chooses the patches, by leave-one-out ridge on a few images or signals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .. import _binding
from .._learning.parts import Part
from .._maps.patches import SOFTNESS, Patching, pooled
from .._maps.shapes import Shape
from .._support.arrays import Rows
from .._support.progress import Tick
from .task import Task
from .validation import Validation

_MOST_POSITIONS = 1100  # of one stage
_TRIAL_FEATURES = 2048  # pooled, with which a plan is judged
_TRIAL_ALPHAS = 0.005, 0.2  # for data with little noise, and with much
_CLEAR_GAIN = 0.95  # of the best plan's error, below which a change is kept


@dataclass(frozen=True)
class Plan:
    """Stages that differ in their dilation, and share a number of pooled features."""

    patch: int
    grid: int
    n_scales: int
    sigma: float = 0.8
    mean_share: float = 0.7
    softness: float = SOFTNESS
    usual_length: int | None = None  # of signals whose lengths differ

    def patchings(self, shape: Shape, n_pooled: int) -> list[Patching]:
        n_axes, shortest = (
            (2, min(shape[:2])) if shape[0] > 1 else (1, self.usual_length or shape[1])
        )
        patch, grid = min(self.patch, shortest), min(self.grid, shortest)
        widest = max(1, (shortest - 1) // max(1, patch - 1) // n_axes)
        widest = min(widest, 2 ** (self.n_scales - 1)) if n_axes == 2 else widest
        dilations = np.unique(np.geomspace(1, widest, self.n_scales).round().astype(int)).tolist()
        count = n_pooled // len(dilations) // grid**n_axes // 2 * 2
        count = int(np.clip(count // 128 * 128 or count, 16, n_pooled // 8))
        stride = math.ceil((shape[0] * shape[1] / _MOST_POSITIONS) ** (1 / n_axes))
        steps: dict[str, Any] = {"mean_share": self.mean_share, "softness": self.softness}
        return [
            Patching(
                count,
                patch,
                stride,
                grid,
                each,
                each * (patch // 4 if n_axes == 2 else patch // 2),
                self.sigma,
                **steps,
            )
            for each in dilations
        ]

    def stages(self, rows: Rows, shape: Shape, n_pooled: int, seed: int) -> list[_binding.Stage]:
        samples: Any = rows.take(slice(None)).reshape(-1, *shape)
        if rows.lengths is not None:
            samples = [
                own[:, : n // shape[2]] for own, n in zip(samples, rows.lengths, strict=True)
            ]
        return [
            replace(patching.stage(samples, (seed + place) % 2**64), shape=shape)
            for place, patching in enumerate(self.patchings(shape, n_pooled))
        ]

    def describe(self, shape: Shape, n_pooled: int) -> str:
        first, *_ = stages = self.patchings(shape, n_pooled)
        what = f"Images of {shape[0]} x {shape[1]}" if shape[0] > 1 else f"Signals of {shape[1]}"
        dilations = ", ".join(str(stage.dilation) for stage in stages)
        return (
            f"{what} in {shape[2]} channel(s): patches of {first.patch}, dilated by {dilations}, "
            f"with {first.n_components} features of sigma {first.sigma:g}, grid {first.grid}."
        )


def _left_out_error(task: Task, part: Part, F: np.ndarray, folds: list[slice] | None) -> float:
    """Return the held-out error of a Gaussian kernel ridge on the pooled features F.

    It is that of the better of two penalties.

    Each of the `folds` is left out in turn, or with none each row.
    """
    F -= F.mean(axis=0)
    gram = F @ F.T
    lengths = np.diag(gram).copy()
    kernel = np.exp((2 * gram - lengths - lengths[:, None]) / (4 * lengths.mean() or 1.0))
    Y = task.objective.as_numbers(part.targets)
    Y, errors = (Y - Y.mean(axis=0)).astype(np.float32), []
    for alpha in _TRIAL_ALPHAS:
        factor = lapack.spotrf(kernel + np.float32(alpha) * np.eye(len(Y), dtype="f4"), lower=1)[0]
        root = lapack.strtri(factor, lower=1)[0]
        dual = root.T @ (root @ Y)
        if folds is None:
            residuals = dual / np.einsum("ij,ij->j", root, root)[:, None]
        else:
            residuals = np.vstack(
                [np.linalg.solve(root[:, f].T @ root[:, f], dual[f]) for f in folds]
            )
        squares = np.sum(residuals**2, axis=1)
        errors.append(np.average(squares, weights=part.take(slice(len(squares))).weights))
    return float(min(errors))


def choose_plan(task: Task, validation: Validation, shape: Shape, tick: Tick) -> Plan:
    """Choose the patches by changing one setting at a time, keeping changes that clearly help."""
    part = validation.part.take(slice(task.effort.patch_rows))
    rows, folds = part.rows, None
    if validation.ends is not None:
        folds = validation.folds(rows.n_rows)[: 1 if validation.is_ordered else None]
    is_image, errors = shape[0] > 1, dict[tuple[Patching, ...], float]()

    def error(plan: Plan) -> float:
        if (key := tuple(plan.patchings(shape, _TRIAL_FEATURES))) not in errors:
            model = _binding.Front(plan.stages(rows, shape, _TRIAL_FEATURES, task.seed)).alone()
            errors[key] = _left_out_error(task, part, pooled(model, rows, task.threads), folds)
            tick(rows.n_rows)
        return errors[key]

    best = (
        Plan(patch=5, grid=4, n_scales=task.effort.patch_scales)
        if is_image
        else Plan(patch=9, grid=2, n_scales=6)
    )
    if rows.lengths is not None:
        best = replace(best, usual_length=int(np.median(rows.lengths)) // shape[2])
    changes: list[tuple[str, tuple[Any, ...]]] = [
        ("grid", (2, 1) if is_image else (1, 4, 8)),
        ("patch", (3, 7) if is_image else (5, 15)),
        ("sigma", (0.5, 1.3)),
        ("softness", (1.0,)),
    ]
    if not is_image:
        changes.append(("n_scales", (2,)))
    for name, values in changes:
        tried: list[dict[str, Any]] = [{name: value} for value in values]
        rival = min((replace(best, **change) for change in tried), key=error)
        best = rival if error(rival) < _CLEAR_GAIN * error(best) else best
    return best
