import json
import os
import signal
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastfood as ff
from helpers import FIXTURES, peak_allocation, posix_only, seal

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(60, 3)), columns=["a", "größe", "c,d"])
LABELS, VALUES = np.array(["007", "=x", "z"])[np.arange(60) % 3], rng.normal(1e6, 1, (60, 2))
V1 = FIXTURES / "v1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.mck"


def reloaded(model, path, **options):
    ff.save(model, path, **options)
    return ff.load(path)


@pytest.mark.parametrize(
    "fm",
    [
        ff.rbf(3, 9, sigma=[1, 2, 3], seed=2**63),
        ff.matern(3, 50, nu=np.inf, method="orthogonal"),
        ff.radial(3, 20, ppf=lambda u, p: u),
        ff.from_parameters(3, [1, -1, 1, 1], [2, 0, 3, 1], [0.1, 2, 3, 4], [4, 3, 2, 1]),
    ],
    ids=repr,
)
def test_maps(fm, path):
    assert_array_equal(reloaded(fm, path).transform(X), fm.transform(X))


@pytest.mark.parametrize(
    ("model", "y", "method"),
    [
        (ff.FastfoodSampler(33, kernel="rbf_matern", random_state=1), None, "transform"),
        (
            ff.FastfoodClassifier(65, class_weight={"z": 2.0}, max_iter=np.int64(3)),
            LABELS,
            "predict_proba",
        ),
        (ff.FastfoodClassifier(64, loss="hinge"), LABELS == "z", "decision_function"),
        (ff.FastfoodRegressor(64, loss="huber", kernel="matern"), VALUES, "predict"),
        (ff.FastfoodRidge(32, alpha="auto"), VALUES[:, 0], "predict"),
        (ff.FastfoodRidge(100, fit_intercept=False), VALUES, "predict"),
    ],
)
def test_a_loaded_estimator_predicts_and_goes_on_exactly(model, y, method, path):
    loaded = reloaded(model.fit(X, y), path, keep_state=True)
    assert type(loaded) is type(model) and loaded.get_params() == model.get_params()
    assert list(loaded.feature_names_in_) == list(X.columns)
    for _ in range(1 if y is None else 2):
        assert_array_equal(getattr(loaded, method)(X), getattr(model, method)(X), strict=True)
        if y is not None:
            loaded.partial_fit(X[:9], y[:9]), model.partial_fit(X[:9], y[:9])


@pytest.mark.parametrize(
    "classes",
    [
        np.array(["", "é\n"], object),
        np.uint64([1, 2**64 - 1]),
        np.float32([-1, 3]),
        [False, True],
        [b"\xff", b"a"],
        np.array([1, 2], "M8[ns]"),
        np.array([1, 2], "m8[D]"),
    ],
)
def test_labels_keep_their_type(classes, path):
    model = ff.FastfoodClassifier(8, max_iter=1).fit([[0], [1]], classes)
    assert_array_equal(reloaded(model, path).classes_, model.classes_, strict=True)


def test_a_ridge_without_its_state_predicts_and_says_what_it_lacks(path):
    model = ff.FastfoodRidge(32).fit(X, VALUES)
    loaded = reloaded(model, path)
    assert path.stat().st_size < 2 * 32 * 8 + 1000
    assert_array_equal(loaded.predict(X), model.predict(X))
    for call in (lambda: loaded.partial_fit(X, VALUES), lambda: loaded.predict(X, return_std=True)):
        with pytest.raises(ValueError, match="keep_state=True"):
            call()


def test_a_classifier_is_its_weights_and_little_more(digits, path):
    data, _, y, _ = digits
    model = ff.FastfoodClassifier(
        sigma=np.full(64, 2.0), max_iter=1, random_state=np.random.RandomState(0)
    )
    assert_array_equal(reloaded(model.fit(data, y), path).sigma, model.sigma)
    assert path.stat().st_size < 10 * 16384 * 4 + 3 * 8 * 64 + 1000


def test_the_bytes_follow_the_specification(path):
    ff.save(ff.matern(3, 9, sigma=2.0, seed=7, nu=0.5), path)
    recipe = struct.pack("<4IQdId", 2, 0, 3, 9, 7, 0.5, 0, 2.0)
    assert path.read_bytes() == seal(recipe + struct.pack("<I4Q", 0, 0, 0, 0, 0))


@pytest.mark.parametrize("name", sorted(path.stem for path in V1.glob("*.mck")))
def test_version_1_files_keep_their_results(name):
    recorded = json.loads((V1 / "expected.json").read_text("utf-8"))
    model, rows = ff.load(V1 / f"{name}.mck"), np.array(recorded["X"])
    if hasattr(model, "feature_names_in_"):
        rows = pd.DataFrame(rows, columns=model.feature_names_in_)
    for method, expected in recorded[name].items():
        result = (
            model.predict(rows, return_std=True)[1]
            if method == "std"
            else getattr(model, method)(rows)
        )
        if method == "std" and model.alpha == "auto":  # recorded for a kernel of variance 1
            result = result * (np.array(expected) / result)[0]
        if result.dtype.kind == "f":
            assert_allclose(result, expected, rtol=1e-5, atol=1e-5)
        else:
            assert result.tolist() == expected


