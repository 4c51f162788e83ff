"""Writes a fitted model as an ONNX graph. Values are the names of tensors of (rows, columns)."""

from __future__ import annotations

from collections.abc import Container, Sequence
from itertools import count
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from .. import _binding
from .._columns.encodings import Category, Time
from .._learning.model import Fitted
from .._readers.times import PERIODS
from .._support.arrays import slices
from .._support.checks import require_extra

onnx = require_extra("onnx", "onnx", "ONNX export")

_FLOAT, _DOUBLE, _INT, _STRING = 1, 11, 7, 8  # ONNX's numbers for the types
_DAY = 86400
_LARGEST_FACTOR = 64  # of the matrices whose Kronecker product is H


class _Graph:
    """Each operator is a method: `g.Add(x, 1.0)`. Arguments other than names become constants."""

    def __init__(self) -> None:
        self.nodes, self.constants, self.inputs, self.outputs = (list[Any]() for _ in range(4))
        self._names = (f"fastfood/{number}" for number in count())

    def __getattr__(self, operator: str) -> Any:
        def add_node(*arguments: Any, **attributes: Any) -> str:
            inputs = [each if isinstance(each, str) else self.constant(each) for each in arguments]
            name, domain = next(self._names), "ai.onnx.ml" if operator == "LabelEncoder" else ""
            self.nodes.append(
                onnx.helper.make_node(operator, inputs, [name], domain=domain, **attributes)
            )
            return name

        return add_node

    def constant(self, value: Any) -> str:
        self.constants.append(onnx.numpy_helper.from_array(np.asarray(value), next(self._names)))
        return self.constants[-1].name

    def input(self, name: str, kind: int, width: int = 1) -> str:
        self.inputs.append(onnx.helper.make_tensor_value_info(name, kind, ["rows", width]))
        return name

    def output(self, name: str, value: str, kind: int, *shape: int) -> None:
        if any(each.name == name for each in self.inputs):
            raise ValueError(f"the column {name!r} has the name of an ONNX output: rename it")
        self.nodes.append(onnx.helper.make_node("Identity", [value], [name]))
        self.outputs.append(onnx.helper.make_tensor_value_info(name, kind, ["rows", *shape]))

    def columns(self, matrix: str, places: Any) -> str:
        return self.Gather(matrix, np.array(places, np.int64), axis=1)

    def rows_of(self, table: np.ndarray, index: str) -> str:
        """Return the table's row for each of the indices, which are (rows, 1)."""
        return self.GatherND(table, index)

    def find(self, value: str, keys: Any, default: Any, results: Any = None) -> str:
        """Return the place of each value among the keys, or what `results` has there."""
        if not len(keys):
            return self.Expand(default, self.Shape(value))
        kind = {"U": "strings", "f": "floats"}.get(np.asarray(keys[:1]).dtype.kind, "int64s")
        results = range(len(keys)) if results is None else results
        return self.LabelEncoder(
            value,
            values_int64s=list(map(int, results)),
            default_int64=default,
            **{f"keys_{kind}": list(keys)},
        )

    def segments(self, x: str, knots: list[np.ndarray], spare: int) -> str:
        """Return, among all the knots, each column's last that is not above x. It is a bisection.

        The result is at least the column's first knot, and leaves out its `spare` last ones.
        """
        ends = np.cumsum([len(own) for own in knots])
        every, last = self.constant(np.concatenate(knots)), self.constant(ends - 1 - spare)
        at = self.Expand(np.append(0, ends[:-1]), self.Shape(x))
        for power in reversed(range(int(max(map(len, knots))).bit_length())):
            further = self.Min(self.Add(at, 1 << power), last)
            at = self.Where(self.LessOrEqual(self.Gather(every, further), x), further, at)
        return at


