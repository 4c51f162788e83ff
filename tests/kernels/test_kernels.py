import json
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.gaussian_process import kernels as gp
from sklearn.metrics import pairwise
from sklearn.svm import SVC

from fastfood.kernels import (
    RBF,
    Delta,
    KernelSGDClassifier,
    Linear,
    Matern,
    Polynomial,
    RBFMatern,
    Sigmoid,
    exp,
)

X, Y = np.random.default_rng(0).normal(size=(2, 12, 3))
A = np.array([[2.0, 1, 0], [1, 1, 0], [0, 0, 0]])


def total(rows):
    return rows.sum(axis=1)


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (RBF(2.0), pairwise.rbf_kernel(X, Y, gamma=1 / 8)),
        (RBF([1, 2, 3]), gp.RBF([1, 2, 3])(X, Y)),
        *[(Matern(2.0, nu), gp.Matern(2.0, nu=nu)(X, Y)) for nu in (0.3, 0.5, 2.5, 45, np.inf)],
        (Polynomial(3, 0.5, 2), pairwise.polynomial_kernel(X, Y, 3, 0.5, 2)),
        (Sigmoid(0.5, -1), pairwise.sigmoid_kernel(X, Y, 0.5, -1)),
        (Linear(A), X @ A @ Y.T),
        (np.float64(2) * Linear() * Linear() + Linear() * 3, 2 * (X @ Y.T) ** 2 + 3 * X @ Y.T),
        (exp(Linear()).weighted(total), np.outer(total(X), total(Y)) * np.exp(X @ Y.T)),
    ],
)
def test_gram_matrices(kernel, expected):
    assert_allclose(kernel(X, Y), expected, atol=1e-10)
    assert_array_equal(pickle.loads(pickle.dumps(kernel))(X, Y), kernel(X, Y))


def test_delta_and_the_diagonal():
    assert_array_equal(Delta()([[1, 2], [1, 3]], [[1, 3]]), [[0], [1]])
    for kernel in (Matern(nu=0.1), Matern(nu=39), RBFMatern()):
        assert_allclose(np.diag(kernel(X)), 1)


@pytest.mark.parametrize("p", [1, 2, 64, 1024, 8192])
def test_rbf_matern_at_any_dimension(p):
    R = np.geomspace(1e-3, 12 * (p + 2) ** 0.5, 60)
    expected = [float(mpmath.hyp0f1(p / 2 + 1, -(r**2) / 4)) for r in R]
    assert_allclose(
        RBFMatern(t=1)(R[:, None] * np.eye(1, p), np.zeros(p))[:, 0], expected, atol=1e-11
    )


@pytest.mark.parametrize(
    ("kernel", "width"),
    [
        (Linear(A), 3),
        (Polynomial(4, 0.5, 2), 35),
        (Polynomial(2, 1, 0), 6),
        ((2 * Linear() + Polynomial(2)) * Linear(A).weighted(total), 39),
    ],
)
def test_finite_feature_maps_are_exact(kernel, width):
    fm = kernel.feature_map(3)
    assert fm.n_components == width == len(fm.transform(X[0]))
    assert_allclose(fm.transform(X) @ fm.transform(Y).T, kernel(X, Y), atol=1e-9)


@pytest.mark.parametrize("method", ["fastfood", "orthogonal", "dense"])
@pytest.mark.parametrize(
    "kernel",
    [RBF([1, 2, 3]), RBFMatern(2.0, 5), 0.5 * Matern(2.0) + 0.1 * Linear() * RBF(2.0)],
    ids=repr,
)
def test_random_feature_maps_converge(kernel, method):
    fm = kernel.feature_map(3, 100_000, method=method)
    assert_allclose(fm.transform(X) @ fm.transform(Y).T, kernel(X, Y), atol=0.015)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RBF().feature_map(3), "no finite feature map.*n_components"),
        (lambda: exp(Linear()).feature_map(3, 10), "no finite feature map"),
        (lambda: (Linear() + Delta()).feature_map(3), "Delta"),
        (lambda: Sigmoid().feature_map(3), "not positive definite"),
        (lambda: (RBF() * RBF()).feature_map(3, 4096), "too large"),
        (lambda: -1 * RBF(), "must not be negative"),
        (lambda: Linear([[1, 2], [2, 1]]), "positive semidefinite"),
        (lambda: Linear(np.ones((2, 3))), "symmetric square"),
        (lambda: RBF()(X, Y[:, :2]), "columns"),
        (lambda: exp(Linear())(1000 * X), "overflows"),
        (lambda: KernelSGDClassifier(RBF(), "features").fit(X, np.arange(12) % 2), "no finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_kernel_can_be_handed_to_svc():
    data, y = load_iris(return_X_y=True)
    ours, theirs = SVC(kernel=RBF(2.0)).fit(data, y), SVC(gamma=1 / 8).fit(data, y)
    assert_allclose(ours.decision_function(data), theirs.decision_function(data), atol=1e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_four_exact_ways_give_one_model(n_classes, rng):
    data = rng.normal(size=(80, 3))
    y = np.digitize((data**2).sum(axis=1), [2, 4][: n_classes - 1])
    models = [
        KernelSGDClassifier(Polynomial(2, 0.5), way, learning_rate=0.05, random_state=1).fit(
            data, y
        )
        for way in ("features", "cached_features", "kernel", "gram")
    ]
    assert models[0].score(data, y) > 0.85
    for model in models[1:]:
        assert_allclose(model.decision_function(X), models[0].decision_function(X), atol=1e-9)


@pytest.mark.parametrize(
    ("kernel", "options", "expected"),
    [
        (Linear(), {}, "cached_features"),
        (Linear(), {"memory_budget": 0.001}, "features"),
        (RBF(), {}, "gram"),
        (RBF(), {"memory_budget": 0.01}, "kernel"),
        (RBF(), {"n_components": 50}, "cached_approximate"),
        (RBF(), {"n_components": 50, "memory_budget": 0.01}, "approximate"),
    ],
)
def test_auto_follows_the_cost_table(kernel, options, expected, capsys):
    model = KernelSGDClassifier(kernel, max_iter=2, verbose=1, **options).fit(
        *load_iris(return_X_y=True)
    )
    assert model.strategy_ == expected
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines() if "used" in line] == [
        expected
    ]
    assert model.costs_["gram"].operations == 150**2 * 4 + 150 * 300


def test_the_smiley_demo(cli, workdir):
    results = json.loads(cli("demo smiley --json --plot smiley.png"))["results"]
    assert len(results) == 6
    assert all(0.96 <= result["accuracy"] <= 0.98 for result in results)
    assert len({result["accuracy"] for result in results[:4]}) == 1
    assert (workdir / "smiley.png").read_bytes().startswith(b"\x89PNG")
