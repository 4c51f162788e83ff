"""Made-up problems: small ones on which a flexible model can lose to a line, and a large one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

Problem = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # X, y, and the same to test on
_TEST_ROWS = 4000


def _linear(
    rng: np.random.Generator, rows: int, width: int, used: int, noise: float, tails: bool = False
) -> Problem:
    shape = rows + _TEST_ROWS, width
    X = rng.standard_t(2, shape) if tails else rng.normal(size=shape)
    y = X[:, :used] @ rng.normal(size=used) / max(1, used) ** 0.5 + noise * rng.normal(size=len(X))
    X *= np.exp(rng.normal(size=width))
    return X[:rows], y[:rows], X[rows:], y[rows:]


def _outliers(rng: np.random.Generator) -> Problem:
    X, y, X_test, y_test = _linear(rng, 1500, 8, 8, 0.3)
    return X, y + (rng.random(len(y)) < 0.02) * 30 * rng.normal(size=len(y)), X_test, y_test


def _rare(rng: np.random.Generator) -> Problem:
    X, y, X_test, y_test = _linear(rng, 4000, 10, 10, 0.5)
    edge = np.quantile(y, 0.99)
    return X, y > edge, X_test, y_test > edge


def _many_classes(rng: np.random.Generator) -> Problem:
    y = np.arange(2000 + _TEST_ROWS) % 100
    X = rng.normal(size=(100, 16))[y] + 0.8 * rng.normal(size=(len(y), 16))
    return X[:2000], y[:2000], X[2000:], y[2000:]


PROBLEMS: dict[str, Callable[[np.random.Generator], Problem]] = {
    "a linear target": lambda rng: _linear(rng, 1500, 10, 10, 0.1),
    "pure noise": lambda rng: _linear(rng, 1000, 10, 0, 1),
    "30 rows": lambda rng: _linear(rng, 30, 5, 5, 0.3),
    "more columns than rows": lambda rng: _linear(rng, 100, 300, 300, 0.3),
    "100 irrelevant columns": lambda rng: _linear(rng, 1000, 105, 5, 0.3),
    "heavy tails": lambda rng: _linear(rng, 1500, 8, 8, 0.5, tails=True),
    "outliers in y": _outliers,
    "1% positives": _rare,
    "100 classes": _many_classes,
}


def orders(count: int) -> pd.DataFrame:
    """Raw rows, with 100,000 customers and a note that differs in every row. R^2 can reach 0.97."""
    rng = np.random.default_rng(0)
    customer, shop = rng.integers(100_000, size=count), rng.integers(30, size=count)
    vocabulary = np.array(["".join(word) for word in rng.choice(list("adeiklmnorstu"), (3000, 6))])
    words, (price, weight) = rng.integers(3000, size=(count, 8)), rng.normal(size=(2, count))
    when = pd.to_datetime(rng.integers(1.6e9, 1.7e9, count), unit="s")
    y = rng.normal(size=100_000)[customer] + np.sin(shop) * price + 2 * (when.day_of_week == 5)
    y += np.sin(np.arange(3000))[words].sum(axis=1) / 2 + 0.3 * rng.normal(size=count)
    columns = {
        "customer": [f"C{number}" for number in customer],
        "shop": [f"shop {number}" for number in shop],
        "note": [" ".join(row) for row in vocabulary.astype(object)[words]],
        "price": price.round(3),
        "weight": np.where(rng.random(count) < 0.1, np.nan, weight.round(3)),
    }
    return pd.DataFrame(columns | {"when": when, "y": y})
