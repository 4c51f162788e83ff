"""16-bit products and sampled rows, against exact SGD in NumPy; and prediction in turns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit, softmax
from sklearn.metrics import log_loss

import fastfood as ff
from fastfood import _binding
from fastfood._maps.feature_map import native_of

pytestmark = pytest.mark.every_isa

MAPS = {
    "dense": lambda: ff.rbf(10, 1100, sigma=3),
    "bundles": lambda: ff.rbf(100, 2101, sigma=10),
    "butterfly": lambda: ff.rbf(200, 1501, sigma=14, method="butterfly"),
    "heavy tails": lambda: ff.matern(100, 1024, sigma=10, nu=0.1),
}


def calibrated(fm, X, n_outputs, loss):
    model = _binding.MapModel.create(native_of(fm), n_outputs, loss)
    model.calibrate(X)
    assert model.takes_short_products == (ff.build_info()["isa"] != "scalar")
    return model


def centred_features(model, X):
    F, width = np.empty((len(X), model.map.n_components), "f4"), model.map.n_components
    model.features(X, F, 1)
    return F - model.centre * (2 / width) ** 0.5 * (np.arange(width) < width // 2)


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize(("n_outputs", "batch_size"), [(1, 17), (7, 150)])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_steps_are_exact_to_three_digits_at_any_scale(name, n_outputs, batch_size, scale, rng):
    fm = MAPS[name]()
    X, labels = rng.normal(size=(300, fm.n_features)), rng.integers(max(2, n_outputs), size=300)
    model, weights = calibrated(fm, X, n_outputs, "hinge"), scale * rng.uniform(0, 2, 300)
    rate = 1e-3 / max(1, scale)  # every row stays inside the margin
    settings = {"batch_size": batch_size, "first_rate": rate, "last_rate": rate}
    model.train(X, labels.astype("i4"), weights, None, False, **settings)
    signs = 2 * np.eye(max(2, n_outputs))[labels][:, -n_outputs:] - 1
    expected = rate * (signs * weights[:, None]).T @ centred_features(model, X)
    assert np.linalg.norm(model.weights()[0] - expected) < 2e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_scores_are_exact_to_three_digits_at_any_scale(name, scale, rng):
    fm = MAPS[name]()
    X = rng.normal(size=(37, fm.n_features))
    model, W = calibrated(fm, X, 1, "hinge"), scale * rng.normal(size=(1, fm.n_components))
    model.set_weights(W, np.array([-10.0 * scale]), 0)
    expected = 1 + 10 * scale - centred_features(model, X) @ W[0]
    rows = rng.uniform(0, 1, 37)
    loss = model.train(X, np.ones(37, "i4"), rows, None, False)
    assert_allclose(loss, rows @ expected, rtol=1e-12, atol=0.01 * scale)


def test_the_greatest_sums_do_not_overflow():
    """Equal rows whose centred cosines are all near -2, equal steps, and equal weights."""
    ones, x = np.ones((1024, 1)), np.full((128, 1), np.pi)
    fm = ff.from_parameters(1, ones, 0 * ones, ones, ones)
    model = _binding.MapModel.create(native_of(fm), 1, "hinge")
    model.calibrate(np.zeros((512, 1)))
    model.calibrate(x)
    assert model.centre > 0.99
    settings = {"batch_size": 128, "first_rate": 1.0, "last_rate": 1.0}
    model.train(x, np.ones(128, "i4"), None, None, False, **settings)
    F = centred_features(model, x)
    assert_allclose(model.weights()[0][0], F.sum(axis=0), atol=0.01)
    W = np.full((1, 2048), 0.99999)
    model.set_weights(W, np.zeros(1), 0)
    loss = model.train(x[:1], np.ones(1, "i4"), None, None, False)
    assert_allclose(loss, 1 - F[0] @ W[0], rtol=2e-3)


@pytest.mark.parametrize("n_outputs", [1, 4])
def test_sampled_rows_give_the_gradient_on_average(n_outputs, rng):
    X, bias = rng.normal(size=(20, 10)), np.array([3.5, 0, 0, 0])[:n_outputs]
    model = calibrated(MAPS["dense"](), X, n_outputs, "log_loss")
    labels = np.full(20, n_outputs == 1, "i4")

    def step(repeats):
        model.set_weights(np.zeros((n_outputs, 1100)), bias, 0)
        order = np.tile(np.arange(20), repeats)
        model.train(X, labels, None, order, False, first_rate=1e-9, last_rate=1e-9)
        return model.weights()[0] / (1e-9 * repeats)

    slopes = expit(bias) - 1 if n_outputs == 1 else softmax(bias) - [1, 0, 0, 0]
    exact = -np.outer(slopes, centred_features(model, X).sum(axis=0))
    few, many = (np.linalg.norm(step(n) - exact) / np.linalg.norm(exact) for n in (1, 2000))
    assert few > 0.05 and many < 0.04


def noisy_classes(rng, count, d=150):
    """The third class has about one row in sixty."""
    X = rng.normal(size=(count, 3))
    y = np.where(X[:, 2] > 2.1, 2, X[:, 0] * X[:, 1] + 0.1 * rng.normal(size=count) > 0)
    return (X @ np.sin(np.outer([1, 2, 3], np.arange(d)))).astype("f4"), y


@pytest.mark.parametrize(
    "options", [{}, {"class_weight": "balanced"}, {"kernel": "matern", "nu": 0.3}, {"gamma": 2e-5}]
)
def test_a_fit_is_as_good_as_an_exact_one(options, rng):
    X, y = noisy_classes(rng, 4000)
    losses = []
    for width in (1024, 1022):  # the second is too narrow for either approximation
        model = ff.FastfoodClassifier(width, method="butterfly", max_iter=5, random_state=0)
        P = model.set_params(**options).fit(X[:2500], y[:2500]).predict_proba(X[2500:])
        losses.append([log_loss(y[2500:], P), -np.log(P[y[2500:] == 2, 2]).mean()])
    assert_allclose(*losses, rtol=0.04)


@pytest.mark.parametrize("method", ["fastfood", "butterfly"])
@pytest.mark.parametrize(("width", "batch_size"), [(1536, 64), (9001, 40), (16384, 10)])
def test_threads_and_containers_leave_the_model_alone(method, width, batch_size, rng):
    X, y = noisy_classes(rng, 400)
    options = {"method": method, "batch_size": batch_size, "max_iter": 3, "random_state": 0}
    first, *others = (
        ff.FastfoodClassifier(width, gamma=0.005, threads=threads, **options).fit(X, y).coef_
        for threads in (1, 2, 3, 5)
    )
    for other in others:
        assert_array_equal(other, first)
    converted = ff.FastfoodClassifier(width, gamma=0.005, **options).fit(sparse.csr_array(X), y)
    assert_allclose(converted.coef_, first, atol=0.02 * abs(first).max())


def test_a_saved_stream_resumes_exactly(rng, workdir):
    X, y = noisy_classes(rng, 1500)
    model = ff.FastfoodClassifier(2048, method="butterfly", random_state=0)
    ff.save(model.partial_fit(X[:1000], y[:1000], classes=[0, 1, 2]), "m")
    resumed = ff.load("m").partial_fit(X[1000:], y[1000:])
    assert_array_equal(resumed.coef_, model.partial_fit(X[1000:], y[1000:]).coef_)


@pytest.mark.parametrize("name", ["dense", "bundles", "butterfly"])
@pytest.mark.parametrize("n_outputs", [1, 6])
def test_prediction_equals_the_features_times_the_weights(name, n_outputs, rng):
    fm = MAPS[name]()
    X, W = rng.normal(size=(43, fm.n_features)), rng.normal(size=(n_outputs, fm.n_components))
    W[:, ::7] = 0
    model, out = calibrated(fm, X, n_outputs, "hinge"), np.empty((43, n_outputs))
    model.set_weights(W, np.zeros(n_outputs), 0)
    model.copy().predict(X, out, 2)
    assert_allclose(out, centred_features(model, X) @ W.T, atol=1e-5)
    for row in (0, 21, 42):
        alone = np.empty((1, n_outputs))
        model.predict(X[row : row + 1], alone, 1)
        assert_array_equal(alone[0], out[row])
    model.predict(1e12 * X, out, 1)
    assert abs(out).max() < 10
    with pytest.raises(ValueError, match="sigma"):
        model.predict(np.full_like(X, 3e38), out, 1)
