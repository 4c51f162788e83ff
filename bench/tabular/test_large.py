"""The automatic learner on large tables beside LightGBM, locally, from a file and from Dask."""

import json
import subprocess
import sys
import time
from pathlib import Path

import dask.dataframe as dd
import pytest

import fastfood as ff
import tasks
from many_rows import cluster
from records import ROOT, judge_all, timed

pytest.importorskip("lightgbm")
pytestmark = pytest.mark.usefixtures("two_threads")


@pytest.fixture(scope="module")
def task(request):
    return tasks.with_many_rows(
        Path(request.config.getoption("--tasks") or pytest.skip("needs --tasks"))
    )


def on_workers(task, n_workers):
    """Return the error, the time, and this process's share of all the CPU time."""
    X, y = task.X[: task.n_training], task.y[: task.n_training]
    with cluster(n_workers) as client:
        frame = dd.from_pandas(X.reset_index(drop=True), 8).persist()
        client.run(lambda: ff.AutoRegressor and None)  # imports are not timed

        def cpu_seconds():
            return time.process_time(), sum(client.run(time.process_time).values())

        before, started = cpu_seconds(), time.perf_counter()
        model = ff.dask.fit(ff.AutoRegressor(random_state=0), frame, y)
        seconds = time.perf_counter() - started
        own, others = (end - start for start, end in zip(before, cpu_seconds(), strict=True))
    return task.error_of(model, task.X), seconds, own / (own + others)


@pytest.mark.headline
def test_elevation(task):
    peer, ours = timed(tasks.lightgbm_error, task), timed(tasks.our_error, task)
    (_, alone, _), (error, together, share) = (on_workers(task, count) for count in (1, 2))
    judge_all(
        "large",
        ("error over LightGBM's", ours["error"] / peer["error"], "<= 1x"),
        (
            "time over LightGBM's",
            ours["seconds"] / peer["seconds"],
            "<= 1.5x",
            f"{ours['seconds']:.0f} s",
        ),
        (
            "from Dask: speed of two workers over one",
            alone / together,
            ">= 1.5x",
            f"{together:.0f} s",
        ),
        ("from Dask: the client's and scheduler's share of the work", 100 * share, "<= 25%"),
        ("from Dask: error over a local fit's", error / ours["error"], "<= 1.02x"),
    )


def test_effort_buys_less_error(task):
    found = {
        effort: timed(lambda e: tasks.our_error(task, effort=e), effort) for effort in (0.25, 1, 4)
    }
    judge_all(
        "large",
        *(
            (
                f"effort {more}: error over that of {less}",
                found[more]["error"] / found[less]["error"],
                "<= 0.99x",
                f"{found[more]['seconds'] / found[less]['seconds']:.1f} times as long",
            )
            for less, more in ((0.25, 1), (1, 4))
        ),
    )


def test_ten_million_rows(tmp_path):
    def run(way, millions):
        command = [
            sys.executable,
            ROOT / "bench/protocols/many_rows.py",
            way,
            str(millions),
            tmp_path,
        ]
        return json.loads(subprocess.check_output(command).splitlines()[-1])

    first, peer, figures = run("file", 1), run("lightgbm", 10), []
    for way, name in (("file", "from Parquet"), ("dask", "from Dask")):
        ours = run(way, 10)
        seconds = f"{ours['seconds']:.0f} s; LightGBM takes {peer['seconds']:.0f} s"
        figures += [
            (f"{name}: error over the first million's", ours["error"] / first["error"], "<= 0.9x"),
            (f"{name}: error over LightGBM's", ours["error"] / peer["error"], "<= 1x"),
            (
                f"{name}: time over the first million's",
                ours["seconds"] / first["seconds"],
                "<= 10x",
                seconds,
            ),
            (f"{name}: the largest process", ours["megabytes"], "<= 1500 MB"),
        ]
    judge_all("ten_million", *figures)
