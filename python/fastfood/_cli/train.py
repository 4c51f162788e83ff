"""fastfood train: read once into shuffled parts on disk, and hand those to the training core."""

from __future__ import annotations

import time
from argparse import Namespace
from dataclasses import replace

from .. import _binding
from .._columns.encode import Dataset
from .._columns.inference import CONSTANT
from .._learning.disk import OnDisk, Store
from .._learning.fit import fit
from .._learning.model import Fitted
from .._readers.formats import open_source
from .._storage import model_file
from .._support import checks
from . import columns, inputs, learners
from .output import check_output, is_stream, replacing
from .report import Report, say
from .scores import ClassScores, ValueScores
from .targets import TargetReader, task_from_first_rows

_LEAST_HELD_ROWS = 30


def run(args: Namespace) -> Report:
    started, seed = time.perf_counter(), checks.seed(args.seed, "--seed")
    if not 0 <= args.holdout < 1:
        raise ValueError(f"--holdout must be at least 0 and under 1, got {args.holdout}")
    task = learners.task_from_flags(args)
    learner = learners.choose(args, task or "classify")
    learner.settings()  # bad flags fail before the reading
    if (args.groups or args.order) and not learner.kind.startswith("Auto"):
        raise ValueError(
            "--groups and --order guide the search, so learner and kernel flags do not apply"
        )
    check_output(args.output, [args.data, args.labels])
    source = open_source(args.data, inputs.reading_options(args, True), args.target)
    if not (args.target or args.labels or source.has_labels):
        raise source.error("say where its targets are, with --target COLUMN or --labels FILE")
    data_rows = inputs.data_rows_of(source, args, has_targets=True)
    task = task or task_from_first_rows(source, args.target)
    # Columns that keep their scale are of one kind, as pixels are, and stay together.
    keeps = [CONSTANT] if args.standardise is False or args.shape else []
    regresses = task == "regress"
    is_automatic = learner.kind.startswith("Auto")
    schema = columns.schema_of(
        [data_rows], args, args.strict, keeps, regresses, is_automatic and not args.shape
    )
    shape = learners.shape_of(source, schema, args) if is_automatic else None
    schema = replace(schema, is_coded=False) if shape else schema
    checks.integer("the number of columns", schema.width, 1, _binding.MAX_FEATURES)
    dataset = Dataset(
        data_rows,
        schema,
        None,
        inputs.open_labels(args),
        True,
        args.weights,
        regresses=regresses,
        groups=args.groups,
        order=args.order,
    )
    n_texts = sum(column.has_text for column in schema.coded_columns) if schema.is_coded else 0
    store = Store(
        args.scratch,
        schema.row_width,
        dataset.dtype,
        keeps_gaps=schema.is_coded,
        n_texts=n_texts,
        has_groups=bool(args.groups),
        has_times=bool(args.order),
    )
    targets = TargetReader(dataset, task)
    for batch in inputs.batches(dataset, "reading"):
        rows = batch.usable_rows()
        weights = batch.weights[batch.usable]
        store.append(rows.data, *targets.add(batch), weights, rows.texts, batch.groups, batch.times)

    task = targets.task()
    classes, by_code = targets.classes() if task == "classify" else (None, None)
    learner = learners.choose(args, task, classes, shape)
    n_held = store.deal(args.holdout, 1 if classes is None else len(classes), seed)
    data = OnDisk(store, by_code, is_weighted=bool(args.weights))
    if is_automatic:
        from .._auto.fit import fit_auto  # it loads much of SciPy

        model = fit_auto(learner.settings(), data, seed, schema, say)
    else:
        standardises = source.is_table if args.standardise is None else args.standardise
        standardised = ~schema.is_indicator() if standardises else None
        model = fit(learner.settings(), data, seed, say, standardised=standardised)

    report: Report = {"task": task, "rows": store.n_rows, "held_out_rows": n_held}
    report |= {"columns": schema.width} | ({} if classes is None else {"classes": len(classes)})
    if n_held:
        report |= _held_out_scores(model, data, args.threads)
        if args.order:
            say("the latest rows were held out and not trained on: --holdout 0 trains on them too")
        if n_held < _LEAST_HELD_ROWS:
            say(f"the held-out score rests on only {n_held} row(s), so it is rough")
    elif args.holdout:
        say("there are too few rows to hold any out, so there is no score")
    arguments, names = learner.stored_arguments(), schema.encoded_names()
    model = replace(model, arguments=arguments, schema=schema, columns=names)
    _save(model, args)
    report |= {"seconds": time.perf_counter() - started, "model": args.output}
    return report | ({"summary": model.summary()} if model.findings else {})


def _save(model: Fitted, args: Namespace) -> None:
    if not is_stream(args.output):
        return model_file.save(model, args.output)
    with replacing(args.output) as stream:
        stream.write(model_file.encode(model.snapshot()))


def _held_out_scores(model: Fitted, data: OnDisk, threads: int | None) -> Report:
    scores = ValueScores() if model.classes is None else ClassScores()
    for part in data.held_out():
        scores.add(part.targets.ravel(), model.predict(part.rows, threads))
    return {f"held_out_{k}": v for k, v in scores.report().items() if k != "per_class"}
