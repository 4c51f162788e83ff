"""Tasks with other losses, with later rows to predict, and with many rows; and LightGBM on them.

The tables are NAME.csv.gz in two folders: the raw tables, and those for these tasks alone.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics

import fastfood as ff

THREADS, QUANTILE = 2, 0.9
_POWERS = {"poisson": 1, "tweedie": 1.5, "gamma": 2}
_PEER_LOSSES = {"squared_error": "l2", "absolute_error": "l1", "huber": "l1"}


@dataclass(frozen=True)
class Task:
    """The first `n_training` rows train, and the others test."""

    X: pd.DataFrame
    y: np.ndarray
    n_training: int
    weights: np.ndarray | None = None
    loss: str = "squared_error"
    order: str | None = None
    monotone: dict[str, int] = field(default_factory=dict)

    def error_of(self, model: Any, X: pd.DataFrame) -> float:
        """`X` holds all the rows, in the form that the model takes."""
        predict = model.predict_proba if self.loss == "log_loss" else model.predict
        return self.error(predict(X[self.n_training :]))

    def error(self, predictions: np.ndarray) -> float:
        pair = self.y[self.n_training :], predictions
        options = {} if self.weights is None else {"sample_weight": self.weights[self.n_training :]}
        if self.loss == "log_loss":
            return metrics.log_loss(*pair, **options)
        if self.loss in _POWERS:
            return metrics.mean_tweedie_deviance(*pair, power=_POWERS[self.loss], **options)
        if self.loss == "quantile":
            return metrics.mean_pinball_loss(*pair, alpha=QUANTILE, **options)
        if self.loss == "squared_error":
            return metrics.root_mean_squared_error(*pair, **options)
        return metrics.mean_absolute_error(*pair, **options)


def _task(
    table: pd.DataFrame,
    target: str,
    exposure: str | None = None,
    mistyped: float = 0,
    **options: Any,
) -> Task:
    """Test on a random third, or with an order on the latest fifth."""
    table, order = table.sample(frac=1, random_state=0), options.get("order")
    n_training = 2 * len(table) // 3
    if order:
        if table[order].dtype.kind not in "iuf":
            table[order] = pd.to_datetime(table[order], utc=True).dt.tz_localize(None)
        table = table.sort_values(order, kind="stable")
        n_training = int(np.sum(table[order] < table[order].iloc[4 * len(table) // 5]))
    weights = table.pop(exposure).to_numpy(float) if exposure else None
    y = table.pop(target).to_numpy(float) / (1 if weights is None else weights)
    y[np.random.default_rng(0).choice(n_training, int(mistyped * n_training), replace=False)] *= 100
    return Task(table, y, n_training, weights, **options)


def _read(folder: Path, name: str, *codes: str) -> pd.DataFrame:
    table = pd.read_csv(folder / f"{name}.csv.gz", low_memory=False)
    return table.astype(dict.fromkeys(codes, "category"))


def with_other_losses(folder: Path, raw: Path) -> dict[str, Task]:
    motor, juice = _read(folder, "motor_claims"), _read(folder, "orange_juice", "store", "brand")
    counts, costs = motor.drop(columns="amount"), motor.drop(columns="claims")
    claims = motor.query("claims > 0").drop(columns="exposure")
    houses = _read(raw, "california_houses")
    county = _read(raw, "king_county", "zipcode").drop(columns=["id", "date"])
    better = {"sqft_living": 1, "grade": 1}
    return {
        "claim counts": _task(counts, "claims", "exposure", loss="poisson"),
        "claim counts, monotone": _task(
            counts, "claims", "exposure", loss="poisson", monotone={"bm": 1}
        ),
        "cost of a policy": _task(costs, "amount", "exposure", loss="tweedie"),
        "cost of a claim": _task(claims, "amount", "claims", loss="gamma"),
        "demand": _task(juice, "units", loss="absolute_error", order="week"),
        "demand, monotone": _task(
            juice, "units", loss="poisson", order="week", monotone={"price": -1}
        ),
        "mistyped prices": _task(
            houses, "median_house_value", mistyped=0.01, loss="absolute_error"
        ),
        "mistyped prices, Huber": _task(houses, "median_house_value", mistyped=0.01, loss="huber"),
        "high prices": _task(county, "price", loss="quantile"),
        "prices, monotone": _task(county, "price", loss="gamma", monotone=better),
    }


def with_later_rows(folder: Path, raw: Path) -> dict[str, Task]:
    county = _read(raw, "king_county", "zipcode").drop(columns="id")
    return {
        "births": _task(_read(folder, "births"), "births", order="date"),
        "ridership": _task(_read(folder, "chicago_ridership"), "ridership", order="date"),
        "juice": _task(_read(folder, "orange_juice", "store", "brand"), "units", order="week"),
        "hotel": _task(_read(raw, "hotel_rates"), "avg_price_per_room", order="arrival_date"),
        "county": _task(county, "price", order="date"),
    }


def with_many_rows(folder: Path) -> Task:
    return _task(_read(folder, "forest_elevation"), "elevation")


def our_error(task: Task, **options: Any) -> float:
    n, quantile = task.n_training, QUANTILE if task.loss == "quantile" else None
    options = {"threads": THREADS, "random_state": 0, **options}
    options["monotonic_cst"] = task.monotone or None
    if task.loss == "log_loss":
        model = ff.AutoClassifier(**options)
    else:
        model = ff.AutoRegressor(loss=task.loss, quantile=quantile, **options)
    weights = None if task.weights is None else task.weights[:n]
    return task.error_of(model.fit(task.X[:n], task.y[:n], weights, order=task.order), task.X)


def lightgbm_error(task: Task) -> float:
    """With the same loss and constraints: the best of three sizes of tree, each stopped early."""
    import lightgbm

    X = task.X.copy()
    for name in X.select_dtypes("datetime"):
        for part in ("day_of_year", "day", "day_of_week", "hour"):
            X[part] = getattr(task.X[name].dt, part)
        X[name] = X[name].astype("int64")
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    settings = {"objective": _PEER_LOSSES.get(task.loss, task.loss), "alpha": QUANTILE}
    learner: type = lightgbm.LGBMRegressor
    if task.loss == "log_loss":
        learner, settings = lightgbm.LGBMClassifier, {}
    if task.monotone:
        settings["monotone_constraints"] = [task.monotone.get(name, 0) for name in X]
    X.columns = range(X.shape[1])
    weights = np.ones(len(X)) if task.weights is None else task.weights
    is_held = np.random.default_rng(0).random(task.n_training) < 0.1
    held, training = np.flatnonzero(is_held), np.flatnonzero(~is_held)
    fits = []
    for n_leaves in (7, 31, 127):
        model = learner(
            n_estimators=1000, num_leaves=n_leaves, n_jobs=THREADS, verbose=-1, **settings
        )
        model.fit(
            X.iloc[training],
            task.y[training],
            sample_weight=weights[training],
            eval_set=[(X.iloc[held], task.y[held])],
            eval_sample_weight=[weights[held]],
            callbacks=[lightgbm.early_stopping(30, verbose=False)],
        )
        fits.append(model)
    best = min(fits, key=lambda model: min(model.best_score_["valid_0"].values()))
    return task.error_of(best, X)
