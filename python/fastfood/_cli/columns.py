"""The survey of a table's columns, and what the user is told of it."""

import shlex
from argparse import Namespace
from collections.abc import Collection, Sequence

from fastfood._support.scratch import DataError
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.columns.survey import DataProblem, Roles, survey
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.source import listing

from .report import say

_MAX_REMARKS = 40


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
    result, name = survey(tables, roles), tables[0].source.name
    problems = [p for p in result.problems if p.flag != ("--totals", getattr(args, "totals", None))]
    if is_strict and not args.missing:
        problems += [
            DataProblem(f"{w}: a missing value", ("--missing", "flag"))
            for w in result.first_missing
        ]
        problems += [
            DataProblem(f"{w}: no target", ("--missing", "flag")) for w in result.unlabelled
        ]
    if is_strict and problems:
        flags = [word for flag in dict.fromkeys(p.flag for p in problems) for word in _words(flag)]
        details = [f"  {problem.text} ({shlex.join(_words(problem.flag))})" for problem in problems]
        command = shlex.join(["fastfood", *args.words, *flags])
        raise Refusal(
            f"{name}: {len(problems)} problem(s)", [*details, f"to accept them: {command}"]
        )
    for remark in _remarks(result.schema, problems)[:_MAX_REMARKS] + result.schema.remarks:
        say(f"{name}: {remark}")
    return result.schema


def _words(flag: tuple[str, str]) -> list[str]:
    name, value = flag
    return [f"{name}={value}"] if value.startswith("-") else [name, value]


def _remarks(schema: Schema, problems: list[DataProblem]) -> list[str]:
    by_treatment: dict[str, list[str]] = {}
    for name, treatment, _ in sorted(
        schema.described_columns(), key=lambda c: c.number is not None
    ):
        if treatment:
            by_treatment.setdefault(treatment, []).append(name)
    texts = [
        f"{p.text}; such text is taken as missing" for p in problems if p.flag[0] == "--numeric"
    ]
    return [
        f"column{'s' if len(names) > 1 else ''} {listing(names)}: {treatment}"
        for treatment, names in by_treatment.items()
    ] + texts
