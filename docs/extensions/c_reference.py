"""A directive, `c-reference`, that documents a header: its sections, declarations and comments."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

_SECTION = re.compile(r"/\* ---- (.*?) -+ \*/")
_COMMENT = r"/\*(?:(?!\*/).)*\*/"
_ITEM = re.compile(
    rf"^(?P<comment>{_COMMENT})|^(?P<macro>(?:#define [^\n]*\n)+)"
    rf"|^(?P<code>(?:MCK_API|typedef|enum)(?:[^;{{]|\{{.*?\}})*;(?: {_COMMENT})?)|^(?P<blank>\n)",
    re.DOTALL | re.MULTILINE,
)


def _prose(comment: str) -> list[str]:
    """Return a comment as lines of Markdown, in which only lists and formulas are markup."""
    lines = []
    for line in re.sub(r"(?m)^ \*( |$)", "", comment[3:-3]).splitlines():
        if line.startswith("  "):
            lines += ["", f"`{line.strip()}`", ""]
            continue
        pieces = re.split(r"(`.*?`|\b(?:mck|MCK)_\w+)", line)
        pieces[::2] = (re.sub(r"([*_<\[|])", r"\\\1", text) for text in pieces[::2])
        pieces[1::2] = (f"`{name.strip('`')}`" for name in pieces[1::2])
        lines.append("".join(pieces))
    return lines


def _declaration(code: str, description: list[str]) -> list[str]:
    if code.startswith("MCK_API"):
        signature = " ".join(code.removeprefix("MCK_API").rstrip(";").split())
        return [f"````{{c:function}} {signature}", "", *description, "````"]
    source = ["```c", *code.splitlines(), "```"]
    if name := re.fullmatch(r"typedef.*\b(mck_\w+);", code, re.DOTALL):
        return [f"````{{c:type}} {name[1]}", "", *description, "", *source, "````"]
    return [*description, "", *source]


def _markdown(section: str) -> Iterator[str]:
    """A comment describes the declaration under it, or all that follows if a blank line does."""
    description: list[str] = []
    for item in _ITEM.finditer(section):
        if item["comment"]:
            description = _prose(item["comment"])
            continue
        code = item["code"] or item["macro"]
        yield from _declaration(code, description) if code else description
        yield ""
        description = []


class CReference(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        relative, path = self.env.relfn2path(self.arguments[0])
        self.env.note_dependency(relative)
        opening, *rest = _SECTION.split(Path(path).read_text(encoding="utf-8"))
        lines = ["## Overview", "", *_prose(re.findall(_COMMENT, opening, re.DOTALL)[0])]
        for title, section in zip(rest[::2], rest[1::2], strict=True):
            lines += ["", f"## {title}", "", *_markdown(section)]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def setup(app: Any) -> dict[str, Any]:
    app.add_directive("c-reference", CReference)
    return {"parallel_read_safe": True}
