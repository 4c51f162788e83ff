import os
import shutil
from pathlib import Path

import hypothesis
import numpy as np
import pytest
from filelock import FileLock

from helpers import ROOT, run, tool_environment

QUICK = {"maps", "losses", "solvers", "compat", "test_layout.py", "test_public_api.py"}

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_xdist_setupnodes():
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the CPUs


def pytest_addoption(parser):
    parser.addoption("--huge", action="store_true", help="run the tests that need about 10 GB")
    parser.addoption("--rebuilds", action="store_true", help="run those that compile the library")
    parser.addoption("--slow", action="store_true", help="run those that take many seconds")


def pytest_collection_modifyitems(items):
    for item in items:
        is_core = item.path.relative_to(ROOT / "tests").parts[0] in QUICK
        if is_core and "c_build" not in item.fixturenames:
            item.add_marker("quick")


def pytest_runtest_setup(item):
    for name in ("huge", "rebuilds", "slow"):
        if item.get_closest_marker(name) and not item.config.getoption(f"--{name}"):
            pytest.skip(f"needs --{name}")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def digits():
    from sklearn.datasets import load_digits
    from sklearn.model_selection import train_test_split

    X, y = load_digits(return_X_y=True)
    return train_test_split(X / 16, y, random_state=0)


@pytest.fixture
def narrow(monkeypatch):
    """Makes the kernel models of a quick fit smaller still."""
    from dataclasses import replace

    from fastfood._tabular.auto.kernel import sgd
    from fastfood._tabular.auto.selection.efforts import EFFORTS

    monkeypatch.setitem(
        EFFORTS, "quick", replace(EFFORTS["quick"], wide_width=1024, ridge_width=256)
    )
    monkeypatch.setattr(sgd, "_TRIAL_FEATURES", 512)
    monkeypatch.setattr(sgd, "_WIDE_EPOCHS", (3, 5))


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(workdir, capsys):
    """Runs a command line in this process, and returns its standard output."""
    import shlex

    from fastfood._cli.main import main

    def call(line, status=0):
        line = line.replace("\\", "/") if os.name == "nt" else line  # shlex would drop them
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        out, call.err = capsys.readouterr()
        assert "unexpected" not in call.err
        return out

    return call


class InstalledLibrary:
    def __init__(self, prefix):
        self.prefix, self.lib = prefix, prefix / "lib"
        self.env = tool_environment(
            PKG_CONFIG_PATH=self.lib / "pkgconfig", LD_LIBRARY_PATH=self.lib
        )

    def compile(self, source):
        compiler = [os.environ.get("CC", "cc"), "-std=c99"]
        compiler = ["c++", "-std=c++11"] if str(source).endswith(".cpp") else compiler
        flags = run("pkg-config", "--cflags", "--libs", "mckernel", env=self.env).split()
        program = self.prefix / f"{Path(source).stem}-{os.getpid()}"
        run(*compiler, "-Wall", "-Wpedantic", "-Werror", source, *flags, "-o", program)
        return lambda *args, **options: run(program, *args, env=self.env, **options)


@pytest.fixture(scope="session")
def c_build(tmp_path_factory, worker_id):
    """One build serves all the workers."""
    if not shutil.which(os.environ.get("CC", "cc")):
        pytest.skip("needs a C compiler")
    own = tmp_path_factory.getbasetemp()
    folder = (own if worker_id == "master" else own.parent) / "c"
    # Half the compile time. The package's own library is the release build.
    options = [f"--prefix={folder / 'prefix'}", "--libdir=lib", "-Doptimization=1"]
    options.append("-Ddefault_library=both")
    with FileLock(f"{folder}.lock"):
        if not (folder / "prefix").exists():
            run("meson", "setup", folder / "build", ROOT, *options, env=tool_environment())
            run("meson", "install", "-C", folder / "build", env=tool_environment())
    return folder


@pytest.fixture(scope="session")
def installed(c_build):
    if not shutil.which("pkg-config"):
        pytest.skip("needs pkg-config")
    return InstalledLibrary(c_build / "prefix")
