"""An automatic fit: sample the data, search for a model, and describe the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Arrays, Data
from fastfood._data.labels import checked_labels, number_labels
from fastfood._losses import LOSSES
from fastfood._losses.base import Objective
from fastfood._losses.classification import LogLoss, MultiLabel
from fastfood._maps.shapes import find_shape
from fastfood._solvers.base import Solution
from fastfood._support import checks
from fastfood._support.parallel import serial_blas
from fastfood._support.progress import Stages, stages
from fastfood._support.summary import summarise
from fastfood._support.warn import Warn
from fastfood._tabular.columns.schema import Schema

from .constraints import constrained_columns
from .images import pooling
from .images.plans import Widths, first_plan
from .images.search import choose_plan
from .kernel.column_scaling import standard_scaling
from .kernel.search import search_wide
from .model import AutoKernelModel, AutoModel, AutoTableModel
from .report.describe import describe
from .report.findings import Findings
from .report.importance import by_swapping, shares
from .selection import twins
from .selection.efforts import Effort, effort_of
from .selection.sample import draw
from .selection.totals import match_totals
from .selection.validation import Validation
from .selection.wild_targets import (
    LEARNS_LITTLE_ELSE,
    ONLY_SCORED,
    find_wild_targets,
    row_of,
    without_wild_targets,
)
from .settings import AutoClassifierSettings, AutoSettings
from .table.features.screening import Screening, screen
from .table.search import search_table
from .table.soundness import UNLIKE_ITS_FOLDS
from .task import Task

_ROWS_PER_INFORMATIVE_COLUMN = 10  # with fewer, their look-ups would follow the noise
_IMAGE_SWAPS, _SWAPPED_IMAGES = 1000, 256  # for importances: each swap pools an image again


@dataclass(frozen=True)
class _Context:
    """What the user asked for, and the ways to tell them of progress and of trouble."""

    settings: AutoSettings
    seed: int
    classes: np.ndarray | None
    stage: Stages
    warn: Warn
    locate: Callable[[float, int], str]  # names the row that has this value in this output


def fit_auto(
    settings: AutoSettings,
    data: Data,
    seed: int,
    schema: Schema | None,
    warn: Warn,
    given: Batch | None = None,
    locate: Callable[[float, int], str] | None = None,
) -> AutoModel:
    """Choose and train a model for the data, and return it with what the search found.

    `schema` describes the data's columns. Without it they are all numbers. `given` are the user's
    own validation rows. `locate` names the row of a target, if the data is not in the user's order.
    """
    effort, classes = effort_of(settings.effort), None
    with serial_blas(), stages(settings.verbose) as stage:
        if isinstance(settings, AutoClassifierSettings):
            data, given, classes = _with_class_indices(settings, data, given)
        else:
            data.total(settings.loss_options().check_targets, lambda first, second: None)
        context = _Context(settings, seed, classes, stage, warn, locate or partial(row_of, data))
        if settings.shape is None:
            model, findings = _fit_rows(context, effort, data, given, schema)
        else:
            model, findings = _fit_images(context, effort, data, given)
    model.require_format(4)
    members: dict[str, Any] = {
        "estimator": settings.estimator,
        "classes": classes,
        "is_flat": data.is_flat and classes is None,
        "schema": schema,
        "findings": findings,
        "shape": settings.shape and tuple(settings.shape),
    }
    if isinstance(model, _binding.TableModel):
        return AutoTableModel(table=model, **members)
    assert isinstance(model, _binding.MapModel)
    return AutoKernelModel(solution=Solution(model), **members)


def _with_class_indices(
    settings: AutoClassifierSettings, data: Data, given: Batch | None
) -> tuple[Data, Batch | None, np.ndarray | None]:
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
        (given,) = number_labels(Arrays(given), settings.class_weight, classes)[0].batches()
    return data, given, classes


def _min_targets(batch: Batch) -> np.ndarray:
    return np.min(batch.targets, axis=0, where=batch.row_weights[:, None] > 0, initial=np.inf)


def _objective_for(context: _Context, data: Data, validation: Validation) -> Objective:
    if context.classes is not None:
        return LogLoss.of(len(context.classes))
    sample = validation.batch
    checks.integer("the number of outputs", sample.targets.shape[1], 1, _binding.MAX_OUTPUTS)
    options = context.settings.loss_options()
    cls = MultiLabel if context.settings.classifies else LOSSES[options.name]
    least: np.ndarray = data.total(_min_targets, np.minimum)
    if validation.given:  # or a link might have to clip their targets
        least = np.minimum(least, _min_targets(validation.given))
    return cls.for_sample(sample, least, options)


def _task_for(context: _Context, effort: Effort, data: Data, validation: Validation) -> Task:
    objective = _objective_for(context, data, validation)
    return Task(objective, effort, context.seed, checks.threads(context.settings.threads))


def _check_can_constrain(context: _Context, task: Task, validation: Validation) -> None:
    if context.settings.classifies and task.n_outputs > 1:
        what = "labels" if context.classes is None else "classes"
        raise ValueError(
            f"a monotone constraint needs two classes, but y has {task.n_outputs} {what}"
        )
    if validation.batch.rows.is_sparse:
        raise ValueError("a monotone constraint needs dense rows, but X is a large sparse matrix")


def _screen_for_lookups(
    task: Task, columns: Sequence[_binding.ColumnSpec], validation: Validation
) -> Screening | None:
    """Screen the columns of a table. Return None for rows that kernels alone should take.

    Those are many plain numbers, of which none stands out, or of which most matter, as pixels do.
    """
    if task.is_pooled or validation.batch.rows.is_sparse:
        return None
    screening, limit = screen(task, columns, validation), task.effort.table_up_to
    is_plain = all(column.is_plain_number and not column.monotone for column in columns)
    if validation.has_missing or not is_plain or len(columns) <= limit:
        return screening
    most = min(limit // 2, validation.n_rows // _ROWS_PER_INFORMATIVE_COLUMN)
    return screening if 0 < len(screening.gains) <= most else None


def _checked_for_wild_targets(
    context: _Context, objective: Objective, validation: Validation, given: Batch | None
) -> Validation:
    """Warn of wild targets. Those of the user's validation rows then take no part in any choice."""
    if not objective.predicts_mean:
        return validation
    power = 1 if objective.n_newton_steps else 2  # a deviance grows as the error, not its square
    if wild := find_wild_targets(validation.batch, power):
        context.warn(wild.warning(context.locate) + LEARNS_LITTLE_ELSE)
    if not (given and validation.given and (wild := find_wild_targets(validation.given, power))):
        return validation
    where = wild.warning(lambda *target: f"{row_of(Arrays(given), *target)} of the validation rows")
    context.warn(where + ONLY_SCORED)
    tamed = replace(validation.given, targets=without_wild_targets(validation.given, power))
    return replace(validation, given=tamed, given_targets=validation.given.targets)


