"""Inputs that are learnt from the target: means of levels, and ridge scores of words and pairs.

A training row gets the value that the other folds give, so that no statistic sees its own label.
The model stores what all the folds give.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fastfood import _binding
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows, slices
from fastfood._support.streams import Stream, generator
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.task import Task

from . import sparse_ridge

_SHRINKAGE = 1.0, 50.0  # rows' worth of the overall mean in a level's mean: the least and most
_MIN_EVIDENCE = 1.5  # standard errors by which a statistic must agree with held-out targets
_MAX_STATISTIC_OUTPUTS = 12  # more classes or targets are projected onto this many
_INFORMATIVE_WORD = 15.0  # in chi-squared, beyond which a word may have a larger coefficient
_WORD_BOOST = 0.2  # of its prior variance, for each unit of chi-squared beyond that
_MAX_TOKENS = 1 << 22  # words, n-grams or pairs on which one ridge is solved
_MAX_PAIR_ROWS = 1 << 19  # each takes about 500 bytes while the ridge is solved
# Penalties are in rows' worth of weight. Stopping early only shrinks words more, but on validation
# rows it cost the pairs 1.5% of their loss.
_WORD_RIDGE = sparse_ridge.Settings(penalty=1.0, max_steps=30, tolerance=0.02)
_PAIR_RIDGE = sparse_ridge.Settings(penalty=10.0, max_steps=60, tolerance=0.005)
_PAIR_VARIANCE = 0.25  # beside a single level's 1
MAX_PAIRED = 10  # columns


@dataclass(frozen=True)
class FoldedTargets:
    """What the statistics predict, and the folds in which they do."""

    values: np.ndarray  # (rows, outputs), centred
    weights: np.ndarray
    folds: np.ndarray  # each row's number
    units: np.ndarray  # likewise, of its group or time; the rows of one are together

    @property
    def n_folds(self) -> int:
        return int(self.folds[-1]) + 1

    def outside_folds(self, groups: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's weight and sum over the rows outside each fold.

        Their shapes are (groups, folds) and (groups, folds, outputs). Rows of a group from `count`
        on are left out.
        """
        cells = np.minimum(groups, count) * self.n_folds + self.folds
        inside = np.column_stack(
            [
                np.bincount(cells, self.weights * column, (count + 1) * self.n_folds)
                for column in (1.0, *self.values.T)
            ]
        ).reshape(count + 1, self.n_folds, -1)[:count]
        outside = inside.sum(axis=1, keepdims=True) - inside
        return outside[:, :, 0].clip(0), outside[:, :, 1:]

    def agree_with(self, scores: np.ndarray) -> bool:
        """Return whether these out-of-fold scores correlate significantly with the targets."""
        products = self.weights * np.einsum("ij,ij->i", scores, self.values)
        products = np.bincount(self.units, products)
        return bool(products.sum() > _MIN_EVIDENCE * np.linalg.norm(products))


def folded_targets(task: Task, validation: Validation) -> FoldedTargets:
    """Return the objective's targets as standardised numbers, in the sample's folds."""
    batch, folds, objective = validation.batch, validation.folds(), task.objective
    assert batch.weights is not None
    if task.n_outputs > _MAX_STATISTIC_OUTPUTS:
        shape = task.n_outputs, _MAX_STATISTIC_OUTPUTS
        directions = generator(task.seed, Stream.PROJECTION).standard_normal(shape)
        if objective.classifies:  # a matrix of their indicators would be large
            values = directions[batch.targets]
        else:
            values = objective.as_numbers(batch.targets) @ directions
    else:
        values = objective.as_numbers(batch.targets)
    values = values - np.average(values, axis=0, weights=batch.weights)
    values /= np.sqrt(np.mean(values**2)) or 1.0
    sizes = [fold.stop - fold.start for fold in folds]
    numbers = np.repeat(np.arange(len(folds)), sizes)
    return FoldedTargets(values, batch.weights, numbers, validation.units)


@dataclass(frozen=True)
class Statistic:
    derivations: list[_binding.Derivation]  # whose results add up to it, for a new row
    scores: np.ndarray  # (rows, inputs), for the training rows
    ordered_scores: np.ndarray | None = None  # the same, each from the rows after it alone


