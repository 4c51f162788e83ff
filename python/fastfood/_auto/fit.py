"""An automatic fit: sample the data, search for a model, and describe the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _binding
from .._columns.schema import Schema
from .._learning.data import Arrays, Data
from .._learning.findings import Findings
from .._learning.labels import number_labels
from .._learning.model import Fitted, fitted_model
from .._learning.objectives import LOSSES
from .._learning.objectives.base import Objective
from .._learning.objectives.classification import LogLoss, MultiLabel
from .._learning.parts import Part
from .._learning.settings import AutoSettings
from .._maps.shapes import find_shape
from .._support import checks
from .._support.parallel import serial_blas
from .._support.progress import Stages, stages
from .._support.summary import summarise
from . import twins
from .column_scaling import standard_scaling
from .constraints import constrained_columns
from .describe import describe
from .efforts import Effort, effort_of
from .images import pooling
from .images.plans import Widths, first_plan
from .images.search import choose_plan
from .importance import by_swapping, shares
from .multilabel import checked_labels
from .sample import draw
from .search import search_wide
from .table.screening import Screening, screen
from .table.search import search_table
from .table.soundness import UNLIKE_ITS_FOLDS
from .task import Task
from .validation import Validation
from .wild_targets import row_of, wild_target_warning

_IMAGE_SWAPS, _SWAPPED_IMAGES = 1000, 256  # for importances: each swap pools an image again


@dataclass(frozen=True)
class _Request:
    """What the user asked for, and the ways to tell them of progress and of trouble."""

    settings: AutoSettings
    seed: int
    classes: np.ndarray | None
    stage: Stages
    warn: Callable[[str], None]
    locate: Callable[[float, int], str]  # names the row that has this value in this output


def fit_auto(
    settings: AutoSettings,
    data: Data,
    seed: int,
    schema: Schema | None,
    warn: Callable[[str], None],
    given: Part | None = None,
    locate: Callable[[float, int], str] | None = None,
) -> Fitted:
    """Choose and train a model for the data, and return it with what the search found.

    `schema` describes the data's columns. Without it they are all numbers. `given` are the user's
    own validation rows. `locate` names the row of a target, if the data is not in the user's order.
    """
    effort, classes = effort_of(settings.effort), None
    with serial_blas(), stages(settings.verbose) as stage:
        if settings.classifies:
            data, given, classes = _with_class_indices(settings, data, given)
        else:
            data.total(settings.loss_options.check_targets, lambda first, second: None)
        request = _Request(settings, seed, classes, stage, warn, locate or partial(row_of, data))
        if settings.shape is None:
            model, findings = _fit_rows(request, effort, data, given, schema)
        else:
            model, findings = _fit_images(request, effort, data, given)
    model.require_newest_format()
    return fitted_model(
        "AutoClassifier" if settings.classifies else "AutoRegressor",
        model,
        classes=classes,
        is_flat=data.is_flat and classes is None,
        schema=schema,
        findings=findings,
        shape=settings.shape and tuple(settings.shape),
    )


def _with_class_indices(
    settings: AutoSettings, data: Data, given: Part | None
) -> tuple[Data, Part | None, np.ndarray | None]:
    """Number the labels, and return the classes too. A matrix of labels is only checked."""
    if not data.is_flat:
        if settings.class_weight is not None:
            raise ValueError("class_weight needs one class for each row, but y is a matrix")
        return data.map(checked_labels), given and checked_labels(given), None
    data, classes = number_labels(data, settings.class_weight)
    if given:
        if unknown := set(np.unique(given.targets).tolist()) - set(classes.tolist()):
            raise ValueError(
                f"the validation rows have the label {min(unknown)!r}, which no training row has"
            )
        (given,) = number_labels(Arrays(given), settings.class_weight, classes)[0].parts()
    return data, given, classes


def _least_targets(part: Part) -> np.ndarray:
    return np.min(part.targets, axis=0, where=part.row_weights[:, None] > 0, initial=np.inf)


def _objective_for(request: _Request, data: Data, sample: Part) -> Objective:
    if request.classes is not None:
        return LogLoss.of(len(request.classes))
    checks.integer("the number of outputs", sample.targets.shape[1], 1, _binding.MAX_OUTPUTS)
    options = request.settings.loss_options
    cls = MultiLabel if request.settings.classifies else LOSSES[options.name]
    return cls.for_sample(sample, data.total(_least_targets, np.minimum), options)


def _task_for(request: _Request, effort: Effort, data: Data, validation: Validation) -> Task:
    objective = _objective_for(request, data, validation.part)
    return Task(objective, effort, request.seed, checks.threads(request.settings.threads))


def _check_can_constrain(request: _Request, task: Task, validation: Validation) -> None:
    if request.settings.classifies and task.n_outputs > 1:
        what = "labels" if request.classes is None else "classes"
        raise ValueError(
            f"a monotone constraint needs two classes, but y has {task.n_outputs} {what}"
        )
    if validation.part.rows.is_sparse:
        raise ValueError("a monotone constraint needs dense rows, but X is a large sparse matrix")


def _screen_for_lookups(
    task: Task, columns: Sequence[_binding.ColumnSpec], validation: Validation
) -> Screening | None:
    """Screen the columns of a table. Return None for rows that kernels alone should take.

    Those are many plain numbers, of which none stands out, or of which most matter, as pixels do.
    """
    if task.is_pooled or validation.part.rows.is_sparse:
        return None
    screening, most = screen(task, columns, validation), task.effort.table_up_to
    is_plain = all(column.is_plain_number and not column.monotone for column in columns)
    if validation.has_missing or not is_plain or len(columns) <= most:
        return screening
    return screening if 0 < len(screening.gains) <= most // 2 else None


def _fit_rows(
    request: _Request,
    effort: Effort,
    data: Data,
    given: Part | None,
    schema: Schema | None,
    is_pooled: bool = False,
) -> tuple[_binding.Model, Findings]:
    request.stage("sampling")
    validation = draw(data, effort, request.seed, allows_missing=not is_pooled, given=given)
    task = replace(_task_for(request, effort, data, validation), is_pooled=is_pooled)
    rows = validation.part.rows
    columns = constrained_columns(request.settings.monotonic_cst, schema, rows.width)
    if any(column.monotone for column in columns):
        _check_can_constrain(request, task, validation)
    if validation.ends is None and not given and twins.has_near_twins(rows, columns, task.seed):
        request.warn(twins.WARNING)
    follows_wild_targets = task.objective.predicts_mean and not request.settings.classifies
    if follows_wild_targets and (warning := wild_target_warning(validation.part, request.locate)):
        request.warn(warning)

    standard = standard_scaling(validation.part, shares_units=is_pooled)
    if screening := _screen_for_lookups(task, columns, validation):
        result = search_table(task, columns, data, validation, screening, request.stage)
    else:
        result = search_wide(task, data, validation, standard, request.stage)
    if UNLIKE_ITS_FOLDS in task.limits:
        request.warn(UNLIKE_ITS_FOLDS)

    tick = request.stage("describing")
    findings = describe(task, result, validation, standard, schema, data.n_rows, tick)
    result.model.set_meanings(result.objective.meanings)
    return result.model, findings


def _fit_images(
    request: _Request, effort: Effort, data: Data, given: Part | None
) -> tuple[_binding.Model, Findings]:
    if request.settings.monotonic_cst is not None:
        raise ValueError("a monotone constraint needs columns, but X holds images or signals")
    tick = request.stage("choosing patches")
    few = draw(data, replace(effort, sample_rows=effort.patch_rows), request.seed)
    task, rows = _task_for(request, effort, data, few), few.part.rows
    shape = find_shape((rows.width,), request.settings.shape)
    plan = choose_plan(
        task, few.encoded(task.objective), first_plan(shape, rows, data.n_rows, effort), tick
    )

    tick = request.stage("pooling")
    front = _binding.Front(plan.stages(rows, Widths.of(effort), task.seed, task.threads))
    features = pooling.pool_all(front.alone(), data, task.threads, tick)
    given = given and pooling.pool(front.alone(), task.threads, given)
    # Pooled features are nearly linear already, and need half the width.
    effort = replace(effort, wide_width=effort.wide_width // 2, held_rows=effort.held_rows // 2)
    model, findings = _fit_rows(request, effort, features, given, None, is_pooled=True)
    front.add_to(model)

    regions = pooling.regions(shape)
    task = replace(task, effort=replace(effort, swaps=_IMAGE_SWAPS))
    effects = by_swapping(task, model, rows.subset(slice(_SWAPPED_IMAGES)), regions, tick)
    return model, replace(
        findings,
        importances=shares((effects / np.bincount(regions))[regions]),
        means=summarise(rows, task.seed).mean,
        patches=plan.describe(Widths.of(effort)),
        has_unequal_lengths=rows.lengths is not None,
    )
