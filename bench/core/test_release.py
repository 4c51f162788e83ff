"""How many times as fast as version 0.3 training, prediction and the map are, on one thread.

`pip install --no-deps --target FOLDER` of that version gives the folder for ``--release``.
"""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from cifar import read_images
from records import ROOT, judge_all

pytestmark = pytest.mark.both_isas
METHODS = "fastfood", "butterfly"


@pytest.fixture
def workers(request):
    """A process for the release, and one for each of our maps. Each is a function of a job."""
    release = request.config.getoption("--release") or pytest.skip("needs --release FOLDER")

    def ask(process, method, job):
        print(job.replace("METHOD", repr(method)), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with ExitStack() as stack:
        started = {}
        for name in ("release", *METHODS):
            process = subprocess.Popen(
                [sys.executable, ROOT / "bench/protocols/worker.py"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=os.environ | ({"PYTHONPATH": release} if name == "release" else {}),
            )
            method = name if name in METHODS else "fastfood"
            started[name] = partial(ask, stack.enter_context(process), method)
        assert started["release"]("ff.__version__") == "0.3.0"
        yield started


def speeds(compare, jobs, case, goals, rounds):
    timings = compare(lambda: None, rounds=rounds, **jobs)
    return [
        (f"{case}, {method}", timings.ratio("release", method), f">= {goal}x")
        for method, goal in zip(METHODS, goals, strict=True)
    ]


def race(compare, workers, setup, job, case, goals, rounds=15):
    for worker in workers.values():
        worker(setup)
        worker(job)
    jobs = {name: partial(worker, job) for name, worker in workers.items()}
    judge_all("release", *speeds(compare, jobs, case, goals, rounds))


@pytest.mark.parametrize(("name", "goals"), [("MNIST", (1.6, 2.5)), ("CIFAR-10", (1.3, 1.8))])
def test_training(compare, workers, request, tmp_path, name, goals):
    if name == "MNIST":
        X, X_test, y, y_test = request.getfixturevalue("mnist")
    else:
        folder = Path(request.config.getoption("--cifar") or pytest.skip("needs --cifar FOLDER"))
        (X, y), (X_test, y_test) = (read_images(folder / part) for part in ("train", "test"))
        X, X_test = (rows.reshape(len(rows), -1) / np.float32(255) for rows in (X, X_test))
    np.savez(tmp_path / "data", X=X, y=y, X_test=X_test, y_test=y_test)
    scores = {name: [] for name in workers}

    def fit(name):
        workers[name](f"classify(METHOD, {len(scores[name])})")

    def score(name):
        scores[name].append(workers[name]("scores()"))

    jobs = {}
    for key, worker in workers.items():
        worker(f"state.update(np.load({str(tmp_path / 'data.npz')!r}))")
        jobs |= {key: partial(fit, key), f"scoring {key}": partial(score, key)}
    figures = speeds(compare, jobs, f"training on {name}", goals, 3)
    old_accuracy, old_loss = np.mean(scores["release"], axis=0)
    for method in METHODS:
        accuracy, loss = np.mean(scores[method], axis=0)
        figures += [
            (f"accuracy lost on {name}, {method}", old_accuracy - accuracy, "<= 0.15 points"),
            (f"log loss on {name} over 0.3's, {method}", loss / old_loss, "<= 1.03x"),
        ]
    judge_all("release", *figures)


@pytest.mark.parametrize(("n_outputs", "goals"), [(1, (1.5, 2.7)), (10, (1.15, 1.5))])
def test_prediction(compare, workers, n_outputs, goals):
    setup, job = f"prepare_prediction(METHOD, {n_outputs})", "state['model'].predict(state['X'])"
    race(compare, workers, setup, job, f"predicting {n_outputs} output(s), 1,024 -> 16,384", goals)


@pytest.mark.parametrize(("out", "goals"), [("None", (1.05, 1.4)), ("state['out']", (1.2, 1.8))])
def test_the_map(compare, workers, out, goals):
    case = f"4,096 x 1,024 -> 8,192, into {'a new array' if out == 'None' else '`out`'}"
    job = f"state['map'].transform(state['X'], out={out})"
    race(compare, workers, "prepare_map(METHOD)", job, case, goals)


def test_the_ridge(compare, workers):
    job = "ff.FastfoodRidge(method=METHOD).fit(state['X'], state['y'])"
    race(compare, workers, "prepare_ridge()", job, "ridge on 30,000 x 20 in float32", (1.8, 1.8), 5)
