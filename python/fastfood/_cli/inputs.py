"""From flags to data sets, models and kernel arguments."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Rows
from .._learning import storage
from .._learning.disk import Store
from .._learning.model import Fitted
from .._progress import progress as any_progress
from .._tables.encode import Batch, Dataset
from .._tables.files import Reading
from .._tables.formats import open_source
from .._tables.schema import Schema
from .._tables.source import Source
from .._tables.survey import Roles
from .report import say


def reading_options(args: Namespace) -> Reading:
    return Reading(
        args.scratch, say, args.encoding, args.delimiter, args.decimal, args.header, args.array
    )


def roles(args: Namespace) -> Roles:
    target, weights = getattr(args, "target", None), getattr(args, "weights", None)
    missing = args.missing or "error"
    return Roles(target, args.drop, args.categorical, args.numeric, missing, weights)


def kernel_arguments(args: Namespace) -> dict[str, Any]:
    """Those that the user gave."""
    given = {
        name: getattr(args, name, None)
        for name in ("kernel", "sigma", "gamma", "nu", "t", "method")
    }
    return {k: v for k, v in (given | {"n_components": args.components}).items() if v is not None}


def open_labels(args: Namespace) -> Source | None:
    options = replace(reading_options(args), header=None, array=None)
    return open_source(args.labels, options) if getattr(args, "labels", None) else None


def load_learner(args: Namespace) -> Fitted:
    model = storage.load(args.model, wants_state=False)
    if not model.native.n_outputs:
        raise ValueError(
            f"{args.model} is a feature map, which cannot predict: see transform --model"
        )
    return model


def dataset_for(model: Fitted, args: Namespace, wants_labels: bool = False) -> Dataset:
    """The data, read as the model's training data was."""
    schema = model.schema or Schema(model.n_features, model.columns)
    schema, target = (
        replace(schema, missing=args.missing or schema.missing),
        getattr(args, "target", None),
    )
    source = open_source(args.data, reading_options(args), target, schema)
    return Dataset(source, schema, target, open_labels(args), wants_labels)


def progress(total_rows: int | None, label: str) -> Any:
    return any_progress(label, total_rows, sys.stderr.isatty())


def batches(
    dataset: Dataset, label: str, skips: str = "skipped"
) -> Iterator[tuple[Batch, np.ndarray]]:
    """Each batch with the mask of its usable rows. At the end, it says what was missing."""
    n_rows = n_skipped = n_filled = 0
    with progress(None, label) as tick:
        for batch in dataset.batches():
            usable = dataset.usable(batch)
            n_rows, n_skipped = n_rows + len(usable), n_skipped + int((~usable).sum())
            n_filled += int(np.isnan(batch.X[usable]).any(axis=1).sum())
            yield batch, usable
            tick(len(usable))
    name = dataset.source.file.name
    if n_skipped == n_rows:
        raise ValueError(f"{name}: every row has a missing value")
    if n_skipped or n_filled:
        what = skips if n_skipped else "filled with the columns' means"
        say(f"{name}: {n_skipped or n_filled} of {n_rows} rows have missing values, {what}")


def store_rows(dataset: Dataset, args: Namespace, means: np.ndarray | None = None) -> Store:
    store = Store(args.scratch, dataset.schema.width, dataset.source.dtype)
    for batch, usable in batches(dataset, "reading"):
        X = batch.X[usable]
        store.append(X if means is None else np.where(np.isnan(X), means, X))
    return store


def filled(model: Fitted, X: np.ndarray) -> Rows:
    """With the training mean for whatever is missing."""
    return Rows(np.where(np.isnan(X), model.native.scaling("offset"), X))


def model_outputs(model: Fitted, X: np.ndarray, threads: int | None) -> np.ndarray:
    return model.outputs(filled(model, X), threads)
