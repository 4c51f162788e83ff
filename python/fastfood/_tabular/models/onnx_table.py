"""A table's look-ups and Fourier features, as nodes of an ONNX graph."""

from collections.abc import Container

import numpy as np

from fastfood import _binding
from fastfood._models.onnx_graph import DOUBLE, FLOAT, INT, GraphBuilder
from fastfood._support.arrays import slices
from fastfood._tabular.columns.schema import Schema

from .onnx_inputs import (
    DAY,
    categories_by_column,
    input_names,
    level_index,
    number_input,
    takes_an_array,
)


def _entry(
    g: GraphBuilder, derivation: _binding.Derivation, values: list[str], categories: Container[int]
) -> str:
    """Return the derivation's values for the row's keys, or zeros. See mck_value_key."""
    keys, (n_entries, width) = derivation.keys.astype(np.int64), derivation.values.shape
    known, entry = np.zeros(n_entries, np.int64), None  # number the prefixes of the keys, from 1
    for column, column_keys in zip(derivation.columns, keys.T, strict=True):
        distinct, indices = np.unique(column_keys, return_inverse=True)
        numbers, x = distinct.astype(np.uint32).view(np.float32), values[column]
        ranks, is_real = np.arange(1, len(distinct) + 1), ~np.isnan(numbers)
        rank = g.find(g.Cast(x, to=FLOAT), numbers[is_real].tolist(), 0, ranks[is_real])
        if column not in categories:
            is_long = g.And(g.Greater(g.Abs(x), 2.0**24), g.Less(g.Abs(x), 2.0**53))
            low_bits = g.Mod(g.Cast(g.Where(is_long, x, 0.0), to=INT), 1 << 32)
            rank = g.Where(is_long, g.find(low_bits, distinct.tolist(), 0, ranks), rank)
        rank = g.Where(g.IsNaN(x), int(ranks[distinct == 2**32 - 1].sum()), rank)
        prefixes, known = np.unique(known * (len(ranks) + 1) + indices + 1, return_inverse=True)
        known += 1
        if entry:
            joined = g.Add(g.Mul(entry, len(ranks) + 1), rank)
            rank = g.find(joined, prefixes.tolist(), 0, range(1, len(prefixes) + 1))
        entry = rank
    table = np.zeros((n_entries + 1, width), np.float32)
    table[known] = derivation.values
    return g.Cast(g.rows_of(table, str(entry)), to=DOUBLE)


def _calendar(g: GraphBuilder, days: str) -> str:
    """As mck_calendar, with a table of the four years that begin on 1 March 2000."""
    is_known = g.Less(g.Abs(days), 1e9)
    seconds = g.Cast(
        g.Floor(g.Add(g.Mul(g.Where(is_known, days, 0.0), float(DAY)), 0.0005)), to=INT
    )
    second = g.Mod(seconds, DAY)
    date = g.Div(g.Sub(seconds, second), DAY)
    day = g.Mod(g.Add(date, 719468), 146097)
    day = g.Mod(g.Sub(day, g.Mul(g.Min(g.Div(day, 36524), 3), 36524)), 1461)
    calendar = g.Concat(
        g.rows_of(_binding.calendar(11017.0 + np.arange(1461))[:, :2], day),
        g.Cast(g.Mod(g.Add(date, 3), 7), to=DOUBLE),
        g.Div(g.Cast(second, to=DOUBLE), 3600.0),
        axis=1,
    )
    return g.Where(is_known, calendar, np.nan)


def _located(g: GraphBuilder, x: str, features: list[_binding.TableFeature]) -> str:
    """As mck_locate, for a column of x in each feature."""
    knots, is_ordered = [each.knots for each in features], [each.is_ordered for each in features]
    at, counts = g.segments(x, knots, 0), np.array([len(values) for values in knots], float)
    knot, index = (
        g.Gather(np.concatenate(knots), at),
        g.Gather(np.concatenate(list(map(np.arange, counts))), at),
    )
    widths = g.Gather(np.concatenate([np.diff(values, append=np.inf) for values in knots]), at)
    between = g.Add(index, g.Max(g.Div(g.Sub(x, knot), widths), 0.0))
    position = g.Where(is_ordered, between, g.Where(g.Equal(x, knot), index, counts))
    return g.Cast(g.Where(g.IsNaN(x), counts + np.logical_not(is_ordered), position), to=FLOAT)


def _codes(column: _binding.ColumnSpec) -> np.ndarray:
    """Return libmckernel's code for each `level_index`."""
    return np.append(np.arange(len(column.levels)), [-1, np.nan])


def _level_positions(
    model: _binding.TableModel, codes: np.ndarray, column: int, features: list[int]
) -> np.ndarray:
    """Have libmckernel find those features' positions, for each of the column's codes."""
    positions = []
    for cut in slices(len(codes), 1024):
        rows = np.full((len(codes[cut]), model.sizes.columns), np.nan)
        rows[:, column] = codes[cut]
        positions.append(_binding.CodedRows(model, rows, None).positions()[:, features])
    return np.vstack(positions)


