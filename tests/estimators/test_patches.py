"""Patch features, against NumPy and against the exact kernel, and the learners on them."""

import json
import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.utils.estimator_checks import check_estimator

import fastfood as ff
from fastfood._auto.efforts import EFFORTS
from fastfood._maps.feature_map import wrap
from fastfood._maps.patches import Patching, pooled
from fastfood._support.arrays import Rows
from helpers import ROOT

QUICK = {"effort": "quick", "random_state": 0}


def hats(count, n_cells):
    centres = np.clip((np.arange(count) + 0.5) * n_cells / count - 0.5, 0, n_cells - 1)
    weights = np.maximum(0, 1 - abs(centres - np.arange(n_cells)[:, None]))
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)


def by_numpy(stage, X):
    X = X if stage.scale is None else (X - stage.offset) * stage.scale
    X = np.pad(
        X, [(0, 0), *[[stage.padding * (size > 1)] * 2 for size in stage.patch], (0, 0)], "edge"
    )
    spans = [(size - 1) * stage.dilation + 1 for size in stage.patch]
    windows = sliding_window_view(X, spans, (1, 2))[:, :: stage.stride, :: stage.stride]
    P = np.moveaxis(windows[..., :: stage.dilation, :: stage.dilation], 3, -1)
    P = P.reshape(*P.shape[:3], -1).astype(float)
    P -= stage.mean_share * P.mean(axis=-1, keepdims=True)
    P = P if stage.whitening is None else P @ stage.whitening
    P /= np.sqrt(np.sum(P**2, axis=-1, keepdims=True) + stage.softness) if stage.softness else 1
    F = wrap(stage.map).transform(P.reshape(-1, P.shape[-1])).reshape(*P.shape[:3], -1)
    weights = map(hats, P.shape[1:3], stage.grid)
    return np.einsum("gy,hx,nyxf->nghf", *weights, F, optimize=True).reshape(len(X), -1)


@pytest.mark.every_isa
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((12, 17, 1), {"padding": 1}),
        ((9, 9, 3), {"n_components": 1100, "grid": 3}),
        ((13, 11, 2), {"patch": 3, "stride": 2, "dilation": 2, "padding": 3, "n_components": 6}),
        ((12, 12, 4), {"patch": 9, "grid": 5, "method": "fastfood"}),
        ((1, 70, 1), {"patch": 9, "normalise": False, "sigma": 200.0, "grid": 1}),
        ((1, 50, 3), {"patch": 15, "dilation": 3, "padding": 21}),
    ],
)
def test_against_numpy(shape, options, rng):
    X = rng.integers(256, size=(7, *shape), dtype=np.uint8)
    stage = Patching(**options).stage(X, 3)
    expected, rows = by_numpy(stage, X), X.reshape(7, -1)
    ours = pooled(ff._binding.Front([stage]).alone(), Rows(rows), 1)
    assert_allclose(ours, expected, atol=3e-6)
    matrix = rng.standard_normal((expected.shape[1], min(70, expected.shape[1])), np.float32)
    projecting = ff._binding.Front([stage], matrix).alone()
    assert_allclose(pooled(projecting, Rows(rows), 1), expected @ matrix, atol=1e-4)


def test_it_tends_to_the_mean_kernel_of_all_pairs_of_patches(rng):
    X = rng.normal(size=(4, 8, 8, 2)) * np.array([0.5, 0.7, 1, 1.2])[:, None, None, None]
    P = sliding_window_view(X, (3, 3), (1, 2)).reshape(4 * 36, -1)

    def error(width, sigma=4.0):
        options = {"patch": 3, "grid": 1, "sigma": 4.0, "normalise": False, "random_state": 0}
        F = ff.PatchSampler(n_components=width, **options).fit_transform(X)
        exact = rbf_kernel(P, gamma=0.5 / sigma**2).reshape(4, 36, 4, 36).mean(axis=(1, 3))
        return abs(F @ F.T - exact).max()

    assert error(16384) < 0.005 < min(error(32), error(16384, sigma=4.4))


def test_types_layouts_and_threads_give_the_same_bits(rng, tmp_path):
    X = rng.integers(256, size=(40, 16, 16, 3), dtype=np.uint8)
    sampler = ff.PatchSampler(threads=1, random_state=0).fit(X)
    expected = sampler.transform(X)
    ff.save(sampler.set_params(threads=3), tmp_path / "m")
    flat = ff.PatchSampler((16, 16, 3), random_state=0).fit(X.reshape(40, -1))
    for other in (sampler, flat, ff.load(tmp_path / "m"), pickle.loads(pickle.dumps(sampler))):
        for images in (X, X.astype("f4"), np.asfortranarray(X, float), X.reshape(40, -1), list(X)):
            assert_array_equal(other.transform(images), expected)


