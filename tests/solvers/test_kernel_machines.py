"""KernelRegressor and KernelClassifier: what they learn, and that they are what they claim."""

import pickle
import signal
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_friedman1
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import log_loss

import fastfood as ff
from fastfood._solvers.exact import features, settings, tree
from helpers import peak_allocation


def regressor(**arguments):
    return ff.KernelRegressor(**{"random_state": 0, "threads": 1} | arguments)


def classifier(**arguments):
    return ff.KernelClassifier(**{"random_state": 0, "threads": 1} | arguments)


def wave(X):
    return np.sin(2 * X[:, 0]) * np.cos(X[:, 1])


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def differences(function, X, step=1e-5):
    moves = step * np.eye(X.shape[1])
    return np.stack([(function(X + m) - function(X - m)) / (2 * step) for m in moves], axis=-1)


@pytest.fixture
def small_cells(monkeypatch):
    monkeypatch.setattr(tree, "CELL_ROWS", 100)


@pytest.fixture
def few_features(monkeypatch):
    monkeypatch.setattr(features, "_N_COMPONENTS", 2048)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, np.inf])
@pytest.mark.parametrize("width", [1, 7, 70])
def test_a_given_kernel_is_scikit_learns_process(nu, width, rng):
    X, new = rng.normal(5, 1, (2, 130, width))
    Y, sigma = 30 * rng.normal(size=(130, 2)), width**0.5 * rng.uniform(1, 2, width)
    given = {"sigma": sigma, "alpha": 0.01, "fit_intercept": False}
    ours = regressor(kernel="matern", nu=nu, **given).fit(X, Y)
    theirs = GaussianProcessRegressor(Matern(sigma, "fixed", nu), alpha=0.01).fit(X, Y)
    assert_allclose(ours.predict(new, True), theirs.predict(new, True), rtol=1e-7, atol=1e-8)
    assert_allclose(ff.kernels.Matern(sigma, nu)(X, new), theirs.kernel_(X, new), atol=1e-14)


@pytest.mark.parametrize("n_rows", [1200, 2700])  # refined from float32; and in blocks too
def test_a_given_kernel_is_kernel_ridge(n_rows, rng):
    X, weights = rng.normal(size=(n_rows, 4)), rng.uniform(0.5, 2, n_rows)
    y = wave(X) + rng.normal(size=n_rows)
    theirs = KernelRidge(0.1, kernel="rbf", gamma=1 / (4 * X.var())).fit(X, y, weights)
    ours = regressor(gamma="scale", alpha=0.1, fit_intercept=False).fit(X, y, weights)
    assert_allclose(ours.predict(X[:50] + 0.1), theirs.predict(X[:50] + 0.1), atol=1e-8)


def test_the_intercept_has_a_flat_prior_and_known_noise_is_in_ys_units(rng):
    X, errors = rng.normal(size=(40, 2)), rng.uniform(0.1, 1, 40)
    y = 7 + 3 * wave(X)
    kernel = RBF(1.3, "fixed") + ConstantKernel(1e7, "fixed")
    theirs = GaussianProcessRegressor(kernel, alpha=0.02 + errors**2).fit(X, y)
    ours = regressor(sigma=1.3, alpha=0.02).fit(X, y, noise_std=errors)
    assert_allclose(ours.predict(3 * X, True), theirs.predict(3 * X, True), atol=1e-5)


def test_the_data_chooses_the_metric(rng):
    X, new = rng.normal(size=(2, 400, 6))
    truths = {
        "scalar": lambda X: np.cos(np.linalg.norm(X, axis=1)),
        "diagonal": lambda X: np.cos(2 * np.hypot(X[:, 0], X[:, 1])),
        "full": lambda X: np.sin(X.sum(axis=1)),
    }
    units = 10.0 ** np.arange(-3, 3)
    for metric, truth in truths.items():
        model = regressor().fit(X * units, truth(X) + rng.normal(0, 0.1, 400))
        assert model.metric_ == metric or (metric, model.metric_) == ("diagonal", "full")
        assert rms(model.predict(new * units) - truth(new)) < 0.2
        if metric == "diagonal":
            assert model.feature_importances_[:2].sum() > 0.97


