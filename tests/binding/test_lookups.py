"""The C pieces of a table's model, against mmh3, pandas and dense matrices."""

import re
from dataclasses import replace

import mmh3
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from fastfood import _binding
from fastfood._binding import TILE, tables
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows

pytestmark = pytest.mark.every_isa


def expected_hashes(text):
    """As docs/format.md specifies them."""
    words = re.findall(rb"[a-z0-9\x80-\xff]+", text.encode()[:4096].lower())
    tokens = []
    for place, word in enumerate(words):
        tokens += [word, b" ".join(words[place - 1 : place + 1])] if place else [word]
    spaced = (b" " + b"".join(word + b" " for word in words))[:256]
    grams = [spaced[start : start + 4] for start in range(len(spaced) - 3)]
    return [mmh3.hash(t, 0, False) for t in tokens] + [mmh3.hash(g, 1, False) for g in grams]


def test_words_and_n_grams_are_hashed_as_specified():
    texts = ["", "!?", "a", "Ab", "The QUICK, brown fox!", "größe 東京", "x y " * 3000, "z" * 5000]
    hashes, starts = _binding.PackedTexts(texts).hashes()
    for text, own in zip(texts, np.split(hashes, starts[1:-1]), strict=True):
        assert own.tolist() == expected_hashes(text)


def test_quantities():
    cases = {"1248 CC": 1248, "1,248.5 kg": 1248.5, "-3,5 m": -3.5, "> $20k": 20e3, "7.": 7}
    cases |= {"45:12": 2712, "1:02:03.5": 3723.5, "12 500 km": 12500, "\u20ac1.20M": 1.2e6}
    cases |= {"": np.nan, "about 5": np.nan, "-": np.nan}
    assert_array_equal(_binding.quantities(list(cases), ".")[:, 0], list(cases.values()))
    pairs = _binding.quantities(["120/80", "5 ft 11 in", "1.500 x 2,5", "3 kg"], ",")
    assert_array_equal(pairs, [[120, 80], [5, 11], [1500, 2.5], [3, np.nan]])


def test_the_calendar_is_pandas_s(rng):
    seconds = np.append(rng.integers(-9e9, 9e9, 5000), [0, 951782400, 4107542399])
    moments = pd.to_datetime(seconds, unit="s")
    as_in_a_leap_year = moments.day_of_year + (~moments.is_leap_year & (moments.month > 2))
    parts = [as_in_a_leap_year - 1, moments.day - 1, moments.day_of_week, seconds % 86400 / 3600]
    assert_allclose(_binding.calendar(seconds / 86400), np.transpose(parts))
    assert np.isnan(_binding.calendar(np.array([np.nan, 1e300]))).all()


def test_sparse_products(rng):
    starts = np.append(0, rng.integers(9, size=50).cumsum())
    index = rng.integers(30, size=starts[-1])
    dense = sparse.csr_array((np.ones(len(index)), index, starts), (50, 30)).toarray()
    ours = _binding.SparseRows(index, starts, 30)
    table, values = (rng.normal(size=(count, 24)).astype("f4") for count in (30, 50))
    assert_allclose(ours.times(table), dense @ table, atol=1e-5)
    assert_allclose(ours.transposed_times(values), dense.T @ values, atol=1e-5)


FEATURES = [
    _binding.TableFeature(0, np.array([-1.0, 0, 0.5, 2]), True),
    _binding.TableFeature(1, np.array([0.0, 2]), False),
]
FIRST_BINS = np.array([0, 5, 9])


def coded_rows(rng, count):
    X = np.column_stack([rng.normal(size=count), rng.integers(-1, 3, count)])
    return np.where(rng.random(X.shape) < 0.1, np.nan, X)


def bin_matrix(X):
    """Hat functions over the knots and a missing flag; then levels, others and a missing flag."""
    number, level = X.T
    hats = [np.nan_to_num(np.interp(number, FEATURES[0].knots, peak)) for peak in np.eye(4)]
    is_other = ~np.isin(level, [0, 2]) & ~np.isnan(level)
    levels = [level == 0, level == 2, is_other, np.isnan(level)]
    return np.column_stack([*hats, np.isnan(number), *levels])


def positions(X):
    found = [_binding.locate(X[:, f.input], f.knots, f.is_ordered) for f in FEATURES]
    return _binding.Positions(np.column_stack(found), FIRST_BINS, 1)


