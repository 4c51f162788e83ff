"""Brings the notes and findings of older model files up to date."""

from statistics import NormalDist
from typing import Any

import numpy as np

_METRICS = {"R^2": "r2", "RMSE": "rmse", "log loss": "log_loss", "label accuracy": "accuracy"}
_FAR_MISSES = np.geomspace(1, 1e-12, 400)  # as multiples of the least share of misses on record


def upgraded_schema(stored: dict[str, Any]) -> dict[str, Any]:
    """Turn the first release's `categories`, its only encoding, into `encodings`."""
    if "categories" not in stored:
        return stored
    stored = dict(stored)
    pairs = dict(stored.pop("categories")).items()
    return stored | {
        "encodings": [[index, "category", {"values": levels}] for index, levels in pairs]
    }


def upgraded_findings(notes: dict[str, Any]) -> dict[str, Any]:
    """Give the scores today's names, and say of format 2's warped columns that they were."""
    scores = {_METRICS.get(name, name): value for name, value in dict(notes["scores"]).items()}
    notes = notes | {"scores": scores}
    if warped := notes.get("warped"):
        indices = range(notes["columns"])
        notes["treatments"] = ["warped and scaled" if k in warped else "scaled" for k in indices]
    return notes


def signed_quantiles(coverages: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn format 2's quantiles of the error's size into levels and quantiles of the error.

    Past the last of them it had a normal tail, which is tabulated here.
    """
    misses = (1 - coverages[-1]) * _FAR_MISSES
    tail = np.array([NormalDist().inv_cdf(miss / 2) for miss in misses])
    coverages = np.concatenate([[1e-12], coverages, 1 - misses[1:]])
    sizes = np.hstack([sizes[:, :1], sizes, sizes[:, -1:] * tail[1:] / tail[0]])
    levels = np.concatenate([1 - coverages[::-1], 1 + coverages]) / 2
    return levels, np.hstack([-sizes[:, ::-1], sizes])