@pytest.mark.parametrize("flaw", ["copies", "constant", "placeholder", "wild targets", "offset"])
def test_flaws_do_not_mislead_the_search(flaw, rng):
    X, new = rng.uniform(-2, 2, (2, 400, 3))
    y = wave(X) + rng.normal(0, 0.1, 400)
    if flaw == "copies":
        X, y = np.tile(X, (10, 1)), np.tile(y, 10)
    X[:, 2] = 4 if flaw == "constant" else X[:, 2]
    if flaw == "placeholder":
        X[:20, 0] = 999
    if flaw == "wild targets":
        X[:2], y[:2] = [[9, 9, 0], [-9, 9, 0]], [300, -300]
    offset = 1e9 if flaw == "offset" else 0
    model = regressor().fit(X + offset, y)
    assert rms(model.predict(new + offset) - wave(new)) < (0.2 if flaw == "wild targets" else 0.05)
    if flaw == "copies":
        assert_allclose([model.noise_std_, model.validation_scores_["rmse"]], 0.1, rtol=0.2)


@pytest.mark.parametrize("n_rows", [150, 700])
def test_each_output_has_its_own_noise_and_honest_intervals(n_rows, rng):
    def sample(count):
        X = rng.uniform(-2, 2, (count, 2))
        return X, wave(X)[:, None] * [1, 1000] + rng.normal(size=(count, 2)) * [0.02, 400]

    model, (X, Y) = regressor().fit(*sample(n_rows)), sample(2000)
    assert_allclose(model.noise_std_, [0.02, 400], rtol=0.25)
    low, high = np.moveaxis(model.predict_interval(X), -1, 0)
    assert_allclose(np.mean((low < Y) & (high > Y), axis=0), 0.9, atol=0.06)
    assert_allclose(model.validation_scores_["rmse"], rms(model.predict(X) - Y).mean(), rtol=0.15)
    widths = [np.ptp(model.predict_interval(X[:1], c)[0, 0]) for c in (0.1, 0.9, 0.99, 0.9999)]
    assert np.all(np.diff(widths) > 0)


def test_known_noise_discounts_rows_and_keeps_error_bars_honest(rng):
    X, new = rng.uniform(0, 10, (120, 1)), np.linspace(0, 10, 300)[:, None]
    errors = np.where(np.arange(120) % 3, 20.0, 0.5)
    y = 10 * np.sin(X[:, 0]) + errors * rng.normal(size=120)
    model = regressor().fit(X, y, noise_std=errors)
    mean, std = model.predict(new, return_std=True)
    misses = mean - 10 * np.sin(new[:, 0])
    assert rms(misses) < 0.5 and 0.4 < rms(misses / std) < 1.7 and model.noise_std_ < 0.5


def test_repeats_on_a_grid_are_learnt_as_repeats(rng):
    X = rng.integers(2, size=(2000, 2))
    is_odd = X.sum(axis=1) == 1
    model = regressor().fit(X, is_odd + rng.normal(0, 0.3, 2000))
    assert_allclose([model.noise_std_, model.validation_scores_["rmse"]], 0.3, rtol=0.1)
    model = classifier().fit(X, is_odd ^ (rng.random(2000) < 0.1))
    assert_allclose(model.predict_proba([[0, 1], [1, 1]])[:, 1], [0.9, 0.1], atol=0.04)


@pytest.mark.parametrize("metric", ["diagonal", "full"])
def test_cells_blend_smoothly_and_lose_little(metric, small_cells, rng):
    X = rng.uniform(-2, 2, (700, 2))
    Y = wave(X)[:, None] * [1, -5] + rng.normal(size=(700, 2)) * [0.03, 1]
    model = regressor(solver="local", metric=metric, kernel="rbf").fit(X, Y)
    assert model.solver_ == "local" and rms(model.predict(X)[:, 0] - wave(X)) < 0.015
    line = np.linspace([-2, -1.7], [2, 1.9], 3001)
    values = model.predict(line, return_std=True)
    gradients = model.gradient(line, return_std=True)
    for value, gradient in zip(values, gradients, strict=True):
        slopes = gradient @ (line[1] - line[0])  # a jump in either would break the trapezium rule
        steps = np.diff(value, axis=0)
        assert_allclose((slopes[1:] + slopes[:-1]) / 2, steps, atol=0.01 * abs(steps).max())


def test_no_result_depends_on_the_threads_or_on_other_rows(small_cells):
    X, y = make_friedman1(500, 5, random_state=0)
    one, two = (regressor(solver="local", metric="diagonal", threads=k).fit(X, y) for k in (1, 2))
    assert_array_equal(one.predict(X, True), two.predict(X, True))
    assert_array_equal(one.predict(X)[7:9], one.predict(X[7:9]))