def _table_inputs(
    g: GraphBuilder, schema: Schema | None, table: _binding.Table
) -> tuple[list[str], dict[int, str]]:
    """Declare the inputs. Return each coded column, and each category's `level_index`."""
    if takes_an_array(schema):
        matrix = g.input("X", DOUBLE, len(table.columns))
        return [g.columns(matrix, [index]) for index in range(len(table.columns))], {}
    values, indices, names = [], {}, input_names(table.columns)
    categories = categories_by_column(schema)
    for index, column in enumerate(table.columns):
        if column.kind == "category":
            indices[index] = level_index(g, names[index], column, categories[index].other_spellings)
            values.append(g.Gather(_codes(column), indices[index]))
        else:
            values.append(number_input(g, names[index], column))
    return values, indices


def _positions(
    g: GraphBuilder,
    model: _binding.TableModel,
    table: _binding.Table,
    values: list[str],
    indices: dict[int, str],
) -> str:
    """Return each feature's position. Those that come from a category are tabulated."""
    inputs, sources = list(values), list(range(len(values)))
    for derivation in (each for each in table.derivations if not each.is_term):
        first, width = derivation.columns[0], derivation.values.shape[1]
        sources += [first] * width
        if first in indices:
            inputs += [""] * width
            continue
        is_calendar = derivation.kind == "calendar"
        native_map = (
            _calendar(g, values[first]) if is_calendar else _entry(g, derivation, values, indices)
        )
        inputs += [g.columns(native_map, [k]) for k in range(width)]
    pieces, order = (
        [],
        [k for k, each in enumerate(table.features) if sources[each.input] not in indices],
    )
    if features := [table.features[k] for k in order]:
        x = g.Concat(*(inputs[each.input] for each in features), axis=1)
        pieces.append(_located(g, x, features))
    for position, index in indices.items():
        if of_column := [
            k for k, each in enumerate(table.features) if sources[each.input] == position
        ]:
            by_level = _level_positions(model, _codes(table.columns[position]), position, of_column)
            pieces.append(g.rows_of(by_level, index))
            order += of_column
    return g.columns(g.Concat(*pieces, axis=1), np.argsort(order))


def _refuse_free_text(table: _binding.Table, schema: Schema | None) -> None:
    """Text is free if the model learnt from words or numbers in texts that are not its levels."""
    categories = categories_by_column(schema)
    for derivation in table.derivations:
        if derivation.kind not in ("words", "leading number", "quantities"):
            continue
        index = derivation.columns[0]
        is_free = categories[index].has_unlisted
        if derivation.kind == "words":  # older files do not record `has_unlisted`
            known = _binding.PackedTexts(table.columns[index].levels).hashes()[0]
            is_free |= derivation.is_term or not np.isin(derivation.keys, known).all()
        if is_free:
            name = input_names(table.columns)[index]
            raise ValueError(f"the column {name!r} is free text, which ONNX cannot read: drop it")


def table_scores(
    g: GraphBuilder, model: _binding.TableModel, schema: Schema | None
) -> tuple[str, str]:
    """Return the table's scores, and the coordinates that its further terms take."""
    table = _binding.Table.of(model)
    _refuse_free_text(table, schema)
    values, indices = _table_inputs(g, schema, table)
    positions = _positions(g, model, table, values, indices)
    terms = [_entry(g, each, values, indices) for each in table.derivations if each.is_term]
    starts = np.cumsum([0, *(each.n_bins for each in table.features)])
    far = g.Sub(positions, g.Floor(positions))
    left = g.Add(g.Cast(g.Floor(positions), to=INT), starts[:-1])
    right = g.Add(g.Cast(g.Ceil(positions), to=INT), starts[:-1])

    def interpolated(by_bin: str, left: str, right: str, far: str) -> str:
        near = g.Gather(by_bin, left)
        return g.Add(near, g.Mul(far, g.Sub(g.Gather(by_bin, right), near)))

    effects = interpolated(
        g.constant(table.effects), left, right, g.Unsqueeze(g.Cast(far, to=DOUBLE), [2])
    )
    terms.append(g.ReduceSum(effects, [1], keepdims=0))
    if len(table.phases):
        by_bin, phases = g.constant(np.hstack(list(table.phases))), None
        for k in range(int(np.searchsorted(starts, table.phases.shape[1]))):
            phase = g.Gather(by_bin, g.columns(left, k))
            if table.features[k].is_ordered:
                phase = interpolated(
                    by_bin, g.columns(left, k), g.columns(right, k), g.columns(far, [k])
                )
            phases = g.Add(phases, phase) if phases else phase
        for function, weights in zip(
            (g.Cos, g.Sin), np.split(table.weights, 2, axis=2), strict=True
        ):
            terms.append(
                g.Cast(g.MatMul(function(phases), weights.reshape(len(weights), -1).T), to=DOUBLE)
            )
    coordinates = far  # unused, unless there are further terms
    if model.n_terms > 1:
        coordinates = interpolated(g.constant(table.coordinates), left, right, far)
    return g.Sum(*terms), g.Cast(coordinates, to=DOUBLE)
