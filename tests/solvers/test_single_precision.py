"""The ridge sums float32 rows in float32 only where that keeps three digits."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastfood as ff

ROWS = {
    "many columns": lambda rng: (rng.normal(size=(3000, 12)), 3.0),
    "few columns": lambda rng: (rng.normal(size=(3000, 2)), 1.0),
    "a wide kernel": lambda rng: (rng.normal(size=(3000, 4)), 30.0),
    "a narrow kernel": lambda rng: (rng.normal(size=(3000, 2)), 1e-4),
    "duplicates": lambda rng: (rng.integers(2, size=(3000, 2)), 1.0),
}


def fitted(X, y, weights=None, **options):
    return ff.FastfoodRidge(256, random_state=0, **options).fit(X, y, weights)


def is_single(ridge):
    return ridge._solution.least_alpha > 0


@pytest.mark.parametrize("name", ROWS)
@pytest.mark.parametrize("alpha", [3, 0.1, 1e-3, 1e-7])
def test_predictions_and_error_bars_keep_three_digits(name, alpha, rng):
    X, sigma = ROWS[name](rng)
    X, weights = X.astype("f4"), rng.uniform(0, 2, 3000)
    y = np.c_[np.sin(X[:, 0]) + 0.1 * rng.normal(size=3000), 1e6 + 50 * X[:, 1].astype(float) ** 2]
    single, double = (fitted(X.astype(t), y, weights, alpha=alpha, sigma=sigma) for t in "fd")
    new = np.vstack([X[:50], 1.5 * rng.normal(size=X[:50].shape)])
    (mean, std), (exact_mean, exact_std) = (
        m.predict(new, return_std=True) for m in (single, double)
    )
    assert np.all(abs(mean - exact_mean) < 1e-3 * y.std(axis=0))
    assert_allclose(std, exact_std, rtol=1e-3)
    assert not is_single(double)
    if alpha in (3, 1e-7) and "columns" in name:
        assert is_single(single) == (alpha == 3)


def test_a_lower_alpha_later_is_warned_of(rng):
    X = rng.normal(size=(1000, 2)).astype("f4")
    ridge = pickle.loads(pickle.dumps(fitted(X, X[:, 0])))
    ridge.partial_fit(X[:5], X[:5, 0])
    with pytest.warns(UserWarning, match="accurate for alpha=1 "):
        ridge.set_params(alpha=1e-6).partial_fit(X[:5], X[:5, 0])
    assert np.isfinite(ridge.predict(X)).all()


def test_targets_beyond_float32_fall_back(rng):
    X = rng.normal(size=(1000, 2)).astype("f4")
    y = 1e60 * X[:, 0].astype(float)
    assert fitted(X, y).score(X, y) > 0.99
