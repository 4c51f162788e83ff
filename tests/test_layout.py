"""The rules of docs/architecture.md."""

import ast
import collections
import graphlib
import re
import subprocess
import sys

import pytest

from helpers import ROOT

PACKAGE = ROOT / "python" / "fastfood"
LAYERS = [
    "_binding",
    "_support",
    "_maps",
    "_data",
    "_losses",
    "_solvers",
    "_models",
    "_compat",
    "_estimators",
    "_two_samples",
    "kernels",
    "torch",
    "_tabular",
    "dask",
    "_cli",
]


def modules(folder):
    return [(path, ast.parse(path.read_text("utf-8"))) for path in (PACKAGE / folder).rglob("*.py")]


def imported_modules(path):
    """Yield the package's files that this one imports, for its types or inside a function too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("fastfood")):
            root = path.parents[node.level - 1] if node.level else PACKAGE.parent
            base = root.joinpath(*(node.module or "").split("."))
            for alias in node.names:
                options = (base / f"{alias.name}.py", base / alias.name / "__init__.py")
                options += (base.with_suffix(".py"), base / "__init__.py")
                yield next(option for option in options if option.is_file())


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0]


def test_every_module_is_in_a_layer():
    assert set(map(layer_of, PACKAGE.rglob("*.py"))) == {"__init__.py", "__main__.py", *LAYERS}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    later = set(LAYERS[LAYERS.index(layer) + 1 :])
    for path in (PACKAGE / layer).rglob("*.py"):
        assert not later & set(map(layer_of, imported_modules(path))), path


def test_no_modules_import_each_other_in_a_circle():
    needs = {path: set(imported_modules(path)) for path in PACKAGE.rglob("*.py")}
    order = list(graphlib.TopologicalSorter(needs).static_order())  # a circle raises CycleError
    assert order.index(PACKAGE / "_data/batch.py") < order.index(PACKAGE / "_data/data.py")


KERNEL_WORK = """
import pickle, sys, numpy as np, fastfood as ff
X = np.random.default_rng(0).normal(size=(50, 3))
for cls in (ff.FastfoodClassifier, ff.FastfoodRegressor, ff.FastfoodRidge):
    ff.save(cls(64).fit(X, X[:, 0] > 0), "m")
    pickle.loads(pickle.dumps(ff.load("m"))).predict(X)
ff.save(ff.KernelRegressor().fit(X, X[:, 0]), "m")
ff.load("m").predict_interval(X)
ff.FastfoodSampler().fit_transform(X)
ff.two_sample_test(X[:25], X[25:])
print(*sys.modules)
"""


def test_kernel_estimators_on_arrays_load_nothing_of_the_table_layer(workdir):
    loaded = subprocess.check_output([sys.executable, "-c", KERNEL_WORK], text=True).split()
    assert "fastfood._solvers.sgd.solver" in loaded
    assert not [name for name in loaded if name.startswith("fastfood._tabular")]


@pytest.mark.parametrize("top", ["python", "libmckernel", "tests", "bench"])
def test_no_folder_is_a_long_flat_list(top):
    sources = [path for path in (ROOT / top).rglob("*") if path.suffix in (".py", ".c", ".h")]
    sizes = collections.Counter(path.parent for path in sources if path.name != "__init__.py")
    assert sizes and not {folder: size for folder, size in sizes.items() if size > 16}


def test_only_the_codec_asks_what_kind_a_model_is():
    for path, tree in modules(""):
        if path.name == "model_file.py" or layer_of(path) == "_compat":
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.If | ast.IfExp):
                asks = r"has_table|class_name|\.estimator\b|\.findings\b(?!\.)"
                assert not re.search(asks, ast.unparse(node.test)), f"{path}:{node.lineno}"


@pytest.mark.parametrize(
    "layer", ["_data", "_losses", "_solvers", "_models", "_tabular", "dask", "_cli"]
)
def test_no_module_reaches_into_another_object(layer):
    for path, tree in modules(layer):
        for node in ast.walk(tree):
            # A named tuple's _asdict and _replace are public, despite their underscores.
            if isinstance(node, ast.Attribute) and re.match(r"_(?!_|asdict$|replace$)", node.attr):
                assert ast.unparse(node.value) in ("self", "super()"), f"{path}:{node.lineno}"


def test_the_c_folders_have_no_include_cycle():
    source, needs = ROOT / "libmckernel" / "src", {}
    for path in source.rglob("*.[ch]"):
        folder = path.relative_to(source).parts[0]
        included = set(re.findall(r'#include "(\w+)/', path.read_text("utf-8")))
        needs.setdefault(folder, set()).update(included - {folder})
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("runtime") < order.index("map") < order.index("model")


def test_no_c_files_call_each_other_in_a_circle():
    texts = {path: path.read_text("utf-8") for path in (ROOT / "libmckernel" / "src").rglob("*.c")}
    defined = r"(?m)^(?!static)\w[\w *]*?\b(mck_\w+)\([^;{]*\{"
    homes = {name: path for path, text in texts.items() for name in re.findall(defined, text)}
    needs = {
        path: {homes[name] for name in re.findall(r"mck_\w+(?=\()", text) if name in homes} - {path}
        for path, text in texts.items()
        if path.name not in ("posix.c", "windows.c")  # one of those is built for each system
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())  # a circle raises CycleError
    assert order.index(homes["mck_model_create"]) < order.index(homes["mck_model_predict"])
