"""Work that follows the rows and the gain, the rows beyond the sample, and pruning."""

import re
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import fastfood as ff
from fastfood._tabular.auto.selection.efforts import EFFORTS, effort_of
from fastfood._tabular.auto.table import search
from fastfood._tabular.auto.table.fourier.trainer import FourierTrainer


def rich(rng, n_rows):
    X = rng.normal(size=(n_rows, 5))
    return X, np.sin(X @ np.random.default_rng(1).normal(size=(5, 40))).sum(axis=1)


def rmse(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


def quick(cls=ff.AutoRegressor, **options):
    return cls(effort="quick", random_state=0, **options)


@pytest.fixture
def quick_with(monkeypatch):
    return lambda **changes: monkeypatch.setitem(
        EFFORTS, "quick", replace(EFFORTS["quick"], **changes)
    )


@pytest.fixture
def rounds(monkeypatch):
    """The recipes of each round of Fourier features that is trained."""
    found, train = [], FourierTrainer.train

    def recorded(self, recipes, *others):
        found.append(recipes)
        return train(self, recipes, *others)

    monkeypatch.setattr(FourierTrainer, "train", recorded)
    return found


def test_a_number_is_so_many_times_the_work_of_normal():
    assert effort_of(1) == effort_of(1.0) == EFFORTS["normal"]
    efforts = [effort_of(number) for number in (0.01, 0.1, 0.5, 1, 4, 50, 1000)]
    for budget in ("first_work", "second_work", "row_work"):
        assert (np.diff([getattr(each, budget) for each in efforts]) > 0).all()
    assert effort_of(4).second_work == pytest.approx(4 * EFFORTS["normal"].second_work, rel=0.05)


@pytest.mark.slow
def test_more_effort_buys_less_error(rng):
    X, y = rich(rng, 9000)
    models = (ff.AutoRegressor(effort=effort, random_state=0) for effort in (0.02, np.float32(0.3)))
    little, more = (1 - model.fit(X[:6000], y[:6000]).score(X[6000:], y[6000:]) for model in models)
    assert more < 0.7 * little


@pytest.mark.parametrize("effort", [0, -1, np.nan, np.inf, True, "4", "fast", None])
def test_a_bad_effort_is_named(effort):
    with pytest.raises(ValueError, match=r"effort must be .* or a number from .*; got"):
        ff.AutoRegressor(effort=effort).fit(np.eye(9), np.arange(9))


def test_the_command_takes_a_number(cli, workdir, rng):
    pd.DataFrame(rng.normal(size=(80, 2)), columns=["x", "y"]).to_csv("d.csv", index=False)
    cli("train d.csv --target y --effort 0.1 -o m")
    assert ff.load("m").n_features_in_ == 1


@pytest.mark.parametrize(("noise", "grows"), [(0.1, True), (30, False)])
def test_fourier_features_grow_only_while_it_pays(noise, grows, rng, quick_with, rounds):
    quick_with(first_work=1e8, second_work=1e8, row_work=2e5)
    X, y = rich(rng, 8000)
    quick().fit(X, y + noise * rng.normal(size=8000))
    assert (len(rounds) > 3) if grows else (len(rounds) <= 2)


@pytest.mark.parametrize("loss", ["squared_error", "poisson", "log_loss"])
def test_the_additive_part_learns_from_every_row(loss, rng, quick_with, monkeypatch):
    monkeypatch.setattr(search, "CANDIDATES", (search.AdditiveAlone,))
    codes = rng.integers(20, size=(30_000, 2))
    X = pd.DataFrame(codes, columns=["a", "b"]).astype("category")
    scores = rng.normal(size=20)[codes].sum(axis=1) / 2
    y = {
        "squared_error": scores + rng.normal(size=len(X)),
        "poisson": rng.poisson(np.exp(scores)),
        "log_loss": rng.random(len(X)) < expit(scores),
    }[loss]

    def error():
        if loss == "log_loss":
            return rmse(quick(ff.AutoClassifier).fit(X, y).predict_proba(X)[:, 1], expit(scores))
        found = quick(loss=loss).fit(X, y).predict(X)
        return rmse(np.log(found) if loss == "poisson" else found, scores)

    with_all_in_the_sample = error()
    quick_with(sample_rows=3000)
    assert error() < 1.8 * with_all_in_the_sample  # the sample alone would give three times


@pytest.mark.parametrize("key", ["groups", "order"])
def test_other_rows_of_a_held_out_group_or_period_do_not_flatter_the_score(key, rng, quick_with):
    quick_with(sample_rows=1500)
    units = np.repeat(np.arange(150), 100)
    X = rng.normal(size=(150, 4))[units] + rng.normal(size=(15_000, 4)) / 100
    model = quick().fit(X, rng.normal(size=150)[units], **{key: units})
    assert model.validation_scores_["r2"] < 0.25


def test_parts_with_no_row_beyond_the_sample(rng, quick_with):
    quick_with(sample_rows=997, n_recipes=1, epochs=4)
    X, y = rich(rng, 1000)
    model = ff.dask.fit(quick(), da.from_array(X, (50, 5)), y)
    assert "1,000 rows, tuned on 997" in model.summary() and model.score(X, y) > 0.2


def test_the_rows_beyond_the_sample_give_one_model_on_any_number_of_threads(rng, quick_with):
    quick_with(sample_rows=500)
    X, y = rich(rng, 5000)
    one, three = (quick(threads=count).fit(X, y).predict(X) for count in (1, 3))
    assert_array_equal(one, three)


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.slow
def test_pruning_keeps_the_error_and_exact_explanations(is_given, rng, monkeypatch, tmp_path):
    X = rng.normal(size=(9000, 5))
    y = np.sin(2 * X[:, 0]) * X[:, 1] + X[:, 2] * X[:, 3] + rng.normal(size=9000)
    given = {"X_val": X[3000:4000], "y_val": y[3000:4000]} if is_given else {}
    pruned = ff.AutoRegressor(random_state=0).fit(X[:3000], y[:3000], **given)
    monkeypatch.setattr(search, "prune_fourier", lambda *_: None)
    whole = ff.AutoRegressor(random_state=0).fit(X[:3000], y[:3000], **given)
    for name, model in (("pruned", pruned), ("whole", whole)):
        ff.save(model, tmp_path / name)
    assert (tmp_path / "pruned").stat().st_size < 0.6 * (tmp_path / "whole").stat().st_size
    assert rmse(pruned.predict(X[3000:]), y[3000:]) < 1.003 * rmse(
        whole.predict(X[3000:]), y[3000:]
    )
    found = pruned.explain(X[:50])
    assert_allclose(found.values.sum(axis=1) + found.base_values, pruned.predict(X[:50]), atol=1e-4)
    assert re.search(r"Fourier features were pruned to \d+", pruned.summary())
