"""The automatic learner on the tables that people have: categories, text, times, missing values."""

import json
import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import log_loss

import fastfood as ff
from fastfood import _binding
from helpers import ROOT

QUICK = {"effort": "quick", "random_state": 0}
WORDS = np.array([f"{a}{b}{c}" for a in "bdgk" for b in ("al", "on", "ur") for c in "stuvwxyz"])


def regressor():
    return ff.AutoRegressor(**QUICK)


def classifier():
    return ff.AutoClassifier(**QUICK)


def score(model, X, y, cut):
    return model.fit(X[:cut], y[:cut]).score(X[cut:], y[cut:])


def validation_score(model, name):
    return float(model.summary().split(f"{name} ")[1].split()[0].rstrip(",."))


def sentences(rng, count):
    return np.array([" ".join(words) for words in rng.choice(WORDS, (count, 6))], object)


@pytest.mark.parametrize(("n_levels", "each", "dtype"), [(400, 6, object), (600, 4, "category")])
def test_every_level_is_learnt(n_levels, each, dtype, rng):
    cut = n_levels * each
    shop = np.append(rng.permutation(cut) % n_levels, rng.integers(n_levels, size=1000))
    y = (rng.random(n_levels) < 0.5)[shop] ^ (rng.random(len(shop)) < 0.05)
    X = pd.DataFrame({"shop": pd.Series([f"shop {k}" for k in shop], dtype=dtype)})
    majority = np.bincount(shop[:cut], y[:cut]) > each / 2
    right = np.mean(majority[shop[cut:]] == y[cut:])
    assert score(classifier(), X.assign(x=rng.normal(size=len(X))), y, cut) > right - 0.03
    assert score(classifier(), X, y, cut) > right - 0.03


@pytest.mark.parametrize("is_one_hot", [False, True])
@pytest.mark.slow
def test_a_hundred_levels_do_as_well_as_a_one_hot_ridge(is_one_hot, rng):
    street = rng.integers(100, size=1200)
    y = rng.normal(size=100)[street] + 0.5 * rng.normal(size=1200)
    one_hot = np.eye(100)[street]
    X = one_hot if is_one_hot else pd.DataFrame({"street": [f"v{k}" for k in street]})
    ours = score(ff.AutoRegressor(random_state=0), X, y, 700)
    assert ours > score(RidgeCV(), one_hot, y, 700) - 0.03


def test_pairs_of_levels_are_learnt(rng):
    a, b = rng.integers(30, size=(2, 9000))
    y = rng.normal(size=(30, 30))[a, b] + 0.3 * rng.normal(size=9000)
    X = pd.DataFrame({"a": a, "b": b}).astype("category").assign(x=rng.normal(size=9000))
    model = regressor()
    assert score(model, X, y, 8000) > 0.75 and "pairs" in model.summary()


def test_numbers_get_steps_and_their_frequent_values_are_levels(rng):
    x, code = rng.normal(size=5000), rng.integers(200, size=5000)
    x[rng.random(5000) < 0.2] = 0.25
    y = (x > 1) + 2.0 * (x == 0.25) + rng.normal(size=200)[code] + 0.1 * rng.normal(size=5000)
    assert score(regressor(), np.column_stack([x, code]), y, 4000) > 0.96


def test_words_misspelt_words_and_quantities_are_used(rng):
    notes, size = sentences(rng, 1500), rng.integers(500, 5000, 1500)
    is_good = rng.random(1500) < 0.5
    y = 2.0 * is_good + size / 1000
    X = pd.DataFrame({"note": notes + np.where(is_good, " excellent", ", dreadful")})
    X["engine"], X["ref"] = [f"{cc:,} CC" for cc in size], [f"A-{k:05}" for k in range(1500)]
    model = regressor()
    assert score(model, X, y, 1000) > 0.98
    assert "left out: an identifier" in model.summary() and model.feature_importances_[2] == 0
    misspelt = X[1000:].assign(note=X.note.str.replace("excellent", "EXCELLENTT"))
    assert model.score(misspelt, y[1000:]) > 0.9


