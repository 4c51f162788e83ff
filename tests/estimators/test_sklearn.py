"""The estimators as members of scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.kernel_approximation import RBFSampler
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import fastfood as ff

# scikit-learn's SGDClassifier and SGDRegressor are excused from exactly these.
EXCUSED = {
    f"check_sample_weight_equivalence_on_{kind}_data": "a weight is not a repeated row to SGD"
    for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        ff.FastfoodSampler(),
        ff.FastfoodClassifier(512, max_iter=30),
        ff.FastfoodClassifier(512, max_iter=30, loss="hinge"),
        ff.FastfoodRegressor(512, max_iter=30),
        ff.FastfoodRidge(),
        ff.FastfoodRidge(64, alpha="auto"),
        ff.kernels.KernelSGDClassifier(),
        ff.KernelRegressor(threads=1),
        ff.KernelClassifier("rbf", threads=1),
    ],
    ids=repr,
)
def test_check_estimator(estimator):
    is_sgd = isinstance(estimator, ff.FastfoodClassifier | ff.FastfoodRegressor)
    estimator_checks.check_estimator(estimator, expected_failed_checks=EXCUSED if is_sgd else None)
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize("gamma", [0.3, "scale"])
def test_the_sampler_replaces_rbf_sampler(gamma, rng):
    X, arguments = (
        rng.normal(np.arange(5) * 10, 1, size=(40, 5)),
        {"gamma": gamma, "random_state": 0},
    )
    ours, theirs = (
        cls(n_components=100_000, **arguments).fit(X) for cls in (ff.FastfoodSampler, RBFSampler)
    )
    exact_gamma = 1 / (5 * X.var()) if gamma == "scale" else gamma
    assert_allclose(0.5 / ours.sigma_**2, exact_gamma)
    for F in (ours.transform(X), theirs.transform(X)):
        assert_allclose(F @ F.T, rbf_kernel(X, gamma=exact_gamma), atol=0.02)


def test_the_sampler_names_its_output(rng):
    X = pd.DataFrame(rng.normal(size=(4, 2)).astype("f4"), columns=["a", "b"], index=list("wxyz"))
    frame = (
        ff.FastfoodSampler(3, sigma=2.0, random_state=7)
        .set_output(transform="pandas")
        .fit_transform(X)
    )
    assert list(frame.columns) == [f"fastfoodsampler{k}" for k in range(3)]
    assert list(frame.index) == list("wxyz")
    assert_array_equal(frame.to_numpy(), ff.rbf(2, 3, sigma=2.0, seed=7).transform(X), strict=True)


def test_bandwidth_rules(rng):
    X = rng.normal(size=(300, 100))
    assert_allclose(ff.FastfoodSampler(sigma="median").fit(X).sigma_, np.median(pdist(X)))
    for kernel in ("rbf", "rbf_matern", "matern"):
        F = ff.FastfoodSampler(8192, kernel=kernel, random_state=0).fit_transform(X)
        assert abs(np.mean(F @ F.T) - np.exp(-2)) < 0.02
    assert ff.FastfoodSampler(sigma="median").fit(np.ones((5, 2))).sigma_ == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 1, "gamma": 1}, "not both"),
        ({"sigma": "scale"}, "sigma must be a number or 'median'"),
        ({"gamma": -1}, "gamma must be positive"),
        ({"kernel": "poly"}, "kernel must be one of"),
        ({"loss": "huber"}, "loss must be one of"),
        ({"batch_size": 0}, "batch_size"),
        ({"alpha": np.nan}, "alpha"),
        ({"class_weight": {"typo": 2}}, "typo"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ff.FastfoodClassifier(**options).fit([[0], [1]], [0, 1])


@pytest.mark.parametrize(
    "steps",
    [
        [ff.FastfoodSampler(512, random_state=0), RidgeClassifier()],
        [ff.FastfoodClassifier(512, max_iter=5, random_state=0)],
        [ff.FastfoodRegressor(512, max_iter=5, random_state=0)],
        [ff.FastfoodRidge(256, random_state=0)],
    ],
    ids=lambda steps: type(steps[0]).__name__,
)
def test_grid_search_in_two_processes(steps, digits):
    X, _, y, _ = digits
    grid = {f"{type(steps[0]).__name__.lower()}__gamma": [0.01, 10.0]}
    search = GridSearchCV(make_pipeline(StandardScaler(), *steps), grid, n_jobs=2, cv=2).fit(X, y)
    assert list(search.best_params_.values()) == [0.01]
    assert search.best_score_ > 0.55
