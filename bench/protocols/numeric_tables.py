"""Eleven numeric tables, and how a learner is run and scored on them."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import root_mean_squared_error

import fastfood as ff

LARGE = ["kin40k", "protein", "elevators", "pol", "pumadyn32nm"]
CLASSES = ["letter", "satellite", "shuttle", "spam"]
NAMES = [*LARGE, "concrete", "airfoil", *CLASSES]


def read_tables(folder: Path) -> dict[str, tuple[np.ndarray, ...]]:
    """Return each table's X and y, and the same to test on."""

    def read(name: str, part: str) -> tuple[np.ndarray, np.ndarray]:
        table = pd.read_csv(folder / f"{name}-{part}.csv.gz")
        return table.iloc[:, :-1].to_numpy(float), table.iloc[:, -1].to_numpy()

    return {name: (*read(name, "train"), *read(name, "test")) for name in NAMES}


def ours(name: str, effort: str) -> Any:
    cls = ff.AutoClassifier if name in CLASSES else ff.AutoRegressor
    return cls(effort=effort, random_state=0)


def trees(name: str) -> Any:
    cls = HistGradientBoostingClassifier if name in CLASSES else HistGradientBoostingRegressor
    return cls(max_iter=1000, early_stopping=True, random_state=0)


def outcome(name: str, model: Any, *data: np.ndarray) -> tuple[float, float]:
    """The error, as % wrong or as RMSE over y's deviation; and the seconds to fit and predict."""
    (X, y, X_test, y_test), started = data, time.perf_counter()
    predicted = model.fit(X, y).predict(X_test)
    seconds = time.perf_counter() - started
    if name in CLASSES:
        return 100 * np.mean(predicted != y_test), seconds
    return root_mean_squared_error(y_test, predicted) / y_test.std(), seconds
