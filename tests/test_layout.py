"""The rules of docs/architecture.md."""

import ast
import graphlib
import re

import pytest

from helpers import ROOT

PACKAGE = ROOT / "python" / "fastfood"
LAYERS = [
    "_binding",
    "_support",
    "_maps",
    "_readers",
    "_columns",
    "_learning",
    "_compat",
    "_storage",
    "_auto",
    "_novelty",
    "_two_samples",
    "_estimators",
    "kernels",
    "dask",
    "_cli",
]


def modules(folder):
    return [(path, ast.parse(path.read_text())) for path in (PACKAGE / folder).rglob("*.py")]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    for path, tree in modules(layer):
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                names = [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                assert not set(names) & set(LAYERS[LAYERS.index(layer) + 1 :]), path


@pytest.mark.parametrize(
    "layer", ["_learning", "_storage", "_auto", "_readers", "_columns", "dask", "_cli"]
)
def test_no_module_reaches_into_another_object(layer):
    for path, tree in modules(layer):
        for node in ast.walk(tree):
            # A named tuple's _asdict and _replace are public, despite their underscores.
            if isinstance(node, ast.Attribute) and re.match(r"_(?!_|asdict$|replace$)", node.attr):
                assert ast.unparse(node.value) == "self", f"{path}:{node.lineno}"


def test_the_c_folders_have_no_include_cycle():
    needs = {}
    for path in (ROOT / "libmckernel" / "src").rglob("*.[ch]"):
        included = set(re.findall(r'#include "(\w+)/', path.read_text()))
        needs.setdefault(path.parent.name, set()).update(included - {path.parent.name})
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("runtime") < order.index("map") < order.index("model")


def test_no_c_files_call_each_other_in_a_circle():
    texts = {path: path.read_text() for path in (ROOT / "libmckernel" / "src").rglob("*.c")}
    defined = r"(?m)^(?!static)\w[\w *]*?\b(mck_\w+)\([^;{]*\{"
    homes = {name: path for path, text in texts.items() for name in re.findall(defined, text)}
    needs = {
        path: {homes[name] for name in re.findall(r"mck_\w+(?=\()", text) if name in homes} - {path}
        for path, text in texts.items()
        if not path.name.startswith("files_")  # one of those is built for each system
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())  # a circle raises CycleError
    assert order.index(homes["mck_model_create"]) < order.index(homes["mck_model_predict"])


def imported_modules(path):
    """Return the package's files that this one imports, for its types or inside a function too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                options = (base / f"{alias.name}.py", base / alias.name / "__init__.py")
                options += (base.with_suffix(".py"), base / "__init__.py")
                yield next(option for option in options if option.is_file())


def test_no_modules_import_each_other_in_a_circle():
    needs = {path: set(imported_modules(path)) for path in PACKAGE.rglob("*.py")}
    order = list(graphlib.TopologicalSorter(needs).static_order())  # a circle raises CycleError
    assert order.index(PACKAGE / "_learning/passes.py") < order.index(PACKAGE / "_learning/data.py")


def test_every_module_is_in_a_layer():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}
