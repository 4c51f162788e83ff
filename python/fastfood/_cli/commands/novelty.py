"""fastfood train --task novelty: learns a file's ordinary rows."""

from argparse import Namespace
from dataclasses import replace

from fastfood._cli import columns, inputs
from fastfood._cli.report import Report, say
from fastfood._data.disk import OnDisk, Store
from fastfood._models.base import FittedModel
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.columns.inference import CONSTANT
from fastfood._tabular.novelty.fit import DetectorSettings, fit_detector
from fastfood._tabular.readers.formats import open_source

# The flags of train that are about targets or learners, by their names in the parser's result.
_OTHERS_FLAGS = (
    "target labels weights exposure groups order holdout validation objective quantile power "
    "increasing decreasing effort shape standardise loss alpha epochs class_weight components "
    "kernel sigma gamma nu t method"
)


def train_detector(args: Namespace, seed: int) -> tuple[FittedModel, Report]:
    given = [name for name in _OTHERS_FLAGS.split() if getattr(args, name) not in (None, [])]
    if given or args.early_stopping:
        flag = "--" + (given or ["early_stopping"])[0].replace("_", "-")
        advice = "; --drop leaves a column out" if flag == "--target" else ""
        raise ValueError(f"{flag} does not apply to --task novelty{advice}")
    settings = DetectorSettings(threads=args.threads)
    source = open_source(args.data, inputs.reading_options(args, True))
    data_rows = inputs.data_rows_of(source, args, has_targets=True)
    schema = columns.schema_of([data_rows], args, args.strict, [CONSTANT], is_coded=True)
    dataset = Dataset(data_rows, schema)
    store = Store(args.scratch, schema.row_width, dataset.dtype, keeps_missing=True)
    for chunk in inputs.chunks(dataset, "reading"):
        store.append(chunk.usable_rows().data)
    store.shuffle(0, 1, seed)
    model = fit_detector(settings, OnDisk(store, None, is_weighted=False), seed, schema, say)
    report: Report = {"task": "novelty", "rows": store.n_rows, "columns": schema.width}
    arguments = {"contamination": settings.contamination, "random_state": seed, "threads": None}
    return replace(model, arguments=arguments, columns=schema.encoded_names()), report