def _fit_rows(
    context: _Context,
    effort: Effort,
    data: Data,
    given: Batch | None,
    schema: Schema | None,
    is_pooled: bool = False,
) -> tuple[_binding.Model, Findings]:
    context.stage("sampling")
    validation = draw(data, effort, context.seed, allows_missing=not is_pooled, given=given)
    task = replace(_task_for(context, effort, data, validation), is_pooled=is_pooled)
    rows = validation.batch.rows
    columns = constrained_columns(context.settings.monotonic_cst, schema, rows.width)
    if any(column.monotone for column in columns):
        _check_can_constrain(context, task, validation)
    if validation.ends is None and not given and twins.has_near_twins(rows, columns, task.seed):
        context.warn(twins.WARNING)
    if not context.settings.classifies:
        validation = _checked_for_wild_targets(context, task.objective, validation, given)

    standard = standard_scaling(validation.batch, shares_units=is_pooled)
    if screening := _screen_for_lookups(task, columns, validation):
        result = search_table(task, columns, data, validation, screening, context.stage)
    else:
        result = search_wide(task, data, validation, standard, context.stage)
    if UNLIKE_ITS_FOLDS in task.limits:
        context.warn(UNLIKE_ITS_FOLDS)

    tick = context.stage("describing")
    # With an order or validation rows, the level is rather that of the rows to come.
    if result.objective.predicts_mean and not (given or validation.is_ordered):
        sample, unit = validation.batch, validation.weight_unit
        match_totals(result.model, result.objective, data, sample, unit, task.threads)
    findings = describe(task, result, validation, standard, schema, data.n_rows, tick)
    result.model.set_meanings(result.objective.meanings)
    return result.model, findings


def _fit_images(
    context: _Context, effort: Effort, data: Data, given: Batch | None
) -> tuple[_binding.Model, Findings]:
    if context.settings.monotonic_cst is not None:
        raise ValueError("a monotone constraint needs columns, but X holds images or signals")
    tick = context.stage("choosing patches")
    few = draw(data, replace(effort, sample_rows=effort.patch_rows), context.seed)
    task, rows = _task_for(context, effort, data, few), few.batch.rows
    shape = find_shape((rows.width,), context.settings.shape)
    plan = choose_plan(
        task, few.encoded(task.objective), first_plan(shape, rows, data.n_rows, effort), tick
    )

    tick = context.stage("pooling")
    front = _binding.PatchStages(plan.stages(rows, Widths.of(effort), task.seed, task.threads))
    features = pooling.pool_all(front.alone(), data, task.threads, tick)
    given = given and pooling.pool(front.alone(), task.threads, given)
    # Pooled features are nearly linear already, and need half the width.
    effort = replace(
        effort, wide_width=effort.wide_width // 2, held_out_rows=effort.held_out_rows // 2
    )
    model, findings = _fit_rows(context, effort, features, given, None, is_pooled=True)
    assert isinstance(model, _binding.MapModel)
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
