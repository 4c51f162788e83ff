"""Solves for the weights of one cell, and predicts some of its points from the others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._support.parallel import Mapper, serial_blas, serial_map
from fastfood._support.progress import Tick

from .distances import kernel_times
from .process import MIN_FLOAT32_NOISE, Process

_MIN_FLOAT32_ROWS = 1000  # fewer are quick in float64
_MIN_REFINED_NOISE = 1e-3  # with less, refinement converges too slowly to gain time
_MAX_REFINEMENTS = 8


@dataclass(frozen=True)
class Noise:
    """The variance of each point's noise, over the kernel's, for the outputs that share it."""

    outputs: np.ndarray
    variances: np.ndarray

    @staticmethod
    def of_outputs(
        alphas: np.ndarray, weights: np.ndarray, known: np.ndarray | None
    ) -> list[Noise]:
        """Group the outputs by their noise. `known` has a column for each."""
        groups: dict[bytes, list[int]] = {}
        for output, alpha in enumerate(alphas):
            key = alpha.tobytes() + (b"" if known is None else known[:, output].tobytes())
            groups.setdefault(key, []).append(output)
        return [
            Noise(
                np.array(group),
                alphas[group[0]] / weights + (0 if known is None else known[:, group[0]]),
            )
            for group in groups.values()
        ]

    def of_points(self, indices: np.ndarray | slice) -> Noise:
        return Noise(self.outputs, self.variances[indices])


@dataclass(frozen=True)
class Equations:
    nu: float
    points: Any
    Y: np.ndarray
    noises: list[Noise]
    has_intercept: bool
    wants_all_digits: bool  # of float64, so that the model equals any other exact solver's

    def of_points(self, indices: np.ndarray) -> Equations:
        noises = [noise.of_points(indices) for noise in self.noises]
        return replace(self, points=self.points[indices], Y=self.Y[indices], noises=noises)


@dataclass(frozen=True)
class HeldOut:
    """Predictions of points whose own targets played no part, in the units of the training set."""

    indices: np.ndarray
    predictions: np.ndarray  # (points, outputs)
    variances: np.ndarray  # of the function, over the kernel's; likewise

    @staticmethod
    def joined(pieces: list[HeldOut]) -> HeldOut:
        return HeldOut(
            np.concatenate([piece.indices for piece in pieces]),
            np.concatenate([piece.predictions for piece in pieces]),
            np.concatenate([piece.variances for piece in pieces]),
        )


def _refined(
    process: Process, nu: float, points: Any, noise: np.ndarray, Y: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Bring a float32 solution to float64's accuracy by iterative refinement, if that converges."""
    weights, intercept = process.fit(Y)
    for _ in range(_MAX_REFINEMENTS):
        residuals = Y - intercept - kernel_times(nu, points, weights) - noise[:, None] * weights
        change, shift = process.fit(residuals)
        weights, intercept = weights + change, intercept + shift
        if abs(change).max() <= 1e-7 * abs(weights).max():  # the error that is left is far smaller
            return weights, intercept
    return None


def solve_cell(
    members: np.ndarray,
    n_scored: int,
    equations: Equations,
    tick: Tick,
    threads: int = 1,
    mapper: Mapper = serial_map,
) -> tuple[_binding.Cell, HeldOut]:
    """Solve for these points. Each of the last `n_scored` is also predicted from all the others."""
    points, Y = equations.points[members], equations.Y[members]
    weights, intercept = np.empty_like(Y), np.empty(Y.shape[1])
    scored = slice(len(members) - n_scored, None)
    predictions, variances = np.empty((2, n_scored, Y.shape[1]))
    least = _MIN_REFINED_NOISE if equations.wants_all_digits else MIN_FLOAT32_NOISE
    with serial_blas():
        for noise in equations.noises:
            outputs, diagonal = noise.outputs, noise.variances[members]
            is_single = len(members) >= _MIN_FLOAT32_ROWS and diagonal.min() >= 0.999 * least
            for dtype in (np.float32, np.float64) if is_single else (np.float64,):
                process = Process.of_points(
                    equations.nu,
                    points,
                    diagonal,
                    equations.has_intercept,
                    dtype,
                    threads,
                    mapper,
                    tick,
                )
                if equations.wants_all_digits and process.lower.dtype == np.float32:
                    solution = _refined(process, equations.nu, points, diagonal, Y[:, outputs])
                else:
                    solution = process.fit(Y[:, outputs])
                if solution:
                    weights[:, outputs], intercept[outputs] = solution
                    break
            if n_scored:
                precisions = process.last_diagonal(n_scored)[:, None]
                predictions[:, outputs] = Y[scored, outputs] - weights[scored, outputs] / precisions
                variances[:, outputs] = np.maximum(1 / precisions - diagonal[scored, None], 0)
    tick(len(members))
    return _binding.Cell(members, weights, intercept), HeldOut(
        members[scored], predictions, variances
    )
