import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import circulant, hadamard

import fastfood as ff
from helpers import misaligned, peak_allocation


def matrix(n, order="hadamard"):
    H = hadamard(n)
    if order == "sequency":
        return H[np.argsort((np.diff(H) != 0).sum(axis=1))]
    bits = n.bit_length() - 1
    return H[[int(f"{k:0{bits}b}"[::-1], 2) for k in range(n)]] if order == "dyadic" else H


@pytest.mark.every_isa
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_equals_the_dense_product_exactly(dtype, rng):
    for log2n in range(12):
        x = rng.integers(-4, 5, (3, 2**log2n)).astype(dtype)
        if x.dtype.kind == "c":
            x += 1j * rng.integers(-4, 5, x.shape)
        expected = x @ hadamard(2**log2n, float)
        for offset in (0, 1, 4, 16, 40):
            y = misaligned(x, offset)
            assert ff.fwht(y, out=y) is y
            assert_array_equal(y, expected)
        assert_array_equal(ff.fwht(x.T.copy(), axis=0), expected.T)


@pytest.mark.every_isa
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("log2n", [13, 16, 19, 22])
def test_long_vectors_equal_the_kronecker_product(dtype, log2n, rng):
    a, b = 2 ** (log2n // 2), 2 ** (log2n - log2n // 2)
    x = rng.integers(-1, 2, a * b).astype(dtype)
    expected = (hadamard(a, "f4") @ x.reshape(a, b).astype("f4") @ hadamard(b, "f4")).ravel()
    for threads in (1, 2, 5):
        assert_array_equal(ff.fwht(x, threads=threads), expected)


@pytest.mark.every_isa
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_columns_equal_rows_bit_for_bit(dtype, rng):
    narrow = [(2**log2n, width) for log2n in (3, 4, 5, 6, 7, 13) for width in range(2, 21)]
    for shape in [*narrow, (4096, 100), (2048, 1030), (64, 33000)]:
        x = rng.normal(size=shape).astype(dtype)
        expected = ff.fwht(x.T.copy()).T
        assert_array_equal(ff.fwht(x, axis=0, threads=1), expected)
        assert_array_equal(ff.fwht(x, axis=0, out=x, threads=1), expected)


@st.composite
def layouts(draw, shape, dtype):
    """An array of this shape, with its axes in any order, stepped and reversed."""
    axes = draw(st.permutations(range(len(shape))))
    steps = [draw(st.sampled_from([1, 1, -1, 2])) for _ in shape]
    base = np.zeros([shape[a] * abs(steps[a]) for a in axes], dtype).transpose(np.argsort(axes))
    return base[tuple(slice(None, None, step) for step in steps)]


@given(st.data())
def test_any_shape_strides_type_order_and_out(data):
    shape = data.draw(st.lists(st.integers(0, 5), min_size=1, max_size=4))
    axis = data.draw(st.integers(-len(shape), len(shape) - 1))
    length = data.draw(st.sampled_from([1, 2, 8, 32]))
    n = data.draw(st.sampled_from([None, length]))
    shape[axis] = data.draw(st.integers(0, 40)) if n else length
    types = {
        "f4": "f4",
        "f8": "f8",
        "c8": "c8",
        "c16": "c16",
        "f2": "f4",
        ">f4": "f4",
        "i2": "f8",
        "?": "f8",
    }
    dtype = data.draw(st.sampled_from(list(types)))
    order = data.draw(st.sampled_from(["hadamard", "sequency", "dyadic"]))
    x = data.draw(layouts(shape, dtype))
    x[...] = np.random.default_rng(0).integers(-3, 4, shape)
    before, kept = x.copy(), min(length, shape[axis])
    product = np.tensordot(matrix(length, order)[:, :kept], x.take(range(kept), axis), (1, axis))
    expected = np.moveaxis(product, 0, axis)

    outs = [st.none(), layouts(expected.shape, types[dtype])]
    if x.shape == expected.shape and x.dtype == types[dtype]:
        outs += [st.just(x), st.just(x[::-1])]
    out = data.draw(st.one_of(outs))
    result = ff.fwht(x, axis, order=order, n=n, out=out)
    assert result.dtype == types[dtype]
    assert_array_equal(result, expected)
    assert out is None or result is out
    if out is None or not np.may_share_memory(out, x):
        assert_array_equal(x, before)


def test_out_may_overlap_the_input_at_a_shift(rng):
    block = rng.integers(-3, 4, 70).astype(float)
    expected = hadamard(64) @ block[:64]
    assert_array_equal(ff.fwht(block[:64], out=block[6:]), expected)


@pytest.mark.parametrize("order", ["hadamard", "sequency", "dyadic"])
@pytest.mark.parametrize(
    ("norm", "scale"), [("backward", 1), (None, 1), ("ortho", 1 / 8), ("forward", 1 / 64)]
)
def test_norms_and_inverse(order, norm, scale, rng):
    x = rng.normal(size=(3, 64))
    y = ff.fwht(x, norm=norm, order=order)
    assert_allclose(y, scale * x @ matrix(64, order).T, atol=1e-12)
    assert_allclose(ff.ifwht(y, norm=norm, order=order), x, atol=1e-12)


def test_row_k_of_sequency_order_has_k_sign_changes():
    H = ff.fwht(np.eye(256), axis=0, order="sequency")
    assert_array_equal((np.diff(H) != 0).sum(axis=1), np.arange(256))


@pytest.mark.every_isa
@pytest.mark.parametrize("n", [base << k for base in (12, 20, 28) for k in (0, 1, 4)])
def test_paley_lengths(n, rng):
    H = ff.fwht(np.eye(n), axis=0)
    assert set(np.unique(H)) == {-1, 1}
    assert_array_equal(H @ H.T, n * np.eye(n))
    x = rng.integers(-4, 5, (5, n)).astype("f4")
    assert_array_equal(ff.fwht(x), x @ H.T)
    assert_allclose(ff.ifwht(ff.fwht(x * (1 + 2j))), x * (1 + 2j), atol=1e-5)


def is_prime_power(q):
    return len({p for p in range(2, q + 1) if q % p == 0 and all(p % d for d in range(2, p))}) == 1


def test_every_order_of_paleys_constructions():
    orders = {n for n in range(4, 513, 4) if is_prime_power(n - 1)}
    orders |= {n for n in range(12, 513, 8) if is_prime_power(n // 2 - 1)}
    lengths = {order << k for order in orders | {1} for k in range(10)}
    for n in range(1, 513):
        if n in lengths:
            H = ff.fwht(np.eye(n, dtype="f4"), axis=0)
            assert (abs(H) == 1).all() and (n * np.eye(n) == H @ H.T).all(), n
        else:
            with pytest.raises(ValueError, match="Paley order up to 512"):
                ff.fwht(np.ones(n))


@pytest.mark.every_isa
@pytest.mark.parametrize(("n", "order"), [(11008, 344), (13824, 108), (18944, 148)])
def test_the_lengths_of_language_models(n, order, rng):
    x = rng.integers(-4, 5, (9, order, n // order)).astype("f4")
    expected = ff.fwht(np.eye(order), axis=0) @ x @ hadamard(n // order)
    assert_array_equal(y := ff.fwht(x.reshape(9, n), threads=3), expected.reshape(9, n))
    assert_allclose(ff.ifwht(y), x.reshape(9, n), atol=1e-4)


@pytest.mark.parametrize(("order", "prime"), [(12, 11), (20, 19), (108, 107), (28, 13), (148, 73)])
def test_paleys_matrices_by_eulers_criterion(order, prime):
    legendre = [(pow(a, prime // 2, prime) + 1) % prime - 1 for a in range(prime)]
    C = np.pad(circulant(legendre), (1, 0), constant_values=1)
    C[0, 0], unit = 0, np.eye(prime + 1)
    if order == prime + 1:
        C[1:, 0] = -1
        expected = unit + C
    else:
        expected = np.kron(C, [[1, 1], [1, -1]]) + np.kron(unit, [[1, -1], [-1, -1]])
    assert_array_equal(ff.fwht(np.eye(order), axis=0), expected)


def test_large_paley_transform_on_threads(rng):
    x = rng.integers(-1, 2, (20, 1 << 16)).astype("f4")
    expected = ff.fwht(np.eye(20), axis=0) @ ff.fwht(x, threads=1)
    assert_array_equal(ff.fwht(x.ravel(), threads=3), expected.ravel())


def test_strided_work_takes_bounded_memory(rng):
    x = rng.integers(-1, 2, (8192, 2048)).astype("f4")[:, ::2]
    expected = ff.fwht(x.copy(), order="sequency")
    assert peak_allocation(lambda: ff.fwht(x, out=x, order="sequency")) < x.nbytes / 3
    assert_array_equal(x, expected)


def test_nan_passes_through():
    assert np.isnan(ff.fwht([1, np.nan, 0, 0])).all()


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        (np.ones(92), {}, ValueError, "92 is not a power of two.*n=96 to pad or n=88 to cut"),
        (np.ones(12), {"order": "sequency"}, ValueError, "n=16 to pad or n=8 to cut"),
        (np.ones((3, 0)), {}, ValueError, "length 0"),
        (1.0, {}, ValueError, "at least one dimension"),
        (np.ones(4), {"axis": 1}, ValueError, "axis"),
        (np.ones(4), {"n": 4.0}, TypeError, "n must be an integer"),
        (np.ones(4), {"n": 2**41}, ValueError, "n must be at most"),
        (np.ones(4), {"norm": "unit"}, ValueError, "norm must be one of"),
        (np.ones(4), {"threads": 0}, ValueError, "threads"),
        (["a", "b"], {}, TypeError, "numbers"),
        (np.ma.masked_equal([1, 2], 2), {}, ValueError, "masked"),
        (np.ones(4), {"out": np.ones(8)}, ValueError, "out has shape"),
        (np.ones(4), {"out": np.ones(4, "f4")}, TypeError, "out has dtype"),
        (np.ones(4), {"out": np.frombuffer(bytes(32))}, ValueError, "read-only"),
        (
            np.ones(4),
            {"out": np.ndarray(4, float, np.ones(1), strides=0)},
            ValueError,
            "overlaps itself",
        ),
    ],
)
def test_bad_input(x, options, error, message):
    with pytest.raises(error, match=message):
        ff.fwht(x, **options)


def test_in_place_refuses_what_it_cannot_write():
    with pytest.raises(TypeError, match="NumPy array"):
        ff.fwht(x := [1.0, 2.0], out=x)
    with pytest.raises(TypeError, match="dtype"):
        ff.fwht(x := np.ones(4, int), out=x)
    with pytest.raises(ValueError, match="read-only"):
        ff.fwht(x := np.frombuffer(bytes(32)), out=x)


@pytest.mark.every_isa
@pytest.mark.parametrize("shape", [(2**13,), (2**19,), (2**9, 3), (2**5, 2**13), (12 * 2**11,)])
def test_the_scale_comes_before_every_stage(shape, rng):
    """So the bits cannot depend on where a CPU or a team of threads splits the transform."""
    x = rng.normal(size=shape).astype("f4")
    expected = ff.fwht(x * np.float32(shape[0] ** -0.5), axis=0, threads=1)
    for threads in (1, 2, 7):
        assert_array_equal(ff.fwht(x, axis=0, norm="ortho", threads=threads), expected)


@pytest.mark.filterwarnings("error")
def test_integers_are_exact_or_else_warn():
    assert ff.fwht(np.array([2**52, 1, 0, 0])).tolist() == [2**52 + 1, 2**52 - 1] * 2
    for x in ([2**53 + 1, 0], [-(2**52), 2**52 + 1], np.array([2**64 - 1, 0], np.uint64)):
        with pytest.warns(RuntimeWarning, match="2\\*\\*53"):
            ff.fwht(x)
