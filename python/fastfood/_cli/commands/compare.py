"""`fastfood compare` tests whether two tables differ, and names the columns that do."""

from argparse import Namespace

import numpy as np

from fastfood._cli import inputs, plots
from fastfood._cli.report import Report, say
from fastfood._support import checks
from fastfood._support.arrays import ceil_div
from fastfood._tabular.columns.encodings import Category, Encoding
from fastfood._tabular.columns.pairs import paired
from fastfood._tabular.columns.survey import Roles
from fastfood._tabular.readers.formats import open_source
from fastfood._tabular.readers.text.libsvm import LibSVM
from fastfood._two_samples.fused import fused_test
from fastfood._two_samples.permutations import as_sample, check_count

_LEVEL, _DIFFERENT = 0.05, 3  # the latter is an exit status
_MAX_PROFILED, _MAX_PLOTTED = 2048, 6  # columns
_SIZED_ROWS = 10_000


def run(args: Namespace) -> Report:
    seed, threads = checks.seed(args.seed, "--seed"), checks.threads(args.threads)
    check_count(args.permutations, 1)
    level = _LEVEL if args.fail_below is None else checks.fraction("--fail-below", args.fail_below)
    if args.fail_below is not None and level <= 1 / (args.permutations + 1):
        raise ValueError(f"no p-value can be below {level:g}: raise --permutations")
    if args.plot:
        plots.check(args.plot, [args.first, args.second])
    a, b = (
        open_source(name, inputs.reading_options(args, True)) for name in (args.first, args.second)
    )
    if isinstance(a, LibSVM) and isinstance(b, LibSVM):
        a.align_with(b)
    for source in (a, b):  # so that an array's missing values are flagged too
        if not source.is_table and source.n_columns <= _MAX_PROFILED:
            source.is_table = source.has_types = True
    roles = Roles(None, args.drop, args.categorical, args.numeric, args.missing or "flag")
    first, second = paired(a, b, roles, say)
    A, B = (inputs.store_rows(dataset, args).mapped() for dataset in (first, second))
    samples, schema = (as_sample(A, a.name), as_sample(B, b.name)), first.schema
    with inputs.progress(len(A) + len(B), "testing") as tick:
        statistic, pvalue, adjusted = fused_test(
            samples, schema.groups(), args.permutations, seed, threads, tick
        )
    names = list(map(a.column_name, schema.used))
    is_different, groups = adjusted < level, schema.groups()
    some = (
        [np.array(X[:: ceil_div(len(X), _SIZED_ROWS)]) for X in (A, B)]
        if is_different.any()
        else []
    )
    sizes = np.zeros(len(names))
    for k in np.flatnonzero(is_different):
        sizes[k] = _size(schema.encoding(schema.used[k]), *(X[:, groups == k] for X in some))
    order = np.lexsort((adjusted, -sizes, ~is_different))
    differing = [names[k] for k in order if is_different[k]]
    if args.plot:
        panels = [
            (
                f"{names[k]}: p = {adjusted[k]:.3g}",
                schema.encoding(schema.used[k]),
                schema.groups() == k,
            )
            for k in order[:_MAX_PLOTTED]
        ]
        plots.samples({f"A: {a.name}": A, f"B: {b.name}": B}, panels, args.plot)
    if args.fail_below is not None and pvalue < level:
        args.status = _DIFFERENT
    report: Report = {"rows": [len(A), len(B)], "statistic": statistic, "pvalue": pvalue}
    report["verdict"] = _conclusion(pvalue < level, bool(differing))
    if args.json:
        report |= {"differing": differing, "columns": {names[k]: adjusted[k] for k in order}}
        return report | {"sizes": {names[k]: sizes[k] for k in order[: len(differing)]}}
    listed = [
        {"column": names[k], "size": sizes[k], "adjusted p": adjusted[k]}
        for k in order[: len(differing)]
    ]
    return report | ({"differing": listed} if listed else {})


def _size(encoding: Encoding, first: np.ndarray, second: np.ndarray) -> float:
    """Return a change from 0 to 1: the total variation of a category, or else the KS distance."""
    if isinstance(encoding, Category):
        return float(abs(first.mean(axis=0) - second.mean(axis=0)).sum() / 2)
    distances = []
    for a, b in zip(np.sort(first.T), np.sort(second.T), strict=True):
        both = np.concatenate([a, b])
        below = a.searchsorted(both, "right") / len(a), b.searchsorted(both, "right") / len(b)
        distances.append(abs(below[0] - below[1]).max())
    return float(max(distances))


def _conclusion(is_different: bool, has_columns: bool) -> str:
    if is_different and not has_columns:
        return "they differ, but in no single column: only in their joint distribution"
    if has_columns and not is_different:
        return "no difference found overall, though a column stands out"
    return "they differ" if is_different else "no difference found"