def test_the_products_of_the_additive_part(rng):
    X = coded_rows(rng, 700)
    A, rows, weights = bin_matrix(X), positions(X), rng.random(700)
    effects, values = rng.normal(size=(9, 3)), rng.normal(size=(700, 3))
    assert_allclose(np.triu(rows.gram(weights)), np.triu(A.T * weights @ A), atol=1e-4)
    assert_allclose(rows.times(effects), A @ effects, atol=1e-5)
    assert_allclose(rows.transposed_times(values), A.T @ values, atol=1e-4)


def fourier_of(A, phases):
    """Of shape (rows, tiles, 2 TILE)."""
    Z = np.einsum("rs,tsw->rtw", A, phases)
    return np.concatenate([np.cos(Z), np.sin(Z)], axis=2)


@pytest.mark.parametrize("phase_bytes", [1, 2])
def test_a_stored_table_gives_the_formula(phase_bytes, monkeypatch, rng):
    monkeypatch.setattr(tables, "_MAX_FINE_PHASES", 0 if phase_bytes == 1 else 10**6)
    greatest = 2 ** (8 * phase_bytes - 1) - 1
    phases = rng.integers(-greatest, greatest, (3, 9, TILE)) * 3.0 / greatest
    phases[:, :, 0] = 3  # so that the others are stored exactly
    columns = [_binding.ColumnSpec(), _binding.ColumnSpec("category", ["a", "b", "c"])]
    table = replace(
        _binding.Table.untrained(columns, [], FEATURES, 2),
        effects=rng.normal(size=(9, 2)),
        phases=phases,
        weights=rng.normal(size=(2, 3, 2 * TILE)),
    )
    X, data = coded_rows(rng, 150), table.model().encode()
    A = bin_matrix(X)
    expected = A @ table.effects + np.einsum("rtw,ktw->rk", fourier_of(A, phases), table.weights)
    assert data[8] == 3
    assert_allclose(outputs_of(_binding.decode_model(data), Rows(X), 0), expected, atol=2e-4)


def test_a_step_of_the_fourier_model_follows_the_gradient(rng):
    X, Y = coded_rows(rng, 90), rng.normal(size=(90, 2))
    A, start = bin_matrix(X), rng.normal(size=(2, 9, TILE)).astype("f4")
    shares = np.array([0.1, 0.3, 0.4, 0.2, 0, 0.25, 0.25, 0.4, 0.1])
    line = np.array([-1.5, -0.5, 0, 1.5, 0, 0, 0, 0, 0])
    variance = np.array([0, 0.5, 1, 2, 0.7, 1, 2, 3, 4])
    prior = {"is_ordered": np.array([True, False]), "feature_rates": np.array([2.0, 3])}
    prior |= {"shares": shares, "line": line, "variance": variance}
    loss = _binding.NativeLoss("MCK_SQUARED")
    fourier = _binding.FourierModel(start, np.zeros(2), loss, prior, relative_phase_rate=0.5)
    W = fourier.weights[...] = rng.normal(size=fourier.weights.shape).astype("f4")

    F = fourier_of(A, start) / np.sqrt(2 * TILE)
    scores = np.einsum("rtw,ktw->rk", F, W)
    assert_allclose(fourier.scores(positions(X)), scores, atol=1e-5)
    dF = np.einsum("rk,ktw->rtw", scores - Y, W)
    dZ = dF[..., TILE:] * F[..., :TILE] - dF[..., :TILE] * F[..., TILE:]
    gradient = np.einsum("rs,rtw->tsw", A, dZ)

    # The functions over the bins that the parameters multiply: rises and levels, all centred.
    rises, levels = np.zeros((9, 5)), np.zeros((9, 4))
    rises[:4, :4], rises[4, 4], levels[5:] = np.tri(4), 1, np.eye(4)
    rises[:4] -= shares[:4] @ rises[:4]
    levels[5:] -= shares[5:] @ levels[5:]
    blocks = [
        (line[:, None], 1),
        (rises * variance[:5] ** 0.5, 2),
        (levels * variance[5:] ** 0.5, 3),
    ]
    expected = start.astype(float)
    for basis, pace in blocks:  # the first step of RMSProp has unit length in each block
        own = basis.T @ gradient
        expected -= 0.01 * 0.5 * pace * basis @ (own / np.linalg.norm(own, axis=1, keepdims=True))

    settings = {"batch_size": 90, "first_rate": 0.01, "last_rate": 0.01}
    fourier.train(positions(X), Y, None, None, np.arange(90), **settings)
    assert np.quantile(abs(fourier.phases - expected), 0.99) < 1e-5
    moved = W - 0.01 * np.sign(np.einsum("rk,rtw->ktw", scores - Y, F))
    assert_allclose(fourier.weights, moved, atol=1e-5)
