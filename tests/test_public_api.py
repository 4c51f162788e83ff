"""Pins the public Python signatures, C declarations and command flags.

A line of fixtures/public_api.txt must never go, unless its successor accepts all that it did. To
record an addition: python tests/test_public_api.py > tests/fixtures/public_api.txt

An addition also needs a new version, and a line for it in VERSIONS. A released line never changes.
"""

import argparse
import hashlib
import importlib.util
import inspect
import re
from itertools import pairwise

import fastfood as ff
from fastfood._cli.parser import build_parser
from helpers import FIXTURES, ROOT

# Each version, its shared library's, and the digests of its C declarations and of the rest.
VERSIONS = [
    ("0.1.0", "1.0.0", "2dabc2498e48", "6734cde4ebfd"),
    ("0.2.0", "1.1.0", "dc9a9fa057f6", "1ceddb3fa6a5"),
    ("0.3.0", "1.2.0", "e905a84edf92", "3c3b7e6b2db4"),
    ("0.4.0", "1.3.0", "7680ae10f36c", "6a04968c0063"),
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def python_lines(module):
    for name in module.__all__:
        item, path = getattr(module, name), f"{module.__name__}.{name}"
        yield path + signature(item)
        ours = [
            cls for cls in getattr(item, "__mro__", ()) if cls.__module__.startswith("fastfood")
        ]
        members = {
            key for cls in ours for key in vars(cls) if not re.match(r"_|set_\w+_request", key)
        }
        for key in sorted(members):
            member = getattr(item, key)
            yield f"{path}.{key}{signature(member) if callable(member) else ''}"


def c_lines():
    header = (ROOT / "libmckernel" / "include" / "mckernel.h").read_text("utf-8")
    code = re.sub(
        r"/\*.*?\*/|#ifdef __cplusplus.*?#endif|^#[^\n]*|MCK_API", "", header, flags=re.S | re.M
    )
    return (" ".join(item.split()) for item in re.findall(r"(?:[^;{]|\{[^}]*\})+;", code))


def flag_lines():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        for action in parser._actions[1:]:
            choices = f" {list(action.choices)}" if action.choices else ""
            yield f"fastfood {name} {' '.join(action.option_strings) or action.dest}{choices}"


def public_api():
    modules = [ff, ff.kernels, ff.dask, *([ff.torch] if importlib.util.find_spec("torch") else [])]
    return [
        *(line for module in modules for line in python_lines(module)),
        *c_lines(),
        *flag_lines(),
    ]


def test_the_public_api_is_the_pinned_one():
    pinned = (FIXTURES / "public_api.txt").read_text("utf-8").splitlines()
    if not importlib.util.find_spec("torch"):
        pinned = [line for line in pinned if not line.startswith("fastfood.torch.")]
    assert public_api() == pinned


def digests(lines):
    halves = (
        [line for line in lines if line.startswith("fastfood") == is_python]
        for is_python in (False, True)
    )
    return tuple(hashlib.sha256("\n".join(half).encode()).hexdigest()[:12] for half in halves)


def test_the_version_rises_when_the_api_grows():
    library = re.search(
        r"version: '(.*)'", (ROOT / "libmckernel" / "meson.build").read_text("utf-8")
    )[1]
    pinned = (FIXTURES / "public_api.txt").read_text("utf-8").splitlines()
    assert VERSIONS[-1] == (ff.__version__, library, *digests(pinned))
    for old, new in pairwise(VERSIONS):
        assert new[2:] == old[2:] or major_and_minor(new[0]) > major_and_minor(old[0])
        assert new[2] == old[2] or major_and_minor(new[1]) > major_and_minor(old[1])


def major_and_minor(version):
    return [int(part) for part in version.split(".")[:2]]


if __name__ == "__main__":
    print(*public_api(), sep="\n")
