import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import fastfood as ff
from helpers import dense_frequencies, misaligned, peak_allocation


@pytest.mark.every_isa
@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 1e-5), ("f8", 1e-13)])
@pytest.mark.parametrize(
    ("d", "width"), [(1, 2), (3, 1030), (16, 64), (31, 200), (33, 1500), (129, 100), (784, 4100)]
)
def test_equals_the_dense_reference(dtype, tolerance, d, width, rng):
    fm = ff.rbf(d, width, sigma=d**0.5, seed=3)
    X, W = rng.normal(size=(37, d)).astype(dtype), rng.normal(size=(width, 3))
    z = X @ dense_frequencies(fm).T
    expected = np.hstack([np.cos(z), np.sin(z)])
    assert_allclose(fm.project(X), z, atol=tolerance)
    features = fm.transform(X)
    assert features.dtype == dtype
    assert_allclose(features * (width / 2) ** 0.5, expected, atol=tolerance)
    assert_allclose(fm.dot(X, W), features @ W, atol=tolerance)
    assert_array_equal(fm.transform(misaligned(X, 1), out=misaligned(0 * features, 3)), features)
    assert_array_equal(fm.transform(X[20]), features[20])
    assert fm.dot(X[20], W[:, 0]) == fm.dot(X, W)[20, 0]


@pytest.mark.every_isa
@pytest.mark.parametrize(("dtype", "bound"), [("f4", 5e-7), ("f8", 1e-14)])
def test_sincos_accuracy_at_every_size_of_phase(dtype, bound, rng):
    fm = ff.from_parameters(
        1, np.ones((64, 1)), np.zeros((64, 1)), np.ones((64, 1)), rng.uniform(-1, 1, (64, 1))
    )
    sizes = [np.linspace(0, 100, 9000), np.geomspace(1e-20, np.finfo(dtype).max / 2, 3000)]
    X = np.concatenate(sizes).astype(dtype)[:, None]
    z = fm.project(X).astype(float)
    assert_allclose(8 * fm.transform(X), np.hstack([np.cos(z), np.sin(z)]), atol=bound, rtol=0)


def test_an_odd_width_adds_a_shifted_cosine(rng):
    fm, X = ff.rbf(4, 7), rng.normal(size=(50, 4))
    z, features = fm.project(X), fm.transform(X) / (2 / 7) ** 0.5
    assert_allclose(features[:, :6], np.hstack([np.cos(z[:, :3]), np.sin(z[:, :3])]), atol=1e-13)
    basis = np.column_stack([np.cos(z[:, 3]), np.sin(z[:, 3])])
    mix = np.linalg.lstsq(basis, features[:, 6], rcond=None)[0]
    assert_allclose(basis @ mix, features[:, 6], atol=1e-12)
    assert_allclose(np.linalg.norm(mix), 1)


@pytest.mark.parametrize("method", ["fastfood", "orthogonal", "butterfly"])
@pytest.mark.parametrize("d", [5, 100, 300])
def test_threads_width_and_sigma_leave_the_frequencies_alone(method, d, rng):
    X, sigma = rng.normal(size=(700, d)).astype("f4"), rng.uniform(1, 3, d)
    fm = ff.matern(d, 3001, method=method)
    assert_array_equal(fm.transform(X, threads=1), fm.transform(X, threads=3))
    assert_array_equal(ff.matern(d, 300, method=method).project(X), fm.project(X)[:, :150])
    scaled = ff.matern(d, 3001, sigma=sigma, method=method)
    assert_allclose(scaled.transform(X.astype(float)), fm.transform(X / sigma), atol=1e-12)


@pytest.mark.every_isa
@pytest.mark.parametrize(
    ("d", "method", "dtype", "offset"),
    [(5, "fastfood", "f4", 24), (500, "fastfood", "f8", 16), (500, "butterfly", "f4", 0)],
)
def test_an_output_too_large_for_the_cache_has_the_same_bits(d, method, dtype, offset, rng):
    X, fm = rng.normal(size=(1030, d)).astype(dtype), ff.rbf(d, 8224, sigma=20, method=method)
    X[500] *= 1e14  # whose phases go to libm
    out = fm.transform(X, out=misaligned(np.zeros((1030, 8224), dtype), offset))
    for rows in (slice(20), slice(490, 510), slice(-20, None)):
        assert_array_equal(out[rows], fm.transform(X[rows]))


