"""The pieces that learn a kernel, against NumPy and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from fastfood import _binding
from fastfood._binding.library import LOSSES, check, ffi, lib, typed
from fastfood._binding.models import training_structs
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows
from fastfood._tabular.auto.kernel.scale_search import likelihood_slopes

pytestmark = pytest.mark.every_isa


def features(V, X):
    return np.hstack([np.cos(X @ V.T), np.sin(X @ V.T)]) / len(V) ** 0.5


@pytest.mark.parametrize("n", [40, 300])
def test_the_gradient_of_the_marginal_likelihood(n, rng):
    V, U = rng.normal(size=(128, 3)).astype("f4"), rng.normal(size=(n, 3)).astype("f4")
    Y = (np.sin(U[:, :1]) + 0.3 * rng.normal(size=(n, 1))).astype("f4")

    def cost(log_scales, log_noise):
        F, y = features(V, U * np.exp(log_scales)), Y[:, 0] - Y.mean(dtype=float)
        F -= F.mean(axis=0)
        K = F @ F.T + np.exp(log_noise) * np.eye(n)
        return np.array([np.log(y @ np.linalg.solve(K, y)), np.linalg.slogdet(K)[1], log_noise]) / 2

    dU, for_noise = likelihood_slopes(V, U, Y, np.ones(n), 1.0)
    expected = [(cost(h, 0) - cost(-h, 0)) @ [n, 1, 0] / 2e-4 for h in 1e-4 * np.eye(3)]
    assert_allclose(np.sum(dU * U, axis=0), expected, rtol=2e-3, atol=2e-3)
    change = (cost(np.zeros(3), 1e-4) - cost(np.zeros(3), -1e-4)) / 2e-4
    assert_allclose(for_noise, change @ [n - 1, 1, -1], rtol=2e-3)


def trained_spectrum(V, W, loss, pace, decay, X, targets, weights, **settings):
    """The frequencies, weights and bias after mck_spectrum_train, which only C programs call."""
    arrays = [V.copy(), W.copy(), np.zeros(len(W), "f4")]
    moments = np.zeros(2 * sum(a.size for a in arrays), "f4")
    pointers = [typed("float", a) for a in (*arrays, moments)]
    sizes = ffi.sizeof("mck_spectrum"), V.shape[1], len(V), len(W)
    spectrum = ffi.new("mck_spectrum *", (*sizes, LOSSES.index(loss), *pointers, 0, pace, decay))
    structs = training_structs(X, targets, weights, np.arange(len(X)), settings)
    check(lib.mck_spectrum_train(spectrum, *structs, ffi.new("double *")))
    return arrays


@pytest.mark.parametrize("loss", ["squared_error", "log_loss"])
def test_learning_frequencies_is_adam(loss, rng):
    X, labels = rng.normal(size=(111, 5)).astype("f4"), rng.integers(3, size=111, dtype="i4")
    V, W = rng.normal(size=(256, 5)).astype("f4"), rng.normal(size=(3, 512)).astype("f4")
    Y, weights = np.eye(3)[labels], rng.random(111)
    settings = {"batch_size": 37, "first_rate": 0.01, "last_rate": 0.01, "alpha": 0.3}
    targets = labels if loss == "log_loss" else Y
    ours = trained_spectrum(V, W, loss, 2.0, 0.5, X, targets, weights, **settings)

    values, means, squares = [V * 1.0, W * 1.0, np.zeros(3)], [0] * 3, [0] * 3
    for step, rows in enumerate(np.arange(111).reshape(3, -1), 1):
        F = features(values[0], X[rows].astype(float))
        scores = F @ values[1].T + values[2]
        G = ((softmax(scores, 1) if loss == "log_loss" else scores) - Y[rows]) * weights[rows, None]
        dF = G @ values[1]
        dZ = dF[:, 256:] * F[:, :256] - dF[:, :256] * F[:, 256:]
        parts = (dZ.T @ X[rows], 2, 0.5), (G.T @ F, 1, 0.3), (G.sum(axis=0), 0.1, 0)
        for k, (gradient, pace, decay) in enumerate(parts):
            means[k] += (gradient - means[k]) / step
            squares[k] += (gradient**2 - squares[k]) / step
            move = 0.01 * pace * means[k] / np.sqrt(squares[k])
            values[k] = values[k] / (1 + 0.01 * decay) - move
    for found, expected in zip(ours, values, strict=True):
        assert_allclose(found, expected, atol=3e-4)


def test_a_sum_of_warped_terms_survives_its_file(rng):
    X, expected, terms = rng.normal(0, 3, (50, 2)), 0, []
    for count in (5, 200):
        V, W = rng.normal(size=(count, 2)).astype("f4"), rng.normal(size=(2, 2 * count))
        terms.append(_binding.MapModel.create(_binding.Map.from_frequencies(V), 2, is_double=True))
        terms[-1].set_weights(W, np.array([1.0, 2]), 0)
        check(lib.mck_model_set_warp(terms[-1].handle, [0, 3], [-1, 0, 2], [0, 3, 4]))
        terms[-1].set_scaling(np.array([1.0, 2]), np.array([0.5, 0.25]))
        warped = np.where(X[:, 1] < 0, 3 + 3 * X[:, 1], 3 + X[:, 1] / 2)
        inputs = (np.column_stack([X[:, 0], warped]) - [1, 2]) * [0.5, 0.25]
        expected += features(V, inputs) @ W.T + [1, 2]
    terms[0].add(terms[1])
    data = terms[0].encode()
    assert data[8] == 2
    assert_allclose(outputs_of(_binding.decode_model(data), Rows(X), 0), expected, atol=1e-10)