@pytest.mark.parametrize("cls", [ff.AutoRegressor, ff.AutoClassifier])
def test_no_statistic_sees_its_own_label(cls, rng):
    """With so many levels and words, one that did would fit the noise, and validate well."""
    X = pd.DataFrame({name: pd.Categorical(rng.integers(700, size=1500)) for name in "abc"})
    X["note"], X["n"] = sentences(rng, 1500), rng.integers(120, size=1500)
    y = rng.integers(2, size=1500)
    model = cls(**QUICK).fit(X, y)
    if cls is ff.AutoRegressor:
        assert validation_score(model, "R^2") < 0.015 and model.predict(X).std() < 0.1
    else:
        assert validation_score(model, "accuracy") < 0.56


def test_fourier_features_cannot_read_held_out_labels_from_a_level_s_mean():
    """Where they can, validation promises an R^2 that is about 0.06 too high."""
    excess = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        shops = rng.integers(60, size=12_000)
        X = pd.DataFrame({"shop": pd.Categorical(shops)})
        y = 0.6 * rng.normal(size=60)[shops] + rng.normal(size=len(X))
        model = ff.AutoRegressor(random_state=0).fit(X[:900], y[:900])
        excess.append(validation_score(model, "R^2") - model.score(X[900:], y[900:]))
    assert np.mean(excess) < 0.02


def test_many_classes_validate_as_they_predict_and_match_a_linear_model(rng):
    y = np.arange(4000) % 50
    X = rng.normal(size=(50, 12))[y] + 0.8 * rng.normal(size=(len(y), 12))
    model, line = ff.AutoClassifier(**QUICK), LogisticRegression(max_iter=500)
    ours, theirs = (
        log_loss(y[1000:], each.fit(X[:1000], y[:1000]).predict_proba(X[1000:]))
        for each in (model, line)
    )
    assert ours < 1.1 * theirs
    assert validation_score(model, "log loss") > 0.85 * ours


def test_the_day_of_the_month_is_learnt(rng):
    X = pd.DataFrame({"date": pd.date_range("2021-01-01", "2024-06-30")})
    y = 3 * X.date.dt.day.between(25, 28) + 0.3 * rng.normal(size=len(X))
    assert score(regressor(), X, y, 1095) > 0.88


CLOCK = pd.Series(pd.date_range("2024-02-01", "2024-04-14", freq="h", tz="Europe/Berlin"))
SPELLINGS = {
    "zoned": lambda when: when.to_frame("when"),
    "polars": lambda when: pl.from_pandas(when.to_frame("when")),
    "objects": lambda when: when.astype(object).to_frame("when"),
    "text": lambda when: when.map(pd.Timestamp.isoformat).to_frame("when"),
    "naive": lambda when: when.dt.tz_localize(None).to_frame("when"),
}


@pytest.mark.parametrize("trained", SPELLINGS)
def test_times_follow_the_local_clock_however_they_come(trained, rng):
    y = CLOCK.dt.hour.isin([7, 8, 17, 18]) + 0.1 * rng.normal(size=len(CLOCK))
    cut = 24 * 50  # ten days before the clocks change
    model = regressor().fit(SPELLINGS[trained](CLOCK[:cut]), y[:cut])
    expected = model.predict(SPELLINGS["naive"](CLOCK[cut:]))
    assert np.std(expected - y[cut:]) < 0.12
    for spell in SPELLINGS.values():
        assert_array_equal(model.predict(spell(CLOCK[cut:])), expected)
    if trained in ("zoned", "polars", "objects"):  # the same moments, told in another zone
        elsewhere = CLOCK[cut:].dt.tz_convert("Asia/Tokyo")
        for name in ("zoned", "text"):
            assert_array_equal(model.predict(SPELLINGS[name](elsewhere)), expected)


