"""`fastfood mmd` runs the kernel two-sample test on two files, at one bandwidth."""

from argparse import Namespace

from fastfood._cli import columns, inputs
from fastfood._cli.report import Report, say
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.columns.inference import CONSTANT, COUNTER
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.formats import open_source
from fastfood._tabular.readers.source import listing
from fastfood._tabular.readers.text.libsvm import LibSVM
from fastfood._two_samples.mmd import run_test


def run(args: Namespace) -> Report:
    a, b = sources = [
        open_source(name, inputs.reading_options(args, True)) for name in (args.first, args.second)
    ]
    if isinstance(a, LibSVM) and isinstance(b, LibSVM):
        a.align_with(b)
    tables = [DataRows(source, drops_blank=True) for source in sources]
    schema = columns.schema_of(tables, args, True, (CONSTANT, COUNTER))
    if a.names and (extra := [name for name in b.names or () if a.find_name(name) is None]):
        say(f"{args.second}: {listing(extra)} not in {args.first}, and ignored")
    X, Y = (inputs.store_rows(Dataset(data_rows, schema), args).mapped() for data_rows in tables)
    options = {"n_permutations": args.permutations, "seed": args.seed, "threads": args.threads}
    with inputs.progress(len(X) + len(Y), "testing") as tick:
        result = run_test(X, Y, tick, **options, **inputs.kernel_arguments(args))
    return {"rows": [len(X), len(Y)], "permutations": args.permutations} | result._asdict()
