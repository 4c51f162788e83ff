"""The command line's reading and shuffling, beside pandas."""

import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
import pytest

from fastfood._data.disk import Store
from records import extra_megabytes, judge, judge_all

TRAIN = "train {} --target y --components 16 --threads 1 -o {}"
SCRIPTS = {
    "predict": """
model, table = ff.load("m"), pd.read_csv("d.csv")
model.threads = 1
pd.DataFrame({"prediction": model.predict(table.drop(columns="y"))}).to_csv("q.csv", index=False)
""",
    "train": """
table = pd.read_csv("d.csv")
model = ff.FastfoodRidge(16, alpha="auto", threads=1).fit(table.drop(columns="y"), table.y)
ff.save(model, "n")
""",
}


def python(*words):
    return lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, X = tmp_path_factory.mktemp("csv"), np.random.default_rng(0).normal(size=(500_000, 20))
    table = pd.DataFrame(X).add_prefix("x").assign(y=np.sin(X[:, 0])).round(6)
    table.to_csv(folder / "d.csv", index=False)
    table[:100_000].to_csv(folder / "few.csv", index=False)
    words = f"train {folder}/few.csv --target y --components 2048 -o {folder}/m".split()
    python("-m", "fastfood", *words)()
    return folder


@pytest.mark.parametrize("command", SCRIPTS)
def test_against_a_pandas_script(command, folder, compare, monkeypatch):
    monkeypatch.chdir(folder)
    line = "predict m d.csv --threads 1 -o p.csv"
    line = line if command == "predict" else TRAIN.format("d.csv", "n")
    script = python("-c", "import pandas as pd, fastfood as ff" + SCRIPTS[command])
    timings = compare(python("-m", "fastfood", *line.split()), rounds=3, script=script)
    if command == "predict":
        np.testing.assert_allclose(pd.read_csv("p.csv"), pd.read_csv("q.csv"), atol=1e-9)
    case = f"`{command}` on a CSV of 500,000 x 20, over a script that calls `pandas.read_csv`"
    judge("reading", case, timings.ratio("ours", "script"), "<= 1.2x", f"{timings.median():.1f} s")


def test_predict_in_flat_memory(folder, monkeypatch):
    monkeypatch.chdir(folder)
    setup = "import pandas; from fastfood._cli.main import main"
    few, many = (
        extra_megabytes(setup, f"assert not main('predict m {name} -o p.csv'.split())")
        for name in ("few.csv", "d.csv")
    )
    note = f"{many:.0f} MB and {few:.0f} MB"
    judge("reading", "`predict`'s memory, 500,000 rows over 100,000", many / few, "<= 1.25x", note)


def test_the_shuffle_is_linear(tmp_path):
    rows = np.random.default_rng(0).normal(size=(100_000, 10))

    def shuffle(count):
        with tempfile.TemporaryDirectory(dir=tmp_path) as scratch:
            store = Store(scratch, 10, rows.dtype)
            for _ in range(count // len(rows)):
                store.append(rows)
            started = time.perf_counter()
            store.shuffle(0.1, 1, 0)
            return time.perf_counter() - started

    seconds = np.median([[shuffle(5_000_000), shuffle(10_000_000)] for _ in range(3)], axis=0)
    case = "the shuffle on disk, 10,000,000 rows of 10 over 5,000,000"
    judge_all("reading", (case, seconds[1] / seconds[0], "<= 2.4x", f"{seconds[1]:.0f} s"))