def test_a_wild_cell_gives_a_bounded_prediction_and_a_trend_goes_on(rng):
    X = rng.normal(size=(500, 3))
    y = X @ [1, 0.5, -0.5] + 0.2 * rng.normal(size=500)
    model = regressor().fit(X, y)
    assert_allclose(model.predict([[8.0, 0, 0], [-8, 0, 0]]), [8, -8], rtol=0.05)
    assert abs(model.predict([[1e9, 0, 0], [0, -1e300, 0]])).max() < 10 * abs(y).max()
    X[7, 0] = 1e12  # and in training it hides nothing
    assert regressor().fit(X, y).score(X[8:], y[8:]) > 0.96


@pytest.mark.parametrize("width", [4, 300])
def test_a_column_that_hardly_varied_does_no_harm(width, rng):
    X = rng.normal(size=(1200, width))
    y = X[:, :3] @ [0.8, -0.5, 0.3] + 0.2 * rng.normal(size=1200)
    X[:900, -1], X[900:, -1] = 1 + 1e-6 * rng.normal(size=900), 2
    assert score(regressor(), X, y, 900) > 0.9


@pytest.mark.parametrize("width", [4, 300])
@pytest.mark.slow
def test_nan_in_an_array_is_a_missing_value(width, rng):
    X = rng.normal(size=(1200, width))
    y = X[:, 0] + X[:, 1] + 0.1 * rng.normal(size=1200)
    whole = regressor().fit(X[:900], y[:900])
    X[rng.random(X.shape) < 0.05] = np.nan
    model = regressor()
    assert score(model, X, y, 900) > 0.88 and whole.score(X[900:], y[900:]) > 0.88
    assert np.isfinite([each.predict_interval(X[900:]) for each in (model, whole)]).all()
    assert_allclose(regressor().fit(pd.DataFrame(X[:900]), y[:900]).predict(X), model.predict(X))
    X[3, 1] = np.inf
    for call in (model.predict, whole.predict, lambda X: model.fit(X, y)):
        with pytest.raises(ValueError, match="infinity at row 3, column 1"):
            call(X)


def test_only_new_missing_values_are_warned_of(rng):
    X = pd.DataFrame(rng.normal(size=(300, 2)), columns=["income", "height"])
    y, is_missing = X.sum(axis=1), rng.random(300) < 0.2
    X = X.assign(
        income=X.income.mask(is_missing),
        town=pd.Series(rng.choice(["a", "b"], 300)).mask(is_missing),
    )
    model = regressor().fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict(X)
    with pytest.warns(UserWarning, match=r"\(1 missing value\(s\) in column 'height'\)"):
        model.predict(X.assign(height=X.height.mask(X.index == 5)))


def test_rows_of_no_weight_have_no_say(rng, cli):
    X = pd.DataFrame({"a": rng.normal(size=400), "town": rng.choice(["x", "y"], 400)})
    y, weights = np.sin(2 * X.a) + (X.town == "x"), 1.0 * (np.arange(400) < 350)
    X.loc[::10, "a"] = np.nan
    X.loc[350:, "a"], X.loc[350:, "town"] = 1e6, "z"
    expected = regressor().fit(X[:350], y[:350]).predict(X[:350])
    assert_array_equal(regressor().fit(X, y, weights).predict(X[:350]), expected)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        std = ff.dask.fit(regressor(), dd.from_pandas(X, 3), y, sample_weight=weights)
    assert_allclose(std.predict(X[:350]), expected)
    X.assign(y=y, w=weights).to_csv("d.csv", index=False)
    cli("train d.csv --target y --weights w --holdout 0 --components 256 -o m")
    assert abs(ff.load("m").offset_[0]) < 1 and "town=z" not in cli("info m")


@pytest.mark.parametrize("seed", range(2))
def test_placeholder_rows_do_not_spoil_the_others(seed, rng):
    X = rng.normal(50, 15, (20_000, 8)).round()
    y = (X[:, :3] - 50).sum(axis=1) / 25 + rng.logistic(size=20_000) > 0
    right = np.mean(((X[3000:, :3] - 50).sum(axis=1) > 0) == y[3000:])
    X[:3000][rng.random(3000) < 0.05] = -9
    assert score(classifier().set_params(random_state=seed), X, y, 3000) > right - 0.015


