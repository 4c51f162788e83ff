"""fastfood train: reads the file once into shuffled batches on disk, and trains on those."""

import sys
import time
from argparse import Namespace
from copy import copy
from dataclasses import replace

from fastfood import _binding
from fastfood._cli import columns, inputs, learners
from fastfood._cli.output import check_output, is_stream, replacing
from fastfood._cli.report import Report, say
from fastfood._cli.scores import ClassScores, ValueScores
from fastfood._cli.targets import TargetReader, task_from_first_rows
from fastfood._data.batch import Batch, join
from fastfood._data.disk import OnDisk, Store
from fastfood._models import model_file
from fastfood._models.base import FittedModel
from fastfood._models.training import fit_model
from fastfood._solvers.base import Request
from fastfood._support import checks
from fastfood._tabular.auto.model import AutoModel
from fastfood._tabular.auto.settings import AutoSettings
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.columns.inference import CONSTANT
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.models.base import TabularModel, as_tabular
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.formats import open_source

_MIN_HELD_OUT_ROWS, _AMPLE_HELD_OUT_ROWS = 30, 1000
_USUAL_HOLDOUT = 0.1


def run(args: Namespace) -> Report:
    started, seed = time.perf_counter(), checks.seed(args.seed, "--seed")
    check_output(args.output, [args.data, args.labels, args.validation])
    if args.task == "novelty":
        from .novelty import train_detector

        model, report = train_detector(args, seed)
    else:
        model, report = _train_learner(args, seed)
    _save(model, args)
    report |= {"seconds": time.perf_counter() - started, "model": args.output}
    return report | ({"summary": model.summary()} if isinstance(model, AutoModel) else {})


def _train_learner(args: Namespace, seed: int) -> tuple[FittedModel, Report]:
    held_out_share = _held_out_share(args)
    task = learners.task_from_flags(args)
    learner = learners.choose(args, task or "classify")  # bad flags fail before the reading
    learners.check_search_flags(args, learner)
    if args.exposure and args.weights:
        raise ValueError("--exposure is each row's weight already, so --weights does not apply")
    source = open_source(args.data, inputs.reading_options(args, True), args.target)
    if not (args.target or args.labels or source.has_labels):
        raise source.error("say where its targets are, with --target COLUMN or --labels FILE")
    data_rows = inputs.data_rows_of(source, args, has_targets=True)
    task = task or task_from_first_rows(source, args.target)
    is_automatic = isinstance(learner, AutoSettings)
    schema, shape = _schema_and_shape(data_rows, args, task == "regress", is_automatic)
    constraints = learners.constraints_of(source, schema, args)
    dataset = Dataset(
        data_rows,
        schema,
        label_file=inputs.open_labels(args),
        wants_labels=True,
        weights=args.weights or args.exposure,
        regresses=task == "regress",
        groups=args.groups,
        order=args.order,
        allows_sparse=not (args.standardise or shape or constraints),
    )
    loss_options = learner.loss_options() if isinstance(learner, AutoSettings) else None
    targets = TargetReader(dataset, task, loss_options)
    store = _read(dataset, targets, args)

    task = targets.task()
    classes, by_code = targets.classes() if task == "classify" else (None, None)
    learner = learners.choose(args, task, classes, shape, constraints)
    n_held_out = store.shuffle(held_out_share, 1 if classes is None else len(classes), seed)
    data = OnDisk(store, by_code, is_weighted=bool(args.weights or args.exposure))
    model: TabularModel
    if isinstance(learner, AutoSettings):
        from fastfood._tabular.auto.fit import fit_auto  # it loads much of SciPy

        locate = copy(targets).locate  # as it stands before any validation rows
        given = _validation_rows(schema, targets, task, args) if args.validation else None
        model = fit_auto(learner, data, seed, schema, say, given, locate)
    else:
        standardises = source.is_table if args.standardise is None else args.standardise
        standardised = ~schema.is_indicator() if standardises else None
        request = Request(data, seed, say, standardised=standardised, verbose=sys.stderr.isatty())
        model = as_tabular(fit_model(learner, request))
        if args.learner == "kernel" and (model.native.kind == "exact" or classes is None):
            say("the model file holds training rows: share it only as you would share those")
    arguments = learners.stored_arguments(learner, seed)
    model = replace(model, arguments=arguments, schema=schema, columns=schema.encoded_names())

    report: Report = {"task": task, "rows": store.n_rows, "held_out_rows": n_held_out}
    report |= {"columns": len(schema.given)} | (
        {} if classes is None else {"classes": len(classes)}
    )
    if n_held_out:
        report |= _held_out_scores(model, data, args.threads)
        if args.order:
            say("the latest rows were held out and not trained on: --holdout 0 trains on them too")
        if n_held_out < _MIN_HELD_OUT_ROWS:
            say(f"the held-out score rests on only {n_held_out} row(s), so it is rough")
    elif held_out_share:
        say("there are too few rows to hold any out, so there is no score")
    if args.validation and isinstance(model, AutoModel):
        report |= {f"validation_{name}": value for name, value in model.findings.scores.items()}
    return model, report | _main_score(model, report)


