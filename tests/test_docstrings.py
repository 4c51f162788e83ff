"""Every public docstring is complete numpydoc, and states the true defaults."""

import importlib.util
import inspect
import re

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import fastfood as ff

# A long description and "See Also" are optional, and the summary follows the quotes directly.
NOT_REQUIRED = {"ES01", "SA01", "GL01"}
# Users never construct these, so they document no parameters.
RESULTS = "FeatureMap", "Rotation", "Explanation", "MMDResult", "TwoSampleResult"


def is_ours(member):
    return inspect.isfunction(member) and member.__module__.startswith("fastfood")


def public_objects():
    modules = [ff, ff.kernels, ff.dask, *([ff.torch] if importlib.util.find_spec("torch") else [])]
    for module in modules:
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path, item
            for key in dir(item) if inspect.isclass(item) else ():
                if not key.startswith("_") and is_ours(member := getattr(item, key)):
                    yield f"{path}.{key}", member


PUBLIC = dict(public_objects())


@pytest.mark.parametrize("path", PUBLIC)
def test_numpydoc_finds_no_fault(path):
    excused = set(NOT_REQUIRED)
    if "." in PUBLIC[path].__qualname__:  # a method's class has the example
        excused.add("EX01")
    if path.removeprefix("fastfood.") in RESULTS:
        excused |= {"PR01", "EX01"}
    assert [error for error in validate(path)["errors"] if error[0] not in excused] == []


@pytest.mark.parametrize("path", PUBLIC)
def test_each_entry_is_described_and_gives_the_true_default(path):
    doc = NumpyDocString(inspect.getdoc(PUBLIC[path]))
    assert all(entry.type and entry.desc and "," not in entry.name for entry in doc["Attributes"])
    for entry in doc["Parameters"]:
        default = inspect.signature(PUBLIC[path]).parameters[entry.name].default
        stated = re.findall(r"default=(.*)", entry.type.replace('"', "'"))
        assert stated == ([] if default is inspect.Parameter.empty else [repr(default)]), entry.name
