"""meson-python, with Zig as the compiler on Windows, and the wheel tagged for every Python.

meson-python takes any binary inside a package for an extension module, and ties the wheel to one
interpreter. Ours is a plain C library.
"""

import os
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mesonpy

_ZIG = "ziglang==0.17.*"
_WHEEL = "wheel>=0.42"  # earlier ones write the new tags where installers do not read them
_ZIG_TARGETS = {"win-amd64": "x86_64-windows-gnu", "win-arm64": "aarch64-windows-gnu"}


def _zig_target() -> str | None:
    """Return what Zig builds for, unless the user or the system has a compiler that works."""
    return None if os.environ.get("CC") else _ZIG_TARGETS.get(sysconfig.get_platform())


def _with_zig(requirements: list[str]) -> list[str]:
    return [*requirements, _ZIG] if _zig_target() else requirements


@contextmanager
def _compiler() -> Iterator[None]:
    """Point Meson to Zig, where that is the compiler."""
    if not (target := _zig_target()):
        yield
        return
    package = find_spec("ziglang")
    if not (package and package.origin):
        raise SystemExit(f"McKernel needs Zig to build on Windows: pip install {_ZIG}")
    zig, earlier = str(Path(package.origin).with_name("zig.exe")), os.environ.copy()
    os.environ["CC"] = subprocess.list2cmdline([zig, "cc", "-target", target])
    os.environ["AR"] = subprocess.list2cmdline([zig, "ar"])
    # Asked for its version, Zig leaves an empty object file in the current folder.
    strays = [path for path in (Path("a.o"), Path("a.obj")) if not path.exists()]
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(earlier)
        for path in strays:
            path.unlink(missing_ok=True)


def get_requires_for_build_sdist(config_settings: Any = None) -> list[str]:
    return _with_zig(mesonpy.get_requires_for_build_sdist(config_settings))


def get_requires_for_build_editable(config_settings: Any = None) -> list[str]:
    return _with_zig(mesonpy.get_requires_for_build_editable(config_settings))


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return _with_zig([*mesonpy.get_requires_for_build_wheel(config_settings), _WHEEL])


def build_sdist(sdist_directory: str, config_settings: Any = None) -> str:
    with _compiler():
        return mesonpy.build_sdist(sdist_directory, config_settings)


def build_editable(
    wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None
) -> str:
    with _compiler():
        return mesonpy.build_editable(wheel_directory, config_settings, metadata_directory)


def build_wheel(
    wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None
) -> str:
    with _compiler():
        name = mesonpy.build_wheel(wheel_directory, config_settings, metadata_directory)
    retag = ["wheel", "tags", "--remove", "--python-tag=py3", "--abi-tag=none", name]
    return subprocess.check_output(
        [sys.executable, "-m", *retag], cwd=wheel_directory, text=True
    ).strip()
