"""Declares an ONNX input for each raw column, and encodes the columns for a kernel model."""

from collections.abc import Sequence

import numpy as np

from fastfood import _binding
from fastfood._models.onnx_graph import DOUBLE, STRING, GraphBuilder
from fastfood._tabular.columns.encodings import Category, Time
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.readers.times import PERIODS

DAY = 86400
_MAX_SPACED = 10_000  # levels, beyond which only training's own spellings are listed


def level_index(
    g: GraphBuilder, name: str, column: _binding.ColumnSpec, other_spellings: Sequence[str]
) -> str:
    """Return the index of a category's level. An unseen level comes next, then a missing one."""
    levels, n_levels = _binding.OpenColumn(column), len(column.levels)

    def find(x: str, texts: list[str], default: int) -> str:
        texts = list(dict.fromkeys(texts))
        codes = levels.find([text.strip() for text in texts])
        indices = np.nan_to_num(np.where(codes < 0, n_levels, codes), nan=n_levels + 1)
        return g.find(x, texts, default, indices)

    x = g.input(name, STRING)
    # The readers skip a space after a comma, but pandas keeps it.
    spaced = [f" {level}" for level in column.levels] if n_levels <= _MAX_SPACED else []
    exact = find(x, [*column.levels, *other_spellings, *spaced, ""], -1)
    # As in libmckernel, ASCII letters match in any case, and a code may have been a float.
    spellings = *column.levels, *map(str.lower, column.levels)
    texts = [text.encode().lower().decode() for text in spellings]
    texts += [f"{text}.0" for text in texts if text.isdecimal()]
    # The reference evaluator would drop an empty text, so only those still unknown are lowered.
    unknown = g.Reshape(g.Where(g.Less(exact, 0), x, np.array("a", object)), [-1])
    lowered = g.StringNormalizer(unknown, case_change_action="LOWER", locale="C")
    return g.Where(g.Less(exact, 0), g.Unsqueeze(find(lowered, texts, n_levels), [1]), exact)


def categories_by_column(schema: Schema | None) -> dict[int, Category]:
    """Return the encoding of each coded column that is a category."""
    encodings = [schema.encoding(schema.used[k]) for k in schema.groups()] if schema else []
    return {index: each for index, each in enumerate(encodings) if isinstance(each, Category)}


def number_input(g: GraphBuilder, name: str, column: _binding.ColumnSpec) -> str:
    x = g.input(name, DOUBLE)
    return g.Div(x, float(DAY)) if column.kind == "time" else x


def takes_an_array(schema: Schema | None) -> bool:
    return not (schema and (schema.names or schema.encodings))


def input_names(columns: Sequence[_binding.ColumnSpec]) -> list[str]:
    return [column.name or f"x{index}" for index, column in enumerate(columns)]


def encoded_inputs(g: GraphBuilder, schema: Schema) -> str:
    """Declare the inputs, and return the encoded columns, with NaN where the mean belongs."""
    pieces, names = [], iter(input_names(schema.coded_columns))
    for encoding in map(schema.encoding, schema.used):
        columns = encoding.coded_columns()
        if isinstance(encoding, Category):
            index = level_index(g, next(names), columns[0], encoding.other_spellings)
            count = len(columns[0].levels)
            # As in Category.encode: each index's one-hot column, if it has one.
            others = len(encoding.values) if encoding.pooled else np.nan
            position = g.Gather(
                np.array([*range(count), others, count if "" in encoding.values else np.nan]), index
            )
            one_hot = g.Cast(
                g.Equal(position, np.arange(float(len(encoding.suffixes())))), to=DOUBLE
            )
            pieces.append(g.Where(g.IsNaN(position), np.nan, one_hot))
            continue
        inputs = [number_input(g, next(names), column) for column in columns]
        for cycle in encoding.cycles if isinstance(encoding, Time) else ():
            phase = g.Mul(g.Mod(g.Div(inputs[0], PERIODS[cycle]), 1.0, fmod=1), 2 * np.pi)
            inputs += [g.Sin(g.Add(phase, np.pi / 2)), g.Sin(phase)]
        if encoding.fill is not None:
            fills = np.append(encoding.fill, np.zeros(len(inputs)))[: len(inputs)]
            x = g.Concat(*inputs, axis=1)
            inputs = [g.Where(g.IsNaN(x), fills, x), g.Cast(g.IsNaN(g.Sum(*inputs)), to=DOUBLE)]
        pieces += inputs
    return g.Concat(*pieces, axis=1)