def test_repeated_rows_keep_what_they_tell_and_do_not_flatter_validation(rng):
    patients = rng.normal(size=(2400, 4))
    labels = patients[:, 0] + rng.logistic(size=2400) > 0
    visits = rng.integers(400, size=1500)
    model = classifier().fit(patients[visits], labels[visits])
    assert model.score(patients[visits], labels[visits]) > 0.99
    new = log_loss(labels[400:], model.predict_proba(patients[400:]))
    assert new < 0.63 and abs(validation_score(model, "accuracy") - 0.68) < 0.06


def test_a_table_stacked_on_itself_is_the_same_table(rng):
    X = rng.normal(size=(300, 3))
    y = X[:, 0] * X[:, 1] + rng.normal(size=300)
    twice = regressor().fit(np.tile(X, (2, 1)), np.tile(y, 2))
    assert_allclose(twice.predict(X), regressor().fit(X, y).predict(X))


def test_a_few_rows_repeated_often_are_learnt(rng):
    X = rng.integers(2, size=(400, 3))
    assert classifier().fit(X, X.sum(axis=1) % 2).score(X, X.sum(axis=1) % 2) == 1


@pytest.mark.parametrize(("cls", "width"), [(_binding.FourierModel, 5), (_binding.MapModel, 130)])
def test_a_candidate_that_diverges_is_dropped(cls, width, monkeypatch, rng):
    calls = []

    def diverge(*arguments, **settings):
        calls.append(cls)
        raise _binding.DivergedError

    monkeypatch.setattr(cls, "train", diverge)
    X = rng.normal(size=(400, width))
    assert score(regressor(), X, X[:, 0], 300) > 0.95 and calls


