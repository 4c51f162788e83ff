import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import Ridge

import fastfood as ff
from helpers import peak_allocation


def problem(n_rows, noise=0.1):
    rng = np.random.default_rng(n_rows)
    X = rng.normal(size=(n_rows, 3))
    return X, np.sin(2 * X[:, :2]) + X[:, 2:] + noise * rng.normal(size=(n_rows, 2))


def ridge(n_components=100, **options):
    return ff.FastfoodRidge(n_components, **{"sigma": 1.0, "random_state": 0} | options)


@pytest.mark.parametrize("n_rows", [40, 100, 5000])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_equals_ridge_on_the_features(n_rows, fit_intercept):
    X, Y = problem(n_rows)
    model = ridge(alpha=0.1, fit_intercept=fit_intercept).fit(X, Y + 50)
    F = model.feature_map_.transform(X - model.offset_)
    exact = Ridge(0.1, fit_intercept=fit_intercept).fit(F, Y + 50)
    assert_allclose(model.coef_, exact.coef_, atol=1e-7)
    assert_allclose(model.intercept_, exact.intercept_, atol=1e-7)
    assert_allclose(model.predict(X), exact.predict(F), atol=1e-7)


@pytest.mark.parametrize("n_rows", [40, 300])
@pytest.mark.parametrize("alpha", [0.1, "auto"])
def test_uncertainty_equals_bayesian_linear_regression(n_rows, alpha):
    (X, Y), X_new = problem(n_rows), problem(7)[0] * 2
    model = ridge(alpha=alpha).fit(X, Y[:, 0])
    F, F_new = (
        np.column_stack([model.feature_map_.transform(x), np.ones(len(x))]) for x in (X, X_new)
    )
    precision = F.T @ F / model.alpha_ + np.diag([1.0] * 100 + [0.0])
    expected = F_new @ np.linalg.solve(precision, F_new.T)
    if alpha == "auto":
        misfit = np.sum((Y[:, 0] - model.predict(X)) ** 2) / model.alpha_ + np.sum(model.coef_**2)
        freedom = np.trace(np.linalg.solve(precision, F.T @ F)) / model.alpha_ - 1
        expected *= max(misfit / (n_rows - 1), np.sum(model.coef_**2) / freedom)
    assert_allclose(model.predict(X_new, return_cov=True)[1], expected, atol=1e-8)
    assert_allclose(model.predict(X_new, return_std=True)[1] ** 2, np.diag(expected), atol=1e-8)
    draws = model.sample_y(X_new, 20000)
    assert_allclose(np.cov(draws), expected, atol=0.04 * expected.max())
    assert_allclose(draws.mean(axis=1), model.predict(X_new), atol=0.04)


def test_matches_an_exact_gaussian_process():
    (X, Y), X_new = problem(500), problem(200)[0]
    y = (Y[:, 0] - Y[:, 0].mean()) / Y[:, 0].std()
    ours = ridge(32768, alpha=0.1, fit_intercept=False).fit(X, y).predict(X_new, return_std=True)

    def exact(sigma):
        process = GaussianProcessRegressor(RBF(sigma), alpha=0.1, optimizer=None)
        return process.fit(X, y).predict(X_new, return_std=True)

    assert_allclose(ours, exact(1.0), atol=0.05)
    assert abs(np.subtract(ours, exact(1.1))).max() > 0.05


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_partial_fit_equals_fit_across_the_change_of_form(wrap):
    X, Y = problem(400)
    model = ridge(alpha=0.1)
    for end in range(40, 401, 40):
        model.partial_fit(wrap(X[end - 40 : end]), Y[end - 40 : end])
        assert_allclose(
            model.predict(X), ridge(alpha=0.1).fit(X[:end], Y[:end]).predict(X), atol=1e-8
        )


@pytest.mark.parametrize("n_rows", [150, 1000])
@pytest.mark.parametrize("noise", [0.02, 1.0])
def test_auto_alpha_is_near_the_best(n_rows, noise):
    (X, Y), (X_test, Y_test) = problem(n_rows, noise), problem(2000, 0)

    def error(alpha):
        return np.mean((ridge(300, alpha=alpha).fit(X, Y).predict(X_test) - Y_test) ** 2) ** 0.5

    assert error("auto") < 1.15 * min(map(error, np.logspace(-5, 2, 8)))


