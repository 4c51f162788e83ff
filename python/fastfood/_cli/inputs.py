"""Turns a command's flags into data sets, models and kernel arguments."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fastfood import _binding
from fastfood._data.disk import Store
from fastfood._models import model_file
from fastfood._support.progress import progress as any_progress
from fastfood._tabular.columns.encode import Dataset, EncodedChunk
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.models.base import TabularModel, as_tabular
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.files import Reading
from fastfood._tabular.readers.formats import open_source
from fastfood._tabular.readers.source import Source

from .report import say


def reading_options(args: Namespace, is_read_twice: bool = False) -> Reading:
    names = ("encoding", "delimiter", "decimal", "header", "header_line", "array", "sheet", "dates")
    given = {name: getattr(args, name) for name in names}
    return Reading(args.scratch, say, is_read_twice=is_read_twice, **given)


def data_rows_of(source: Source, args: Namespace, has_targets: bool) -> DataRows:
    """Return the source's rows, without blank rows or totals where they may be dropped.

    Rows without targets must line up with their results, and so with a file of labels.
    """
    is_free = has_targets and not args.labels
    return DataRows(source, drops_blank=is_free, drops_totals=is_free and args.totals != "keep")


def kernel_arguments(args: Namespace) -> dict[str, Any]:
    """Return the kernel's arguments that the user gave as flags."""
    given = {
        name: getattr(args, name, None)
        for name in ("kernel", "sigma", "gamma", "nu", "t", "method")
    }
    return {k: v for k, v in (given | {"n_components": args.components}).items() if v is not None}


def open_labels(args: Namespace) -> Source | None:
    options = replace(
        reading_options(args), header=None, header_line=None, array=None, is_one_column=True
    )
    return open_source(args.labels, options) if getattr(args, "labels", None) else None


def load_model(path: str, wants_state: bool = False) -> TabularModel:
    return as_tabular(model_file.load(path, wants_state))


def load_learner(args: Namespace) -> TabularModel:
    model = load_model(args.model, wants_state=bool(getattr(args, "interval", None)))
    if not model.native.n_outputs:
        raise ValueError(
            f"{args.model} is a feature map, which cannot predict: see transform --model"
        )
    return model


def dataset_for(model: TabularModel, args: Namespace, wants_labels: bool = False) -> Dataset:
    """Return the data, read as the model's training data was."""
    schema = model.schema or Schema(model.n_features, model.columns)
    schema = replace(schema, missing=args.missing or schema.missing)
    target = getattr(args, "target", None)
    source = open_source(args.data, reading_options(args), target, schema.expected())
    data_rows = data_rows_of(source, args, wants_labels)
    keep = getattr(args, "keep", ())
    return Dataset(
        data_rows,
        schema,
        target,
        open_labels(args),
        wants_labels,
        weights=schema.exposure if wants_labels else None,
        keep=keep,
        regresses=model.classes is None,
        allows_sparse=model.native.kind == "kernel",
    )


def progress(total_rows: int | None, label: str) -> Any:
    return any_progress(label, total_rows, sys.stderr.isatty())


def chunks(
    dataset: Dataset, label: str, skipped: str | None = None, expects_novelty: bool = False
) -> Iterator[EncodedChunk]:
    """Yield the dataset's chunks under a progress bar, and then say what was missing.

    `skipped` says what became of unusable rows, for a command that still gives them a line.
    """
    with progress(None, label) as tick:
        for chunk in dataset.batches():
            yield chunk
            tick(len(chunk.usable))
    remark = dataset.remark(skipped or "skipped")
    if remark and (dataset.n_skipped or not expects_novelty):
        say(remark)
    if dataset.n_skipped == dataset.n_rows and not skipped:
        raise dataset.source.error("every row has a missing value")


def store_rows(dataset: Dataset, args: Namespace, model: TabularModel | None = None) -> Store:
    """Write the dataset's usable rows to a temporary store on disk.

    Missing values are treated as the model treats them, or else get the rows' own means.
    """
    native = model.native if model else None
    store = Store(
        args.scratch,
        dataset.schema.row_width,
        dataset.dtype,
        keeps_missing=bool(native and native.takes_missing_values),
        n_texts=native.sizes.texts if isinstance(native, _binding.TableModel) else 0,
    )
    for chunk in chunks(dataset, "reading"):
        rows = model.filled(chunk.usable_rows()) if model else chunk.usable_rows()
        store.append(rows.data, texts=rows.texts)
    return store
