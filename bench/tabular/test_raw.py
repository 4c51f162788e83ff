"""The automatic learners on raw tables, beside CatBoost and skrub, and on a million raw rows."""

import statistics
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fastfood as ff
from raw_tables import THREADS, catboost_features, catboost_model, our_model, skrub_error
from records import ROOT, extra_megabytes, guard_errors, judge_all, record, timed

# Over CatBoost's: the error's geometric mean, median and worst, and the time. None is skrub's time.
TARGETS = {
    "quick": (0.99, 1.01, 1.10, None),
    "normal": (0.945, 0.988, 1.03, 0.3),
    "thorough": (0.935, 0.98, 1.01, 2),
}


def frame_speeds(model, X, peer, features):
    """Return how many times as fast as CatBoost we predict 10,000 rows, by the threads."""
    rows, found = np.random.default_rng(0).integers(len(X), size=10_000), {}
    ours, theirs = X.iloc[rows], features.iloc[rows]

    def seconds(function):
        time.sleep(0.02)  # the other's threads go to sleep
        return timed(function)["seconds"]

    for threads in (1, THREADS):
        calls = (
            partial(peer.predict, theirs, thread_count=threads),
            partial(model.set_params(threads=threads).predict, ours),
        )
        with threadpool_limits(threads):
            rounds = [list(map(seconds, calls)) for _ in range(9)]
        found[f"speed on {threads}"] = statistics.median(a / b for a, b in rounds)
    return found


@pytest.fixture(scope="module")
def outcomes(raw_tables, request, tmp_path_factory):
    """By table and learner. All take their turns on one table, so that they meet the same noise."""
    pytest.importorskip("catboost"), pytest.importorskip("skrub")
    chosen = [item for item in request.session.items if item.function is test_against_catboost]
    path, found = tmp_path_factory.mktemp("models") / "m", {}
    for name, table in raw_tables.items():
        features, categories = catboost_features(table)
        peer = catboost_model(table, categories)
        own = found[name] = {"catboost": timed(table.error_of, peer, features)}
        with threadpool_limits(THREADS):
            own["skrub"] = timed(skrub_error, table)
        for effort in (item.callspec.params["effort"] for item in chosen):
            model = our_model(table, effort)
            own[effort] = timed(table.error_of, model, table.features)
            ff.save(model, path)
            own[effort]["megabytes"] = path.stat().st_size / 1e6
            if effort == "normal":
                own[effort] |= frame_speeds(model, table.features, peer, features)
        record("raw_tables", name, rows=len(table.targets), **own)
    return found


def over_catboost(outcomes, learner, figure):
    return {name: own[learner][figure] / own["catboost"][figure] for name, own in outcomes.items()}


@pytest.mark.parametrize(
    "effort", ["quick", pytest.param("normal", marks=pytest.mark.headline), "thorough"]
)
def test_against_catboost(outcomes, effort):
    (mean, median, worst, slowest), geometric = TARGETS[effort], statistics.geometric_mean
    errors = over_catboost(outcomes, effort, "error")
    seconds, skrubs = (over_catboost(outcomes, who, "seconds") for who in (effort, "skrub"))
    slowest = slowest or round(geometric(skrubs.values()), 3)
    judge_all(
        f"raw_{effort}",
        ("error, geometric mean", geometric(errors.values()), f"<= {mean}x"),
        ("error, median", statistics.median(errors.values()), f"<= {median}x"),
        ("error, worst", max(errors.values()), f"<= {worst}x", max(errors, key=errors.get)),
        ("time, geometric mean", geometric(seconds.values()), f"<= {slowest}x"),
        ("largest model", max(own[effort]["megabytes"] for own in outcomes.values()), "<= 5 MB"),
    )
    guard_errors(f"raw_{effort}", {name: own[effort]["error"] for name, own in outcomes.items()})


@pytest.mark.headline
def test_predicting_frames(outcomes):
    if not all("normal" in own for own in outcomes.values()):
        pytest.skip("needs the normal effort")
    figures = []
    for threads, name in ((THREADS, "two threads"), (1, "one thread")):
        speeds = {table: own["normal"][f"speed on {threads}"] for table, own in outcomes.items()}
        figures += [
            (f"{name}, geometric mean", statistics.geometric_mean(speeds.values()), ">= 2x"),
            (f"{name}, worst", min(speeds.values()), ">= 0.8x", min(speeds, key=speeds.get)),
        ]
    judge_all("frames", *figures)


ORDERS = """
    import sys; sys.path.insert(0, {bench!r})
    import dask.dataframe as dd
    from fastfood._cli.main import main
    from hard_tables import orders
    frame, model = orders({count}), ff.AutoRegressor(random_state=0)
    test, training = frame[:10_000].copy(), frame[10_000:]
    X, y = training.drop(columns="y"), training.y
    {setup}
    import time; started = time.perf_counter()
"""
CHECK = """
# Without the customer, or without the note, R^2 could not pass 0.65.
assert model.score(test.drop(columns="y"), test.y) > 0.75
open({path!r} + ".seconds", "w").write(str(time.perf_counter() - started))
"""
# How the rows are made ready, and how they are learnt.
SOURCES = {
    "a frame": ("", "model.fit(X, y)"),
    "a file": (
        "training.to_csv({path!r}, index=False)",
        "main(['train', {path!r}, '--target', 'y', '-o', {path!r} + '.mck'])\n"
        "model = ff.load({path!r} + '.mck')",
    ),
    "a Dask frame": (
        "parts = dd.from_pandas(training, 8).persist()",
        "model = ff.dask.fit(model, parts.drop(columns='y'), parts.y)",
    ),
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_million_raw_rows(source, tmp_path):
    path, seconds = str(tmp_path / "orders.csv"), []
    setup, work = (code.format(path=path) for code in SOURCES[source])
    for count in (510_000, 1_010_000):
        before = ORDERS.format(bench=str(ROOT / "bench/protocols"), count=count, setup=setup)
        extra = extra_megabytes(before, work + CHECK.format(path=path))
        seconds.append(float(Path(f"{path}.seconds").read_text("utf-8")))
    growth, note = seconds[1] / seconds[0], f"{seconds[1]:.0f} s"
    judge_all(
        "raw_million",
        (f"from {source}: time over half a million's", growth, "<= 2.2x", note),
        (f"from {source}: memory beyond the data", extra, "<= 1000 MB"),
    )