@pytest.mark.parametrize("solver", ["cholesky", "fastfood"])
@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, np.inf])
def test_gradients_match_differences(solver, nu, few_features, rng):
    X, new = rng.normal(size=(60, 3)) * [1, 2, 30], rng.normal(size=(5, 3))
    given = {"kernel": "matern", "nu": nu, "sigma": [1, 2, 40], "alpha": 0.1, "solver": solver}
    model = regressor(**given).fit(X, 9 * wave(X))
    of_mean, of_std = model.gradient(new, return_std=True)
    assert_allclose(of_std, differences(lambda x: model.predict(x, True)[1], new), atol=1e-6)
    if solver == "cholesky" or nu == np.inf:  # float32 features cannot show a rough one's
        step, tolerance = (1e-5, 1e-6) if solver == "cholesky" else (1e-2, 1e-2)
        assert_allclose(of_mean, differences(model.predict, new, step), atol=tolerance)


def test_probabilities_are_calibrated(rng):
    X = rng.normal(size=(5000, 3))
    truth = np.exp(np.c_[2 * wave(X), X[:, 0], np.full(5000, -1)])
    truth /= truth.sum(axis=1, keepdims=True)
    y = np.array(["a", "b", "c"])[(rng.random((5000, 1)) > truth.cumsum(axis=1)).sum(axis=1)]
    model = classifier(metric="scalar").fit(X[:1000], y[:1000])
    loss = log_loss(y[1000:], model.predict_proba(X[1000:]))
    assert loss < 1.07 * log_loss(y[1000:], truth[1000:])
    assert_allclose(model.validation_scores_["log_loss"], loss, rtol=0.06)
    balanced = classifier(metric="scalar", class_weight="balanced").fit(X[:1000], y[:1000])
    assert np.mean(balanced.predict(X) == "c") > 3 * np.mean(model.predict(X) == "c")


def test_sparse_rows_stay_sparse_and_equal_dense_ones(rng):
    X = sparse.random(200, 100, 0.1, "csr", random_state=0)
    y, given = rng.normal(size=200), {"sigma": rng.uniform(1, 3, 100), "alpha": 0.1}
    ours, dense = regressor(**given).fit(X, y), regressor(**given).fit(X.toarray(), y)
    for new in (2 * X[:9], 2 * X[:9].toarray()):
        assert_allclose(ours.predict(new, True), dense.predict(new, True), atol=1e-9)
        assert_allclose(ours.gradient(new, True), dense.gradient(new, True), atol=1e-9)
    words = rng.integers(200_000, size=(250, 8))
    words[:, 0] = rng.integers(2, size=250)
    X = sparse.csr_array((np.ones(2000), words.ravel(), np.arange(0, 2001, 8)), (250, 200_000))
    model = classifier()
    assert peak_allocation(lambda: model.fit(X[:200], words[:200, 0])) < 100e6  # dense, 320 MB
    assert model.score(X[200:], words[200:, 0]) == 1


def test_the_shape_chooses_the_solver(monkeypatch, small_cells, few_features, digits, rng):
    monkeypatch.setattr(settings, "_MAX_NARROW_ROWS", 300)
    monkeypatch.setattr(settings, "_MAX_WIDE_ROWS", 300)
    X, X_test, y, y_test = digits
    X, X_test = np.tile(X, 2), np.tile(X_test, 2)
    narrow = classifier(metric="scalar").fit(X[:, :64], y)
    wide = classifier(metric="scalar").fit(X, y)
    assert (narrow.solver_, wide.solver_) == ("local", "fastfood")
    assert min(narrow.score(X_test[:, :64], y_test), wide.score(X_test, y_test)) > 0.96
    assert log_loss(y_test, wide.predict_proba(X_test)) < 0.15
    hidden = rng.uniform(-2, 2, (1000, 2))  # with no noise, which SGD cannot follow as closely
    model = regressor(metric="scalar").fit(hidden @ rng.normal(size=(2, 70)), wave(hidden))
    assert model.solver_ == "local" and model.validation_scores_["rmse"] < 0.01


