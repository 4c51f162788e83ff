"""The scores of a kernel model's terms, as nodes of an ONNX graph."""

import numpy as np
import scipy

from fastfood import _binding

from .onnx_graph import DOUBLE, FLOAT, GraphBuilder

_LARGEST_FACTOR = 64  # of the matrices whose Kronecker product is H


def _hadamard(g: GraphBuilder, x: str, fm: _binding.Map, dtype: np.dtype) -> str:
    """Transform each block of x, one Kronecker factor of H at a time."""
    done = min(fm.block_size, _LARGEST_FACTOR)
    x = g.MatMul(g.Reshape(x, [-1, done]), scipy.linalg.hadamard(done, dtype))
    while (size := min(fm.block_size // done, _LARGEST_FACTOR)) > 1:
        x, done = (
            g.MatMul(scipy.linalg.hadamard(size, dtype), g.Reshape(x, [-1, size, done])),
            done * size,
        )
    return g.Reshape(x, [-1, fm.n_blocks * fm.block_size])


def _phases(g: GraphBuilder, x: str, fm: _binding.Map, dtype: np.dtype) -> str:
    """Return V x, for a product of docs/algorithm.md, or a small or learnt matrix."""
    n_frequencies, kind = ((fm.n_components + 1) // 2, FLOAT if dtype == np.float32 else DOUBLE)
    names = "B", "perm", "G", "S", "signs0", "signs1", "signs2"
    parameters = {name: values for name in names if (values := fm.parameter(name)) is not None}
    if "B" not in parameters and "signs0" not in parameters:
        matrix = np.empty((fm.n_features, n_frequencies))
        fm.project(np.eye(fm.n_features), matrix, 1)
        return g.MatMul(g.Cast(x, to=kind), matrix.astype(dtype))
    x = g.Cast(g.Div(x, fm.sigma) if np.ndim(fm.sigma) else x, to=kind)
    x = g.Tile(g.Pad(x, [0, 0, 0, fm.block_size - fm.n_features]), [1, fm.n_blocks])

    def transformed(x: str, diagonal: np.ndarray) -> str:
        return _hadamard(g, g.Mul(x, g.Cast(diagonal.ravel(), to=kind)), fm, dtype)

    def permuted(x: str) -> str:
        indices = parameters["perm"] + fm.block_size * np.arange(fm.n_blocks)[:, None]
        return g.Gather(x, g.constant(indices.ravel().astype(np.int32), keeps_int32=True), axis=1)

    for name in ("B", "signs0", "signs1", "signs2"):
        if name in parameters:
            x = transformed(x, parameters[name].astype(np.int8))
    if "G" in parameters:
        x = transformed(permuted(x), parameters["G"].astype(dtype))
    elif "perm" in parameters:  # a butterfly map
        groups = g.MatMul(scipy.linalg.hadamard(16, dtype), g.Reshape(permuted(x), [-1, 16, 16]))
        x = g.Reshape(groups, [-1, fm.n_blocks * fm.block_size])
    return g.Mul(
        g.Slice(x, [0], [n_frequencies], [1]), parameters["S"].ravel()[:n_frequencies].astype(dtype)
    )


def _warped(g: GraphBuilder, x: str, term: _binding.MapModel) -> str:
    if not (warps := term.warps()):
        return x
    straight = np.arange(2.0), np.arange(2.0)
    knots, values = zip(*(warps.get(k, straight) for k in range(term.map.n_features)), strict=True)
    slopes = [
        np.append(np.diff(heights) / np.diff(at), 0)
        for at, heights in zip(knots, values, strict=True)
    ]
    at = g.segments(x, list(knots), 1)
    knot, value, slope = (g.Gather(np.concatenate(each), at) for each in (knots, values, slopes))
    return g.Add(value, g.Mul(slope, g.Sub(x, knot)))


def term_scores(g: GraphBuilder, x: str, term: _binding.MapModel) -> str:
    """Return a kernel term's scores, before its own bias."""
    fm, dtype, weights = term.map, term.dtype, term.weights()[0]
    half, amplitude = fm.n_components // 2, (2 / fm.n_components) ** 0.5
    x = g.Mul(g.Sub(_warped(g, x, term), term.scaling("offset")), term.scaling("scale"))
    phases, (of_cos, of_sin, of_odd) = (
        _phases(g, x, fm, dtype),
        np.split(weights.T, [half, 2 * half]),
    )
    # ONNX Runtime has no cosine of doubles. An odd last column is the cosine of a shifted phase.
    shifts = np.append(np.zeros(half), [fm.odd_phase] * len(of_odd))
    if dtype == np.float32:
        cosines = g.Cos(g.Add(phases, shifts.astype(dtype)) if len(of_odd) else phases)
    else:
        cosines = g.Sin(g.Add(phases, shifts + np.pi / 2))
    centres = np.append(np.full(half, term.centre), np.zeros(len(of_odd))).astype(dtype)
    scores = g.Add(
        g.MatMul(g.Sub(cosines, centres), np.vstack([of_cos, of_odd])),
        g.MatMul(g.Sin(phases), np.vstack([of_sin, np.zeros_like(of_odd)])),
    )
    return g.Mul(g.Cast(scores, to=DOUBLE), amplitude)
