"""The reported score and the coverage against fresh rows, over random tables."""

import re
import warnings

import numpy as np
import pytest

import fastfood as ff
from records import judge_all

N_TABLES, FRESH_ROWS = 60, 3000
SPLITS = "random", "groups", "order"


def random_table(rng, split):
    """Return training rows followed by fresh ones, their number, and the arguments of fit."""
    n_rows, width = (int(np.exp(rng.uniform(*np.log(ends)))) for ends in ((50, 5000), (2, 500)))
    # Fresh ordered rows are the next period, as long as the one that was scored.
    total = n_rows + (max(n_rows // 5, 100) if split == "order" else FRESH_ROWS)
    X, options = rng.normal(size=(total, width)), {}
    y = rng.normal(size=total)
    if split == "groups":
        group = np.arange(total) // max(2, n_rows // 40)
        group[n_rows:] = n_rows + np.arange(FRESH_ROWS)  # so that the fresh score is precise
        X[:, 1:] += rng.normal(size=(group[-1] + 1, width - 1))[group]
        y += rng.normal(size=group[-1] + 1)[group]
        options["groups"] = group[:n_rows]
    if split == "order":
        y += rng.normal(size=total).cumsum() / n_rows**0.5 / 2
        X[:, -1] = np.arange(total) / n_rows
        options["order"] = np.arange(n_rows)
    y += rng.choice([0, 0.7, 2]) * (X[:, 0] + np.sin(2 * X[:, 0] * X[:, 1]) + (X[:, 1] > 0))
    return X, y, n_rows, options


def trial(seed, split):
    """Return the reported score less the fresh one, the stated margin, and the coverage."""
    X, y, n, options = random_table(np.random.default_rng(seed), split)
    settings, classifies = {"effort": "quick", "random_state": seed}, seed % 2
    y = y > np.median(y[:n]) if classifies else y
    model = (ff.AutoClassifier if classifies else ff.AutoRegressor)(**settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(X[:n], y[:n], **options)
    X, y = X[n:], y[n:]
    if classifies:
        covered = model.predict_set(X)[np.arange(len(y)), y.astype(int)]
    else:
        low, high = model.predict_interval(X).T
        covered = (low <= y) & (y <= high)
    reported = model.validation_scores_["accuracy" if classifies else "r2"]
    margin = float(re.search(r"at 95%, is (\S+)", model.summary())[1])
    return reported - model.score(X, y), margin, covered.mean()


@pytest.mark.parametrize("split", SPLITS)
def test_the_score_and_the_coverage_hold_on_fresh_rows(split):
    excess, margins, coverages = np.transpose([trial(seed, split) for seed in range(N_TABLES)])
    bias = f"{excess.mean():+.3f}, with a standard error of {excess.std() / N_TABLES**0.5:.3f}"
    judge_all(
        "honesty",
        (
            f"{split}: mean bias over mean margin",
            abs(excess.mean()) / margins.mean(),
            "<= 0.25x",
            bias,
        ),
        (
            f"{split}: scores that flatter beyond their margin",
            100 * np.mean(excess > margins),
            "<= 10%",
        ),
        (f"{split}: coverage of 90% intervals", 100 * coverages[::2].mean(), ">= 87%"),
        (f"{split}: coverage of 90% sets", 100 * coverages[1::2].mean(), ">= 87%"),
    )
