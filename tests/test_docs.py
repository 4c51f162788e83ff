"""Every example in the README, the manual and the docstrings runs."""

import doctest
import re
import runpy

import numpy as np
import pytest

from helpers import FIXTURES, ROOT, run, tool_environment

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = sorted((ROOT / "python" / "fastfood").rglob("*.py"))


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda p: p.name
)
def test_python_examples(page, workdir):
    if page.name == "torch.md":
        pytest.importorskip("torch")
    exec("\n".join(blocks(page, "python")), {})


def test_command_line_examples(cli, workdir):
    (session,) = blocks(ROOT / "docs" / "cli.md", "console")
    for line in session.splitlines():
        if line.startswith("fastfood "):
            cli(line.removeprefix("fastfood "))
        else:
            run("sh", "-c", line, env=tool_environment())
    assert len((workdir / "predictions.csv").read_text("utf-8").splitlines()) == 179


@pytest.mark.parametrize("name", ["program.c", "program.cpp"])
def test_the_c_examples(name, installed, workdir):
    page = ROOT / "docs" / "c.md"
    first, serving = blocks(page, "c")
    (workdir / name).write_text(first)
    assert f"It prints `{installed.compile(workdir / name)().strip()}`" in page.read_text("utf-8")
    (workdir / name).write_text(
        f"#include <math.h>\n#include <mckernel.h>\nint main(void) {{\n{serving}return !status;}}\n"
    )
    installed.compile(workdir / name)()  # it fails cleanly, since there is no such model


@pytest.mark.parametrize(
    "source",
    [path for path in SOURCES if ">>>" in path.read_text("utf-8")],
    ids=lambda p: f"{p.parent.name}/{p.name}",
)
def test_docstring_examples(source):
    if source.parent.name == "torch":
        pytest.importorskip("torch")
    text = source.read_text("utf-8").replace('"""', "")
    examples = doctest.DocTestParser().get_doctest(text, {}, source.name, str(source), 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


def test_the_torch_example(digits):
    pytest.importorskip("torch")
    X, X_test, y, y_test = digits
    images = [
        np.pad(np.kron(x.reshape(-1, 8, 8), np.ones((3, 3))), [(0, 0), (2, 2), (2, 2)])
        for x in (X, X_test)
    ]
    compare = runpy.run_path(str(ROOT / "examples" / "torch_mnist.py"))["compare"]
    (ours, our_size), (_, dense_size) = compare(
        *(x.reshape(-1, 784).astype("f4") for x in images), y, y_test
    ).values()
    assert ours > 0.85 and 20 * our_size < dense_size


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    pinned = re.findall(
        r"(?m)^fastfood\.(?:(?:kernels|torch|dask)\.)?\w+",
        (FIXTURES / "public_api.txt").read_text("utf-8"),
    )
    assert set(re.findall(r":: (fastfood\S+)", pages)) == set(pinned)
