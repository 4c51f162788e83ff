"""The commands, on clean files of every format."""

import csv
import gzip
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, metrics

import fastfood as ff
from fastfood._data import disk
from fastfood._tabular.auto.selection.efforts import EFFORTS
from helpers import FIXTURES, idx_bytes, tool_environment

QUICK = "--components 256 --epochs 5"
COMMANDS = ["train", "predict", "evaluate", "transform", "mmd", "compare", "info", "demo"]


@pytest.fixture
def flowers(workdir):
    iris = datasets.load_iris(as_frame=True)
    table = iris.data.assign(species=iris.target_names[iris.target])
    table.to_csv("flowers.csv", index=False)
    return table


def read_csv(text):
    return pd.read_csv(io.StringIO(text))


def test_classify(cli, flowers):
    report = json.loads(cli("train flowers.csv --target species --standardise -o m --json"))
    assert "the task is to classify" in cli.err
    assert report["held_out_rows"] == 15 and report["held_out_accuracy"] > 0.9
    model, X = ff.load("m"), flowers.drop(columns="species")
    assert_allclose(1 / model.scale_, X.std(ddof=0), rtol=0.05)
    predicted = read_csv(cli("predict m flowers.csv --proba"))
    assert_array_equal(predicted["prediction"], model.predict(X))
    assert_allclose(predicted.iloc[:, 1:], model.predict_proba(X), atol=1e-15)
    scores = json.loads(cli("evaluate m flowers.csv --json --plot c.png"))
    assert scores["accuracy"] == model.score(X, flowers["species"])
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(cli("info m --json"))["classes"] == ["setosa", "versicolor", "virginica"]


@pytest.mark.parametrize("flags", ["--alpha auto", "--loss huber --components 512"])
def test_regress(cli, flags):
    X, y = datasets.make_friedman1(1000, random_state=0)
    table = pd.DataFrame(X * np.logspace(-4, 5, 10) + 1e6).add_prefix("x")
    table.assign(price=y).to_csv("d.csv", index=False)
    assert json.loads(cli(f"train d.csv --target price -o m --json {flags}"))["held_out_r2"] > 0.9
    cli("predict m d.csv -o p.csv")
    predicted, scores = (
        pd.read_csv("p.csv")["prediction"],
        json.loads(cli("evaluate m d.csv --json --plot r.svg")),
    )
    assert scores["r2"] == pytest.approx(metrics.r2_score(y, predicted))
    assert scores["mae"] == pytest.approx(metrics.mean_absolute_error(y, predicted))
    assert "<svg" in Path("r.svg").read_text("utf-8")


WRITERS = {
    "tsv": lambda f, X, y: (np.savetxt(f, np.column_stack([y, X]), "%d", "\t"), "--target 1")[1],
    "spaces": lambda f, X, y: (np.savetxt(f, np.column_stack([X, y]), "%3d"), "--target -1")[1],
    "npy": lambda f, X, y: (np.save(f, X), "--labels y.npy")[1],
    "fortran": lambda f, X, y: (
        np.save(f, np.asfortranarray(X.reshape(-1, 8, 8), ">f8")),
        "--labels y.txt",
    )[1],
    "npy with target": lambda f, X, y: (np.save(f, np.column_stack([X, y])), "--target 65")[1],
    "npz": lambda f, X, y: (np.savez_compressed(f, X=X, y=y), "")[1],
    "npz by name": lambda f, X, y: (np.savez(f, a=X, b=X[:3], digit=y), "--target digit --array a")[
        1
    ],
    "idx": lambda f, X, y: (f.write(idx_bytes(X.astype("u1").reshape(-1, 8, 8))), "--labels y.idx")[
        1
    ],
    "libsvm": lambda f, X, y: (
        datasets.dump_svmlight_file(X, y, f, zero_based=False, comment="x"),
        "",
    )[1],
    "libsvm from 0": lambda f, X, y: (datasets.dump_svmlight_file(X, y, f), "")[1],
    "parquet": lambda f, X, y: (
        pd.DataFrame(X).add_prefix("p").assign(y=y).to_parquet(f),
        "--target y",
    )[1],
}