def _level_index(g: _Graph, name: str, column: _binding.ColumnSpec) -> str:
    """Return the index of a category's level, or the next for an unseen one, or then for a gap."""
    levels, n_levels = _binding.OpenColumn(column), len(column.levels)
    # As in libmckernel, ASCII letters match in any case, and a code may have been a float.
    spellings = *column.levels, *map(str.lower, column.levels), ""
    texts = [text.encode().lower().decode() for text in spellings]
    texts = list(dict.fromkeys(texts + [f"{text}.0" for text in texts if text.isdecimal()]))
    codes, x = levels.find(texts), g.input(name, _STRING)
    lowered = g.StringNormalizer(g.Reshape(x, [-1]), case_change_action="LOWER", locale="C")
    places = np.nan_to_num(np.where(codes < 0, n_levels, codes), nan=n_levels + 1)
    index = g.Unsqueeze(g.find(lowered, texts, n_levels, places), [1])
    exact = g.find(x, column.levels, -1)  # some levels may differ only in their case
    return g.Where(g.Less(exact, 0), index, exact)


def _number(g: _Graph, name: str, column: _binding.ColumnSpec) -> str:
    return (
        g.Div(g.input(name, _DOUBLE), float(_DAY))
        if column.kind == "time"
        else g.input(name, _DOUBLE)
    )


def _takes_an_array(model: Fitted) -> bool:
    return not (model.schema and (model.schema.names or model.schema.encodings))


def _input_names(columns: Sequence[_binding.ColumnSpec]) -> list[str]:
    return [column.name or f"x{place}" for place, column in enumerate(columns)]


def _entry(
    g: _Graph, derivation: _binding.Derivation, values: list[str], categories: Container[int]
) -> str:
    """Return the derivation's values for the row's keys, or zeros. See mck_value_key."""
    keys, (n_entries, width) = derivation.keys.astype(np.int64), derivation.values.shape
    known, found = np.zeros(n_entries, np.int64), None  # number the prefixes of the keys, from 1
    for column, own in zip(derivation.columns, keys.T, strict=True):
        distinct, places = np.unique(own, return_inverse=True)
        numbers, x = distinct.astype(np.uint32).view(np.float32), values[column]
        ranks, is_real = np.arange(1, len(distinct) + 1), ~np.isnan(numbers)
        rank = g.find(g.Cast(x, to=_FLOAT), numbers[is_real].tolist(), 0, ranks[is_real])
        if column not in categories:
            is_long = g.And(g.Greater(g.Abs(x), 2.0**24), g.Less(g.Abs(x), 2.0**53))
            low_bits = g.Mod(g.Cast(g.Where(is_long, x, 0.0), to=_INT), 1 << 32)
            rank = g.Where(is_long, g.find(low_bits, distinct.tolist(), 0, ranks), rank)
        rank = g.Where(g.IsNaN(x), int(ranks[distinct == 2**32 - 1].sum()), rank)
        prefixes, known = np.unique(known * (len(ranks) + 1) + places + 1, return_inverse=True)
        known += 1
        if found:
            joined = g.Add(g.Mul(found, len(ranks) + 1), rank)
            rank = g.find(joined, prefixes.tolist(), 0, range(1, len(prefixes) + 1))
        found = rank
    table = np.zeros((n_entries + 1, width), np.float32)
    table[known] = derivation.values
    return g.Cast(g.rows_of(table, str(found)), to=_DOUBLE)


def _calendar(g: _Graph, days: str) -> str:
    """As mck_calendar, with a table of the four years that begin on 1 March 2000."""
    is_known = g.Less(g.Abs(days), 1e9)
    seconds = g.Cast(
        g.Floor(g.Add(g.Mul(g.Where(is_known, days, 0.0), float(_DAY)), 0.0005)), to=_INT
    )
    second = g.Mod(seconds, _DAY)
    date = g.Div(g.Sub(seconds, second), _DAY)
    day = g.Mod(g.Add(date, 719468), 146097)
    day = g.Mod(g.Sub(day, g.Mul(g.Min(g.Div(day, 36524), 3), 36524)), 1461)
    parts = g.Concat(
        g.rows_of(_binding.calendar(11017.0 + np.arange(1461))[:, :2], day),
        g.Cast(g.Mod(g.Add(date, 3), 7), to=_DOUBLE),
        g.Div(g.Cast(second, to=_DOUBLE), 3600.0),
        axis=1,
    )
    return g.Where(is_known, parts, np.nan)


