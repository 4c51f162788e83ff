"""Sphinx's settings. Build the site with: sphinx-build -W docs build/site"""

import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import fastfood

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "McKernel"
release = fastfood.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "c_reference"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,Module,tuple"}
autodoc_mock_imports = [] if find_spec("torch") else ["torch"]
autodoc_typehints = "none"  # the docstrings give the types
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"McKernel {release}"
html_show_copyright = False
html_copy_source = False


def _is_skipped(app: Any, what: str, name: str, member: Any, skips: bool, options: Any) -> bool:
    """Leave out the methods that scikit-learn adds for metadata routing."""
    return skips or bool(re.fullmatch(r"set_\w+_request|get_metadata_routing", name))


def _tidy(app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    if (getattr(member, "__module__", None) or "").startswith("sklearn"):
        lines[:] = ["As in scikit-learn.", ""]  # whose own text links into its manual
    # In reStructuredText a closing underscore would make a link.
    lines[:] = (
        re.sub(r"(?<=\()(\w+)_(?=[,)])", r"\1\\_", line) if " : " in line else line
        for line in lines
    )


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _is_skipped)
    app.connect("autodoc-process-docstring", _tidy, priority=400)  # before numpydoc
