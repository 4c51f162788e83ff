"""Two threads against one, and against fht-cpu's two; beside a busy process; and serial shares."""

import statistics
import subprocess
import sys
import time

import fht_cpu
import numpy as np
import pytest

import fastfood as ff
from records import ISA, judge, judge_all

pytestmark = pytest.mark.usefixtures("two_threads")
REST = 0.03  # seconds, in which the last contender's waiting threads go to sleep


def ratios(compare, call, rounds=21, seconds=0.02, **peers):
    """Time `call(threads)` on two threads, on one, and the peers, each for about `seconds`."""
    call(1)
    started = time.perf_counter()
    call(1)
    times = max(1, int(seconds / (time.perf_counter() - started)))

    def repeated(function):
        return lambda: [function() is None for _ in range(times)]

    calls = {name: repeated(own) for name, own in (peers | {"one": lambda: call(1)}).items()}
    return compare(repeated(lambda: call(2)), rounds, lambda: time.sleep(REST), **calls)


def in_place(*shape):
    x = np.zeros(shape, "f4")
    return x, lambda threads: ff.fwht(x, out=x, threads=threads)


def into_out(n_rows, n_features=784, width=8192):
    X, out = np.ones((n_rows, n_features), "f4"), np.empty((n_rows, width), "f4")
    made = ff.rbf(n_features, width, sigma=30)
    return lambda threads: made.transform(X, out=out, threads=threads)


def gain(case, timings, least):
    """Amdahl's law gives the share that a second thread does not divide, waiting included."""
    ratio = timings.ratio("one")
    return case, ratio, f">= {least}x", f"{max(0, 2 / ratio - 1):.0%} serial"


@pytest.mark.headline
@pytest.mark.both_isas
@pytest.mark.parametrize(
    ("shape", "least"),
    [((128, 1024), 1.4), ((1024, 1024), 1.7), ((4096, 1024), 1.7), ((1 << 20,), 1.5)],
)
def test_the_transform(compare, shape, least):
    x, call = in_place(*shape)
    timings = ratios(compare, call, peer=lambda: fht_cpu.fht(x, num_threads=2))
    name = "`fwht` of " + " x ".join(f"{size:,}" for size in shape)
    target = {"avx512": 1.8, "avx2": 1.3}.get(ISA, "")
    judge_all(
        "threads",
        gain(name, timings, least),
        (f"{name}, against fht-cpu on two threads", timings.ratio("peer"), f">= {target}x"),
    )


@pytest.mark.headline
@pytest.mark.both_isas
@pytest.mark.parametrize(("n_rows", "least"), [(64, 1.5), (256, 1.7), (4096, 1.7)])
def test_the_map(compare, n_rows, least):
    timings = ratios(compare, into_out(n_rows))
    judge("threads", *gain(f"a map of {n_rows:,} x 784 -> 8,192, into `out`", timings, least))


@pytest.mark.headline
@pytest.mark.both_isas
def test_the_rotation(compare):
    faiss = pytest.importorskip("faiss")
    faiss.omp_set_num_threads(2)
    X, ours, peer = np.ones((4096, 768), "f4"), ff.rotation(768), faiss.HadamardRotation(768, 0)
    timings = ratios(compare, lambda k: ours.transform(X, threads=k), peer=lambda: peer.apply(X))
    name = "a rotation of 4,096 x 768"
    judge_all(
        "threads",
        gain(name, timings, 1.7),
        (f"{name}, against faiss on two threads", timings.ratio("peer"), ">= 1x"),
    )


@pytest.mark.parametrize(
    ("method", "width", "least"),
    [("fastfood", 2048, 1.5), ("fastfood", 16384, 1.7), ("butterfly", 16384, 1.6)],
)
def test_training(compare, mnist, method, width, least):
    def fit(threads):
        model = ff.FastfoodClassifier(width, method=method, threads=threads, random_state=0)
        model.fit(mnist[0], mnist[2])

    timings = compare(lambda: fit(2), rounds=5, one=lambda: fit(1))
    judge("threads", *gain(f"training on MNIST, {width:,} {method} features", timings, least))


def small_jobs():
    jobs = {f"`fwht` of {n} x 1,024": in_place(n, 1024)[1] for n in (1, 16, 64, 96, 400)}
    jobs |= {f"`fwht` of 2^{k}": in_place(1 << k)[1] for k in (16, 17, 19)}
    return jobs | {f"a map of {n} rows": into_out(n) for n in (1, 8, 17, 50)}


def paired_ratio(call, rounds, calls, rest):
    """Return the median time on one thread over that on two, in many short turns."""

    def seconds(threads):
        time.sleep(rest)
        started = time.perf_counter()
        for _ in range(calls):
            call(threads)
        return time.perf_counter() - started

    return statistics.median(seconds(1) / seconds(2) for _ in range(rounds))


@pytest.mark.parametrize(("when", "calls"), [("called in a loop", 50), ("after a pause", 1)])
def test_no_size_is_slower(when, calls):
    found = {name: paired_ratio(call, 101, calls, 0.001) for name, call in small_jobs().items()}
    worst = min(found, key=found.get)
    judge("threads", f"the worst of twelve small jobs, {when}", found[worst], ">= 0.95x", worst)


def test_beside_a_busy_process():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(20_000, 100)).astype("f4"), rng.integers(10, size=20_000)
    jobs = {
        "a small `fwht`": (in_place(128, 1024)[1], 1000),
        "a large `fwht`": (in_place(1 << 20)[1], 50),
        "a map": (into_out(256), 30),
        "training": (lambda k: ff.FastfoodClassifier(2048, max_iter=3, threads=k).fit(X, y), 1),
    }
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            found = {name: paired_ratio(call, 15, n, 0) for name, (call, n) in jobs.items()}
        finally:
            busy.kill()
    worst = min(found, key=found.get)
    judge(
        "threads", "the worst of four jobs, beside a busy process", found[worst], ">= 0.95x", worst
    )