def _located(g: _Graph, x: str, fields: list[_binding.TableField]) -> str:
    """As mck_locate, for a column of x in each field."""
    knots, is_ordered = [each.knots for each in fields], [each.is_ordered for each in fields]
    at, counts = g.segments(x, knots, 0), np.array([len(own) for own in knots], float)
    knot, index = (
        g.Gather(np.concatenate(knots), at),
        g.Gather(np.concatenate(list(map(np.arange, counts))), at),
    )
    gaps = g.Gather(np.concatenate([np.diff(own, append=np.inf) for own in knots]), at)
    between = g.Add(index, g.Max(g.Div(g.Sub(x, knot), gaps), 0.0))
    found = g.Where(is_ordered, between, g.Where(g.Equal(x, knot), index, counts))
    return g.Cast(g.Where(g.IsNaN(x), counts + np.logical_not(is_ordered), found), to=_FLOAT)


def _codes(column: _binding.ColumnSpec) -> np.ndarray:
    """Return libmckernel's code for each `_level_index`."""
    return np.append(np.arange(len(column.levels)), [-1, np.nan])


def _level_positions(
    model: Fitted, codes: np.ndarray, column: int, fields: list[int]
) -> np.ndarray:
    """Have libmckernel find those fields' positions, for each of the column's codes."""
    found = []
    for cut in slices(len(codes), 1024):
        rows = np.full((len(codes[cut]), model.native.table_sizes.columns), np.nan)
        rows[:, column] = codes[cut]
        found.append(_binding.CodedRows(model.native, rows, None).positions()[:, fields])
    return np.vstack(found)


def _table_inputs(
    g: _Graph, model: Fitted, table: _binding.Table
) -> tuple[list[str], dict[int, str]]:
    """Declare the inputs. Return each coded column, and each category's `_level_index`."""
    if _takes_an_array(model):
        matrix = g.input("X", _DOUBLE, len(table.columns))
        return [g.columns(matrix, [place]) for place in range(len(table.columns))], {}
    values, indices, names = [], {}, _input_names(table.columns)
    for place, column in enumerate(table.columns):
        if column.kind == "category":
            indices[place] = _level_index(g, names[place], column)
            values.append(g.Gather(_codes(column), indices[place]))
        else:
            values.append(_number(g, names[place], column))
    return values, indices


def _positions(
    g: _Graph, model: Fitted, table: _binding.Table, values: list[str], indices: dict[int, str]
) -> str:
    """Return each field's position. Those that come from a category are tabulated."""
    inputs, sources = list(values), list(range(len(values)))
    for derivation in (each for each in table.derivations if not each.is_term):
        first, width = derivation.columns[0], derivation.values.shape[1]
        sources += [first] * width
        if first in indices:
            inputs += [""] * width
            continue
        is_calendar = derivation.kind == "calendar"
        made = (
            _calendar(g, values[first]) if is_calendar else _entry(g, derivation, values, indices)
        )
        inputs += [g.columns(made, [k]) for k in range(width)]
    pieces, order = (
        [],
        [k for k, each in enumerate(table.fields) if sources[each.input] not in indices],
    )
    if fields := [table.fields[k] for k in order]:
        x = g.Concat(*(inputs[each.input] for each in fields), axis=1)
        pieces.append(_located(g, x, fields))
    for place, index in indices.items():
        if own := [k for k, each in enumerate(table.fields) if sources[each.input] == place]:
            by_level = _level_positions(model, _codes(table.columns[place]), place, own)
            pieces.append(g.rows_of(by_level, index))
            order += own
    return g.columns(g.Concat(*pieces, axis=1), np.argsort(order))


