"""The library in a process: instruction sets, imports, threads, signals and memory limits."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.linalg import hadamard

import fastfood as ff
from fastfood._support.parallel import in_threads
from helpers import ROOT, posix_only, run, run_python, tool_environment

INFO = ff.build_info()


@pytest.mark.every_isa
def test_the_instruction_set_is_the_forced_one_or_the_best():
    assert INFO["isa"] == os.environ.get("MCKERNEL_ISA", INFO["available_isas"][-1])


@pytest.mark.parametrize("isa", [isa for isa in INFO["available_isas"] if isa != INFO["isa"]])
@pytest.mark.slow
def test_every_other_instruction_set(isa):
    # Only the files that have such tests, since collecting the others takes longer than the run.
    files = [
        p for p in (ROOT / "tests").rglob("test_*.py") if "mark.every_isa" in p.read_text("utf-8")
    ]
    command = sys.executable, "-m", "pytest", "-n0", "-m", "every_isa", *sorted(files)
    run(*command, env=tool_environment(MCKERNEL_ISA=isa))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            {"MCKERNEL_ISA": "sse2" if "neon" in INFO["available_isas"] else "neon"},
            "not available on this CPU",
        ),
        ({"MCKERNEL_NUM_THREADS": "many"}, "MCKERNEL_NUM_THREADS must be"),
    ],
)
def test_a_bad_setting_is_a_clear_error(setting, message):
    assert message in run_python(
        "try: import fastfood\nexcept ImportError as e: print(e)", **setting
    )


def test_the_core_loads_only_numpy_and_cffi():
    loaded = run_python("""
        import sys, fastfood as ff
        ff.fwht([1, 2]), ff.matern(2, 4).transform([1, 2]), ff.load, ff.save
        print(*sys.modules)
    """).split()
    assert not {"scipy", "sklearn", "pandas", "tqdm", "torch", "dask", "threadpoolctl"} & set(
        loaded
    )


@pytest.mark.parametrize("extra", ["torch", "dask"])
def test_a_missing_extra_is_named(extra):
    assert f"mckernel[{extra}]" in run_python(f"""
        import sys
        sys.modules["{extra}"] = None
        try: import fastfood.{extra}
        except ImportError as e: print(e)
    """)


@pytest.mark.parametrize(("ours", "omp", "expected"), [("3", "5", "3"), ("", "5,2", "5")])
def test_the_default_thread_count(ours, omp, expected):
    code = "import fastfood; print(fastfood.build_info()['threads'])"
    assert run_python(code, MCKERNEL_NUM_THREADS=ours, OMP_NUM_THREADS=omp).strip() == expected


@pytest.mark.parametrize("imports", ["fastfood, threadpoolctl", "threadpoolctl, fastfood"])
def test_threadpoolctl_limits_the_threads(imports):
    code = f"""
        import {imports}
        def count():
            found, = [i for i in threadpoolctl.threadpool_info() if i["user_api"] == "mckernel"]
            print(found["num_threads"], fastfood.build_info()["threads"])
        with threadpoolctl.threadpool_limits(1): count()
        count()
    """
    assert run_python(code, MCKERNEL_NUM_THREADS=3).split() == ["1", "1", "3", "3"]


@posix_only
def test_forking_after_threaded_use():
    assert (
        run_python("""
        import multiprocessing, numpy as np, fastfood as ff
        fm, X = ff.rbf(64, 4096), np.ones((1000, 64))
        def total(_): return fm.transform(X, threads=2).sum()
        before = total(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map_async(total, range(2)).get(60) == [before] * 2)
    """).strip()
        == "True"
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
def test_the_pool_is_kept_obeys_its_limit_and_ends_with_the_library():
    code = f"""
        import ctypes, _ctypes, os, time
        def n_threads(): return time.sleep(0.05) or len(os.listdir("/proc/self/task"))
        x, first = (ctypes.c_float * 2**21)(), n_threads()
        for _ in range(2):
            library = ctypes.CDLL({INFO["library"]!r})
            for limit in (1, 3, 3):
                library.mck_set_num_threads(limit)
                library.mck_fwht_f32(x, 21)
                print(n_threads() - first)
            _ctypes.dlclose(library._handle)
            print(n_threads() - first)
    """
    assert run_python(code).split() == ["0", "2", "2", "0"] * 2


def test_plain_ctypes():
    library, x = ctypes.CDLL(INFO["library"]), np.arange(8, dtype="f4")
    assert library.mck_fwht_f32(ctypes.c_void_p(x.ctypes.data), 3) == 0
    assert_array_equal(x, hadamard(8) @ np.arange(8))


@posix_only
def test_ctrl_c_ends_a_fit_and_leaves_the_estimator_unfitted():
    code = """if True:
        import signal, numpy as np, fastfood as ff
        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = ff.FastfoodClassifier(65536, max_iter=10**6, verbose=1)
        try: model.fit(np.random.rand(100000, 8), np.arange(100000) % 3)
        except KeyboardInterrupt: print(hasattr(model, "coef_"))
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        try:
            assert b"training" in child.stderr.read(12)  # the progress bar
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0].strip() == b"False"
        finally:
            child.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="RLIMIT_AS")
def test_limits_are_refused_at_once_under_a_cap_on_memory():
    lines = run_python("""
        import resource, numpy as np, fastfood as ff
        ff.FastfoodClassifier, ff.FastfoodRidge, ff.kernels, ff.mmd_test
        X = np.arange(70000.0)[:, None]
        size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + (300 << 20),) * 2)
        for call in [
            lambda: ff.rbf(2**24 + 1, 2),
            lambda: ff.rbf(2, 2**27 + 1),
            lambda: ff.rbf_matern(2, 2, t=10001),
            lambda: ff.fwht([1.0], n=2**41),
            lambda: ff.FastfoodClassifier().fit(X, np.arange(70000)),
            lambda: ff.FastfoodRidge(40000).fit(X, X),
            lambda: ff.mmd_test(X, X, n_permutations=10**7),
            lambda: ff.kernels.Polynomial(9).feature_map(784),
            lambda: ff.rbf(2, 2**27),
            lambda: ff.fwht([1.0], n=2**40),
            lambda: ff.rbf(1, 2**16).transform(X),
        ]:
            try: call()
            except (ValueError, MemoryError) as error: print(type(error).__name__, error)
    """).splitlines()
    limits = ["16777216", "134217728", "10000", str(2**40), "65536", "32768", "262144", "4,194,304"]
    for line, expected in zip(lines, limits + ["MemoryError cannot allocate"] * 3, strict=True):
        assert expected in line


def test_pythons_work_is_serial_where_no_thread_can_start(monkeypatch, rng):
    X, model = rng.normal(size=(60, 2)), ff.KernelRegressor(threads=2, random_state=0)
    wanted = model.fit(X, X[:, 0] ** 2).predict(X, return_std=True)

    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert np.array_equal(model.fit(X, X[:, 0] ** 2).predict(X, return_std=True), wanted)
    assert list(in_threads(abs, [-1, -2, -3], threads=2)) == [1, 2, 3]
