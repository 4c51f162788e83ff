"""The automatic learner beside LightGBM, on other losses, later rows and made-up tables."""

import statistics
from pathlib import Path

import numpy as np
import pytest

import tasks
from made_up_tasks import MADE_UP
from records import guard_errors, judge_all, record, timed

pytest.importorskip("lightgbm")
pytestmark = pytest.mark.usefixtures("two_threads")


@pytest.fixture
def folders(request):
    found = [request.config.getoption(name) for name in ("--tasks", "--raw")]
    return list(map(Path, found)) if all(found) else pytest.skip("needs --tasks and --raw")


def over_lightgbm(table, suite):
    """Return each task's ratio of errors, and the ratio of the total times."""
    errors, our_errors, seconds = {}, {}, [0, 0]
    for name, task in suite.items():
        peer, ours = timed(tasks.lightgbm_error, task), timed(tasks.our_error, task)
        record(table, name, lightgbm=peer, ours=ours)
        errors[name], our_errors[name] = ours["error"] / peer["error"], ours["error"]
        seconds = [seconds[0] + ours["seconds"], seconds[1] + peer["seconds"]]
    guard_errors(table, our_errors)
    return errors, seconds[0] / seconds[1]


def test_other_losses(folders):
    errors, time = over_lightgbm("loss_tasks", tasks.with_other_losses(*folders))
    judge_all(
        "losses",
        ("error, geometric mean", statistics.geometric_mean(errors.values()), "<= 0.95x"),
        ("error, worst", max(errors.values()), "<= 1.03x", max(errors, key=errors.get)),
        ("time, in all", time, "<= 1x"),
    )


def test_later_rows(folders):
    errors, _ = over_lightgbm("later_tasks", tasks.with_later_rows(*folders))
    judge_all(
        "later",
        ("error, geometric mean", statistics.geometric_mean(errors.values()), "<= 1.03x"),
        ("error, worst", max(errors.values()), "<= 1.15x", max(errors, key=errors.get)),
    )


def test_made_up_tables():
    suite = {name: make(np.random.default_rng(0)) for name, make in MADE_UP.items()}
    errors, _ = over_lightgbm("made_up_tasks", suite)
    judge_all(
        "made_up",
        ("error, geometric mean", statistics.geometric_mean(errors.values()), "<= 1x"),
        ("error, worst", max(errors.values()), "<= 1.2x", max(errors, key=errors.get)),
    )