def _refuse_free_text(table: _binding.Table) -> None:
    """Text is free if the model has learnt words that none of the column's levels has."""
    for words in (each for each in table.derivations if each.kind == "words"):
        column, name = (
            table.columns[words.columns[0]],
            _input_names(table.columns)[words.columns[0]],
        )
        texts = _binding.PackedTexts(column.levels)
        if words.is_term or not np.isin(words.keys, texts.hashes()[0]).all():
            raise ValueError(f"the column {name!r} is free text, which ONNX cannot read: drop it")


def _table_scores(g: _Graph, model: Fitted) -> tuple[str, str]:
    """Return the table's scores, and the coordinates that its further terms take."""
    table = _binding.Table.of(model.native)
    _refuse_free_text(table)
    values, indices = _table_inputs(g, model, table)
    positions = _positions(g, model, table, values, indices)
    terms = [_entry(g, each, values, indices) for each in table.derivations if each.is_term]
    starts = np.cumsum([0, *(each.n_slots for each in table.fields)])
    far = g.Sub(positions, g.Floor(positions))
    left = g.Add(g.Cast(g.Floor(positions), to=_INT), starts[:-1])
    right = g.Add(g.Cast(g.Ceil(positions), to=_INT), starts[:-1])

    def interpolated(by_slot: str, left: str, right: str, far: str) -> str:
        near = g.Gather(by_slot, left)
        return g.Add(near, g.Mul(far, g.Sub(g.Gather(by_slot, right), near)))

    effects = interpolated(
        g.constant(table.effects), left, right, g.Unsqueeze(g.Cast(far, to=_DOUBLE), [2])
    )
    terms.append(g.ReduceSum(effects, [1], keepdims=0))
    if len(table.phases):
        by_slot, phases = g.constant(np.hstack(list(table.phases))), None
        for k in range(int(np.searchsorted(starts, table.phases.shape[1]))):
            own = g.Gather(by_slot, g.columns(left, k))
            if table.fields[k].is_ordered:
                own = interpolated(
                    by_slot, g.columns(left, k), g.columns(right, k), g.columns(far, [k])
                )
            phases = g.Add(phases, own) if phases else own
        for wave, weights in zip((g.Cos, g.Sin), np.split(table.weights, 2, axis=2), strict=True):
            terms.append(
                g.Cast(g.MatMul(wave(phases), weights.reshape(len(weights), -1).T), to=_DOUBLE)
            )
    coordinates = (
        interpolated(g.constant(table.coordinates), left, right, far)
        if model.native.n_terms > 1
        else far
    )
    return g.Sum(*terms), g.Cast(coordinates, to=_DOUBLE)


def _kernel_inputs(g: _Graph, model: Fitted) -> str:
    """Declare the inputs, and return the listed columns. Gaps get the training mean."""
    if not (schema := model.schema) or _takes_an_array(model):
        x = g.input("X", _DOUBLE, model.n_features)
        return g.Where(g.IsNaN(x), model.findings.means, x) if model.findings else x
    pieces, names = [], iter(_input_names(schema.coded_columns))
    for encoding in map(schema.encoding, schema.used):
        columns = encoding.coded_columns()
        if isinstance(encoding, Category):
            index, count = _level_index(g, next(names), columns[0]), len(columns[0].levels)
            # As in Category.encode: each index's one-hot column, if it has one.
            others = len(encoding.values) if encoding.pooled else np.nan
            place = g.Gather(
                np.array([*range(count), others, count if "" in encoding.values else np.nan]), index
            )
            one_hot = g.Cast(g.Equal(place, np.arange(float(len(encoding.suffixes())))), to=_DOUBLE)
            pieces.append(g.Where(g.IsNaN(place), np.nan, one_hot))
            continue
        own = [_number(g, next(names), column) for column in columns]
        for cycle in encoding.cycles if isinstance(encoding, Time) else ():
            phase = g.Mul(g.Mod(g.Div(own[0], PERIODS[cycle]), 1.0, fmod=1), 2 * np.pi)
            own += [g.Sin(g.Add(phase, np.pi / 2)), g.Sin(phase)]
        if encoding.fill is not None:
            fills, x = (
                np.append(encoding.fill, np.zeros(len(own)))[: len(own)],
                g.Concat(*own, axis=1),
            )
            own = [g.Where(g.IsNaN(x), fills, x), g.Cast(g.IsNaN(g.Sum(*own)), to=_DOUBLE)]
        pieces += own
    x = g.Concat(*pieces, axis=1)
    return g.Where(
        g.IsNaN(x), model.findings.means if model.findings else model.native.scaling("offset"), x
    )


