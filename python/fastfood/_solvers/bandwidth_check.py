"""Warns of a given bandwidth with which nothing can be learnt."""

from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._maps.bandwidth import in_bandwidths
from fastfood._support.warn import Warn

_MIN_ROWS = 50
_N_PROBES = 16
_MIN_NEIGHBOUR = 0.01  # the kernel's value at a row's nearest, which the features' noise drowns
_MIN_CONTRAST = 1e-6  # of the kernel from 1, which float32's rounding drowns
# A stream's later rows may yet fill a few columns, but never so many.
_MIN_STREAM_COLUMNS, _MIN_STREAM_NEIGHBOUR = 16, 1e-6


def _two_greatest(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.sort(np.hstack([first, second]), axis=1)[:, -2:]


def _nearest_values(model: _binding.Model, probes: np.ndarray, batch: Batch) -> np.ndarray:
    """Return each probe's two greatest kernel values among the rows. One is that with itself."""
    greatest = np.zeros((len(probes), 2))
    for rows in batch.rows.chunks():
        nu, points = in_bandwidths(model, rows)
        greatest = _two_greatest(greatest, _binding.kernel_matrix(nu, probes, points, threads=1))
    return greatest


def check_bandwidth(
    model: _binding.Model, sample: np.ndarray, data: Data | None, warn: Warn
) -> None:
    """Judge by a sample of the rows, and if need be by all the `data`, which a stream lacks."""
    if len(sample) < _MIN_ROWS or not np.ptp(sample[:_MIN_ROWS], axis=0).any():
        return
    nu, points = in_bandwidths(model, sample)
    probes = points[:: len(points) // _N_PROBES]
    values = _binding.kernel_matrix(nu, probes, points, threads=1)
    advice = "scale the columns, or leave sigma and gamma unset"
    if values.min() > 1 - _MIN_CONTRAST:
        warn(
            f"the bandwidth is so wide that all rows look alike: lower sigma, raise gamma, {advice}"
        )
        return
    nearest = np.sort(values, axis=1)[:, -2]
    if data is None and sample.shape[1] < _MIN_STREAM_COLUMNS:
        return
    least = _MIN_NEIGHBOUR if data else _MIN_STREAM_NEIGHBOUR
    if np.quantile(nearest, 0.75) < least and data and data.n_rows > len(sample):
        nearest = data.total(partial(_nearest_values, model, probes), _two_greatest)[:, 0]
    if np.quantile(nearest, 0.75) < least:
        warn(
            "the bandwidth is so narrow that no row resembles another, so the model can memorise "
            f"its rows but not predict new ones: raise sigma, lower gamma, {advice}"
        )
