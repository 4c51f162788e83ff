"""The Fastfood learners in the code that people already have: SVC's, and pipelines."""

import pickle
import re
import warnings

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import is_classifier
from sklearn.decomposition import PCA, KernelPCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler
from sklearn.svm import SVC, SVR

import fastfood as ff
from helpers import ROOT


def noisy_labels(rng, count):
    X = rng.normal(size=(count, 10))
    return X, rng.random(count) < 1 / (1 + np.exp(1.5 - 0.7 * X[:, 0] - np.sin(X[:, 1])))


@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_the_automatic_penalty_follows_the_noise(class_weight, rng):
    (X, y), (new, truth) = noisy_labels(rng, 1500), noisy_labels(rng, 5000)
    weights = 1 / np.bincount(truth)[truth * 1] if class_weight else None

    def fitted(y, **penalty):
        return ff.FastfoodClassifier(
            1024, class_weight=class_weight, random_state=0, **penalty
        ).fit(X, y)

    models = [fitted(y), *(fitted(y, C=C) for C in (0.3, 1, 3, 10))]
    automatic, *grid = (
        log_loss(truth, m.predict_proba(new), sample_weight=weights) for m in models
    )
    assert automatic < 1.02 * min(grid)
    assert models[0].alpha_ > 4 * fitted(X[:, 0] > 0).alpha_


@pytest.mark.parametrize("cls", [ff.FastfoodClassifier, ff.FastfoodRegressor])
def test_c_is_the_inverse_penalty_of_the_summed_loss(cls, workdir, rng):
    (X, y), weights = noisy_labels(rng, 200), rng.uniform(1, 5, 200)
    model = cls(64, C=4, random_state=0).fit(X, y, weights)
    assert_allclose(model.alpha_, 1 / (4 * weights.sum()))
    assert_array_equal(
        model.coef_, cls(64, alpha=model.alpha_, random_state=0).fit(X, y, weights).coef_
    )
    ff.save(model, "m")
    assert (ff.load("m").C, ff.load("m").alpha_) == (4, model.alpha_)
    with pytest.raises(ValueError, match="not both"):
        cls(alpha=0.1, C=1).fit(X, y)


@pytest.mark.parametrize("cls", [ff.FastfoodClassifier, ff.FastfoodRidge, ff.KernelClassifier])
def test_a_bandwidth_that_cannot_work_is_warned_of(cls, digits, rng):
    X, y = digits[0][:200] * 16, digits[2][:200]
    options = {"alpha": 0.1} if cls is ff.KernelClassifier else {"n_components": 64}
    for gamma, message in ((1.0, "so narrow"), (1e-14, "so wide")):
        with pytest.warns(UserWarning, match=message):
            cls(gamma=gamma, **options).fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cls(gamma=0.001, **options).fit(X, y)
        if (
            cls is not ff.KernelClassifier
        ):  # a sample is too sparse for this one, but the rows are not
            X = rng.uniform(size=(100_000, 2))
            cls(sigma=0.003, **options).fit(X, X[:, 0] > 0.5)


SCALERS = [
    [StandardScaler()],
    [StandardScaler(with_mean=False), "passthrough", MinMaxScaler((-1, 2))],
    [make_pipeline(RobustScaler(), MaxAbsScaler())],
]


@pytest.mark.parametrize("scalers", SCALERS)
@pytest.mark.parametrize(
    "last",
    [ff.FastfoodClassifier(64), ff.FastfoodRidge(256, alpha=0.1), ff.KernelRegressor(sigma=1.0)],
    ids=repr,
)
def test_a_pipelines_scalers_are_folded_in(scalers, last, workdir, rng):
    X = pd.DataFrame(rng.normal([0, 500, 7], [1e-3, 100, 0], (60, 3)), columns=list("abc"))
    pipeline = make_pipeline(*scalers, last).fit(X, X.a > 0)
    predict = "predict_proba" if is_classifier(last) else "predict"
    wanted = getattr(pipeline, predict)(X)
    ff.save(pipeline, "m", keep_state=True)
    loaded = ff.load("m")
    assert list(loaded.feature_names_in_) == list("abc")
    for model in (loaded, pipeline):
        assert_allclose(getattr(model, predict)(X), wanted, atol=1e-5)
    if not is_classifier(last):
        new = X * [2, 1, 1]
        assert_allclose(
            loaded.predict(new, True), pipeline.predict(new, return_std=True), atol=1e-6
        )
    if not isinstance(last, ff.KernelRegressor):
        session = onnxruntime.InferenceSession(ff.to_onnx(pipeline).SerializeToString())
        assert_allclose(session.run(None, {"X": X.to_numpy()})[-1].squeeze(), wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([PCA(2), ff.FastfoodRidge(8)], "'pca', a PCA"),
        ([MinMaxScaler(clip=True), ff.FastfoodRidge(8)], "clip=True"),
        ([StandardScaler(), SVR()], "'svr', a SVR"),
        ([StandardScaler(), ff.FastfoodSampler()], "cannot take in a scaler"),
    ],
)
def test_any_other_step_is_refused_by_name(steps, message, workdir, rng):
    pipeline = make_pipeline(*steps).fit(*noisy_labels(rng, 20))
    with pytest.raises((TypeError, ValueError), match=message):
        ff.save(pipeline, "m")
    assert not list(workdir.iterdir())


