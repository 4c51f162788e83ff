"""The survey of a table's columns, and what the user is told of it."""

from __future__ import annotations

import shlex
from argparse import Namespace
from collections.abc import Collection, Sequence

from .._columns.schema import Schema
from .._columns.survey import Problem, Roles, survey
from .._readers.data_rows import DataRows
from .._readers.files import DataError
from .._readers.source import listing
from .report import say

_MOST_REMARKS = 40


class Refusal(DataError):
    """Several faults, each for a line of its own."""

    def __init__(self, message: str, details: list[str]) -> None:
        super().__init__(message)
        self.details = details


def schema_of(
    tables: Sequence[DataRows],
    args: Namespace,
    is_strict: bool,
    keeps: Collection[str] = (),
    regresses: bool = False,
    is_coded: bool = False,
) -> Schema:
    """Survey the tables, tell the user what was found, and return their schema.

    If strict, nothing is left out or filled unless a flag asks for it.
    """
    target, weights = getattr(args, "target", None), getattr(args, "weights", None)
    weights = weights or getattr(args, "exposure", None)
    missing = args.missing or ("error" if is_strict else "flag")
    roles = Roles(
        target=target,
        drop=args.drop,
        categorical=args.categorical,
        numeric=args.numeric,
        missing=missing,
        weights=weights,
        keeps=keeps,
        regresses=regresses,
        is_coded=is_coded,
        groups=getattr(args, "groups", None),
        classifies=getattr(args, "task", None) == "classify",
        order=getattr(args, "order", None),
    )
    found, name = survey(tables, roles), tables[0].source.name
    problems = [p for p in found.problems if p.flag != ("--totals", getattr(args, "totals", None))]
    if is_strict and not args.missing:
        problems += [Problem(f"{where}: a gap", ("--missing", "flag")) for where in found.gaps]
        problems += [Problem(f"{w}: no target", ("--missing", "flag")) for w in found.unlabelled]
    if is_strict and problems:
        flags = [word for flag in dict.fromkeys(p.flag for p in problems) for word in _words(flag)]
        details = [f"  {problem.text} ({shlex.join(_words(problem.flag))})" for problem in problems]
        command = shlex.join(["fastfood", *args.words, *flags])
        raise Refusal(
            f"{name}: {len(problems)} problem(s)", [*details, f"to accept them: {command}"]
        )
    for remark in _remarks(found.schema, problems)[:_MOST_REMARKS] + found.schema.remarks:
        say(f"{name}: {remark}")
    return found.schema


def _words(flag: tuple[str, str]) -> list[str]:
    return ["=".join(flag)] if flag[1].startswith("-") else list(flag)


def _remarks(schema: Schema, problems: list[Problem]) -> list[str]:
    by_treatment: dict[str, list[str]] = {}
    for name, treatment, _ in sorted(schema.described_columns(), key=lambda c: c[2] is not None):
        if treatment:
            by_treatment.setdefault(treatment, []).append(name)
    texts = [
        f"{p.text}; such text is taken for a gap" for p in problems if p.flag[0] == "--numeric"
    ]
    return [
        f"column{'s' if len(names) > 1 else ''} {listing(names)}: {treatment}"
        for treatment, names in by_treatment.items()
    ] + texts
