"""The SGD classifier and regressor."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit, softmax
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

import fastfood as ff
from fastfood import _binding
from fastfood._estimators.base import fitted_of
from fastfood._maps.feature_map import native_of


def classifier(n_components=1024, **options):
    return ff.FastfoodClassifier(n_components, **{"random_state": 0, "max_iter": 10} | options)


def regressor(n_components=1024, **options):
    return ff.FastfoodRegressor(n_components, **{"random_state": 0} | options)


SLOPES = {
    "log_loss": lambda s, t: (softmax(s, axis=1) if s.shape[1] > 1 else expit(s)) - t,
    "hinge": lambda s, t: (1 - 2 * t) * ((2 * t - 1) * s < 1),
    "squared_error": lambda s, t: s - t,
    "huber": lambda s, t: np.clip(s - t, -0.3, 0.3),
}


@pytest.mark.every_isa
@pytest.mark.parametrize("loss", list(SLOPES))
@pytest.mark.parametrize("n_outputs", [1, 3, 7, 9])
def test_a_pass_equals_sgd_in_numpy(loss, n_outputs, rng):
    fm, X, weights = ff.rbf(40, 2101, sigma=6), rng.normal(size=(90, 40)), rng.uniform(0, 2, 90)
    labels = rng.integers(max(2, n_outputs), size=90, dtype=np.int32)
    targets = np.eye(max(2, n_outputs))[labels][:, -n_outputs:].copy()
    model, order = _binding.MapModel.create(native_of(fm), n_outputs, loss), rng.permutation(90)
    settings = {"first_rate": 0.05, "last_rate": 0.01, "alpha": 0.02, "huber_epsilon": 0.3}
    given = labels if loss in ("log_loss", "hinge") else targets
    model.train(X, given, weights, order, False, batch_size=17, **settings)

    W, F = np.zeros((n_outputs, 2101)), fm.transform(X)
    for start in range(0, 90, 17):
        batch, rate = order[start : start + 17], 0.05 - 0.04 * start / 90
        slopes = SLOPES[loss](F[batch] @ W.T, targets[batch]) * weights[batch, None]
        W = W / (1 + rate * 0.02 * len(batch)) - rate * slopes.T @ F[batch]
    assert_allclose(model.weights()[0], W, atol=2e-7)


def test_it_converges_to_logistic_regression():
    X, y = datasets.make_blobs(300, centers=3, cluster_std=4, random_state=0)
    model = classifier(128, alpha=1e-2, learning_rate=0.05, max_iter=1500).fit(X, y)
    F = model.feature_map_.transform(X - model.offset_)
    exact = LogisticRegression(C=1 / (1e-2 * 300), tol=1e-8, max_iter=1000).fit(F, y)
    assert_allclose(model.predict_proba(X), exact.predict_proba(F), atol=0.01)
    assert_allclose(F @ model.coef_.T + model.intercept_, model.decision_function(X), atol=1e-5)


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
def test_defaults_rival_an_exact_svm(loss, digits):
    X, X_test, y, y_test = digits
    model = ff.FastfoodClassifier(loss=loss, random_state=0)
    assert model.fit(X, y).score(X_test, y_test) > SVC().fit(X, y).score(X_test, y_test) - 0.012
    assert cross_val_score(model, *datasets.load_iris(return_X_y=True), cv=3).mean() > 0.95


@pytest.mark.parametrize("kernel", ["rbf_matern", "matern"])
def test_other_kernels_need_no_tuning(kernel, digits):
    X, X_test, y, y_test = digits
    assert classifier(2048, kernel=kernel).fit(X, y).score(X_test, y_test) > 0.96


def test_threads_cache_and_container_do_not_change_the_model(digits):
    X, _, y, _ = digits
    expected = classifier(2049, max_iter=3, threads=1, cache_size=0).fit(X, y).coef_
    assert_array_equal(classifier(2049, max_iter=3, threads=3).fit(X, y).coef_, expected)
    for other in (sparse.csr_array(X), pd.DataFrame(X), np.asfortranarray(X)):
        assert_array_equal(classifier(2049, max_iter=3, cache_size=0).fit(other, y).coef_, expected)


@pytest.mark.parametrize(
    "labels",
    [
        ["b", "a"],
        [True, False],
        [-5, 10**12],
        [2.0, 1.0],
        [b"x", b"y"],
        np.array(["2020", "2021"], "M8[D]"),
    ],
)
def test_any_label_type(labels):
    y = np.repeat(labels, 5)
    assert_array_equal(
        classifier(64).fit(np.arange(10)[:, None], y).predict([[0], [9]]), y[[0, 9]], strict=True
    )


def test_a_column_of_timestamps_keeps_its_digits(rng):
    X, y = datasets.make_circles(400, noise=0.05, factor=0.5, random_state=0)
    shifted = X + np.array([1.7e9, 0])
    assert classifier().fit(shifted, y).score(shifted, y) > 0.99
    assert_allclose(
        classifier(sigma=0.5).fit(shifted, y).predict_proba(shifted),
        classifier(sigma=0.5).fit(X, y).predict_proba(X),
        atol=1e-3,
    )


def test_weights_decide_a_tie():
    X, y = np.repeat([[0.0], [1.0]], 200, axis=0), np.tile(["a", "b"], 200)
    by_class = classifier(64, class_weight={"b": 3}, max_iter=100).fit(X, y)
    by_row = classifier(64, max_iter=100).fit(X, y, sample_weight=1 + 2 * (y == "b"))
    assert_allclose(by_class.predict_proba(X)[:, 1], 0.75, atol=0.04)
    assert_array_equal(by_class.coef_, by_row.coef_)
    balanced = classifier(64, class_weight="balanced", max_iter=100).fit(X, np.arange(400) % 5 == 0)
    assert_allclose(balanced.predict_proba(X), 0.5, atol=0.05)


def test_early_stopping_keeps_the_best_epoch(digits):
    X, X_test, y, y_test = digits
    model = classifier(max_iter=500, early_stopping=True, n_iter_no_change=3).fit(X, y)
    assert 3 < model.n_iter_ == len(model.validation_scores_) < 50
    assert model.score(X_test, y_test) > 0.93
    X, y = datasets.make_friedman1(500, noise=3, random_state=0)
    assert regressor(max_iter=500, early_stopping=True).fit(X, y).n_iter_ < 100


@pytest.mark.parametrize("first_rows", [1, 100])
def test_partial_fit_learns_and_keeps_its_map(first_rows, digits):
    X, X_test, y, y_test = digits
    model = classifier(random_state=np.random.RandomState(0))
    model.partial_fit(X[:first_rows], y[:first_rows], classes=range(10))
    before = model.feature_map_.transform(X[0] - model.offset_)
    for rows in np.array_split(np.arange(len(X)), 14) * 8:
        model.partial_fit(X[rows], y[rows])
    assert_array_equal(model.feature_map_.transform(X[0] - model.offset_), before)
    assert model.score(X_test, y_test) > 0.94


def test_a_refused_call_loses_nothing(digits):
    X, _, y, _ = digits
    model = classifier().fit(X, y)
    before, spoilt = model.decision_function(X), X.copy()
    spoilt[-1, 3] = np.nan
    for call, message in [
        (lambda: model.partial_fit(spoilt, y), "NaN at row 1346, column 3"),
        (lambda: model.fit(spoilt[:, :9], y), "NaN at row 1346, column 3"),
        (lambda: model.partial_fit(X, y + 1), "label 10"),
        (lambda: model.fit(X, y * 0), "at least two classes"),
        (lambda: model.fit(X, y, sample_weight=-y), "sample_weight"),
        (lambda: model.fit(X[:2], [None, "a"]), "missing label"),
        (lambda: model.set_params(learning_rate=1e9).partial_fit(X, y), "diverged"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
        assert_array_equal(model.decision_function(X), before)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_probabilities_survive_extreme_scores(n_classes, digits):
    X, _, y, _ = digits
    model = classifier(64).fit(X, y % n_classes)
    weights, bias = fitted_of(model).native.weights()
    fitted_of(model).native.set_weights(weights * 1e30, bias, 1)
    assert abs(model.decision_function(X)).max() > 1e29
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_a_diverging_fit_says_so(digits):
    X, _, y, _ = digits
    for model in (regressor(learning_rate=100.0), classifier(learning_rate=1e30)):
        with pytest.raises(ValueError, match="diverged"):
            model.fit(X, y)
    with pytest.warns(ConvergenceWarning, match="diverged"):
        classifier(learning_rate=300.0, max_iter=1).fit(X, y)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 1), (1e40, -1e41)])
def test_the_regressor_ignores_the_units_of_y(scale, offset):
    X, y = datasets.make_friedman1(1500, noise=0.5, random_state=0)
    Y = np.column_stack([y * scale + offset, X[:, 0] ** 2])
    assert regressor().fit(X[:1000], Y[:1000]).score(X[1000:], Y[1000:]) > 0.93


@pytest.mark.parametrize("loss", ["squared_error", "huber"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_stream_may_start_with_one_row(loss, unit, rng):
    X = rng.uniform(-3, 3, (4000, 1))
    y = unit * (2 + np.sin(X[:, 0]))
    model = regressor(256, sigma=1.0, loss=loss).partial_fit(X[:1], y[:1])
    assert model.partial_fit(X, y).score(X, y) > 0.98


def test_the_regressor_does_not_fit_noise():
    assert (
        cross_val_score(regressor(), *datasets.load_diabetes(return_X_y=True), cv=3).mean() > 0.45
    )


def test_huber_loss_resists_outliers(rng):
    X = rng.uniform(-3, 3, (2000, 1))
    truth = np.sin(X[:, 0])
    y = truth + 1000 * (rng.random(2000) < 0.05)
    assert regressor(256, loss="huber").fit(X, y).score(X, truth) > 0.99
    assert regressor(256).fit(X, y).score(X, truth) < 0


def test_the_regressor_streams_rows_that_spread_out(rng):
    model, X = regressor(256, sigma=1.0), rng.uniform(-3, 3, (20000, 1))
    model.partial_fit(X[:50] / 100, np.sin(X[:50, 0] / 100))
    for part in np.split(X, 100):
        model.partial_fit(part, np.sin(part[:, 0]))
    assert model.score(X, np.sin(X[:, 0])) > 0.99


@pytest.mark.parametrize("make", [classifier, regressor])
def test_a_warm_start_goes_on_from_the_fitted_model(make, digits):
    X, _, y, _ = digits
    model = make(max_iter=1, warm_start=True, random_state=None).fit(X, y)
    features, first_loss = model.feature_map_.transform(X[0] - model.offset_), model.loss_curve_[0]
    for _ in range(4):
        model.fit(X[:900], y[:900])
    assert_array_equal(model.feature_map_.transform(X[0] - model.offset_), features)
    assert model.loss_curve_[-1] < first_loss / 2
    before = model.predict(X)
    for changes in ({"n_components": 64}, {"n_components": 1024, "sigma": 9.0}):
        with pytest.raises(ValueError, match="changed.*warm_start"):
            model.set_params(**changes).fit(X, y)
    assert_array_equal(model.predict(X), before)
    assert model.set_params(warm_start=False).fit(X, y).sigma_ == 9


def test_huber_learns_a_target_that_is_mostly_one_value(rng):
    X = rng.normal(size=(3000, 2))
    y = 10 * np.maximum(0, X[:, 0] - 1.2) + 0.001 * rng.normal(size=3000)
    model = ff.FastfoodRegressor(512, loss="huber", random_state=0).fit(X[:2000], y[:2000])
    assert model.score(X[2000:], y[2000:]) > 0.9


@pytest.mark.parametrize("first", [0.0, 1e7])
def test_a_huber_stream_outlives_its_first_row(first, rng):
    X = rng.normal(size=(2500, 2))
    y = np.append(first, 500 * np.sin(X[1:, 0]))
    model = ff.FastfoodRegressor(256, sigma=1.0, loss="huber", random_state=0)
    model = pickle.loads(pickle.dumps(model.partial_fit(X[:1], y[:1])))
    for rows in np.split(np.arange(1, 2000), [*range(1, 90), *range(90, 1990, 20)]):
        model.partial_fit(X[rows], y[rows])
    assert model.score(X[2000:], y[2000:]) > 0.97


def test_counts_as_weights_train_as_well_as_repeated_rows(rng):
    X = np.round(2 * rng.normal(size=(20000, 2)) ** 3) / 2
    X = X[(abs(X) < 6).all(axis=1)]
    rows, counts = np.unique(X, axis=0, return_counts=True)
    model, y = ff.FastfoodRegressor(512, sigma=1.0, random_state=0), np.sin(rows).sum(axis=1)
    repeated = model.fit(X, np.sin(X).sum(axis=1)).score(rows, y)
    assert model.fit(rows, y, counts).score(rows, y) > repeated - 0.02


@pytest.mark.parametrize("cls", [ff.FastfoodRegressor, ff.FastfoodRidge])
def test_a_row_of_no_weight_sets_nothing(cls, rng):
    X = np.vstack([rng.normal(size=(200, 3)), np.full((1, 3), -9999)])
    masked = cls(64, random_state=0).fit(X, X[:, 0], np.append(np.ones(200), 0))
    plain = cls(64, random_state=0).fit(X[:-1], X[:-1, 0])
    assert_allclose([masked.sigma_, *masked.offset_], [plain.sigma_, *plain.offset_])


@pytest.mark.parametrize("cls", [ff.FastfoodRegressor, ff.FastfoodRidge])
def test_a_bandwidth_from_a_few_rows_is_warned_of(cls, rng, recwarn):
    X = rng.normal(size=(50, 3))
    cls(16, sigma=1.0).partial_fit(X[:1], [1.0])
    cls(16).partial_fit(X, X[:, 0]).partial_fit(X[:1], [1.0])
    assert not recwarn
    with pytest.warns(UserWarning, match="set sigma"):
        cls(16).partial_fit(X[:3], X[:3, 0])


def test_continuous_objects_are_not_classes():
    with pytest.raises(ValueError, match="Unknown label type"):
        ff.FastfoodClassifier(16).fit(np.eye(3), np.array([1, 0.5, 2.5], object))


def test_a_long_pass_is_the_same_as_its_team_changes(rng):
    """On fewer than six free CPUs, threads leave the team and rejoin it."""
    X, labels = rng.random((40_000, 4), "f4"), rng.integers(3, size=40_000, dtype="i4")
    scores = []
    for threads in (1, 6):
        model = _binding.MapModel.create(native_of(ff.rbf(4, 16384)), 3, "hinge")
        options = {"batch_size": 64, "first_rate": 0.01, "alpha": 1e-5, "threads": threads}
        loss = model.train(X, labels, None, np.arange(len(X)), False, **options)
        model.predict(X[:5], out := np.empty((5, 3)), 1)
        scores.append([loss, *out.ravel()])
    assert scores[0] == scores[1] and len(set(scores[0])) == 16


@pytest.mark.parametrize("is_stream", [False, True])
def test_a_few_far_rows_do_not_make_a_wide_kernel_diverge(is_stream, rng):
    X = rng.normal(size=(6000, 4))
    X[::1500] = 300 * rng.normal(size=(4, 4))
    y = np.tanh(X[:, 0] / 3)
    model = ff.FastfoodRegressor(256, sigma=12.0, random_state=0)
    for _ in range(20 if is_stream else 1):
        (model.partial_fit if is_stream else model.fit)(X, y)
    assert model.score(X, y) > 0.95
