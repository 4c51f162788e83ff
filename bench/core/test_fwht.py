"""The transform against fht-cpu, in place, on arrays as NumPy allocates them."""

import statistics

import fht_cpu
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastfood as ff
from records import ISA, judge, read, record

SIZES = range(6, 27)
BATCH_VALUES = 1 << 16  # smaller transforms are batched up to this


def signs(*shape, dtype="f4"):
    return (np.random.default_rng(0).integers(2, size=shape, dtype="i1") * 2 - 1).astype(dtype)


def repeated(function, times):
    return lambda: [function() for _ in range(times)]


@pytest.mark.headline
@pytest.mark.both_isas
@pytest.mark.parametrize("log2n", SIZES)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_fwht_size(compare, dtype, log2n):
    x = signs(max(1, BATCH_VALUES >> log2n), 1 << log2n, dtype=dtype)
    assert_array_equal(ff.fwht(x), fht_cpu.fht(x, inplace=False, num_threads=1))
    x[:] = 0  # which repeated transforms do not overflow
    times = max(1, (1 << 22) // x.size)
    timings = compare(
        repeated(lambda: ff.fwht(x, out=x), times),
        rounds=9 if log2n < 24 else 3,
        peer=repeated(lambda: fht_cpu.fht(x, num_threads=1), times),
        one_pass=repeated(lambda: np.negative(x, out=x), times),
    )
    figures = {"ratio": timings.ratio("peer"), "limit": timings.ratio("peer", "one_pass")}
    record(f"fwht_{dtype}", log2n, nanoseconds=timings.median() * 1e9 / times / x.size, **figures)


@pytest.mark.headline
@pytest.mark.both_isas
@pytest.mark.parametrize(
    ("dtype", "summary", "avx2", "avx512"),
    [
        ("float32", "geometric mean", 1.6, 2.5),
        ("float32", "least", 1.2, 1.8),
        ("float64", "geometric mean", 1.5, 2.2),
        ("float64", "least", 1.2, 1.5),
    ],
)
def test_fwht_targets(dtype, summary, avx2, avx512):
    ratios = [row["ratio"] for row in read(f"fwht_{dtype}") if row["isa"] == ISA]
    assert len(ratios) == len(SIZES)
    measured = min(ratios) if summary == "least" else statistics.geometric_mean(ratios)
    target = {"avx512": avx512, "avx2": avx2}.get(ISA, "")
    judge("fwht_isas", f"{dtype}, {summary} over 2^6 to 2^26", measured, f">= {target}x")


def test_two_threads(compare):
    x = signs(1 << 24)
    assert_array_equal(ff.fwht(x, threads=2), fht_cpu.fht(x, inplace=False))
    x[:] = 0
    timings = compare(
        lambda: ff.fwht(x, out=x, threads=2), peer=lambda: fht_cpu.fht(x, num_threads=2)
    )
    judge(
        "fwht_calls",
        "one vector of 2^24, two threads, against fht-cpu",
        timings.ratio("peer"),
        ">= 2.3x",
    )


def test_one_small_call(compare):
    x = signs(64)
    assert_array_equal(ff.fwht(x), fht_cpu.fht(x, inplace=False))
    x[:] = 0
    timings = compare(
        repeated(lambda: ff.fwht(x, out=x), 2000),
        rounds=31,
        peer=repeated(lambda: fht_cpu.fht(x), 2000),
    )
    note = f"{timings.median() / 2000 * 1e6:.1f} µs"
    judge(
        "fwht_calls", "one call on 64 floats, against fht-cpu", timings.ratio("peer"), ">= 1x", note
    )


# Beyond the cache a column needs more trips through memory than a row, so those have lower goals.
COLUMNS = {(256, 256): 1.5, (1024, 1000): 1.5, (65536, 16): 1.5, (65536, 3): 1.5}
COLUMNS |= {(4096, 4096): 2.4, (16384, 1024): 2.35, (65536, 100): 1.85}


@pytest.mark.parametrize("shape", COLUMNS, ids=str)
def test_columns(compare, shape):
    columns = signs(*shape)
    rows = columns.T.copy()
    assert_array_equal(ff.fwht(columns, axis=0), ff.fwht(rows).T)
    rows[:], columns[:], times = 0, 0, max(1, (1 << 22) // rows.size)
    timings = compare(
        repeated(lambda: ff.fwht(columns, axis=0, out=columns), times),
        rows=repeated(lambda: ff.fwht(rows, out=rows), times),
    )
    case = f"time for the columns of {shape[0]:,} x {shape[1]:,}, over that for rows"
    judge("fwht_calls", case, timings.ratio("ours", "rows"), f"<= {COLUMNS[shape]}x")


@pytest.mark.parametrize("n", [11008, 13824, 18944])
def test_paley_lengths(compare, n):
    x, padded = np.zeros((64, n), "f4"), np.zeros((64, 1 << n.bit_length()), "f4")
    timings = compare(lambda: ff.fwht(x, out=x), padded=lambda: ff.fwht(padded, out=padded))
    case = f"time for a length of {n:,}, over that for {padded.shape[1]:,}"
    note = f"{timings.median() / 64 * 1e6:.0f} µs a row"
    judge("fwht_calls", case, timings.ratio("ours", "padded"), "<= x", note)