@pytest.mark.parametrize("alpha", [0, 1e-300, 1e-13, 1e-7, "auto"])
@pytest.mark.parametrize("copies", [2, 20])
def test_tiny_alpha_and_duplicate_rows(alpha, copies):
    X, Y = problem(20, noise=0)
    model = ridge(alpha=alpha).fit(np.tile(X, (copies, 1)), np.tile(Y, (copies, 1)))
    mean, std = model.predict(np.vstack([X, [[30, 30, 30]]]), return_std=True)
    assert_allclose(mean[:-1], Y, atol=1e-4)
    prior = Y[:, 0].std() if alpha == "auto" else 1
    assert std[:-1].max() < 1e-3 and 0.5 < std[-1, 0] / prior < 2


def test_memory_does_not_grow_with_the_rows():
    X, Y = problem(100_000)
    assert peak_allocation(lambda: ridge(256).fit(X, Y)) < 100_000 * 256 * 8 / 5


def test_shapes_for_several_outputs():
    X, Y = problem(30)
    model = ridge().fit(X, Y)
    assert model.predict(X[:5], return_std=True)[1].shape == (5, 2)
    assert model.predict(X[:5], return_cov=True)[1].shape == (5, 5, 2)
    assert model.sample_y(X[:5], 3).shape == (5, 2, 3)
    with pytest.raises(ValueError, match="not both"):
        model.predict(X, return_std=True, return_cov=True)
    with pytest.raises(ValueError, match="1 outputs, but the model has 2"):
        model.partial_fit(X, Y[:, 0])


@pytest.mark.parametrize("n_rows", [40, 400])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_weights_and_an_alpha_for_each_output(n_rows, fit_intercept, rng, tmp_path):
    (X, Y), weights = problem(n_rows), rng.exponential(size=n_rows) * (np.arange(n_rows) % 7 > 0)
    options = {"alpha": np.array([0.01, 3.0]), "fit_intercept": fit_intercept}
    model = ridge(**options).fit(X, Y + 5, weights)
    F = model.feature_map_.transform(X - model.offset_)
    expected = Ridge(**options).fit(F, Y + 5, weights).predict(F)
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, expected, atol=1e-7)
    design = np.column_stack([F, np.ones((n_rows, int(fit_intercept)))])
    for alpha, own in zip(options["alpha"], std.T, strict=True):
        prior = np.diag([1.0] * 100 + [0.0] * fit_intercept)
        covariance = np.linalg.inv(design.T * weights @ design / alpha + prior)
        assert_allclose(own**2, np.sum(design @ covariance * design, axis=1), atol=1e-8)
    ff.save(model, tmp_path / "m", keep_state=True)
    assert_allclose(ff.load(tmp_path / "m").predict(X, return_std=True), (mean, std), atol=1e-12)
    streamed = ridge(**options).partial_fit(X[:20], Y[:20] + 5, weights[:20])
    assert_allclose(
        streamed.partial_fit(X[20:], Y[20:] + 5, weights[20:]).predict(X), mean, atol=1e-7
    )


@pytest.mark.parametrize("alpha", [[1, 2, 3], [1, -1], [[1, 2]]])
def test_a_bad_alpha_for_each_output(alpha):
    with pytest.raises(ValueError, match="alpha"):
        ridge(alpha=alpha).fit(*problem(10))


@pytest.mark.parametrize("n_rows", [150, 600])
def test_automatic_error_bars_are_in_each_output_s_units(n_rows, rng):
    X, grid = rng.uniform(-3, 3, (n_rows, 1)), np.linspace(-3, 3, 30)[:, None]
    y = np.sin(2 * X[:, 0]) + 0.2 * rng.normal(size=n_rows)
    kernel = ConstantKernel() * RBF(0.8, "fixed") + WhiteKernel()
    exact = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y)
    noise = exact.kernel_.k2.noise_level * y.var()
    std = np.sqrt(exact.predict(grid, return_std=True)[1] ** 2 - noise)
    model = ff.FastfoodRidge(512, alpha="auto", sigma=0.8, random_state=0)
    ours = model.fit(X, np.outer(y, [1000, 0.01])).predict(grid, return_std=True)[1]
    assert_allclose(ours, np.outer(std, [1000, 0.01]), rtol=0.09)
