"""Rotations against faiss, half precision against float32, and calls on one vector."""

import statistics

import faiss
import fht_cpu
import ml_dtypes
import numpy as np
import pytest
from scipy.stats import ortho_group
from sklearn.neighbors import NearestNeighbors

import fastfood as ff
from records import ISA, judge, judge_all

pytestmark = pytest.mark.both_isas


def rows(count, width):
    return np.random.default_rng(0).standard_normal((count, width), "f4")


def timed_rotations(compare, widths):
    faiss.omp_set_num_threads(1)
    calls = {}
    for d in widths:
        X, ours, peer = rows(2_000_000 // d, d), ff.rotation(d), faiss.HadamardRotation(d, 0)
        for Y in (ours.transform(X), peer.apply(X)):
            assert np.allclose(np.linalg.norm(Y, axis=1), np.linalg.norm(X, axis=1), rtol=1e-4)
        calls[f"faiss {d}"] = lambda X=X, peer=peer: peer.apply(X)
        calls[f"ours {d}"] = lambda X=X, ours=ours: ours.transform(X, threads=1)
        calls[f"signs {d}"] = lambda X=X, ours=ours: ours.signs(X, threads=1)
    return compare(lambda: None, **calls)


@pytest.mark.headline
def test_against_faiss(compare):
    widths = 128, 384, 768, 1000, 1536, 3072
    timings = timed_rotations(compare, widths)
    speeds = [timings.ratio(f"faiss {d}", f"ours {d}") for d in widths]
    signs = statistics.geometric_mean(timings.ratio(f"signs {d}", f"ours {d}") for d in widths)
    least, note = {"avx512": 15, "avx2": 10}.get(ISA, ""), f"{min(speeds):.0f} to {max(speeds):.0f}"
    judge_all(
        "rotation",
        ("against faiss, 128 to 3,072", statistics.geometric_mean(speeds), f">= {least}x", note),
        ("time for `signs`, over `transform`", signs, "<= 1x"),
    )


def test_neighbours_from_sign_bits(mnist):
    """The share of each query's 10 nearest images that are among the 10 nearest codes."""
    X, queries = mnist[0] - mnist[0].mean(axis=0), mnist[1][:500] - mnist[0].mean(axis=0)
    truth = NearestNeighbors().fit(X).kneighbors(queries, 10, return_distance=False)

    def recall(signs):
        index = faiss.IndexBinaryFlat(784)
        index.add(signs(X))
        found = index.search(signs(queries), 10)[1]
        return 100 * np.mean((found[:, :, None] == truth[:, None]).any(axis=1))

    matrices = [ortho_group.rvs(784, random_state=seed).astype("f4") for seed in range(5)]
    dense = np.mean([recall(lambda X, Q=Q: np.packbits(X @ Q > 0, axis=1)) for Q in matrices])
    ours = np.mean([recall(ff.rotation(784, seed=seed).signs) for seed in range(5)])
    case = "recall on MNIST from signs, over a dense rotation's"
    note = f"{ours:.1f}% and {dense:.1f}%"
    judge("rotation", case, ours / dense, ">= 0.99x", note)


@pytest.mark.parametrize("half", [np.float16, ml_dtypes.bfloat16])
def test_half_precision(compare, half):
    calls, shapes = {}, [(512, 128), (64, 1024), (2048, 1024), (256, 8192), (2, 1 << 20)]
    for shape in shapes:
        times = max(1, (1 << 21) // (shape[0] * shape[1]))
        for name, X in (("single", rows(*shape)), ("half", rows(*shape).astype(half))):
            calls[f"{name} {shape}"] = lambda X=X, times=times: [
                ff.fwht(X, threads=1) is None for _ in range(times)
            ]
    timings = compare(lambda: None, rounds=21, **calls)
    worst = max(timings.ratio(f"half {shape}", f"single {shape}") for shape in shapes)
    judge(
        "rotation", f"time for `fwht` of {half.__name__}, over float32, at worst", worst, "<= 1.1x"
    )


def test_one_vector(compare):
    def repeated(function, x, **options):
        return lambda: [function(x, **options) is None for _ in range(2000)]

    calls, lengths = {}, [128, 512, 2048, 8192]
    for n in lengths:
        calls[f"ours {n}"] = repeated(ff.fwht, rows(1, n)[0])
        calls[f"peer {n}"] = repeated(fht_cpu.fht, rows(1, n)[0], inplace=False)
    calls["rotation"] = repeated(ff.rotation(128).transform, rows(1, 128)[0])
    calls["map"] = repeated(ff.rbf(128, 256, sigma=11.0).transform, rows(1, 128)[0])
    timings = compare(lambda: None, rounds=15, **calls)
    least = min(timings.ratio(f"peer {n}", f"ours {n}") for n in lengths)
    note = f"{timings.median('ours 128') / 2e-3:.1f} µs for 128"
    judge_all(
        "rotation",
        ("`fwht` of one vector, 128 to 8,192, against fht-cpu, at worst", least, ">= 1x", note),
        *(
            (
                f"time for a {name} of 128, over fht-cpu's call",
                timings.ratio(name, "peer 128"),
                "<= 1.5x",
            )
            for name in ("rotation", "map")
        ),
    )


def test_in_front_of_rabitq(mnist, compare):
    """Recall at 10 of faiss's one-bit RaBitQ index, and the time to build it, by its rotation."""
    X, queries = mnist[0].astype("f4"), mnist[1][:500].astype("f4")
    truth = NearestNeighbors().fit(X).kneighbors(queries, 10, return_distance=False)
    recalls = {}

    def faiss_rotation():
        matrix = faiss.RandomRotationMatrix(784, 784)
        matrix.init(0)
        return matrix.apply

    def build(name, make_rotation):
        rotate, index = make_rotation(), faiss.IndexRaBitQ(784)
        rotated = rotate(X)
        index.train(rotated), index.add(rotated)
        recalls[name] = lambda: (
            100
            * np.mean(
                (index.search(rotate(queries), 10)[1][:, :, None] == truth[:, None]).any(axis=1)
            )
        )

    timings = compare(
        lambda: build("ours", lambda: ff.rotation(784).transform),
        rounds=3,
        peer=lambda: build("peer", faiss_rotation),
    )
    ours, peer = recalls["ours"](), recalls["peer"]()
    seconds = f"{timings.median():.2f} s and {timings.median('peer'):.2f} s"
    judge_all(
        "rabitq",
        (
            "recall, over that with faiss's rotation",
            ours / peer,
            ">= 0.99x",
            f"{ours:.1f}% and {peer:.1f}%",
        ),
        ("speed of building", timings.ratio("peer"), ">= 1x", seconds),
    )
