"""The butterfly map's kernel error, and the places where a method can be chosen."""

import json
import pickle
import struct

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.datasets import load_digits

import fastfood as ff


def differences(kind, rng):
    """Twelve differences of two rows, with lengths of a half, one and two bandwidths."""
    if kind == "sparse":
        rows = np.eye(300)[rng.permutation(300)[:24]]
    elif kind == "smooth":
        rows = rng.normal(size=(24, 200)).cumsum(axis=1)
    else:
        rows = ndimage.zoom(load_digits().images[:24], (1, 3.5, 3.5), order=1).reshape(24, -1)
    x = rows[:12] - rows[12:]
    return x / np.linalg.norm(x, axis=1, keepdims=True) * np.resize([0.5, 1, 2], (12, 1))


@pytest.mark.parametrize("width", [2048, 16384, 65536])
@pytest.mark.parametrize("kind", ["sparse", "smooth", "images"])
def test_its_kernel_error_is_the_orthogonal_maps(kind, width, rng):
    x = differences(kind, rng)
    exact = np.exp(-np.sum(x**2, axis=1) / 2)

    def errors(method):
        maps = (ff.rbf(x.shape[1], width, method=method, seed=seed) for seed in range(24))
        squares = [(np.cos(fm.project(x)).mean(axis=1) - exact) ** 2 for fm in maps]
        return np.sqrt(np.reshape(squares, (-1, 3)).mean(axis=0))

    butterfly, independent = errors("butterfly"), (1 - exact[:3] ** 2) / width**0.5
    assert np.all(butterfly < 1.45 * errors("orthogonal"))
    assert np.all(butterfly < [0.35, 0.7, 1.25] * independent)


@pytest.mark.every_isa
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("d", "width"), [(129, 1), (300, 1001), (300, 17000), (9000, 33000)])
def test_a_row_has_the_same_bits_in_any_batch(d, width, dtype, rng):
    X = rng.normal(size=(19, d)).astype(dtype)
    fm = ff.rbf(d, width, sigma=d**0.5, method="butterfly")
    features, phases = fm.transform(X, threads=3), fm.project(X.astype(float))[:, : width // 2]
    assert_array_equal(fm.transform(X[17]), features[17])
    assert_array_equal(fm.transform(X[2:7], threads=1), features[2:7])
    expected = np.hstack([np.cos(phases), np.sin(phases)])
    assert_allclose(features[:, : width // 2 * 2] * (width / 2) ** 0.5, expected, atol=5e-6)


def test_its_files_have_the_new_version_and_keep_the_features(workdir, rng):
    fm, X = ff.matern(200, 999, sigma=9, method="butterfly"), rng.normal(size=(3, 200))
    ff.save(fm, "m")
    assert struct.unpack_from("<I", (workdir / "m").read_bytes(), 8) == (5,)
    for copy in (ff.load("m"), pickle.loads(pickle.dumps(fm))):
        assert_array_equal(copy.transform(X), fm.transform(X))


def test_patches_take_it(rng, workdir):
    images = rng.random((3, 9, 8, 3))
    sampler = ff.PatchSampler(None, 600, patch=7, grid=1, sigma=5, normalise=False)
    pooled = sampler.set_params(method="butterfly", random_state=1).fit_transform(images)
    other = ff.PatchSampler(**sampler.get_params() | {"method": "orthogonal"}).fit_transform(images)
    assert_allclose(pooled @ pooled.T, other @ other.T, atol=0.02)
    assert abs(pooled - other).max() > 0.01
    ff.save(sampler, "m")
    assert_array_equal(ff.load("m").transform(images), pooled)


def test_the_command_line_takes_it(cli, rng):
    X = rng.normal(size=(300, 1)) + rng.normal(size=(300, 130))
    table = pd.DataFrame(X).add_prefix("x")
    table.assign(y=np.where(X.mean(axis=1) > 0, "up", "down")).to_csv("d.csv", index=False)
    cli("train d.csv --target y --method butterfly --components 1024 --epochs 3 -o m")
    assert json.loads(cli("info m --json"))["method"] == "butterfly"
    assert ff.load("m").score(table, np.where(X.mean(axis=1) > 0, "up", "down")) > 0.95