def test_every_cut_and_every_flipped_byte_is_told_apart(path):
    data = (V1 / "classifier.mck").read_bytes()
    flips = [data[:i] + bytes([data[i] ^ 16]) + data[i + 1 :] for i in range(len(data))]
    cases = [(data[:size], "truncated") for size in range(len(data))]
    cases += [
        (flip, "not a McKernel model" if i < 8 else "corrupt") for i, flip in enumerate(flips)
    ]
    cases += [(data + b"\0", "corrupt"), (seal(data[24:-16], version=6), "newer format")]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"model.mck: .*{message}"):
            ff.load(path)


def test_sizes_in_a_header_allocate_nothing(path):
    recipe = struct.pack("<4IQdId", 1, 0, 2**24, 2**27, 0, 10000, 0, 1.0)
    path.write_bytes(seal(recipe + struct.pack("<3I", 65536, 0, 0) + bytes(200)))
    with pytest.raises(ValueError, match="corrupt"):
        ff.load(path)
    path.write_bytes(seal(recipe + bytes(36)))  # a true map, which would take days to generate
    assert peak_allocation(lambda: ff.load(path)) < 100_000
    assert ff.load(path).n_components == 2**27


@pytest.mark.parametrize("is_killed", [False, True])
@posix_only
def test_a_full_disk_or_a_kill_leaves_the_old_file(is_killed, path):
    path.write_bytes(b"old")
    code = f"""if True:
        import resource, signal, fastfood as ff
        fm = ff.radial(3, 20000, ppf=lambda u, p: u)
        signal.signal(signal.SIGXFSZ, signal.{"SIG_DFL" if is_killed else "SIG_IGN"})
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        save = ff.save
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        save(fm, {str(path)!r})
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert path.read_bytes() == b"old"
    if is_killed:
        assert done.returncode == -signal.SIGXFSZ
    else:
        assert "File too large" in done.stderr
        assert os.listdir(path.parent) == [path.name]


@posix_only
def test_saving_keeps_links_and_permissions(path):
    path.touch(0o600)
    (link := path.with_name("link")).symlink_to(path)
    ff.save(ff.rbf(2, 4), link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert ff.load(path).n_components == 4


def test_bad_requests(path):
    with pytest.raises(FileNotFoundError):
        ff.load(path)
    with pytest.raises(IsADirectoryError):
        ff.save(ff.rbf(2, 4), path.parent)
    with pytest.raises(TypeError, match="got dict"):
        ff.save({}, path)
    with pytest.raises(ValueError, match="not fitted"):
        ff.save(ff.FastfoodRidge(), path)
    assert not path.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX files")
def test_links_long_names_and_private_files(tmp_path):
    link, target = tmp_path / "latest", tmp_path / ("n" * 250)
    link.symlink_to(target.name)
    ff.save(ff.rbf(2, 4), link)
    assert link.is_symlink() and ff.load(target).n_components == 4
    target.chmod(0o600)
    code = f"""if True:
        import resource, signal, fastfood as ff
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))
        ff.save(ff.rbf(2, 8), {str(link)!r})"""
    assert subprocess.run([sys.executable, "-c", code]).returncode < 0
    assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600] * 3
    assert ff.load(link).n_components == 4


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="NumPy 2")
def test_numpy_s_new_strings_as_labels(tmp_path):
    y = np.array(["a", "b"], np.dtypes.StringDType())
    ff.save(ff.FastfoodClassifier(16, max_iter=1).fit(np.eye(2), y), tmp_path / "m")
    assert_array_equal(ff.load(tmp_path / "m").classes_, y, strict=True)


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    model = ff.FastfoodClassifier(16, max_iter=1).fit(np.eye(2), [0, 1])
    model.classes_ = np.array([1j, 2j])
    with pytest.raises(ValueError, match="cannot hold"):
        ff.save(model, tmp_path / "m")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["table", "images"])
def test_version_2_files_keep_their_results(name):
    folder = V1.with_name("v2")
    recorded, model = (
        json.loads((folder / "expected.json").read_text("utf-8"))[name],
        ff.load(folder / f"{name}.mck"),
    )
    X = pd.DataFrame(recorded["X"]) if name == "table" else np.array(recorded["X"])
    assert_allclose(getattr(model, recorded["method"])(X), recorded["result"], atol=1e-3)


@pytest.mark.filterwarnings("ignore:X.*missing values")
def test_version_3_files_keep_their_results():
    folder = V1.with_name("v3")
    recorded = json.loads((folder / "expected.json").read_text("utf-8"))
    model, X = ff.load(folder / "table.mck"), recorded["X"]
    assert_allclose(model.predict(X), recorded["predictions"], atol=1e-4)
    assert_allclose(model.predict_interval(X), recorded["intervals"], atol=1e-4)
    assert_allclose(model.explain(X).values, recorded["effects"], atol=1e-4)
    assert repr(ff.load(folder / "rotation.mck")) == "fastfood.rotation(100, 40, seed=7)"


@pytest.mark.parametrize("name", ["cells", "sparse"])
def test_a_forged_exact_kernel_is_refused_or_works(name, path, rng):
    """Its checksum is sound, so every field is reached."""
    file = FIXTURES / "v5" / f"{name}.mck"
    body, X = file.read_bytes()[24:-16], np.zeros((1, ff.load(file).n_features_in_))
    n_refused = 0
    for at in rng.integers(len(body), size=400):
        path.write_bytes(seal(body[:at] + b"\xff" + body[at + 1 :], version=5))
        try:
            assert len(ff.load(path).predict(X)) == 1
        except ValueError:
            n_refused += 1
    assert 0 < n_refused < 400
    assert_allclose(
        ff.load(FIXTURES / "v5" / "cells.mck").predict([[0.5, -0.25]]), 0.2294, atol=1e-3
    )