@pytest.mark.parametrize("is_gzipped", [False, True])
@pytest.mark.parametrize("name", list(WRITERS))
def test_every_format_gives_the_same_model(name, is_gzipped, cli):
    X, y = (array[:200] for array in datasets.load_digits(return_X_y=True))
    X[0, [0, -1]] = 1
    (
        np.save("y.npy", y),
        np.savetxt("y.txt", y, "%d"),
        Path("y.idx").write_bytes(idx_bytes(y.astype("u1"))),
    )
    pd.DataFrame(X).add_prefix("p").assign(y=y).to_csv("clean.csv", index=False)
    cli(f"train clean.csv --target y --no-standardise -o clean {QUICK}")
    flags = WRITERS[name](buffer := io.BytesIO(), X, y)
    Path("data").write_bytes(gzip.compress(buffer.getvalue()) if is_gzipped else buffer.getvalue())
    cli(f"train data {flags} --no-standardise -o m {QUICK}")
    assert_array_equal(ff.load("m").coef_, ff.load("clean").coef_)
    assert cli(f"predict m data {'--array a' * ('--array' in flags)}") == cli(
        "predict clean clean.csv"
    )
    assert cli(f"evaluate m data {flags}") == cli("evaluate clean clean.csv")


def test_a_file_sorted_by_class_is_shuffled_on_disk(cli, monkeypatch):
    monkeypatch.setattr("fastfood._data.disk._BATCH_ROWS", 64)
    X, y = datasets.load_digits(return_X_y=True)
    np.savez("d.npz", X=X[np.argsort(y, kind="stable")], y=np.sort(y))
    report = json.loads(cli("train d.npz -o m --components 2048 --epochs 10 --holdout 0.3 --json"))
    assert report["held_out_accuracy"] > 0.96
    assert (
        json.loads(cli("train d.npz -o m --task regress --components 512 --json"))["held_out_r2"]
        > 0.7
    )


def test_labels_come_back_as_typed_and_never_as_formulas(cli):
    labels = ["007", "7", "NA", "-1", "1.50", "a,b", "=1+1", "@x", "-x", "x;=1"]
    pd.DataFrame({"x": np.repeat(range(10), 8), "y": np.repeat(labels, 8)}).to_csv(
        "d.csv", index=False
    )
    cli("train d.csv --target y -o m --sigma 0.1 --components 512")
    header, *rows = csv.reader(io.StringIO(out := cli("predict m d.csv --proba")))
    assert [row[0] for row in rows[::8]] == [*labels[:6], "'=1+1", "'@x", "'-x", "x;=1"]
    assert all(name[0] == "p" for name in header) and '"x;=1"' in out


def test_transform(cli, flowers):
    X = flowers.drop(columns="species")
    cli("transform flowers.csv --drop species --components 33 --sigma 2 --seed 4 -o f.npy")
    assert_array_equal(np.load("f.npy"), ff.rbf(4, 33, sigma=2, seed=4).transform(X), strict=True)
    cli(f"train flowers.csv --target species -o m {QUICK}")
    cli("transform flowers.csv --model m --dtype float32 -o f.npy")
    model = ff.load("m")
    assert_allclose(
        np.load("f.npy") @ model.coef_.T + model.intercept_, model.decision_function(X), atol=1e-4
    )


def test_mmd(cli, flowers):
    a, b = flowers[50:100], flowers[100:]
    a.to_csv("a.csv", index=False), b.iloc[:, ::-1].to_csv("b.csv", index=False)
    report = json.loads(cli("mmd a.csv b.csv --drop species --permutations 99 --json"))
    assert (report["statistic"], report["pvalue"]) == pytest.approx(
        ff.mmd_test(a.iloc[:, :4], b.iloc[:, :4], n_permutations=99)
    )
    assert json.loads(cli("mmd a.csv b.csv --json"))["statistic"] > report["statistic"]


def test_demo(cli):
    report = json.loads(cli("demo --json"))
    ours, logistic = (result["accuracy"] for result in report["results"])
    assert ours > 0.98 > logistic and report["isa"] == ff.build_info()["isa"]
    ours, logistic = map(int, re.findall(r"(\d+)%", report["summary"]))
    assert ours >= 98 and logistic < 70


