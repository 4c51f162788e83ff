"""Random rotations, against docs/algorithm.md written again in NumPy, and against SciPy's."""

import copy
import itertools
import json
import pickle
import struct

import mmh3
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fastfood as ff
from helpers import FIXTURES, ROOT, misaligned, peak_allocation, seal

SEED = 0xFEDCBA9876543210


def words(stream, block):
    keys = (struct.pack("<4Q", SEED, stream, block, index) for index in itertools.count())
    return (word for key in keys for word in mmh3.hash64(key, signed=False))


def transformed(x):
    """From the nearest pairs to the farthest, which fixes the rounding."""
    missing = 1
    while missing < len(x):
        low, high = x.reshape(-1, 2, missing).transpose(1, 0, 2)
        x, missing = np.stack([low + high, low - high], 1).ravel(), 2 * missing
    return x


def specified(x):
    d, x = len(x), x.copy()
    p, blocks, perm, draws = (
        1 << (d.bit_length() - 1),
        itertools.count(),
        list(range(d)),
        words(12, 0),
    )
    for i in range(d - 1, 0, -1):
        j = next(word for word in draws if word >= 2**64 % (i + 1)) % (i + 1)
        perm[i], perm[j] = perm[j], perm[i]
    roll = (d + 1) // 4 if d < 64 else (d + 32) // 64 * 16
    for order in (np.arange(d), perm, np.roll(np.arange(d), -roll)):
        x = x[order] if d > p else x
        for start in sorted({0, d - p}):
            bits = list(itertools.islice(words(11, next(blocks)), p // 64 + 1))
            signs = np.array([1 - 2 * (bits[i // 64] >> i % 64 & 1) for i in range(p)])
            x[start : start + p] = transformed(
                x[start : start + p] * (signs * np.sqrt(1 / p)).astype(x.dtype)
            )
    return x


@pytest.mark.every_isa
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("d", [1, 2, 3, 7, 16, 17, 63, 96, 128, 255, 1000, 3072, 20_001])
def test_the_bits_are_the_specified_ones(d, dtype, rng):
    X, k = misaligned(rng.normal(size=(3, d)).astype(dtype), 4), (d + 2) // 3
    whole, cut = ff.rotation(d, seed=SEED), ff.rotation(d, k, seed=SEED)
    expected = np.array(list(map(specified, X)))
    assert_array_equal(whole.transform(X), expected, strict=True)
    assert_array_equal(cut.transform(X), expected[:, :k] * X.dtype.type(np.sqrt(d / k)))
    for r in (whole, cut):
        bits = np.packbits(r.transform(X) > 0, axis=-1, bitorder="little")
        assert_array_equal(r.signs(X), bits, strict=True)
    assert_allclose(whole.inverse_transform(expected), X, atol=30 * np.finfo(dtype).eps)


@pytest.mark.every_isa
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("d", [1, 2, 3, 7, 16, 17, 63, 128, 255, 1000, 1024, 3072])
def test_a_batch_gives_each_row_its_own_bits(d, dtype, rng):
    """Many rows go through the vector lanes side by side, and single ones do not."""
    X = rng.normal(size=(37, d)).astype(dtype)
    for r in (ff.rotation(d, (d + 2) // 3, seed=SEED), ff.rotation(d, seed=SEED)):
        expected = np.array([r.transform(x) for x in X])
        assert_array_equal(r.transform(X), expected, strict=True)
        assert_array_equal(r.signs(X), np.array([r.signs(x) for x in X]))
    assert_array_equal(r.transform(X, out=X), expected.astype(dtype))


@pytest.mark.every_isa
def test_golden_vectors():
    for d, values in json.loads((FIXTURES / "rotation.json").read_text("utf-8")).items():
        x = np.arange(int(d), dtype="f4")
        assert ff.rotation(int(d), seed=7).transform(x)[[0, 1, -1]].tolist() == values


@pytest.mark.parametrize("d", [5, 64, 100])
def test_it_is_orthogonal_and_its_inverse_is_the_transpose(d):
    R, cut = ff.rotation(d).transform(np.eye(d)), ff.rotation(d, 3)
    assert_allclose(R @ R.T, np.eye(d), atol=1e-14)
    assert_allclose(cut.inverse_transform(np.eye(3)), cut.transform(np.eye(d)).T, atol=1e-14)


@pytest.mark.parametrize("d", [96, 100, 127, 128, 129, 192, 255, 257, 384, 1023, 1536, 3071])
def test_it_mixes_as_a_uniformly_random_rotation_does(d, rng):
    """There, a unit vector's entries have kurtosis 3 d / (d + 2), and k of them a Beta energy."""
    k, count = np.linspace(4, d - 4, 20).astype(int), 4
    variances = 2 * k * (d - k) / (d**2 * (d + 2))
    X = np.zeros((3, count, d), "f4")  # single entries, pairs, and flat stretches
    for row, place in enumerate(np.linspace(0, d - 2, count).astype(int)):
        X[0, row, place + row % 2], X[1, row, place : place + 2] = 1, 0.5**0.5
        X[2, row, place:] = (d - place) ** -0.5
    rotated = np.array([ff.rotation(d, seed=s).transform(X.reshape(-1, d)) for s in range(1000)])
    for vectors in np.split(rotated, 3, axis=1):
        squares = vectors.reshape(-1, d) ** 2
        assert abs(np.mean(squares**2) * d * (d + 2) / 3 - 1) < 0.05
        energies = squares.cumsum(axis=1, dtype=float)[:, k - 1]
        assert (np.mean((energies - k / d) ** 2, axis=0) < 1.25 * variances).all()


def test_any_layout_threads_and_in_place(rng):
    X, r = rng.normal(size=(3000, 200)).astype("f4"), ff.rotation(200)
    expected, twin = r.transform(X, threads=1), X.copy()
    for same in (X, np.asfortranarray(X), sparse.csr_array(X)):
        assert_array_equal(r.transform(same, threads=3), expected)
    assert peak_allocation(lambda: r.transform(twin, out=twin)) < 10_000
    assert_array_equal(twin, expected)
    shifted = np.vstack([X, X[:1]])
    assert_array_equal(r.transform(shifted[:-1], out=shifted[1:]), expected)
    assert_array_equal(r.transform(X[7]), expected[7])
    assert peak_allocation(lambda: r.signs(X)) < 100_000 and r.transform(X[:0]).shape == (0, 200)
    assert np.isnan(r.transform(np.full(200, np.nan))).all()


def test_it_is_its_sizes_and_seed(tmp_path, cli):
    r, x = ff.rotation(2**24 - 1, 5, seed=SEED), np.arange(9.0)
    ff.save(r, tmp_path / "r")
    assert (tmp_path / "r").read_bytes() == seal(struct.pack("<3IQ", 6, 2**24 - 1, 5, SEED), 3)
    for twin in (ff.load(tmp_path / "r"), pickle.loads(pickle.dumps(r)), copy.deepcopy(r)):
        assert (twin.n_features, twin.n_components, twin.seed) == (2**24 - 1, 5, SEED)
    assert len(pickle.dumps(r)) < 200 and b"fastfood._" not in pickle.dumps(r)
    assert "Rotation" in cli("info r") and not cli("predict r r", 1)
    assert not np.allclose(ff.rotation(9, seed=1).transform(x), ff.rotation(9).transform(x))
    with pytest.raises(AttributeError, match="immutable"):
        r.seed = 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ff.rotation(0), "n_features must be at least 1"),
        (lambda: ff.rotation(2**24 + 1), "n_features must be at most"),
        (lambda: ff.rotation(4, 5), "n_components must be at most 4"),
        (lambda: ff.rotation(4).transform(np.ones(5)), "X has 5 columns, but n_features is 4"),
        (lambda: ff.rotation(4, 2).inverse_transform(np.ones(4)), "n_components is 2"),
        (lambda: ff.rotation(4).transform(np.ones(4), out=np.ones(3)), "out has shape"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_c_example(installed):
    printed = installed.compile(ROOT / "libmckernel" / "examples" / "rotate.c")()
    assert abs(float(printed.split()[1]) - 45) < 9
