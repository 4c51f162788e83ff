"""`fastfood transform` writes the random features of each row of a file."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._columns.encode import Dataset
from .._columns.inference import CONSTANT, COUNTER
from .._estimators.base import settings_of
from .._estimators.sampler import FastfoodSampler
from .._learning.disk import Store
from .._learning.model import Fitted
from .._maps.feature_map import FeatureMap, native_of, wrap
from .._readers.data_rows import DataRows
from .._readers.formats import open_source
from .._storage import model_file
from .._support import checks
from .._support.arrays import CHUNK_VALUES, Rows, slices
from . import columns, inputs
from .output import check_output, replacing
from .report import Report


def _new_map(args: Namespace) -> tuple[FeatureMap, Dataset, Store]:
    arguments: dict[str, Any] = {"n_components": 1024} | inputs.kernel_arguments(args)
    settings = settings_of(FastfoodSampler(**arguments))
    seed = checks.seed(args.seed, "--seed")
    source = open_source(args.data, inputs.reading_options(args, is_read_twice=True))
    data_rows = DataRows(source, drops_blank=args.missing not in ("fill", "flag"))
    dataset = Dataset(data_rows, columns.schema_of([data_rows], args, True, (CONSTANT, COUNTER)))
    store = inputs.store_rows(dataset, args)
    return settings.build(store.summary(seed), seed, centres=False), dataset, store


def run(args: Namespace) -> Report:
    check_output(args.output, [args.data, args.model])
    model: Fitted | None = None
    if not args.model:
        feature_map, dataset, store = _new_map(args)
    elif inputs.kernel_arguments(args) or args.drop or args.categorical or args.numeric:
        raise ValueError("--model fixes the kernel and the columns, so their flags do not apply")
    else:
        model = model_file.load(args.model, wants_state=False)
        if model.class_name == "PatchSampler":
            raise ValueError(f"{args.model} is a PatchSampler: use ff.load and its transform")
        feature_map, dataset = wrap(model.native.map), inputs.dataset_for(model, args)
        model = model if model.native.n_outputs else None
        store = inputs.store_rows(dataset, args, model)

    dtype = np.dtype(args.dtype or dataset.source.dtype)
    width = (model or feature_map).n_components

    def features(rows: Rows) -> np.ndarray:
        if model:
            return model.features(rows, dtype, args.threads)
        X = rows.data.astype(np.promote_types(rows.data.dtype, dtype), copy=False)
        return feature_map.transform(X, threads=args.threads)

    header = {"descr": dtype.str, "fortran_order": False, "shape": (store.n_rows, width)}
    with replacing(args.output) as file, inputs.progress(store.n_rows, "transforming") as tick:
        npy.write_array_header_1_0(file, header)
        for records in store.read():
            for part in slices(len(records), max(1, 2 * CHUNK_VALUES // width)):
                file.write(features(store.rows(records[part])).astype(dtype, copy=False).data)
                tick(part.stop - part.start)
    sigma = np.asarray(native_of(feature_map).sigma).tolist()
    return {"rows": store.n_rows, "components": width, "sigma": sigma, "output": args.output}