def test_from_parameters_rebuilds_a_map(rng):
    fm, X = ff.rbf_matern(70, 600), rng.normal(size=(5, 70))
    rebuilt = ff.from_parameters(70, fm.B, fm.perm, fm.G, fm.S, n_components=600)
    assert_array_equal(rebuilt.transform(X), fm.transform(X))
    assert ff.from_parameters(70, fm.B, fm.perm, fm.G, fm.S).n_components == 768


@given(
    st.integers(0, 40),
    st.integers(1, 140),
    st.integers(1, 300),
    st.sampled_from(["f2", "f4", "f8", ">f8", "i4", "u1", "?"]),
    st.sampled_from(["C", "F", "stepped"]),
    st.sampled_from([None, "C", "F", "overlapping"]),
)
def test_any_shape_layout_type_and_out(rows, d, width, dtype, layout, out_kind):
    fm, result_type = ff.rbf(d, width, sigma=9.0), "f4" if dtype in ("f2", "f4") else "f8"
    block = np.random.default_rng(0).integers(0, 3, 2 * rows * max(d, width)).astype(dtype)
    X = block[: 2 * rows * d : 2] if layout == "stepped" else block[: rows * d]
    X = X.reshape(rows, d, order="F" if layout == "F" else "C")
    expected = fm.transform(np.array(X, result_type, order="C"))
    out = np.empty((rows, width), result_type, out_kind) if out_kind in ("C", "F") else None
    if out_kind == "overlapping" and block.dtype == result_type:
        out = block[: rows * width].reshape(rows, width)
    assert_array_equal(fm.transform(X, out=out), expected, strict=True)


@pytest.mark.parametrize("kind", ["direct", "csr", "csc", "coo", "frame", "memmap"])
def test_containers_are_read_in_bounded_memory(kind, tmp_path):
    matrix = sparse.random(8000, 2000, 0.002, random_state=0)
    dense, fm = matrix.toarray(), ff.rbf(2000, 8)
    np.save(tmp_path / "x.npy", dense.T.copy().T)
    X = {"direct": dense, "frame": pd.DataFrame(dense)}.get(kind)
    if X is None:
        X = np.load(tmp_path / "x.npy", "r") if kind == "memmap" else matrix.asformat(kind)
    out = np.empty((8000, 8))
    limit = 50_000 if kind == "direct" else dense.nbytes / 4
    assert peak_allocation(lambda: fm.transform(X, out=out)) < limit
    assert_array_equal(out, fm.transform(dense))


@pytest.mark.parametrize(
    ("factory", "options"),
    [
        (ff.rbf, {}),
        (ff.rbf_matern, {"t": 3}),
        (ff.matern, {"method": "orthogonal"}),
        (ff.radial, {"ppf": stats.chi.ppf}),
    ],
)
def test_pickles_are_small_and_give_the_same_features(factory, options, rng):
    fm, x = factory(100, 20001, sigma=3, seed=2**64 - 1, **options), rng.normal(size=100)
    assert len(pickle.dumps(fm)) < 1000
    for twin in (pickle.loads(pickle.dumps(fm)), copy.copy(fm), copy.deepcopy(fm)):
        assert_array_equal(twin.transform(x), fm.transform(x))


def test_a_map_from_a_lambda_pickles_too():
    fm = ff.radial(3, 40, ppf=lambda u, p: u * p)
    assert_array_equal(pickle.loads(pickle.dumps(fm)).S, fm.S)


def test_maps_are_immutable():
    fm = ff.rbf(3, 20)
    assert fm.B.shape == fm.perm.shape == fm.G.shape == fm.S.shape == (3, 4)
    with pytest.raises(ValueError, match="WRITEABLE"):
        fm.G.flags.writeable = True
    with pytest.raises(AttributeError, match="immutable"):
        fm.n_features = 4
    assert not hasattr(ff.rbf(3, 20, method="orthogonal"), "G")


