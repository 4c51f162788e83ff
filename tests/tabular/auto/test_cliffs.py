"""Tables that meet a cap of the learner, against the noise that no model can remove."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.svm import LinearSVC

import fastfood as ff

QUICK = {"effort": "quick", "random_state": 0}


def error_over_noise(rng, X, truth, noise=0.3):
    """Train on the first two thirds, and return the others' RMSE over the best possible."""
    n, y = 2 * len(X) // 3, np.asarray(truth) + noise * rng.normal(size=len(X))
    model = ff.AutoRegressor(**QUICK).fit(X[:n], y[:n])
    return np.sqrt(np.mean((model.predict(X[n:]) - y[n:]) ** 2)) / noise


def test_each_of_many_levels_gets_its_own_slope(rng):
    shop, x = rng.integers(120, size=15_000), rng.normal(size=15_000)
    X = pd.DataFrame({"shop": shop.astype(str), "x": x}).astype({"shop": "category"})
    assert error_over_noise(rng, X, rng.normal(size=120)[shop] * x) < 1.2


def test_a_jump_gets_knots_of_its_own(rng):
    X = rng.normal(size=(4500, 4))
    assert error_over_noise(rng, X, 10.0 * (X[:, 0] > 0.123) - 6 * (X[:, 1] > -0.77)) < 1.3


def test_an_effect_with_fine_detail_gets_more_knots(rng):
    X = rng.uniform(0, 35, (9000, 3))
    assert error_over_noise(rng, X, np.sin(2 * np.pi * X[:, 1])) < 1.15


def test_steps_and_missing_values_in_a_wide_table(rng):
    X = rng.normal(size=(2400, 160))
    X[rng.random(2400) < 0.2, 150] = np.nan
    assert error_over_noise(rng, X, 2 * np.isnan(X[:, 150]) + 2 * (X[:, 7] > 0.4)) < 1.25


def test_a_word_counts_late_in_a_long_text(rng):
    words = np.array(["".join(word) for word in rng.choice(list("abcdefgh"), (500, 5))])
    y = rng.random(1200) < 0.5
    texts = [" ".join([*rng.choice(words, 150), "refund" if own else "thanks"]) for own in y]
    X = pd.DataFrame({"text": texts})
    assert ff.AutoClassifier(**QUICK).fit(X[:800], y[:800]).score(X[800:], y[800:]) > 0.97


def test_texts_as_long_as_a_book_chapter_are_learned(rng):
    words = np.array(["".join(word) for word in rng.choice(list("abcdefgh"), (200, 5))])
    y = np.arange(80) % 2
    X = pd.DataFrame({"text": [" ".join(rng.choice(words[100 * k :][:100], 4000)) for k in y]})
    assert ff.AutoClassifier(**QUICK).fit(X[:60], y[:60]).score(X[60:], y[60:]) == 1


def test_sparse_words_match_a_linear_svm(rng):
    chances = 1 / np.arange(10, 5010)
    words = rng.choice(5000, (4000, 30), p=chances / chances.sum())
    X = sparse.csr_array((np.ones(words.size), words.ravel(), np.arange(4001) * 30), (4000, 5000))
    X = sparse.csr_matrix(X.toarray())
    y = X @ rng.normal(size=5000) + rng.normal(size=4000) > 0
    ours, peer = (m.fit(X[:3000], y[:3000]) for m in (ff.AutoClassifier(**QUICK), LinearSVC(C=0.1)))
    assert ours.score(X[3000:], y[3000:]) > peer.score(X[3000:], y[3000:]) - 0.02
    assert "100%  linear model" in ours.summary()


def test_many_classes_take_few_copies_of_the_scores(rng):
    y = np.arange(2000) % 200
    X = 1.5 * rng.normal(size=(200, 6))[y] + rng.normal(size=(2000, 6))
    model = ff.AutoClassifier(**QUICK, threads=1)
    model.fit(X[:20], y[:20] % 2)
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 8 * 2000 * 200


@pytest.mark.parametrize("cap", ["levels interact", "bytes of a text"])
def test_the_summary_names_a_cap_that_was_met(cap, rng, monkeypatch):
    monkeypatch.setattr("fastfood._tabular.auto.table.features.budget._FOURIER_LEVEL_BUDGET", 70)
    code = rng.integers(80, size=4000)
    X = pd.DataFrame({"c": [f"v{k}" + " la" * 1400 * (cap != "levels interact") for k in code]})
    assert cap in ff.AutoRegressor(**QUICK).fit(X, np.sin(code)).summary()


@pytest.mark.parametrize("top", [">20", "21+"])
def test_the_open_ends_of_a_scale_stay_apart(top, rng):
    years = rng.integers(0, 26, 600)
    X = pd.DataFrame({"years": [top if n > 20 else str(n or "<1") for n in years]})
    model = ff.AutoRegressor(**QUICK).fit(X, np.minimum(years, 21) + rng.normal(0, 0.1, 600))
    found = model.predict(pd.DataFrame({"years": ["<1", "5", top]}))
    assert found == pytest.approx([0, 5, 21], abs=0.5)
