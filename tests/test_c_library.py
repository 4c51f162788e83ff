"""libmckernel as `meson install` gives it."""

import re
import shutil
import sys
from importlib.metadata import version

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastfood as ff
from helpers import FIXTURES, ROOT, run, tool_environment

EXAMPLES = ROOT / "libmckernel" / "examples"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="ELF")


def test_the_c_tests(c_build):
    report = run("meson", "test", "-C", c_build / "build", env=tool_environment())
    assert int(re.search(r"Ok:\s+(\d+)", report)[1]) >= 4 * len(ff.build_info()["available_isas"])


@linux_only
def test_the_library_is_versioned_and_exports_only_the_released_symbols(installed):
    assert "[libmckernel.so.1]" in run("readelf", "-d", installed.lib / "libmckernel.so")
    assert (
        run("pkg-config", "--modversion", "mckernel", env=installed.env).strip() == ff.__version__
    )
    header = (installed.prefix / "include" / "mckernel.h").read_text("utf-8")
    assert ".".join(re.findall(r"#define MCK_VERSION_\w+ (\d+)", header)) == ff.__version__
    assert version("mckernel") == ff.__version__
    declared = set(re.findall(r"MCK_API [^(;#]*\b(mck_\w+)\(", header))
    for library in (installed.lib / "libmckernel.so", ff.build_info()["library"]):
        assert set(run("nm", "-D", "--defined-only", "-j", library).split()) == declared | {
            "mck_internals"
        }


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_the_header_compiles_as_cpp(compiler):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    header = ROOT / "libmckernel" / "include" / "mckernel.h"
    assert not run(
        compiler, "-xc++", "-fsyntax-only", "-Wall", "-Wextra", "-Wpedantic", "-Werror", header
    )


def test_a_model_trained_in_c_predicts_in_python(installed, tmp_path):
    report = installed.compile(EXAMPLES / "train.c")(tmp_path / "disc.mck")
    assert float(report.split()[1]) > 0.98
    model = ff.load(tmp_path / "disc.mck")
    assert model.predict([[0.1, 0.1], [0.9, -0.9]]).tolist() == [1, 0]
    assert model.partial_fit([[0.0, 0.0]], [1]).predict([[0.1, 0.1]]) == [1]


def test_a_model_trained_in_python_predicts_in_c(installed, digits, tmp_path):
    X, X_test, y, _ = digits
    predict = installed.compile(EXAMPLES / "predict.c")
    rows = "\n".join(",".join(map(str, row)) for row in X_test)
    names = np.array([f"größe {k}" for k in range(10)])
    classifier = ff.FastfoodClassifier(1025, max_iter=3, random_state=0).fit(X, names[y])
    ff.save(classifier, tmp_path / "model")
    lines = np.array(
        [line.split("\t") for line in predict(tmp_path / "model", input=rows).splitlines()]
    )
    assert_array_equal(lines[:, 0], classifier.predict(X_test))
    assert_array_equal(lines[:, 1:].astype(float), classifier.decision_function(X_test))

    ridge = ff.FastfoodRidge(300, kernel="matern", random_state=0).fit(X, 1e6 + y)
    ff.save(ridge, tmp_path / "model")
    assert_array_equal(
        np.array(predict(tmp_path / "model", input=rows).split(), float), ridge.predict(X_test)
    )
    assert len(predict(FIXTURES / "v1" / "regressor.mck", input="1 2 3").split()) == 2
