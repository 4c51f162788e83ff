"""Brings the notes and findings of older model files up to date."""

from __future__ import annotations

from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from .._learning.spread import Spread

_METRICS = {"R^2": "r2", "RMSE": "rmse", "log loss": "log_loss", "label accuracy": "accuracy"}
_FAR_MISSES = np.geomspace(1, 1e-12, 400)  # as multiples of the least share of misses on record


def upgraded_schema(stored: dict[str, Any]) -> dict[str, Any]:
    """Turn the first release's `categories`, its only encoding, into `encodings`."""
    if "categories" not in stored:
        return stored
    stored = dict(stored)
    pairs = dict(stored.pop("categories")).items()
    return stored | {"encodings": [[place, "category", {"values": own}] for place, own in pairs]}


def upgraded_findings(notes: dict[str, Any]) -> dict[str, Any]:
    """Give the scores today's names, and say of format 2's warped columns that they were."""
    scores = {_METRICS.get(name, name): value for name, value in dict(notes["scores"]).items()}
    notes = notes | {"scores": scores}
    if warped := notes.get("warped"):
        places = range(notes["columns"])
        notes["treatments"] = ["warped and scaled" if k in warped else "scaled" for k in places]
    return notes


def with_signed_quantiles(spread: Spread) -> Spread:
    """Turn format 2's quantiles of the error's size into quantiles of the error.

    Past the last of them it had a normal tail, which is tabulated here.
    """
    misses = (1 - spread.levels[-1]) * _FAR_MISSES
    tail = np.array([NormalDist().inv_cdf(miss / 2) for miss in misses])
    coverages = np.concatenate([[1e-12], spread.levels, 1 - misses[1:]])
    first, last = spread.quantiles[:, :1], spread.quantiles[:, -1:]
    sizes = np.hstack([first, spread.quantiles, last * tail[1:] / tail[0]])
    levels = np.concatenate([1 - coverages[::-1], 1 + coverages]) / 2
    return replace(spread, levels=levels, quantiles=np.hstack([-sizes[:, ::-1], sizes]))