def random_column(rng, count):
    kinds = {
        "number": lambda: rng.standard_t(1.5, count) * 10.0 ** rng.integers(-20, 20),
        "whole": lambda: rng.poisson(rng.choice([0.02, 3, 300]), count),
        "constant": lambda: np.full(count, 7.5),
        "truth": lambda: rng.random(count) < rng.choice([0.01, 0.5]),
        "few": lambda: rng.choice(["a", "B", "é", "=1"], count),
        "many": lambda: [f"level {k}" for k in rng.zipf(1.3, count)],
        "codes": lambda: pd.Categorical(rng.integers(1 + count // 2, size=count)),
        "text": lambda: sentences(rng, count),
        "marks": lambda: ["!" * k for k in rng.integers(1, 40, count)],
        "quantity": lambda: [f"{k} kg" for k in rng.integers(90, size=count)],
        "time": lambda: pd.to_datetime(rng.integers(2**31, size=count), unit="s", utc=True),
        "date": lambda: pd.to_datetime(rng.integers(3, size=count), unit="D").astype(str),
        "vector": lambda: list(rng.normal(size=(count, 3))),
    }
    column = pd.Series(kinds[rng.choice(list(kinds))]())
    return column.mask(rng.random(count) < rng.choice([0, 0, 0.1, 0.97]))


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_columns_ends_in_a_model(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([4, 9, 60, 400])
    X = pd.DataFrame({f"c{k}": random_column(rng, count) for k in range(rng.integers(1, 9))})
    X = X.assign(x=rng.normal(size=count))
    X = X.iloc[rng.integers(count, size=count)] if seed % 3 == 0 and count > 9 else X
    weights = rng.lognormal(0, 3, count) if seed % 5 == 0 else None
    if seed % 2:
        y = rng.permutation(count) % rng.choice([2, 3, 20])
        model, method = classifier(), "predict_proba"
    else:
        y = rng.standard_t(2, (count, rng.choice([1, 2, 15]))) + X[["x"]].to_numpy()
        model, method = regressor(), "predict_interval"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "the target .* is far from all")  # as Student's t can be
        outputs = getattr(model.fit(X, y, weights), method)(X)
    is_constant = "a constant: no column helped" in model.summary()
    assert np.isfinite(outputs).all()
    assert np.isclose(model.feature_importances_.sum(), 0 if is_constant else 1)
    assert_array_equal(getattr(pickle.loads(pickle.dumps(model)), method)(X), outputs)


@pytest.fixture(scope="module")
def orders():
    rng = np.random.default_rng(0)
    shop, item = rng.integers(40, size=(2, 1500))
    X = pd.DataFrame({"shop": [f"Shop é{k}" for k in shop], "item": [f"i{k}" for k in item]})
    X["price"] = np.where(rng.random(1500) < 0.1, np.nan, rng.normal(size=1500).round(3))
    X["when"] = pd.to_datetime(rng.integers(19000, 19700, 1500), unit="D")
    X["paid"], X["note"] = rng.choice(["cash", "card", None], 1500), sentences(rng, 1500)
    y = np.sin(shop) + np.cos(item) * X.price.fillna(2) + X.note.str.contains("bal")
    return X, (y + (X.when.dt.day_of_week == 5)).round(4)


def test_a_frame_a_file_and_dask_give_one_model_on_any_threads(orders, cli):
    X, y = orders
    model = regressor().set_params(threads=1).fit(X, y)
    expected = model.predict(X)
    assert validation_score(model, "R^2") > 0.75
    assert_array_equal(regressor().set_params(threads=3).fit(X, y).predict(X), expected)
    parts = dd.from_pandas(X.assign(y=y), 4)
    on_dask = ff.dask.fit(regressor(), parts[list(X)], parts.y)
    assert_array_equal(ff.dask.predict(on_dask, parts).compute(), expected)
    X.assign(y=y).to_csv("d.csv", index=False)
    cli("train d.csv --target y --effort quick --holdout 0 -o m")
    assert_allclose(np.array(cli("predict m d.csv").split()[1:], float), expected, atol=1e-9)
    cli("transform d.csv --model m -o f.npy")
    assert RidgeCV().fit(np.load("f.npy"), expected).score(np.load("f.npy"), expected) > 0.95


def test_c_takes_the_columns_that_the_model_lists(orders, installed, cli):
    X, y = orders[0].drop(columns="note"), orders[1]
    X.assign(y=y).to_csv("d.csv", index=False)
    cli("train d.csv --target y --effort quick -o m")
    model, X = ff.load("m"), X[:50].copy()
    listed = pd.get_dummies(X[["shop", "item", "paid"]], prefix_sep="=").assign(
        **{f"{name} is missing": X[name].isna() for name in ("price", "paid")},
        **{"price": X.price.fillna(0), "when in days": (X.when - pd.Timestamp(0)).dt.days},
    )
    names = json.loads(cli("info m --json"))["columns"]
    rows = listed.reindex(columns=names, fill_value=0).to_numpy(float)
    assert set(listed) <= set(names)
    predict = installed.compile(ROOT / "libmckernel" / "examples" / "predict.c")
    printed = predict("m", input="\n".join(" ".join(map(str, row)) for row in rows))
    assert_array_equal(np.array(printed.split(), float), model.predict(X))
    assert_array_equal(model.predict(rows), model.predict(X))


def test_an_embedding_beside_a_category_and_text(rng):
    vectors, shop, notes = (
        rng.normal(size=(900, 140)),
        rng.integers(30, size=900),
        sentences(rng, 900),
    )
    X = pd.DataFrame({"v": list(vectors), "shop": pd.Categorical(shop), "note": notes})
    y = vectors[:, :20].sum(axis=1) / 4 + np.sin(shop) + X.note.str.contains("bal")
    model = regressor()
    assert score(model, X, y, 700) > 0.85
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@pytest.mark.parametrize("max_fine_phases", [0, 1 << 30])
def test_effects_that_multiply_are_followed_into_the_tail(max_fine_phases, monkeypatch):
    monkeypatch.setattr("fastfood._binding.tables._MAX_FINE_PHASES", max_fine_phases)
    rng = np.random.default_rng(1)
    X = rng.normal(size=(3000, 4))
    rate = np.exp(X[:, 0] + 0.6 * X[:, 1] - 0.5)
    model = ff.AutoRegressor(effort="quick", random_state=0).fit(X[:1000], rng.poisson(rate[:1000]))
    assert "a log link" in model.summary() and model.score(X[1000:], rate[1000:]) > 0.9