def test_demo_reads_a_folder_of_idx_files(cli, digits, monkeypatch):
    monkeypatch.setitem(EFFORTS, "normal", EFFORTS["quick"])
    X, X_test, y, y_test = digits
    for split, images, labels in (("train", X[:300], y[:300]), ("t10k", X_test, y_test)):
        Path(f"{split}-images-idx3-ubyte.gz").write_bytes(
            gzip.compress(idx_bytes((images * 255).astype("u1")))
        )
        Path(f"{split}-labels.idx1-ubyte").write_bytes(idx_bytes(labels.astype("u1")))
    raw, _, patches = json.loads(cli("demo --data . --json"))["results"]
    assert raw["accuracy"] > 0.9 and patches["accuracy"] > 0.9


@pytest.mark.parametrize("command", COMMANDS)
def test_the_example_in_each_help_runs(command, cli, flowers, capsys):
    for name in ("new", "test", "before", "after"):
        flowers.to_csv(f"{name}.csv", index=False)
    cli(f"train flowers.csv --target species -o flowers.mck {QUICK}")
    with pytest.raises(SystemExit, match="0"):
        cli(f"{command} --help")
    example = re.search(r"example:\n  fastfood (.*)", capsys.readouterr().out)[1]
    assert shlex.split(example)[0] == command
    assert command == "demo" or cli(example)  # test_kernels.py runs the demo's


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train absent.csv --target y -o m", "absent.csv: No such file"),
        ("train flowers.csv -o m", "--target COLUMN or --labels FILE"),
        ("train flowers.csv --target kind -o m", "no such column; the columns are 'sepal"),
        ("train flowers.csv --target species -o flowers.csv", "also an input"),
        ("train flowers.csv --target species -o absent/m", "folder does not exist"),
        ("train flowers.csv --target species --task regress -o m", "line 2, column 'species'"),
        ("train flowers.csv --target species --sigma -1 -o m", "sigma must be positive"),
        ("train flowers.csv --drop species --labels three.txt -o m", "3 labels"),
        ("train cut.npy --target 1 -o m", "truncated"),
        ("train cut.gz --target 1 -o m", "truncated"),
        ("train objects.npy --target 1 -o m", "object values"),
        ("train huge.idx --target 1 -o m", "truncated"),
        ("train bad.svm -o m", "line 3: not in LIBSVM format"),
        ("train empty --target 1 -o m", "empty"),
        ("predict flowers.csv flowers.csv", "not a McKernel model"),
        (f"predict {FIXTURES}/v1/rbf.mck flowers.csv", "cannot predict"),
        (f"predict {FIXTURES}/v1/regressor.mck flowers.csv --proba", "--proba needs"),
        (f"predict {FIXTURES}/v1/regressor.mck flowers.csv -o m", "5 columns, but 3"),
        ("demo --data .", "train-images-idx3-ubyte"),
    ],
)
def test_failures_are_one_line_and_write_nothing(line, message, cli, flowers):
    np.save("cut.npy", np.ones((9, 2))), os.truncate("cut.npy", 200), np.save("objects.npy", [{}])
    files = {"three.txt": b"1\n2\n1\n", "cut.gz": gzip.compress(bytes(999))[:-9], "empty": b""}
    files |= {"huge.idx": b"\0\0\x08\x02" + b"\xff" * 9, "bad.svm": b"1 1:2\n\n0 1:x\n"}
    for name, content in files.items():
        Path(name).write_bytes(content)
    before = sorted(os.listdir())
    assert cli(line, status=1) == ""
    assert message in cli.err.splitlines()[-1]
    assert sorted(os.listdir()) == before


def test_a_version_1_table_model_still_reads_its_table(cli):
    predicted = read_csv(cli(f"predict {FIXTURES}/v1/table.mck {FIXTURES}/v1/table.csv --proba"))
    pd.testing.assert_frame_equal(
        predicted, pd.read_csv(FIXTURES / "v1" / "table-predictions.csv"), atol=1e-5
    )