def test_a_long_fit_can_be_watched_saved_and_stopped(workdir, capsys, rng):
    (X, y), (X_val, y_val) = noisy_labels(rng, 300), noisy_labels(rng, 100)
    scores = []

    def callback(model):
        scores.append(model.score(X_val, y_val))
        ff.save(model, f"{model.n_iter_}.mck")
        return model.n_iter_ == 3

    model = ff.FastfoodClassifier(64, max_iter=9, verbose=1, random_state=0)
    model.fit(X, y, X_val=X_val, y_val=y_val, callback=callback)
    assert model.validation_scores_ == scores and len(model.loss_curve_) == 3
    assert_array_equal(ff.load("3.mck").coef_, model.coef_)
    assert f"loss {model.loss_curve_[-1]:.4g}" in capsys.readouterr().err
    watched = model.fit(X, y, callback=lambda _: None).coef_
    assert_array_equal(watched, model.set_params(verbose=0).fit(X, y).coef_)
    model.set_params(early_stopping=True).fit(X, y, X_val=X_val, y_val=y_val)
    assert model.score(X_val, y_val) == max(model.validation_scores_)
    for bad in (
        {"X_val": X_val},
        {"X_val": X_val[:, :2], "y_val": y_val},
        {"X_val": X_val, "y_val": y_val + 5},
    ):
        with pytest.raises(ValueError, match="y_val"):
            model.fit(X, y, **bad)


@pytest.mark.parametrize("loss", ["squared_error", "huber"])
def test_further_training_extends_the_loss_curve(loss, rng):
    X, y = noisy_labels(rng, 40)
    model = ff.FastfoodRegressor(32, loss=loss, warm_start=True).partial_fit(X, y).partial_fit(X, y)
    first = model.loss_curve_
    model.set_params(max_iter=3).fit(X, y).partial_fit(X, y)
    assert len(first) == 2 and model.loss_curve_[:2] == first and len(model.loss_curve_) == 6


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("partial_fit", "early_stopping", True),
        ("partial_fit", "max_iter", 5),
        ("fit", "tol", 0.1),
        ("fit", "nu", 0.5),
        ("fit", "epsilon", 2.0),
    ],
)
def test_an_argument_without_effect_warns(method, name, value, rng):
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        getattr(ff.FastfoodRegressor(8, **{name: value}), method)(*noisy_labels(rng, 30))


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
@pytest.mark.parametrize("width", [256, 1024])  # in float32, and in 16 bits
def test_a_matrix_of_labels(loss, width, workdir, rng):
    X = rng.normal(size=(1000, 3))
    Y = np.c_[X[:, 0] > 0, X[:, 1] > 1, np.hypot(X[:, 0], X[:, 2]) < 1] * 1
    model = ff.FastfoodClassifier(width, loss=loss, random_state=0).fit(X[:700], Y[:700])
    assert np.mean(model.predict(X[700:]) == Y[700:]) > 0.96 and list(model.classes_) == [0, 1, 2]
    ff.save(model, "m")
    session = onnxruntime.InferenceSession(ff.to_onnx(model).SerializeToString())
    labels, chances = session.run(None, {"X": X})
    assert_array_equal(labels, model.predict(X))
    if loss == "log_loss":
        assert_allclose(chances, model.predict_proba(X), atol=1e-4)
        assert_allclose(chances.mean(axis=0), Y.mean(axis=0), atol=0.02)
    for copy in (ff.load("m"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.predict(X), model.predict(X))
        assert np.mean(copy.partial_fit(X, Y).predict(X) == Y) > 0.93
    with pytest.raises(ValueError, match="matrix of labels"):
        model.partial_fit(X, Y[:, 0])
    with pytest.raises(ValueError, match="only 0 and 1"):
        model.fit(X, 2 * Y)


MOVES = re.findall(
    r"(?m)^\| `((?:SV|Kernel|Gauss|Nys).*?)` \| `(.*?)`",
    (ROOT / "docs/python.md").read_text("utf-8"),
)


def test_the_manual_has_the_moves():
    theirs = SVC, SVR, KernelRidge, GaussianProcessRegressor, Nystroem, KernelPCA
    assert {line.split("(")[0] for line, _ in MOVES} == {cls.__name__ for cls in theirs}


@pytest.mark.parametrize("lines", MOVES, ids=lambda lines: lines[0])
def test_each_move_in_the_manual_does_the_same_job(lines, rng):
    X, new = rng.normal(size=(2, 300, 3)) * [2, 1, 0.5]
    y, truth = (np.sin(rows[:, 0]) + rows[:, 1] for rows in (X, new))
    y += rng.normal(0, 0.1, 300)
    theirs, ours = (
        eval(line, globals(), {"Matern": Matern, "WhiteKernel": WhiteKernel}) for line in lines
    )
    ours.set_params(**{name: 0 for name in ours.get_params() if name.endswith("random_state")})
    if hasattr(theirs, "transform"):
        A, B = (model.fit(X).transform(new) for model in (theirs, ours))
        assert_allclose(B @ B.T, A @ A.T, atol=0.08)
        return
    if is_classifier(theirs):
        y, truth = y > 0, truth > 0
    assert ours.fit(X, y).score(new, truth) > theirs.fit(X, y).score(new, truth) - 0.03
