"""Made-up tables that are hard for a smooth model, or that meet one of the learner's caps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from tasks import Task

MADE_UP: dict[str, Callable[[Generator], Task]] = {}
_ROWS = 15_000  # of which a third test


def _listed(make: Callable[[Generator], Task]) -> Callable[[Generator], Task]:
    MADE_UP[make.__name__.replace("_", " ")] = make
    return make


def _numbers(rng: Generator, width: int, rows: int = _ROWS) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(rows, width))).add_prefix("x")


def _levels(codes: np.ndarray) -> np.ndarray:
    return np.char.add("level ", codes.astype(str))


def _task(X: pd.DataFrame, y: Any, **options: Any) -> Task:
    return Task(X, np.asarray(y), 2 * len(X) // 3, **options)


def _noisy(rng: Generator, X: pd.DataFrame, y: Any, noise: float = 0.3, **options: Any) -> Task:
    return _task(X, np.asarray(y, float) + noise * rng.normal(size=len(X)), **options)


def _yes_or_no(rng: Generator, X: pd.DataFrame, log_odds: Any) -> Task:
    return _task(X, rng.random(len(X)) < expit(np.asarray(log_odds, float)), loss="log_loss")


def _tree(rng: Generator, X: np.ndarray, depth: int) -> np.ndarray:
    """Return the values of a random tree of thresholds."""
    if not depth or len(X) < 50:
        return np.full(len(X), rng.normal())
    column, y = X[:, rng.integers(X.shape[1])], np.empty(len(X))
    is_left = column < np.quantile(column, rng.uniform(0.3, 0.7))
    for side in (is_left, ~is_left):
        y[side] = _tree(rng, X[side], depth - 1)
    return y


@_listed
def a_tree_of_depth_3(rng: Generator) -> Task:
    X = _numbers(rng, 10)
    return _noisy(rng, X, _tree(rng, X.to_numpy(), 3))


@_listed
def a_tree_of_depth_5(rng: Generator) -> Task:
    X = _numbers(rng, 10)
    return _noisy(rng, X, _tree(rng, X.to_numpy(), 5), 0.5)


@_listed
def a_sum_of_20_small_trees(rng: Generator) -> Task:
    X = _numbers(rng, 20)
    return _noisy(rng, X, sum(_tree(rng, X.to_numpy(), 2) for _ in range(20)), 1)


@_listed
def rules_that_decide_a_class(rng: Generator) -> Task:
    X = _numbers(rng, 12)
    is_risky = ((X.x0 > 1) & (X.x1 < 0)) | ((X.x2 < -0.5) & (X.x3 > 0.5) & (X.x4 > -1))
    return _yes_or_no(rng, X, 6 * is_risky - 3)


@_listed
def a_tariff_in_12_bands(rng: Generator) -> Task:
    X = _numbers(rng, 6)
    bands = np.searchsorted(np.sort(rng.normal(size=11)), X.x0)
    return _noisy(rng, X, rng.normal(size=12)[bands] + X.x1 / 2)


@_listed
def a_narrow_spike(rng: Generator) -> Task:
    X = _numbers(rng, 8)
    return _noisy(rng, X, 4 * (abs(X.x0 - 0.4) < 0.015) + X.x1)


@_listed
def a_step_in_the_far_tail(rng: Generator) -> Task:
    X = _numbers(rng, 8)
    return _noisy(rng, X, 5 * (X.x0 > 2.5) + np.sin(X.x1))


@_listed
def a_checkerboard(rng: Generator) -> Task:
    X = _numbers(rng, 4)
    return _noisy(rng, X, (np.floor(X.x0) + np.floor(X.x1)) % 2)


@_listed
def signs_multiplied_among_30_columns(rng: Generator) -> Task:
    X = _numbers(rng, 30)
    return _noisy(rng, X, np.sign(X.x3 - 0.2) * np.sign(X.x17 + 0.2), 0.5)


@_listed
def forty_cycles_of_one_column(rng: Generator) -> Task:
    X = _numbers(rng, 5).assign(time=rng.uniform(0, 40, _ROWS))
    return _noisy(rng, X, np.sin(2 * np.pi * X.time) + X.x0)


@_listed
def steps_among_400_columns(rng: Generator) -> Task:
    X = _numbers(rng, 400, 6000)
    return _noisy(rng, X, 2.0 * (X.x7 > 0.5) - (X.x200 < -1) + 1.5 * (X.x399 > 0) * (X.x7 < 0))


@_listed
def missing_values_among_300_columns(rng: Generator) -> Task:
    X = _numbers(rng, 300, 6000)
    X = X.mask(rng.random(X.shape) < 0.1)
    return _noisy(rng, X, 3 * X.x5.isna() + X.x9.fillna(0) - 2 * X.x250.isna())


@_listed
def a_missing_value_that_turns_a_slope(rng: Generator) -> Task:
    X = _numbers(rng, 10)
    X["x0"] = X.x0.mask(rng.random(_ROWS) < 0.3)
    return _noisy(rng, X, np.where(X.x0.isna(), X.x1, -X.x1) + X.x0.fillna(0))


@_listed
def a_code_for_missing_values(rng: Generator) -> Task:
    X = _numbers(rng, 8)
    y = X.x0 + X.x1 * X.x2
    return _noisy(rng, X.mask(rng.random(X.shape) < 0.05, -999), y)


@_listed
def a_slope_for_each_of_300_shops(rng: Generator) -> Task:
    X, shop = _numbers(rng, 4, 45_000), rng.integers(300, size=45_000)
    return _noisy(rng, X.assign(shop=_levels(shop)), rng.normal(size=300)[shop] * X.x0 + X.x1)


@_listed
def an_effect_for_each_pair_of_levels(rng: Generator) -> Task:
    shop, item = rng.integers(40, size=_ROWS), rng.integers(12, size=_ROWS)
    X = _numbers(rng, 3).assign(shop=_levels(shop), item=_levels(item))
    return _noisy(rng, X, rng.normal(size=(40, 12))[shop, item] + X.x0)


@_listed
def thousands_of_levels_of_falling_frequency(rng: Generator) -> Task:
    user = rng.zipf(1.3, _ROWS) % 5000
    X = _numbers(rng, 4).assign(user=_levels(user))
    return _noisy(rng, X, rng.normal(size=5000)[user] + X.x0)


@_listed
def codes_stored_as_numbers(rng: Generator) -> Task:
    code = rng.integers(200, size=_ROWS)
    X = _numbers(rng, 4).assign(code=1000 + 7 * code)
    return _noisy(rng, X, rng.normal(size=200)[code] * (1 + (X.x0 > 0)))


@_listed
def three_of_150_categories(rng: Generator) -> Task:
    codes = rng.integers(8, size=(6000, 150))
    effects = rng.normal(size=(3, 8))
    y = effects[0, codes[:, 3]] + effects[1, codes[:, 70]] * effects[2, codes[:, 140]]
    return _noisy(rng, pd.DataFrame(_levels(codes)).add_prefix("c"), y)


@_listed
def rare_flags_among_200(rng: Generator) -> Task:
    X = (_numbers(rng, 200, 9000) > 1.8).astype(float)
    return _yes_or_no(rng, X, X.to_numpy()[:, :15] @ (3 * rng.normal(size=15)) - 1)


@_listed
def a_ratio_of_heavy_tailed_columns(rng: Generator) -> Task:
    X = np.exp(2 * _numbers(rng, 8))
    return _yes_or_no(rng, X, 5.0 * (X.x0 / X.x1 > 2) - 2.5)


@_listed
def the_greatest_of_5_columns(rng: Generator) -> Task:
    X = _numbers(rng, 15)
    return _noisy(rng, X, X.iloc[:, :5].max(axis=1), 0.1)


@_listed
def a_rare_class_in_a_corner(rng: Generator) -> Task:
    X = _numbers(rng, 15, 45_000)
    return _yes_or_no(rng, X, 7 * ((X.x0 > 1.3) & (X.x1 < -1.3)) - 6.5)


@_listed
def twenty_classes_in_boxes(rng: Generator) -> Task:
    X = _numbers(rng, 8, 9000)
    y = 4 * np.digitize(X.x0, [-0.9, -0.2, 0.3, 0.8]) + np.digitize(X.x1, [-0.6, 0, 0.7])
    return _task(
        X, np.where(rng.random(9000) < 0.1, rng.integers(20, size=9000), y), loss="log_loss"
    )


@_listed
def costs_that_are_mostly_zero(rng: Generator) -> Task:
    X = _numbers(rng, 10, 30_000)
    counts = rng.poisson(np.exp(-2 + X.x0 / 2 + (X.x1 > 1)))
    return _task(X, rng.gamma(2 * counts, np.exp(X.x2 / 3)), loss="tweedie")


@_listed
def prices_over_four_orders_of_magnitude(rng: Generator) -> Task:
    X = _numbers(rng, 10)
    logs = X.x0 + np.sin(2 * X.x1) + (X.x2 > 0) + 0.3 * rng.normal(size=_ROWS)
    return _task(X, np.exp(logs))


@_listed
def errors_with_no_variance(rng: Generator) -> Task:
    X = _numbers(rng, 10)
    y = X.x0 * (X.x1 > 0) + abs(X.x2) + 0.2 * rng.standard_t(1.5, _ROWS)
    return _task(X, y, loss="absolute_error")


@_listed
def a_step_in_200_rows(rng: Generator) -> Task:
    X = _numbers(rng, 20, 5200)
    return Task(X, np.array(3 * (X.x0 > 0) + 0.5 * rng.normal(size=5200)), 200)


@_listed
def a_slope_that_turns_with_time(rng: Generator) -> Task:
    X = _numbers(rng, 5).assign(day=np.arange(_ROWS) // 20)
    return _noisy(rng, X, np.where(X.day > 420, -X.x0, X.x0) + X.x1, order="day")


@_listed
def shops_whose_levels_wander(rng: Generator) -> Task:
    day, shop = np.divmod(np.arange(_ROWS), 30)
    X = _numbers(rng, 3).assign(day=day, shop=_levels(shop))
    levels = rng.normal(size=30) + 0.05 * rng.normal(size=(day[-1] + 1, 30)).cumsum(axis=0)
    return _noisy(rng, X, levels[day, shop] + X.x0, order="day")