def test_the_installed_command_shows_progress_only_on_a_terminal(flowers):
    program = shutil.which("fastfood", path=tool_environment()["PATH"])
    command = [program, "train", "-", "--target", "species", "-o", "m", *QUICK.split()]
    options = {"input": Path("flowers.csv").read_bytes(), "env": tool_environment(), "check": True}
    assert b"training" not in subprocess.run(command, capture_output=True, **options).stderr
    if sys.platform == "linux":
        import termios

        screen, terminal = os.openpty()
        if hasattr(termios, "tcsetwinsize"):
            termios.tcsetwinsize(terminal, (24, 80))
            subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, **options)
            assert b"training" in os.read(screen, 65536)
        os.close(screen), os.close(terminal)


def test_the_shuffle_on_disk_loses_no_row_at_any_depth(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_BATCH_ROWS", 100), monkeypatch.setattr(disk, "_FAN_OUT", 3)
    store = disk.Store(tmp_path, 1, np.dtype(float))
    store.append(np.arange(2000.0)[:, None])
    assert store.shuffle(0.1, 1, 0) == 200
    data = disk.OnDisk(store, None, False)
    parts = [data.batch(k).rows.data.ravel() for k in range(data.n_batches)]
    held = [part.rows.data.ravel() for part in data.held_out()]
    assert sorted(np.concatenate(parts + held)) == list(range(2000))
    assert len(parts) == 20 and all(60 < len(p) < 120 and 750 < p.mean() < 1250 for p in parts)


def test_a_bad_flag_points_to_its_own_command(cli, capsys):
    with pytest.raises(SystemExit, match="2"):
        cli("predict m d.csv --bogus")
    assert "fastfood predict --help" in capsys.readouterr().err


def command(*words, **options):
    line = [sys.executable, "-m", "fastfood", *map(str, words)]
    return subprocess.run(line, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX limits")
def test_a_full_temporary_folder_is_named(flowers, workdir):
    import resource

    done = command(
        *("train", "flowers.csv", "--target", "species", "-o", "m"),
        env=os.environ | {"TMPDIR": str(workdir), "PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)),
    )
    assert f"folder {workdir} has no room" in done.stderr and "TMPDIR" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_while_importing_is_one_line(workdir):
    Path("numpy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    done = command("info")
    assert (done.returncode, done.stderr) == (130, "fastfood: interrupted\n")


@pytest.mark.skipif(sys.platform == "win32", reason="/dev/stdout")
def test_standard_output_is_appended_to(cli, flowers):
    cli(f"train flowers.csv --target species -o m {QUICK}")
    Path("log").write_text("earlier\n")
    with open("log", "a") as log:
        command("predict", "m", "flowers.csv", "-o", "/dev/stdout", stdout=log, check=True)
    assert Path("log").read_text("utf-8") == "earlier\n" + cli("predict m flowers.csv")
    with open("piped", "wb") as model:
        command("train", "flowers.csv", "--target=species", "-o-", *QUICK.split(), stdout=model)
    assert_array_equal(ff.load("piped").coef_, ff.load("m").coef_)


@pytest.mark.parametrize("flags", ["species --components 64", "species --effort 0.02"])
def test_the_commands_defaults_are_the_estimators(cli, flowers, flags):
    cli(f"train flowers.csv -o m --target {flags}")
    loaded = ff.load("m")
    defaults = type(loaded)().get_params()
    changed = {name for name, value in loaded.get_params().items() if value != defaults[name]}
    assert changed == {"random_state", "n_components" if "components" in flags else "effort"}


def test_info_gives_the_kind_and_the_cells_in_their_order(cli, workdir, rng):
    table = pd.DataFrame(
        {"shop": rng.choice(["north", "south"], 80), "same": 1, "y": rng.normal(size=80)}
    )
    table.assign(price=table.y + rng.normal(size=80)).to_csv("d.csv", index=False)
    cli("train d.csv --target y --effort 0.02 -o table.mck")
    cli("train d.csv --target y --components 64 -o kernel.mck")
    found = [json.loads(cli(f"info {name}.mck --json")) for name in ("table", "kernel")]
    assert [(each["kind"], each["cells"]) for each in found] == [
        ("table", ["shop", "price"]),
        ("kernel", ["shop=north", "shop=south", "price"]),
    ]
