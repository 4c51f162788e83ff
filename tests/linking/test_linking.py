"""Outside projects, in C and C++, link the library in each way that docs/c.md describes."""

import re
import shutil
import sys
import tarfile
from pathlib import Path

import pytest

import fastfood as ff
from helpers import ROOT, run, tool_environment

HERE = Path(__file__).parent
pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("c++"), reason="needs ELF and C++"
)


def run_programs(folder, is_static, env):
    for program in (folder / "program_c", folder / "program_cpp"):
        run(program, env=env)
        assert ("libmckernel.so.1" in run("readelf", "-d", program)) != is_static


def with_pkg_config(folder, is_static, env, *options):
    own = ["--static"] if is_static else []
    flags = run("pkg-config", "--cflags", "--libs", *own, "mckernel", env=env).split()
    for compiler, language in (("cc", "c"), ("c++", "cpp")):
        source, program = HERE / f"program.{language}", folder / f"program_{language}"
        run(
            compiler,
            "-Wall",
            "-Werror",
            *options,
            *["-static"] * is_static,
            source,
            *flags,
            "-o",
            program,
        )
    run_programs(folder, is_static, env)


def with_cmake(folder, prefix, *options):
    env = tool_environment()  # without LD_LIBRARY_PATH, since CMake sets the programs' own path
    run(
        "cmake",
        "-GNinja",
        "-S",
        HERE,
        "-B",
        folder,
        f"-DCMAKE_PREFIX_PATH={prefix}",
        *options,
        env=env,
    )
    run("cmake", "--build", folder, env=env)


@pytest.mark.parametrize("is_static", [False, True])
def test_pkg_config(is_static, installed, tmp_path):
    with_pkg_config(tmp_path, is_static, installed.env)


@pytest.mark.parametrize("is_static", [False, True])
def test_cmake_in_a_prefix_that_was_moved(is_static, installed, tmp_path):
    prefix = shutil.copytree(
        installed.prefix,
        tmp_path / "moved",
        symlinks=True,
        ignore=shutil.ignore_patterns("*-[0-9]*"),
    )
    with_cmake(
        tmp_path,
        prefix,
        f"-Dmckernel_USE_STATIC_LIBS={is_static}",
        f"-DWANTED={ff.__version__};EXACT",
    )
    assert str(installed.prefix) not in (tmp_path / "build.ninja").read_text("utf-8")
    run_programs(tmp_path, is_static, tool_environment())


def test_cmake_behind_a_link_from_lib_to_usr_lib(installed, tmp_path):
    root = tmp_path / "root"
    shutil.copytree(
        installed.prefix, root / "usr", symlinks=True, ignore=shutil.ignore_patterns("*-[0-9]*")
    )
    (root / "lib").symlink_to("usr/lib")
    with_cmake(tmp_path, root, f"-Dmckernel_DIR={root / 'lib/cmake/mckernel'}")
    run_programs(tmp_path, False, tool_environment())


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_a_build_without_ieee_arithmetic_stops_at_once(flag, tmp_path):
    with pytest.raises(AssertionError, match="libmckernel needs IEEE"):
        run("meson", "setup", tmp_path, ROOT, env=tool_environment(CFLAGS=flag))


def test_a_build_without_threads_stops_at_once(tmp_path):
    (tmp_path / "pthread.h").write_text("#error no threads here\n")
    with pytest.raises(AssertionError, match="with POSIX threads"):
        run(
            "meson", "setup", tmp_path / "build", ROOT, env=tool_environment(CFLAGS=f"-I{tmp_path}")
        )


def test_cmake_takes_a_later_version_and_no_earlier_one(installed, tmp_path):
    with_cmake(tmp_path, installed.prefix, "-DWANTED=0.1")
    for wanted in ("99", "0.1...<0.2"):
        with pytest.raises(AssertionError, match="compatible"):
            with_cmake(tmp_path, installed.prefix, f"-DWANTED={wanted}")


def test_the_transform_alone_carries_no_learner(installed, tmp_path):
    def symbols(*options):
        with_pkg_config(tmp_path, True, installed.env, *options)
        return set(run("nm", "-j", tmp_path / "program_c").split())

    learners = re.compile(r"mck_(model|table|map)_\w+|adam|score|step_feature|layer_forward")
    assert {"mck_model_decode", "adam", "step_feature"} <= set(
        filter(learners.fullmatch, symbols())
    )
    assert not list(filter(learners.fullmatch, symbols("-DTRANSFORM_ALONE")))


@pytest.mark.rebuilds
@pytest.mark.parametrize("kind", ["static", "shared"])
def test_one_kind_of_library_alone(kind, tmp_path):
    prefix, build, is_static = tmp_path / "prefix", tmp_path / "build", kind == "static"
    env = tool_environment(PKG_CONFIG_PATH=prefix / "lib/pkgconfig", LD_LIBRARY_PATH=prefix / "lib")
    options = f"--prefix={prefix}", "--libdir=lib", "-Doptimization=1", "-Dtests=false"
    run("meson", "setup", build, ROOT, *options, f"-Ddefault_library={kind}", env=env)
    run("meson", "install", "-C", build, env=env)
    assert (
        (prefix / "lib/libmckernel.a").exists()
        == is_static
        != (prefix / "lib/libmckernel.so").exists()
    )
    with_pkg_config(tmp_path, is_static, env)
    with_cmake(tmp_path / "cmake", prefix)
    run_programs(tmp_path / "cmake", is_static, env)


@pytest.mark.rebuilds
def test_a_meson_subproject_from_its_wrap(tmp_path):
    project, build, env = (
        shutil.copytree(HERE, tmp_path / "project"),
        tmp_path / "build",
        tool_environment(),
    )
    (project / "subprojects/packagefiles").mkdir(parents=True)
    shutil.copy(ROOT / "libmckernel/packaging/mckernel.wrap", project / "subprojects")
    with tarfile.open(project / "subprojects/packagefiles/mckernel.tar.gz", "w:gz") as archive:
        for name in ("meson.build", "meson.options", "libmckernel"):
            archive.add(ROOT / name, f"mckernel/{name}")
    run("meson", "setup", build, project, "--wrap-mode=forcefallback", env=env)
    for kind in ("shared", "static"):
        run("meson", "configure", build, f"-Ddefault_library={kind}", env=env)
        run("meson", "compile", "-C", build, env=env)
        run_programs(build, kind == "static", env)