@pytest.mark.parametrize("solver", ["cholesky", "local", "fastfood"])
def test_saving_and_pickling_keep_everything(solver, small_cells, few_features, workdir, rng):
    X = pd.DataFrame(rng.normal(size=(250, 2)), columns=["a", "b"])
    Y = wave(X.to_numpy())[:, None] + rng.normal(size=(250, 2)) * [0.05, 1]
    arguments = {"solver": solver, "metric": "scalar", "kernel": "rbf"}
    values, labels = regressor(**arguments).fit(X, Y), classifier(**arguments).fit(X, Y[:, 0] > 0)
    for model, methods in (
        (values, ["predict", "predict_interval", "gradient"]),
        (labels, ["predict", "predict_proba"]),
    ):
        ff.save(model, "m.mck")
        for copy in (ff.load("m.mck"), pickle.loads(pickle.dumps(model))):
            assert copy.get_params() == model.get_params()
            for name in (name for name in vars(model) if name.endswith("_")):
                np.testing.assert_equal(getattr(copy, name), getattr(model, name))
            for name in methods:
                assert_array_equal(getattr(copy, name)(X[:20]), getattr(model, name)(X[:20]))
    if solver == "fastfood":
        assert ff.to_onnx(labels).graph.output[1].name == "probabilities"
    else:
        with pytest.raises(ValueError, match="training rows"):
            ff.to_onnx(values)


def test_the_command_line_trains_and_uses_them(cli, rng):
    table = pd.DataFrame({"x": rng.uniform(0, 6, 200), "kind": rng.choice(["a", "b"], 200)})
    table["y"] = np.sin(table.x) + (table.kind == "a") + rng.normal(0, 0.05, 200)
    table.to_csv("t.csv", index=False)
    cli("train t.csv --target y --learner kernel -o m.mck")
    assert "holds training rows" in cli.err and '"exact"' in cli("info m.mck --json")
    cli("predict m.mck t.csv --interval 0.9 -o p.csv")
    results = pd.read_csv("p.csv")
    assert rms(results.prediction - table.y) < 0.06
    assert 0.8 < table.y.between(results.lower, results.upper).mean() < 0.97
    assert_allclose(ff.load("m.mck").predict(table[["x", "kind"]]), results.prediction)
    cli("train t.csv --target kind --learner kernel --class-weight balanced -o c.mck")
    assert "accuracy" in cli("evaluate c.mck t.csv --plot c.png") and cli(
        "predict c.mck t.csv --proba"
    )
    for line, message in (
        ("train t.csv --target y --learner kernel --epochs 3 -o x", "--epochs does not apply"),
        ("transform t.csv --model m.mck -o x.npy", "no features"),
        ("export m.mck -o x.onnx", "training rows"),
    ):
        cli(line, status=1)
        assert message in cli.err


@pytest.mark.parametrize(
    ("arguments", "fit_arguments", "message"),
    [
        ({"nu": 2.0}, {}, "nu must be 0.5, 1.5"),
        ({"sigma": 1.0, "gamma": 1.0}, {}, "not both"),
        ({"sigma": [1.0, 2.0]}, {}, "sigma"),
        ({"sigma": 1.0, "metric": "full"}, {}, "must be learnt"),
        ({"solver": "fastfood", "metric": "full"}, {}, "no full metric"),
        ({"solver": "cholesky"}, {}, "up to 32,768 rows"),
        ({}, {"noise_std": [1.0, 2.0]}, "noise_std must be a number, or of shape"),
        ({}, {"noise_std": -1}, "not negative"),
    ],
)
def test_bad_arguments_are_refused(arguments, fit_arguments, message, rng):
    X = rng.normal(size=(40_000, 3))
    with pytest.raises(ValueError, match=message):
        regressor(**arguments).fit(X, X[:, 0], **fit_arguments)


@pytest.mark.parametrize("solver", ["auto", "local", "fastfood"])
@pytest.mark.parametrize(
    ("X", "y"),
    [
        ([[1.0]], [2.0]),
        ([[1.0], [1.0], [1.0]], [1.0, 2.0, 3.0]),
        ([[0.0], [1.0], [2.0]], [2.0, 2.0, 2.0]),
        ([[0.0], [1e-150], [2e-150], [3e-150]], [1e150, 2e150, 2e150, 3e150]),
    ],
)
def test_degenerate_data_gives_finite_answers(X, y, solver, few_features):
    model = regressor(solver=solver).fit(X, y)
    assert_allclose(model.predict(X).mean(), np.mean(y), rtol=0.2)
    assert np.isfinite(model.predict_interval(X)).all()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer's signal")
def test_progress_is_shown_and_ctrl_c_leaves_no_model(capsys, rng):
    X, model = rng.normal(size=(200_000, 8)), regressor(threads=2, verbose=1)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 1.0)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(X, wave(X))
            time.sleep(5)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert not hasattr(model, "solver_") and "stage" in capsys.readouterr().err
