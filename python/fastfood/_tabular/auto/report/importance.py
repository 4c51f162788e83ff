"""How much each of the user's columns matters to a model."""

from collections.abc import Sequence

import numpy as np

from fastfood import _binding
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows, slices
from fastfood._support.progress import Tick
from fastfood._tabular.auto.kernel.column_scaling import ColumnScaling
from fastfood._tabular.auto.kernel.linear_term import is_linear, sparse_predictions
from fastfood._tabular.auto.task import Task

from .explanation import is_explainable, shapley_values

_MAX_SWAPPED = 2048  # columns
_ROWS = 8, 256  # for each column
_SHAPLEY_ROWS = 64, 1000  # the least and the most that are explained
_SHAPLEY_VALUES = 1 << 19  # that are held at once, however many classes there are
_SHAPLEY_WORK = 2000  # for each of the effort's swaps, in tiles times squared columns


def by_swapping(
    task: Task,
    model: _binding.Model,
    rows: Rows,
    groups: np.ndarray,
    tick: Tick,
    text_groups: Sequence[int] = (),
) -> np.ndarray:
    """Return each column's importance as Sobol's total effect.

    That is the mean squared change in the outputs when the column takes another row's value. Each
    column gets different rows, if they are too many for all to get the same.

    `text_groups` gives the group of each column of the rows' texts.
    """
    n_groups = groups.max() + 1
    count = min(rows.n_rows, int(np.clip(task.effort.swaps // n_groups, *_ROWS)))
    pool = rows.evenly(max(count, min(1024, rows.chunk_rows)))
    values = pool.take(slice(None))
    texts = np.empty((len(values), 0), object) if pool.texts is None else pool.texts
    effects = np.zeros(n_groups)

    def outputs(X: np.ndarray, T: np.ndarray) -> np.ndarray:
        scores = outputs_of(model, Rows(X, texts=T if T.size else None), task.threads)
        scores /= model.scaling("target_scale")
        return task.objective.centred(scores)

    before = outputs(values, texts)
    other_values, other_texts = (np.roll(each, 1, axis=0) for each in (values, texts))
    for cut in slices(n_groups, max(1, min(2048, rows.chunk_rows) // count)):
        swapped, swapped_texts, indices, moved = [], [], [], []
        for group in range(cut.start, cut.stop):
            columns = np.flatnonzero(groups == group)
            text_columns = np.flatnonzero(np.equal(text_groups, group))
            differing = np.flatnonzero(
                (values[:, columns] != other_values[:, columns]).any(axis=1)
                | (texts[:, text_columns] != other_texts[:, text_columns]).any(axis=1)
            )
            chosen = np.arange(count)
            if len(differing):
                chosen = np.resize(np.roll(differing, -group * count), count)
            swapped.append(values[chosen])
            swapped[-1][:, columns] = other_values[np.ix_(chosen, columns)]
            swapped_texts.append(texts[chosen])
            swapped_texts[-1][:, text_columns] = other_texts[np.ix_(chosen, text_columns)]
            indices.append(chosen)
            moved.append(len(differing) / len(values))
        after = outputs(np.vstack(swapped), np.vstack(swapped_texts))
        changes = after - before[np.concatenate(indices)]
        effects[cut] = np.mean(changes.reshape(len(moved), -1) ** 2, axis=1) * moved
        tick(len(changes))
    return effects


def _by_correlation(
    task: Task, model: _binding.Model, column_scaling: ColumnScaling, rows: Rows
) -> np.ndarray:
    """Return each column's squared covariance with the outputs, which suits any width."""
    rows = rows.subset(slice(2000))
    if rows.is_sparse and isinstance(model, _binding.MapModel) and is_linear(model):
        outputs = sparse_predictions(model, rows) / model.scaling("target_scale")
    else:
        outputs = outputs_of(model, rows, task.threads) / model.scaling("target_scale")
    X = rows.data
    if not rows.is_sparse:
        X = np.where(np.isnan(X), column_scaling.mean, X)
    covariances = X.T @ (outputs - outputs.mean(axis=0))
    return np.sum(covariances**2, axis=1) * np.sign(column_scaling.scale) / column_scaling.std**2


def _by_shapley_values(task: Task, model: _binding.TableModel, rows: Rows) -> np.ndarray:
    """Return the covariance of each column's Shapley values with the outputs.

    Near copies of a column share it among them.

    A column that only offsets others has none, so it gets a quarter of its own variance instead.
    """
    sizes = model.sizes
    row_work = (1 + sizes.fourier // _binding.TILE) * sizes.user_columns * (sizes.user_columns + 5)
    count = int(np.clip(_SHAPLEY_WORK * task.effort.swaps / row_work, *_SHAPLEY_ROWS))
    count = min(count, max(_SHAPLEY_VALUES // (sizes.user_columns * task.n_outputs), _ROWS[0]))
    values = shapley_values(model, rows.evenly(count), task.threads)[0]
    values = (values - values.mean(axis=0)) / model.scaling("target_scale")
    values = task.objective.centred(values)
    outputs = values.sum(axis=1)
    variances = np.minimum(np.einsum("ijk,ijk->j", values, values), np.sum(outputs**2))
    covariances = np.maximum(np.einsum("ijk,ik->j", values, outputs), variances / 4)
    return np.where(variances > 1e-10 * variances.max(), covariances, 0)


def importances(
    task: Task,
    model: _binding.Model,
    column_scaling: ColumnScaling,
    rows: Rows,
    groups: np.ndarray,
    tick: Tick,
    text_groups: Sequence[int],
) -> np.ndarray:
    """Return the importance of each of the user's columns. They sum to 1, unless none has any.

    `groups` gives the user's column for each of the model's.
    """
    if is_explainable(model):
        effects = _by_shapley_values(task, model, rows)
    elif rows.width <= _MAX_SWAPPED:
        effects = by_swapping(task, model, rows, groups, tick, text_groups)
    else:
        effects = np.bincount(groups, _by_correlation(task, model, column_scaling, rows))
    return shares(effects)


def shares(effects: np.ndarray) -> np.ndarray:
    return effects / effects.sum() if effects.sum() > 0 else np.zeros(len(effects))
