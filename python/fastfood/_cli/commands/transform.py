"""`fastfood transform` writes the random features of each row of a file."""

from argparse import Namespace
from typing import Any

import numpy as np
from numpy.lib import format as npy

from fastfood import _binding
from fastfood._cli import columns, inputs
from fastfood._cli.output import check_output, replacing
from fastfood._cli.report import Report
from fastfood._data.disk import Store
from fastfood._maps.bandwidth import MapSettings
from fastfood._maps.feature_map import FeatureMap, native_of, wrap
from fastfood._support import checks
from fastfood._support.arrays import CHUNK_VALUES, Rows, slices
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.columns.inference import CONSTANT, COUNTER
from fastfood._tabular.models.base import TabularModel
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.formats import open_source


def _new_map(args: Namespace) -> tuple[FeatureMap, Dataset, Store]:
    arguments: dict[str, Any] = {"n_components": 1024} | inputs.kernel_arguments(args)
    settings = MapSettings(**arguments)
    seed = checks.seed(args.seed, "--seed")
    source = open_source(args.data, inputs.reading_options(args, is_read_twice=True))
    data_rows = DataRows(source, drops_blank=args.missing not in ("fill", "flag"))
    dataset = Dataset(data_rows, columns.schema_of([data_rows], args, True, (CONSTANT, COUNTER)))
    store = inputs.store_rows(dataset, args)
    return settings.build(store.summary(seed), seed, centres=False), dataset, store


def run(args: Namespace) -> Report:
    check_output(args.output, [args.data, args.model])
    model: TabularModel | None = None
    if not args.model:
        feature_map, dataset, store = _new_map(args)
        sigma = np.asarray(native_of(feature_map).sigma).tolist()
    elif inputs.kernel_arguments(args) or args.drop or args.categorical or args.numeric:
        raise ValueError("--model fixes the kernel and the columns, so their flags do not apply")
    else:
        model = inputs.load_model(args.model)
        native = model.native
        if isinstance(native, _binding.MapModel) and native.n_pooled and not native.n_outputs:
            raise ValueError(f"{args.model} is a PatchSampler: use ff.load and its transform")
        dataset = inputs.dataset_for(model, args)
        sigma = model.details().get("sigma", 1.0)
        if isinstance(native, _binding.MapModel) and not native.n_outputs:
            feature_map = wrap(native.map)
            model = None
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
            for cut in slices(len(records), max(1, 2 * CHUNK_VALUES // width)):
                file.write(features(store.rows(records[cut])).astype(dtype, copy=False).data)
                tick(cut.stop - cut.start)
    return {"rows": store.n_rows, "components": width, "sigma": sigma, "output": args.output}
