"""Patch features, against NumPy and against the exact kernel, and the learners on them."""

import json
import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from sklearn.decomposition import PCA
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.utils.estimator_checks import check_estimator

import fastfood as ff
from fastfood._maps.feature_map import wrap
from fastfood._maps.patches import Patching, _cluster_directions, pooled
from fastfood._support.arrays import Rows
from fastfood._tabular.auto.images.plans import ImagePlan, Widths
from fastfood._tabular.auto.images.projection import projected
from fastfood._tabular.auto.selection.efforts import EFFORTS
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
    made, patches = wrap(stage.map), P.reshape(-1, P.shape[-1])
    if stage.is_rectified:
        phases = made.project(patches)
        F = np.maximum(np.hstack([phases, -phases]), 0) ** 2
    else:
        F = made.transform(patches)
    weights = map(hats, P.shape[1:3], stage.grid)
    cells = np.einsum("gy,hx,nyxf->nghf", *weights, F.reshape(*P.shape[:3], -1), optimize=True)
    cells = np.sqrt(cells) if stage.is_rectified else cells
    return cells if stage.projection is None else cells @ stage.projection


def front_by_numpy(stages, X):
    results = []
    for stage in stages:
        views = results.pop() if stage.is_stacked else (X, X[:, :, ::-1])
        views = [by_numpy(stage, view) for view in views]
        results.append([np.mean(views, axis=0)] if stage.is_mirrored else views)
    return np.hstack([views[0].reshape(len(X), -1) for views in results])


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
    expected, rows = front_by_numpy([stage], X), X.reshape(7, -1)
    ours = pooled(ff._binding.PatchStages([stage]).alone(), Rows(rows), 1)
    assert_allclose(ours, expected, atol=3e-6)
    width = stage.map.n_components
    stage = replace(stage, projection=rng.standard_normal((width, min(70, width)), np.float32))
    ours = pooled(ff._binding.PatchStages([stage]).alone(), Rows(rows), 1)
    assert_allclose(ours, front_by_numpy([stage], X), atol=1e-4)


@pytest.mark.every_isa
@pytest.mark.parametrize(
    "plan",
    [
        ImagePlan((14, 17, 3), 4, (1, 2), grid=3, is_stacked=True, is_mirrored=True),
        ImagePlan((13, 12, 1), 3, (1,), grid=2, is_stacked=True),
        ImagePlan((9, 8, 20), 4, (1,), grid=4, is_stacked=False, is_mirrored=True),
    ],
)
def test_learnt_and_stacked_stages_against_numpy(plan, rng):
    X = rng.integers(256, size=(31, *plan.shape), dtype=np.uint8)
    rows = Rows(X.reshape(len(X), -1))
    stages = plan.stages(rows, Widths(70, 200, 0, 500), 0, 1)
    model = ff._binding.PatchStages(stages).alone()
    ours = pooled(model, rows, 1)
    assert_allclose(ours, front_by_numpy(stages, X), atol=3e-4 * abs(ours).max())
    assert_array_equal(pooled(pickle.loads(pickle.dumps(model.copy())), rows, 3), ours)
    reflected = pooled(model, Rows(X[:, :, ::-1].reshape(len(X), -1)), 1)
    assert np.array_equal(reflected, ours) == plan.is_mirrored


def test_a_projection_has_the_leading_components_half_whitened(rng):
    X = gaussian_filter(rng.normal(size=(100, 12, 12, 1)), (0, 1, 1, 0))
    stage = Patching(32, 3).learnt_stage(X, 0)
    cells = by_numpy(stage, X).reshape(-1, 32)
    ours = cells @ projected(stage, Rows(X.reshape(100, -1)), 8, 0, 1).projection
    assert_allclose(
        np.cov(ours.T), np.diag(PCA(8).fit(cells).explained_variance_ ** 0.5), atol=2e-3
    )


def test_filters_find_the_strokes_that_patches_are_made_of_with_either_sign(rng):
    strokes = np.linalg.qr(rng.normal(size=(16, 4)))[0].T
    rows = rng.choice([-1, 1], (800, 1)) * strokes[np.arange(800) % 4]
    rows += 0.15 * rng.normal(size=rows.shape)  # so that no single row is near its stroke
    filters = _cluster_directions(rows.astype(np.float32), 12, 0)
    assert abs(filters @ strokes.T).max(axis=0).min() > 0.97


def slopes(count, rng, has_handedness):
    """Noisy stripes that lean to the left or right, and gently or steeply."""
    side, steepness = rng.integers(2, size=(2, count))
    angle = ((2 * side - 1) * (0.6 + 0.3 * steepness))[:, None, None]
    down, across = np.mgrid[:10, :10]
    phase = 1.5 * (down * np.cos(angle) + across * np.sin(angle)) + rng.uniform(0, 7, (count, 1, 1))
    X = np.sin(phase) + 0.7 * rng.normal(size=phase.shape)
    return X[..., None], side if has_handedness else steepness


@pytest.mark.parametrize("has_handedness", [False, True])
def test_mirroring_is_chosen_only_where_it_helps(has_handedness, rng, monkeypatch):
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], n_views=2))
    X, y = slopes(500, rng, has_handedness)
    model = ff.AutoClassifier(**QUICK).fit(X[:200], y[:200])
    assert ("mirror" in model.summary()) != has_handedness
    assert model.score(X[200:], y[200:]) > 0.85


def test_blank_images_give_the_commonest_class():
    model = ff.AutoClassifier(random_state=0).fit(np.zeros((12, 12, 12, 1)), [0, 1, 1] * 4)
    assert model.predict(np.zeros((1, 12, 12, 1))) == 1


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
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], n_stages=2, patch_rows=200))
    monkeypatch.setattr("fastfood._tabular.auto.images.pooling.MEMORY_BUDGET", 1000)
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
    monkeypatch.setattr("fastfood._tabular.auto.images.plans._MIN_ROWS_TO_PROJECT", 200)
    rate = rng.uniform(0.3, 1.5, 3000)
    X = np.sin(rate[:, None] * np.arange(40) + rng.uniform(0, 7, (3000, 1)))
    y = rate + 0.05 * rng.normal(size=3000)
    model = ff.AutoRegressor(shape=(40, 1), **QUICK)
    low, high = ff.dask.fit(model, da.from_array(X[:600], 300), y[:600]).predict_interval(X[600:]).T
    assert model.score(X[600:, :, None], y[600:]) > 0.96
    assert 0.84 < np.mean((low < y[600:]) & (y[600:] < high)) < 0.95