def _main_score(model: FittedModel, report: Report) -> Report:
    """Return the one score to trust: of the held-out rows, unless validation had far more."""
    n_rows = report["held_out_rows"]
    name = next((n for n in ("accuracy", "loss", "r2") if f"held_out_{n}" in report), None)
    score, source = report.get(f"held_out_{name}"), f"{n_rows:,} held-out rows"
    if isinstance(model, AutoModel) and n_rows < min(
        _AMPLE_HELD_OUT_ROWS, model.findings.n_held_out_rows
    ):
        scores = model.findings.scores
        is_squared = model.arguments.get("loss") == "squared_error"
        name = "accuracy" if "accuracy" in scores else "r2" if is_squared else "loss"
        score, source = scores[name], f"{model.findings.n_held_out_rows:,} rows of validation"
    return {"score_to_trust": score, "score_is": f"the {name} on {source}"} if name else {}


def _held_out_share(args: Namespace) -> float:
    if args.holdout is None:
        return 0 if args.validation else _USUAL_HOLDOUT
    if not 0 <= args.holdout < 1:
        raise ValueError(f"--holdout must be at least 0 and under 1, got {args.holdout}")
    return args.holdout


def _schema_and_shape(
    data_rows: DataRows, args: Namespace, regresses: bool, is_automatic: bool
) -> tuple[Schema, tuple[int, ...] | None]:
    # Columns that keep their scale are of one kind, as pixels are, and stay together.
    keeps = [CONSTANT] if args.standardise is False or args.shape else []
    is_coded = is_automatic and not args.shape
    source = data_rows.source
    schema = columns.schema_of([data_rows], args, args.strict, keeps, regresses, is_coded)
    shape = learners.shape_of(source, schema, args) if is_automatic else None
    checks.integer("the number of columns", schema.width, 1, _binding.MAX_FEATURES)
    if args.exposure:
        index = source.find(args.exposure, "--exposure")
        schema = replace(schema, exposure=source.names[index] if source.names else str(index + 1))
    return replace(schema, is_coded=False) if shape else schema, shape


def _read(dataset: Dataset, targets: TargetReader, args: Namespace) -> Store:
    schema = dataset.schema
    store = Store(
        args.scratch,
        schema.row_width,
        dataset.dtype,
        keeps_missing=schema.is_coded,
        n_texts=sum(column.has_text for column in schema.coded_columns) if schema.is_coded else 0,
        has_groups=bool(args.groups),
        has_times=bool(args.order),
        is_sparse=dataset.is_sparse,
    )
    for chunk in inputs.chunks(dataset, "reading"):
        rows, weights = chunk.usable_rows(), chunk.weights[chunk.usable]
        store.append(rows.data, *targets.add(chunk), weights, rows.texts, chunk.groups, chunk.times)
    return store


def _validation_rows(schema: Schema, targets: TargetReader, task: str, args: Namespace) -> Batch:
    """Read the file of --validation as the training file was read."""
    if args.labels:
        raise ValueError(
            "--validation needs its targets in the same file, so --labels does not apply"
        )
    options = inputs.reading_options(args)
    source = open_source(args.validation, options, args.target, schema.expected())
    dataset = Dataset(
        inputs.data_rows_of(source, args, has_targets=True),
        schema,
        wants_labels=True,
        weights=args.weights or args.exposure,
        regresses=task == "regress",
    )
    targets.move_to(dataset, task)
    batches = []
    for chunk in inputs.chunks(dataset, "reading"):
        codes, values = targets.add(chunk)
        y = values[:, None] if task == "regress" else codes
        batches.append(Batch(chunk.usable_rows(), y, chunk.weights[chunk.usable]))
    given = join(*batches)
    if targets.task() == "regress":
        return given
    return replace(given, targets=targets.labels_by_code()[given.targets])


def _save(model: FittedModel, args: Namespace) -> None:
    if not is_stream(args.output):
        return model_file.save(model, args.output)
    with replacing(args.output) as stream:
        stream.write(model_file.encode(model.snapshot()))


def _held_out_scores(model: TabularModel, data: OnDisk, threads: int | None) -> Report:
    scores = ValueScores(model) if model.classes is None else ClassScores()
    for batch in data.held_out():
        truth, predicted = batch.targets.ravel(), model.predict(batch.rows, threads)
        if isinstance(scores, ValueScores):
            scores.add(truth, predicted, batch.row_weights)
        else:
            scores.add(truth, predicted)
    return {f"held_out_{k}": v for k, v in scores.report().items() if k != "per_class"}
