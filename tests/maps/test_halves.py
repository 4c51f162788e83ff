"""float16 and bfloat16, against NumPy's and ml_dtypes' conversions; and the quick path."""

import ml_dtypes
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastfood as ff
from helpers import misaligned, peak_allocation

pytestmark = [pytest.mark.every_isa, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
each_half = pytest.mark.parametrize("half", [np.float16, ml_dtypes.bfloat16])


@each_half
def test_every_value_is_read_and_every_sum_is_rounded_once(half, rng):
    every = np.arange(2**16, dtype="u2").view(half)
    assert_array_equal(ff.fwht(every[:, None])[:, 0], every.astype("f4"), strict=True)
    for partners in (rng.permutation(every), np.roll(every, 1), np.roll(every, 2900)):
        pairs = np.column_stack([every, partners])
        expected = ff.fwht(pairs.astype("f4"), norm="forward").astype(half)
        assert_array_equal(
            ff.fwht(pairs, norm="forward", out=pairs).astype("f4"), expected.astype("f4")
        )


@each_half
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        *(((3, 2**k), {}) for k in (2, 4, 7, 9, 13, 16)),
        ((2**21,), {"threads": 3}),
        ((4000, 256), {"threads": 3, "norm": "ortho"}),
        ((5, 96), {}),
        ((64, 5), {"axis": 0}),
        ((4, 64), {"order": "sequency"}),
        ((4, 50), {"n": 64}),
    ],
)
def test_the_transform(half, shape, options, rng):
    x = misaligned(rng.normal(size=shape).astype(half), 2)
    for function in (ff.fwht, ff.ifwht):
        expected = function(x.astype("f4"), **options)
        for same in (x, np.asfortranarray(x)):
            assert_array_equal(function(same, **options), expected, strict=True)
            out = np.empty(expected.shape, half)
            assert function(same, out=out, **options) is out
            assert_array_equal(out.view("u2"), expected.astype(half).view("u2"))


@each_half
@pytest.mark.parametrize("width", [3, 100, 256])
def test_rotations_and_maps(half, width, rng):
    X, r = rng.normal(size=(37, width)).astype(half), ff.rotation(width)
    fm = ff.rbf(width, 301, sigma=np.linspace(1, 9, width))
    for function in (r.transform, r.inverse_transform, fm.transform):
        expected = function(X.astype("f4"))
        for same in (X, np.asfortranarray(X)):
            assert_array_equal(function(same), expected, strict=True)
        rounded = function(X, out=np.empty(expected.shape, half))
        assert_array_equal(rounded.view("u2"), expected.astype(half).view("u2"))
    for function in (r.signs, fm.project, lambda X: fm.dot(X, np.ones(301))):
        assert_array_equal(function(X), function(X.astype("f4")), strict=True)
    X[5, 2] = np.inf
    with pytest.raises(ValueError, match="infinity at row 5, column 2"):
        fm.transform(X)


@each_half
def test_nothing_is_converted_beforehand(half):
    X, out = np.ones((2000, 256), half), np.empty((2000, 256), "f4")
    for function in (ff.fwht, ff.rotation(256).transform, ff.rbf(256, 256).transform):
        assert peak_allocation(lambda function=function: function(X, out=out)) < 20_000


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_one_vector_again_gives_the_same_with_the_same_checks(dtype, rng):
    X, fm = rng.normal(size=(3, 128)).astype(dtype), ff.rbf(128, 256)
    for function in (
        ff.fwht,
        lambda x: ff.fwht(x, norm="ortho"),
        ff.rotation(128, 50).transform,
        fm.transform,
    ):
        expected = function(X)
        for _ in range(2):
            for found in (function(X[1]), function(X[1:2])[0], function(np.asfortranarray(X)[1])):
                assert_array_equal(found, expected[1], strict=True)
                assert found.ctypes.data % 64 == 0 and found.flags.writeable
    with pytest.raises(ValueError, match="NaN at row 0, column 0"):
        fm.transform(X[0] * np.nan)
    with pytest.raises(TypeError, match="threads must be an integer"):
        fm.transform(X[0], threads=1.0)
