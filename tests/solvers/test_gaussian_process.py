"""The ridge as a Gaussian process: its likelihood, learnt bandwidths and drawn functions."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern, WhiteKernel

import fastfood as ff
from fastfood._solvers.ridge.system import System
from helpers import peak_allocation


def problem(n_rows, seed=0):
    generator = np.random.default_rng(seed)
    X = generator.uniform(-2, 2, (n_rows, 3))
    Y = np.column_stack([np.sin(3 * X[:, 0]) + 0.3 * X[:, 1], 5 * np.cos(X[:, 1])])
    return X, Y + 0.1 * generator.normal(size=Y.shape)


def ridge(n_components=64, **options):
    return ff.FastfoodRidge(n_components, **{"sigma": 1.0, "random_state": 0} | options)


def features(model, X):
    return model.feature_map_.transform(X - model.offset_)


@pytest.mark.parametrize(("n_rows", "alpha"), [(30, 0.05), (200, 0.05), (10, 0), (10, 1e-12)])
def test_the_likelihood_is_that_of_the_exact_process(n_rows, alpha):
    X, Y = problem(n_rows)
    model = ridge(alpha=alpha, fit_intercept=False).fit(X, Y)
    exact = GaussianProcessRegressor(DotProduct(1e-12), alpha=alpha, optimizer=None)
    expected = exact.fit(features(model, X), Y).log_marginal_likelihood_value_
    assert model.log_marginal_likelihood_ == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("n_rows", [30, 200])
@pytest.mark.parametrize("alpha", [0.05, "auto"])
def test_the_likelihood_with_an_intercept_is_the_limit_of_a_wide_prior(n_rows, alpha):
    (X, Y), wide = problem(n_rows), 1e6
    model = ridge(alpha=alpha).fit(X, Y[:, 0])
    F = features(model, X)

    def density(amplitude):
        K = amplitude * (F @ F.T + model.alpha_ * np.eye(n_rows)) + wide
        factor = np.linalg.cholesky(K)
        z = np.linalg.solve(factor, Y[:, 0])
        log_density = (
            multivariate_normal.logpdf(z, np.zeros(n_rows)) - np.log(factor.diagonal()).sum()
        )
        return log_density + np.log(2 * np.pi * wide) / 2

    expected = (
        minimize_scalar(lambda t: -density(np.exp(t)), (-1, 1)).fun
        if alpha == "auto"
        else -density(1)
    )
    assert model.log_marginal_likelihood_ == pytest.approx(-expected, abs=1e-3)


def test_the_likelihood_is_saved_and_follows_further_rows(tmp_path):
    X, Y = problem(100)
    model = ridge(alpha=0.1).fit(X[:80], Y[:80])
    ff.save(model, tmp_path / "m")
    assert ff.load(tmp_path / "m").log_marginal_likelihood_ == model.log_marginal_likelihood_
    resumed = pickle.loads(pickle.dumps(model)).partial_fit(X[80:], Y[80:])
    expected = ridge(alpha=0.1).fit(X, Y).log_marginal_likelihood_
    assert resumed.log_marginal_likelihood_ == pytest.approx(expected)
    assert ridge(alpha=0).fit(X, Y).log_marginal_likelihood_ == -np.inf


def test_learnt_bandwidths_are_as_good_as_the_exact_process_s_in_any_units():
    (X, Y), (X_new, Y_new), units = problem(150), problem(300, 1), np.array([1e-4, 1, 1e6])
    kernel = ConstantKernel() * Matern(np.ones(3), (0.01, 1e9), nu=2.5) + WhiteKernel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the useless column's scale has no bound
        exact = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, Y[:, 0])
    model = ridge(1024, sigma="learn", kernel="matern", nu=2.5).fit(X * units + 7, 1e3 * Y[:, 0])
    ours = model.sigma_ / units
    assert ours[2] > ours[1] > 4 * ours[0]
    assert_allclose(ours, clone(model).fit(X, Y[:, 0]).sigma_, rtol=0.01)
    fixed = ConstantKernel() * Matern(ours, "fixed", nu=2.5) + WhiteKernel()
    on_ours = GaussianProcessRegressor(fixed, normalize_y=True).fit(X, Y[:, 0])
    assert on_ours.log_marginal_likelihood_value_ > exact.log_marginal_likelihood_value_ - 4
    errors = [
        np.std(p - Y_new[:, 0])
        for p in (model.predict(X_new * units + 7) / 1e3, exact.predict(X_new))
    ]
    assert errors[0] < 1.1 * errors[1]


def test_learning_takes_every_kind_of_data():
    X, Y = problem(80)
    X[:, 2] = 4
    expected = ridge(sigma="learn", threads=1).fit(X, Y).sigma_
    assert_allclose(ridge(sigma="learn").fit(sparse.csr_array(X), Y).sigma_, expected, rtol=0.01)
    on_dask = ff.dask.fit(ridge(sigma="learn"), da.from_array(X, (30, 3)), Y)
    assert_allclose(on_dask.sigma_, expected, rtol=0.01)
    assert ridge(sigma="learn", alpha=0.5).fit(X, Y).alpha_ == 0.5
    assert ridge(sigma="learn").fit(X, np.ones(80)).predict(X[:1]) == pytest.approx(1)
    with pytest.raises(ValueError, match="up to 2,048 columns"):
        ridge(sigma="learn").fit(np.ones((3, 2049)), Y[:3])
    with pytest.raises(ValueError, match="a number or 'median', got 'learn'"):
        ff.FastfoodRegressor(sigma="learn").fit(X, Y)


@pytest.mark.parametrize(("n_rows", "alpha"), [(20, 0.1), (100, [0.1, 2]), (20, 0), (100, "auto")])
def test_functions_have_the_posterior_s_moments(n_rows, alpha):
    (X, Y), X_new = problem(n_rows), 1.5 * problem(5, 1)[0]
    model = ridge(33, alpha=alpha).fit(X, Y)
    values = model.sample_functions(20000, random_state=0)(X_new)
    mean, covariance = model.predict(X_new, return_cov=True)
    for k in range(2):
        unit = covariance[..., k].max()
        assert_allclose(np.cov(values[:, k]), covariance[..., k], atol=0.04 * unit)
        assert_allclose(values[:, k].mean(axis=1), mean[:, k], atol=0.03 * unit**0.5)
    assert abs(np.corrcoef(values[0])[0, 1]) < 0.03


@pytest.mark.parametrize("n_components", [1, 64, 65])
def test_gradients_equal_differences(n_components):
    (X, Y), step = problem(50), 1e-6 * np.eye(3)
    model = ridge(n_components, sigma=[0.5, 1, 3], kernel="matern", alpha=0.1).fit(X, Y)
    f = model.sample_functions(3, random_state=0)
    differences = np.stack([(f(X + h) - f(X - h)) / 2e-6 for h in step], axis=-1)
    assert_allclose(f.gradient(X), differences, atol=1e-6)
    assert model.fit(X, Y[:, 0]).sample_functions(4).gradient(X).shape == (50, 4, 3)


def test_a_function_stays_the_same():
    X, Y = problem(300)
    model = ridge(alpha=0.1).fit(X[:100], Y[:100, 0])
    f = model.sample_functions(2, random_state=3)
    values = f(X)
    assert_array_equal(model.sample_y(X, 2, random_state=3), values)
    model.partial_fit(X[100:], Y[100:, 0]).predict(X)
    assert_array_equal(f(X[7:8]), values[7:8])
    assert_array_equal(pickle.loads(pickle.dumps(f))(X[::-1]), values[::-1])


def test_bad_input_to_functions(tmp_path):
    X, Y = problem(30)
    with pytest.raises(NotFittedError):
        ridge().sample_functions(1)
    model = ridge().fit(X, Y)
    with pytest.raises(ValueError, match="n must be"):
        model.sample_functions(0)
    f = model.sample_functions(1)
    for call in (f, f.gradient):
        with pytest.raises(ValueError, match="2 features"):
            call(X[:, :2])
        with pytest.raises(ValueError, match="NaN"):
            call(X * np.nan)
    ff.save(model, tmp_path / "m")
    with pytest.raises(ValueError, match="keep_state=True"):
        ff.load(tmp_path / "m").sample_functions(1)


def test_sample_y_takes_memory_in_proportion_to_the_rows():
    (X, Y), many = problem(100), problem(20000)[0]
    model = ridge().fit(X, Y[:, 0])
    assert peak_allocation(lambda: model.sample_y(many)) < 5e6


@pytest.mark.parametrize("n_rows", [5, 90, 300])
@pytest.mark.parametrize("options", [{"alpha": [0.1, 2]}, {"alpha": 0.01, "fit_intercept": False}])
def test_rows_added_between_draws_equal_a_fit(n_rows, options, rng):
    (X, Y), weights = problem(n_rows + 9), rng.integers(3, size=n_rows + 9) + 0.0
    weights[:n_rows] = 1
    model = ridge(100, **options).fit(X[:n_rows], Y[:n_rows])
    for cut in np.split(n_rows + np.arange(9), [1, 2, 5, 8]):
        model.sample_functions(1)
        model.partial_fit(X[cut], Y[cut], weights[cut])
    whole = ridge(100, **options).fit(X[:n_rows], Y[:n_rows])
    whole.partial_fit(X[n_rows:], Y[n_rows:], weights[n_rows:])
    assert_allclose(model.predict(X, return_std=True), whole.predict(X, return_std=True), atol=1e-8)
    assert model.log_marginal_likelihood_ == pytest.approx(whole.log_marginal_likelihood_)


@pytest.mark.parametrize(("n_rows", "alpha"), [(90, 0.1), (300, 0.1), (300, "auto")])
def test_a_row_added_between_draws_is_not_factorised_afresh(n_rows, alpha, monkeypatch):
    X, Y = problem(n_rows + 40)
    model = ridge(100, alpha=alpha).fit(X[:n_rows], Y[:n_rows])
    made, make = [], System.matrix
    monkeypatch.setattr(System, "matrix", lambda self: made.append(1) or make(self))
    for row in range(n_rows, n_rows + 40):
        model.sample_functions(1)
        model.partial_fit(X[[row]], Y[[row]])
    assert len(made) <= (5 if alpha == "auto" else 2)
    assert model.alpha_ == pytest.approx(ridge(100, alpha=alpha).fit(X, Y).alpha_, rel=0.4)


@pytest.mark.parametrize("flaw", ["a fast wave", "a far row"])
def test_learnt_bandwidths_are_not_misled(flaw, rng):
    X, new = rng.uniform(0, 10, (2, 300, 1))
    speed = 2 * np.pi if flaw == "a fast wave" else 1
    y = np.sin(speed * X[:, 0]) + rng.normal(0, 0.05, 300)
    X[0] = 999 if flaw == "a far row" else X[0]
    ridge = ff.FastfoodRidge(256, sigma="learn", random_state=0).fit(X, y)
    assert np.std(ridge.predict(new) - np.sin(speed * new[:, 0])) < 0.03


def test_each_output_has_its_own_noise(rng):
    X = rng.uniform(-2, 2, (300, 2))
    Y = np.sin(2 * X) + rng.normal(size=(300, 2)) * [0.005, 1.0]
    ridge = ff.FastfoodRidge(256, sigma=1.0, alpha="auto", random_state=0)
    alone, both = ridge.fit(X, Y[:, 0]).predict(X, True), ridge.fit(X, Y).predict(X, True)
    assert_allclose(both[0][:, 0], alone[0], atol=0.003)
    assert_allclose(both[1][:, 0], alone[1], rtol=0.5)
    assert ridge.alpha_[1] > 1e3 * ridge.alpha_[0]


def test_weights_that_are_not_counts_are_warned_of(rng):
    X = rng.normal(size=(30, 1))
    with pytest.warns(UserWarning, match="scale the weights"):
        ff.FastfoodRidge(32, alpha="auto").fit(X, X[:, 0], rng.uniform(10, 99, 30))