def test_eight_threads_share_one_map(rng):
    fm, inputs = ff.rbf(200, 4096), rng.normal(size=(32, 250, 200)).astype("f4")
    fresh = pickle.loads(pickle.dumps(fm))  # its parameters are not yet generated
    with ThreadPoolExecutor(8) as pool:
        for X, features in zip(inputs, pool.map(fresh.transform, inputs), strict=True):
            assert_array_equal(features, fm.transform(X, threads=1))


@pytest.mark.huge
def test_an_output_of_more_than_2_to_the_31_elements(rng):
    fm, X = ff.rbf(64, 2**16, sigma=8), rng.normal(size=(2**15 + 40, 64)).astype("f4")
    features, rows = fm.transform(X), [0, 2**14, 2**15 - 1, 2**15, -1]
    assert features.size > 2**31
    assert_array_equal(features[rows], fm.transform(X[rows]))
    assert_allclose(np.einsum("ij,ij->i", features, features), 1, atol=1e-3)
    expected = ff.fwht(features[rows])
    assert_array_equal(ff.fwht(features, out=features)[rows], expected)


ONES = np.ones(2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ff.rbf(0, 4), ValueError, "n_features must be at least 1"),
        (lambda: ff.rbf(2, 2**70), ValueError, "n_components must be at most"),
        (lambda: ff.rbf(2, 4.0), TypeError, "n_components must be an integer"),
        (lambda: ff.rbf(2, 4, sigma=0), ValueError, "sigma must be positive"),
        (lambda: ff.rbf(2, 4, sigma=[1, np.nan]), ValueError, "sigma must be positive"),
        (lambda: ff.rbf(2, 4, sigma=[1, 1, 1]), ValueError, "each of the 2 features"),
        (lambda: ff.rbf(2, 4, seed=-1), ValueError, "seed"),
        (lambda: ff.rbf(2, 4, method="dense"), ValueError, "method"),
        (lambda: ff.rbf_matern(2, 4, t=0), ValueError, "t must be"),
        (lambda: ff.matern(2, 4, nu=0), ValueError, "nu must be positive"),
        (lambda: ff.radial(2, 4, ppf=lambda u, p: -u), ValueError, "ppf must return finite"),
        (lambda: ff.radial(2, 4, ppf=lambda u, p: u[:1]), ValueError, "shape of u"),
        (lambda: ff.from_parameters(2, ONES, [0, 0], ONES, ONES), ValueError, "permutation"),
        (lambda: ff.from_parameters(2, [1, 2], [0, 1], ONES, ONES), ValueError, "B must hold"),
        (lambda: ff.from_parameters(2, ONES, [0, 1], [1], ONES), ValueError, "G must have shape"),
        (
            lambda: ff.rbf(2, 4).transform([[0, 0], [0, np.nan]]),
            ValueError,
            "NaN at row 1, column 1",
        ),
        (lambda: ff.rbf(2, 4).project([np.inf, 0]), ValueError, "infinity at row 0"),
        (lambda: ff.rbf(2, 4).transform(np.ones((1, 3))), ValueError, "3 columns.*n_features is 2"),
        (lambda: ff.rbf(2, 4).transform(np.ones((1, 1, 2))), ValueError, "dimensions"),
        (lambda: ff.rbf(2, 4).transform(ONES * 1j), TypeError, "real numbers"),
        (
            lambda: ff.rbf(2, 4).transform(pd.DataFrame({"a": [1], "b": ["x"]})),
            TypeError,
            "column 'b'",
        ),
        (
            lambda: ff.rbf(2, 4, sigma=1e-9).transform(np.float32([1e35, 0])),
            ValueError,
            "overflows",
        ),
        (lambda: ff.rbf(2, 4).transform(ONES, out=np.ones(5)), ValueError, "out has shape"),
        (
            lambda: ff.rbf(2, 4).transform(ONES, out=np.frombuffer(bytes(32))),
            ValueError,
            "read-only",
        ),
        (lambda: ff.rbf(2, 4).dot(ONES, np.ones(3)), ValueError, "W must have shape"),
        (lambda: ff.rbf(2, 2).dot(ONES, [1, np.nan]), ValueError, "W.*NaN"),
        (lambda: ff.sample_ball(2**60, 8), MemoryError, "cannot allocate"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
