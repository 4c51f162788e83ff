"""Builds an ONNX graph. Values are the names of tensors of shape (rows, columns)."""

from itertools import count
from typing import Any

import numpy as np

from fastfood._support.checks import require_extra

FLOAT, DOUBLE, INT, STRING = 1, 11, 7, 8  # ONNX's numbers for the types
MAX_BYTES = 2**31 - 1  # of a protocol buffer
_OVERHEAD_BYTES = 64  # at most, around a node or a constant


class GraphBuilder:
    """Each operator is a method: `g.Add(x, 1.0)`. Arguments other than names become constants."""

    def __init__(self) -> None:
        self.nodes, self.constants, self.inputs, self.outputs = (list[Any]() for _ in range(4))
        self.onnx = require_extra("onnx", "onnx", "ONNX export")
        self._names = (f"fastfood/{number}" for number in count())
        self._n_bytes, self._n_rows = 0, ""

    def __getattr__(self, operator: str) -> Any:
        def add_node(*arguments: Any, **attributes: Any) -> str:
            inputs = [each if isinstance(each, str) else self.constant(each) for each in arguments]
            name, domain = next(self._names), "ai.onnx.ml" if operator == "LabelEncoder" else ""
            self.nodes.append(
                self.onnx.helper.make_node(operator, inputs, [name], domain=domain, **attributes)
            )
            self._count(self.nodes[-1].ByteSize())
            return name

        return add_node

    def constant(self, value: Any, keeps_int32: bool = False) -> str:
        array = np.asarray(value)
        if array.dtype == np.int32 and not keeps_int32:  # the default of NumPy 1 on Windows
            array = array.astype(np.int64)
        self._count(array.nbytes)
        self.constants.append(self.onnx.numpy_helper.from_array(array, next(self._names)))
        return self.constants[-1].name

    def _count(self, n_bytes: int) -> None:
        self._n_bytes += n_bytes + _OVERHEAD_BYTES
        if self._n_bytes > MAX_BYTES:
            raise ValueError("the graph would pass ONNX's limit of 2 GB: serve this model from C")

    def input(self, name: str, kind: int, width: int = 1) -> str:
        """Declare an input. An empty batch gains a row, since some operators fail without any."""
        self.inputs.append(self.onnx.helper.make_tensor_value_info(name, kind, ["rows", width]))
        self._n_rows = self._n_rows or self.Shape(name, end=1)
        spare = np.full((1, width), "", object) if kind == STRING else np.zeros((1, width))
        return self.Slice(self.Concat(name, spare, axis=0), [0], self.Max(self._n_rows, [1]), [0])

    def output(self, name: str, value: str, kind: int, *shape: int) -> None:
        if any(each.name == name for each in self.inputs):
            raise ValueError(f"the column {name!r} has the name of an ONNX output: rename it")
        value = self.Slice(value, [0], self._n_rows, [0])
        self.nodes.append(self.onnx.helper.make_node("Identity", [value], [name]))
        self.outputs.append(self.onnx.helper.make_tensor_value_info(name, kind, ["rows", *shape]))

    def columns(self, matrix: str, indices: Any) -> str:
        return self.Gather(matrix, np.array(indices, np.int64), axis=1)

    def rows_of(self, table: np.ndarray, index: str) -> str:
        """Return the table's row for each of the indices, which are (rows, 1)."""
        return self.GatherND(table, index)

    def find(self, value: str, keys: Any, default: Any, results: Any = None) -> str:
        """Return the index of each value among the keys, or what `results` has there."""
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
        """Bisect: return the index, among all the knots, of the last one that is not above x.

        The result is at least its column's first knot, and never one of its `spare` last ones.
        """
        ends = np.cumsum([len(column_knots) for column_knots in knots])
        every, last = self.constant(np.concatenate(knots)), self.constant(ends - 1 - spare)
        at = self.Expand(np.append(0, ends[:-1]), self.Shape(x))
        for power in reversed(range(int(max(map(len, knots))).bit_length())):
            further = self.Min(self.Add(at, 1 << power), last)
            at = self.Where(self.LessOrEqual(self.Gather(every, further), x), further, at)
        return at