def test_sequences_of_different_lengths(rng):
    sequences = [rng.normal(size=(length, 2)) for length in (20, 33, 20, 9)]
    options = {"normalise": False, "random_state": 0}
    together = ff.PatchSampler(**options).fit_transform(sequences)
    alone = [ff.PatchSampler(**options).fit_transform(each[None]) for each in sequences]
    assert_array_equal(together, np.vstack(alone))
    with pytest.raises(ValueError, match="larger than the signal of 3"):
        ff.PatchSampler().fit(sequences).transform([np.ones((3, 2))])


@pytest.mark.parametrize("cls", [ff.PatchSampler, ff.AutoRegressor])
@pytest.mark.parametrize(
    ("axes", "shape", "message"),
    [
        ((100,), (9, 9, 1), "does not fit the data, whose samples have 100 values"),
        ((3, 12, 12), (12, 12, 3), "move the channels last"),
        ((3, 12, 12), None, "channels first"),
        ((1, 150), None, "channels first"),
        ((81,), (81,), "shape must be"),
    ],
)
def test_shapes_that_are_wrong(cls, axes, shape, message):
    with pytest.raises(ValueError, match=message):
        cls(shape=shape).fit(np.ones((5, *axes)), np.arange(5.0))


def test_other_bad_input():
    with pytest.raises(ValueError, match="larger than the 4 x 9 image"):
        ff.PatchSampler().fit(np.ones((2, 4, 9, 1)))
    sampler = ff.PatchSampler().fit(np.ones((2, 8, 9, 1)))
    with pytest.raises(ValueError, match="does not fit"):
        sampler.transform(np.ones((2, 9, 8, 1)))
    with pytest.raises(ValueError, match="NaN at row 0"):
        sampler.transform(np.full((1, 8, 9, 1), np.nan))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_check_estimator():
    check_estimator(ff.PatchSampler(n_components=8, patch=1))


def crosses(count, rng):
    """A + or an x at any place, which raw pixels cannot tell apart."""
    X, y = rng.integers(90, size=(count, 14, 14, 1), dtype=np.uint8), np.arange(count) % 2
    plus = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]])
    for image, label, (top, left) in zip(X, y, rng.integers(11, size=(count, 2)), strict=True):
        image[top : top + 3, left : left + 3, 0][
            (plus if label else np.eye(3) + np.eye(3)[::-1]) > 0
        ] = 255
    return X, y


def test_images_from_python_the_command_line_and_c(rng, cli, installed, monkeypatch):
    monkeypatch.setattr("fastfood._auto.images._LEAST_TO_PROJECT", 200)
    monkeypatch.setattr("fastfood._auto.images.MEMORY_BUDGET", 1000)
    X, y = crosses(400, rng)
    np.savez("d.npz", X=X[:300, ..., 0], y=y[:300]), np.savez("t.npz", X=X[300:], y=y[300:])
    assert "Images of 14 x 14" in cli("train d.npz --effort quick -o m")
    assert json.loads(cli("evaluate m t.npz --json"))["accuracy"] > 0.95
    model = ff.load("m")
    assert model.n_features_in_ == len(model.feature_importances_) == 196
    text = "\n".join(" ".join(map(str, image.ravel())) for image in X[:9])
    lines = installed.compile(ROOT / "libmckernel" / "examples" / "predict.c")("m", input=text)
    assert_allclose(np.loadtxt(lines.splitlines())[:, 1], model.decision_function(X[:9]))


def test_a_regression_on_signals_has_intervals(rng, monkeypatch):
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], patch_rows=100, swaps=50))
    rate = rng.uniform(0.3, 1.5, 500)
    X = np.sin(rate[:, None] * np.arange(40) + rng.uniform(0, 7, (500, 1)))
    y = rate + 0.05 * rng.normal(size=500)
    model = ff.AutoRegressor(shape=(40, 1), **QUICK)
    low, high = ff.dask.fit(model, da.from_array(X[:200], 100), y[:200]).predict_interval(X[200:]).T
    assert model.score(X[200:, :, None], y[200:]) > 0.96
    assert 0.82 < np.mean((low < y[200:]) & (y[200:] < high)) < 0.97