def factorised(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each key's number among the different ones, and those in the order first seen."""
    import pandas as pd

    return pd.factorize(keys)


def _commonest(counts: np.ndarray, limit: int) -> np.ndarray:
    return np.sort(np.argsort(-counts, kind="stable")[:limit])


def _scattered(count: int) -> np.ndarray:
    """Return multiples of the golden ratio, modulo 1. The least of them are spread evenly."""
    return np.arange(count) * 0.6180339887498949 % 1


def _shrinkage(targets: FoldedTargets, weights: np.ndarray, sums: np.ndarray) -> float:
    """Return the noise over the variance between the levels, by the method of moments."""
    total = targets.weights @ np.sum(targets.values**2, axis=1)
    between, n_levels = np.sum(sums**2 / weights[:, None]), len(weights)
    noise = (total - between) / max(1, len(targets.weights) - n_levels)
    variance = (between - (n_levels - 1) * noise) / weights.sum()
    return float(np.clip(noise / max(variance, 1e-12), *_SHRINKAGE))


def _ordered_means(targets: FoldedTargets, groups: np.ndarray, shrinkage: float) -> np.ndarray:
    """Return, for each row, the shrunk mean target of the later rows of its level.

    A mean over the other folds is the level's total less the row's own fold. A model that can
    recognise the level, as Fourier features can, reads that fold's labels from it, and then looks
    better on held-out rows than it is. Ordered means, as in CatBoost (Prokhorenkova et al., 2018),
    do not.
    """
    order = np.argsort(groups, kind="stable")
    terms = np.column_stack([targets.weights, targets.weights[:, None] * targets.values])
    running = terms[order].cumsum(axis=0)
    last_of_level = np.bincount(groups).cumsum() - 1
    # Rows of a row's own group, or of its own time, must not speak for it.
    is_last = np.diff(groups[order], append=-1) != 0
    is_last |= np.diff(targets.units[order], append=-1) != 0
    last_of_unit = np.flatnonzero(is_last)[np.cumsum(is_last) - is_last]
    terms[order] = running[last_of_level[groups[order]]] - running[last_of_unit]
    return (terms[:, 1:] / (terms[:, :1] + shrinkage)).astype(np.float32)


def level_means(
    targets: FoldedTargets, column: int, keys: np.ndarray, limit: int
) -> Statistic | None:
    """Return the shrunk mean target of each exact value, if that tells anything."""
    groups, distinct = factorised(keys)
    weights, sums = targets.outside_folds(groups, len(distinct))
    all_weights, all_sums = (each.sum(axis=1) / (targets.n_folds - 1) for each in (weights, sums))
    shrinkage = _shrinkage(targets, all_weights + 1e-12, all_sums)
    scores = (sums / (weights[:, :, None] + shrinkage))[groups, targets.folds]
    if not targets.agree_with(scores):
        return None
    kept = _commonest(all_weights, limit // scores.shape[1])
    means = all_sums[kept] / (all_weights[kept, None] + shrinkage)
    stored = _binding.Derivation("values", (column,), means, distinct[kept])
    return Statistic([stored], scores, _ordered_means(targets, groups, shrinkage))


def level_counts(column: int, keys: np.ndarray, limit: int) -> Statistic:
    """Return the logarithm of the number of other rows that have each row's level."""
    groups, distinct = factorised(keys)
    counts = np.bincount(groups)
    kept = _commonest(counts, limit)
    stored = _binding.Derivation("values", (column,), np.log1p(counts[kept, None]), distinct[kept])
    return Statistic([stored], np.log(counts)[groups, None])


def applied(
    derivations: Sequence[_binding.Derivation], columns: Sequence[_binding.ColumnSpec], rows: Rows
) -> np.ndarray:
    """Return the sum of what the look-ups give for these rows."""
    terms = [replace(derivation, is_term=True) for derivation in derivations]
    table = _binding.Table.untrained(columns, terms, [], terms[0].values.shape[1])
    return outputs_of(table.model(), rows, 1)


def _first_hashes(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the hashes of as many of the first texts as a ridge may take, and their starts."""
    hashes, lengths, count = [], [np.zeros(1, np.int64)], 0
    for cut in slices(len(texts), 1024):
        chunk_hashes, starts = _binding.PackedTexts(texts[cut].tolist()).hashes()
        hashes.append(chunk_hashes)
        lengths.append(np.diff(starts))
        count += len(chunk_hashes)
        if count > _MAX_TOKENS:
            break
    return np.concatenate(hashes), np.concatenate(lengths).cumsum()


def _word_boosts(matrix: _binding.SparseRows, weights: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Return a factor (words, folds) on each word's prior variance, from the other folds' rows.

    A ridge shares its weight among all of a text's words, so one informative word in a long text
    would hardly count. A word that is strongly correlated with the targets gets a wider prior.
    """
    padding = (0, 0), (0, -weights.shape[1] % _binding.SPARSE_UNIT)

    def by_word(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, padding).astype(np.float32)
        return matrix.transposed_times(padded)[:, : weights.shape[1]]

    squares = (
        sum(by_word(output_sums) ** 2 for output_sums in sums.transpose(2, 0, 1)) / sums.shape[2]
    )
    # Equal texts are one observation here, so that only words that recur across texts are freed.
    evidence = squares / (by_word(np.mean(sums**2, axis=2)) + 1e-12)
    return 1 + np.maximum(evidence - _INFORMATIVE_WORD, 0) * _WORD_BOOST


def word_scores(
    targets: FoldedTargets, column: int, groups: np.ndarray, texts: np.ndarray, limit: int
) -> Statistic | None:
    """Return a ridge's scores on the words and n-grams. Row i has the text texts[groups[i]]."""
    # If the ridge cannot take all the texts, it takes the commonest, and those from every fold.
    order = np.lexsort((_scattered(len(texts)), -np.bincount(groups)))
    texts, groups = texts[order], np.argsort(order)[groups]
    hashes, starts = _first_hashes(texts)
    if not len(hashes):
        return None
    index, distinct = factorised(hashes)
    matrix = _binding.SparseRows(index, starts, len(distinct))
    counts = np.bincount(index)
    # Rare words may have larger coefficients, as with TF-IDF.
    variances = (1 + np.log1p(matrix.n_rows / counts)) ** 2
    variances /= variances @ counts / len(index)
    scales = np.maximum(np.diff(starts), 1) ** -0.5
    weights, sums = targets.outside_folds(groups, matrix.n_rows)
    variances = variances[:, None] * _word_boosts(matrix, weights, sums)
    by_fold, coefficients = sparse_ridge.solve(
        matrix, scales, variances, weights, sums, _WORD_RIDGE
    )
    kept = _commonest(counts, limit // coefficients.shape[1])
    stored = _binding.Derivation("words", (column,), coefficients[kept], distinct[kept])
    if len(others := texts[matrix.n_rows :, None]):
        alone = _binding.ColumnSpec("category", has_text=True, lists_others=True)
        rows = Rows(np.full(others.shape, -1.0), texts=others)
        unseen = applied([replace(stored, columns=(0,))], [alone], rows).astype(np.float32)
        by_fold = np.concatenate([by_fold, unseen[:, None].repeat(targets.n_folds, axis=1)])
    scores = by_fold[groups, targets.folds]
    return Statistic([stored], scores) if targets.agree_with(scores) else None


def pair_scores(
    targets: FoldedTargets,
    paired: list[int],
    columns: Sequence[_binding.ColumnSpec],
    rows: Rows,
    limit: int,
) -> Statistic | None:
    """Return a ridge's scores on the levels of the `paired` columns, and of every two of them."""
    tuples = [(column,) for column in paired] + list(combinations(paired, 2))
    count = min(rows.n_rows, _MAX_PAIR_ROWS, _MAX_TOKENS // len(tuples))
    solved, others = np.split(np.argsort(_scattered(rows.n_rows)), [count])
    keys = {column: _binding.value_keys(rows.data[solved, column]) for column in paired}
    index, entries = np.empty((count, len(tuples)), np.uint32), list[np.ndarray]()
    for position, key_columns in enumerate(tuples):
        joined = np.column_stack([keys[column] for column in key_columns])
        codes, distinct = factorised(joined.view(f"u{4 * len(key_columns)}").ravel())
        index[:, position] = codes + sum(map(len, entries))
        entries.append(distinct.view(np.uint32).reshape(-1, len(key_columns)))
    owners = np.repeat(np.arange(len(tuples)), list(map(len, entries)))
    matrix = _binding.SparseRows(index.ravel(), np.arange(count + 1) * len(tuples), len(owners))
    variances = np.where(owners < len(paired), 1, _PAIR_VARIANCE)[:, None]
    weights, sums = targets.outside_folds(np.argsort(np.append(solved, others)), count)
    by_fold, coefficients = sparse_ridge.solve(
        matrix, np.ones(count), variances, weights, sums, _PAIR_RIDGE
    )
    is_kept = np.zeros(len(coefficients), bool)
    is_kept[_commonest(np.sum(coefficients**2, axis=1), limit // coefficients.shape[1])] = True
    stored = [
        _binding.Derivation(
            "values",
            key_columns,
            coefficients[is_kept & (owners == k)],
            entries[k][is_kept[owners == k]],
        )
        for k, key_columns in enumerate(tuples)
    ]
    scores = np.empty((rows.n_rows, by_fold.shape[2]), np.float32)
    scores[solved] = by_fold[np.arange(count), targets.folds[solved]]
    if len(others):
        scores[others] = applied(stored, columns, rows.subset(others))
    return Statistic(stored, scores) if targets.agree_with(scores) else None