def _hadamard(g: _Graph, x: str, made: _binding.Map, dtype: np.dtype) -> str:
    """Transform each block of x, one Kronecker factor of H at a time."""
    done = min(made.block_size, _LARGEST_FACTOR)
    x = g.MatMul(g.Reshape(x, [-1, done]), hadamard(done, dtype))
    while (size := min(made.block_size // done, _LARGEST_FACTOR)) > 1:
        x, done = g.MatMul(hadamard(size, dtype), g.Reshape(x, [-1, size, done])), done * size
    return g.Reshape(x, [-1, made.n_blocks * made.block_size])


def _phases(g: _Graph, x: str, made: _binding.Map, dtype: np.dtype) -> str:
    """Return V x, where V is S H G P H B, or S H D3 H D2 H D1, or a small or learnt matrix."""
    n_frequencies, kind = (made.n_components + 1) // 2, _FLOAT if dtype == np.float32 else _DOUBLE
    found = {
        name: made.parameter(name) for name in ("B", "perm", "G", "S", "signs0", "signs1", "signs2")
    }
    own = {name: values for name, values in found.items() if values is not None}
    if "B" not in own and "signs0" not in own:
        matrix = np.empty((made.n_features, n_frequencies))
        made.project(np.eye(made.n_features), matrix, 1)
        return g.MatMul(g.Cast(x, to=kind), matrix.astype(dtype))
    x = g.Cast(g.Div(x, made.sigma) if np.ndim(made.sigma) else x, to=kind)
    x = g.Tile(g.Pad(x, [0, 0, 0, made.block_size - made.n_features]), [1, made.n_blocks])
    for name in ("B", "G") if "B" in own else ("signs0", "signs1", "signs2"):
        if name == "G":
            places = own["perm"] + made.block_size * np.arange(made.n_blocks)[:, None]
            x = g.Gather(x, places.ravel().astype(np.int32), axis=1)
        diagonal = own[name].ravel().astype(dtype if name == "G" else np.int8)
        x = _hadamard(g, g.Mul(x, g.Cast(diagonal, to=kind)), made, dtype)
    return g.Mul(
        g.Slice(x, [0], [n_frequencies], [1]), own["S"].ravel()[:n_frequencies].astype(dtype)
    )


def _warped(g: _Graph, x: str, term: _binding.Model) -> str:
    if not (warps := term.warps()):
        return x
    straight = np.arange(2.0), np.arange(2.0)
    knots, values = zip(*(warps.get(k, straight) for k in range(term.map.n_features)), strict=True)
    slopes = [
        np.append(np.diff(own) / np.diff(at), 0) for at, own in zip(knots, values, strict=True)
    ]
    at = g.segments(x, list(knots), 1)
    knot, value, slope = (g.Gather(np.concatenate(each), at) for each in (knots, values, slopes))
    return g.Add(value, g.Mul(slope, g.Sub(x, knot)))


def _term_scores(g: _Graph, x: str, term: _binding.Model) -> str:
    """Return a kernel term's scores, before its own bias."""
    made, dtype, weights = term.map, term.dtype, term.weights()[0]
    half, amplitude = made.n_components // 2, (2 / made.n_components) ** 0.5
    x = g.Mul(g.Sub(_warped(g, x, term), term.scaling("offset")), term.scaling("scale"))
    phases, (of_cos, of_sin, of_odd) = (
        _phases(g, x, made, dtype),
        np.split(weights.T, [half, 2 * half]),
    )
    # ONNX Runtime has no cosine of doubles. An odd last column is the cosine of a shifted phase.
    shifts = np.append(np.zeros(half), [made.odd_phase] * len(of_odd))
    if dtype == np.float32:
        cosines = g.Cos(g.Add(phases, shifts.astype(dtype)) if len(of_odd) else phases)
    else:
        cosines = g.Sin(g.Add(phases, shifts + np.pi / 2))
    centres = np.append(np.full(half, term.centre), np.zeros(len(of_odd))).astype(dtype)
    scores = g.Add(
        g.MatMul(g.Sub(cosines, centres), np.vstack([of_cos, of_odd])),
        g.MatMul(g.Sin(phases), np.vstack([of_sin, np.zeros_like(of_odd)])),
    )
    return g.Mul(g.Cast(scores, to=_DOUBLE), amplitude)


def _outputs(g: _Graph, model: Fitted) -> str:
    """Return what mck_model_predict gives."""
    native = model.solved()
    terms = native.terms()
    if native.kind == "table":
        first, x = _table_scores(g, model)
    else:
        x = _kernel_inputs(g, model)
        first = _term_scores(g, x, native)
    pieces = []
    for term, scores in zip(
        terms, [first, *(_term_scores(g, x, each) for each in terms[1:])], strict=True
    ):
        scores = g.Mul(g.Add(scores, term.weights()[1]), term.scaling("target_scale"))
        pieces.append(g.Add(scores, term.scaling("target_offset")))
    outputs, meanings = g.Sum(*pieces), np.array(native.meanings())
    if (is_log := np.isin(meanings, ["log value", "hidden log"])).any():
        outputs = g.Where(is_log, g.Exp(g.Min(outputs, 700.0)), outputs)
    return g.Max(outputs, np.where(meanings == "never negative", 0, -np.inf))


def _declare_classes(g: _Graph, model: Fitted, scores: str) -> None:
    if model.is_multilabel:
        g.output("label", g.Cast(g.Greater(scores, 0.0), to=_INT), _INT, model.native.n_outputs)
        return g.output(
            "probabilities",
            g.Reciprocal(g.Add(g.Exp(g.Neg(scores)), 1.0)),
            _DOUBLE,
            model.native.n_outputs,
        )
    assert model.classes is not None
    classes, is_log_loss = np.array(model.classes.tolist()), model.native.loss == "log_loss"
    if model.native.n_outputs == 1:
        scores = g.Mul(scores, [0.0 if is_log_loss else -1.0, 1.0])
    kind = {"b": _INT, "i": _INT, "f": _DOUBLE}.get(classes.dtype.kind, _STRING)
    types = {_INT: np.int64, _DOUBLE: np.float64, _STRING: object}
    g.output(
        "label", g.Gather(classes.astype(types[kind]), g.ArgMax(scores, axis=1, keepdims=0)), kind
    )
    g.output("probabilities", g.Softmax(scores) if is_log_loss else scores, _DOUBLE, len(classes))


def graph_of(model: Fitted) -> Any:
    """Return the model as an onnx.ModelProto."""
    if model.native.kind == "patches":
        raise ValueError("X holds images or signals, whose patches ONNX cannot express")
    if model.native.kind == "detector":
        raise ValueError("a NoveltyDetector cannot be exported: C and Python score its file")
    if model.native.kind == "map":
        raise ValueError(f"a {model.class_name} predicts nothing: only a learner can be exported")
    g = _Graph()
    outputs = _outputs(g, model)
    if model.classes is None and not model.is_multilabel:
        g.output("variable", outputs, _DOUBLE, model.native.n_outputs)
    else:
        _declare_classes(g, model, outputs)
    graph = onnx.helper.make_graph(g.nodes, model.class_name, g.inputs, g.outputs, g.constants)
    versions = [onnx.helper.make_opsetid("", 17), onnx.helper.make_opsetid("ai.onnx.ml", 2)]
    return onnx.helper.make_model(
        graph,
        opset_imports=versions,
        ir_version=8,
        producer_name="fastfood",
        producer_version=_binding.build_info()["version"],
    )
