"""two_sample_test and fastfood compare."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.metrics.pairwise import rbf_kernel

import fastfood as ff
from fastfood._support.arrays import Rows
from fastfood._support.summary import summarise
from fastfood._two_samples.neighbours import Cells

NULLS = {
    "ties": lambda rng, n: rng.integers(2, size=(n, 2)),
    "constant": lambda rng, n: np.column_stack([np.ones(n), rng.normal(size=n)]),
    "heavy tails": lambda rng, n: rng.standard_cauchy((n, 3)),
}


@pytest.mark.parametrize("name", NULLS)
def test_the_level_holds(name, rng):
    draw = NULLS[name]
    results = [
        ff.two_sample_test(draw(rng, 20), draw(rng, 30), n_permutations=19, seed=seed)
        for seed in range(600)
    ]
    for pvalues in ([r.pvalue for r in results], [min(r.columns.values()) for r in results]):
        assert 0.11 < np.mean(np.array(pvalues) <= 0.2) < 0.255  # 3 standard errors are 0.049


def test_the_level_holds_for_5_rows_against_5000(rng):
    pvalues = [
        ff.two_sample_test(rng.normal(size=5), rng.normal(size=5000), n_permutations=19).pvalue
        for _ in range(40)
    ]
    assert 0.38 < np.mean(pvalues) < 0.67


def blobs(rng, correlation):
    noise = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 1000)
    return 10 * rng.integers(3, size=(1000, 2)) + noise


def test_it_finds_what_one_bandwidth_misses(rng):
    ages = [np.column_stack([rng.normal(a, 10, 300), rng.lognormal(10, 1, 300)]) for a in (40, 45)]
    result = ff.two_sample_test(*ages)
    assert result.pvalue < 0.01 and result.columns[0] < 0.01 < 0.05 < result.columns[1]
    smooth, comb = rng.normal(size=(2, 1000))
    assert ff.two_sample_test(smooth, comb.round(1)).pvalue < 0.01
    assert ff.two_sample_test(smooth, smooth).pvalue > 0.9
    assert ff.two_sample_test(np.ones(9), np.ones(5))[1:] == (1.0, {0: 1.0})


def test_axes_threads_and_bad_input(rng):
    X, Y = rng.normal(size=(2, 700, 3, 4))
    Y[:, 1, 2] += 1
    result = ff.two_sample_test(X, Y, n_permutations=99, threads=1)
    assert [column for column, p in result.columns.items() if p < 0.05] == [6]
    assert result == ff.two_sample_test(X.reshape(700, -1), Y, n_permutations=99, threads=3)
    for other, message in ((Y[:, 0], "columns"), (Y[:1], "2 rows"), (Y.swapaxes(1, 2), "shape")):
        with pytest.raises(ValueError, match=message):
            ff.two_sample_test(X, other)


def table(rng, count, is_missing=0.05, odds=(0.5, 0.5)):
    size = np.where(rng.random(count) < is_missing, np.nan, rng.normal(size=count))
    day = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(99, size=count), "D")
    kind = rng.choice(["$a$", "b"], count, p=odds)
    return pd.DataFrame({"n": np.arange(count), "size": size, "kind": kind, "day": day})


def test_frames_and_files(rng, cli):
    a, b = table(rng, 300), table(rng, 500, 0.25, (0.2, 0.8)).iloc[:, ::-1].assign(new=1.5)
    with pytest.warns(UserWarning, match="only Y has the column.*'new'.*'n' only count"):
        result = ff.two_sample_test(a, b)
        assert result == ff.two_sample_test(pl.from_pandas(a), pl.from_pandas(b))
    assert {name: p < 0.05 for name, p in result.columns.items()} == {
        "size": 1,
        "kind": 1,
        "day": 0,
    }
    a.to_csv("a.csv", index=False), b.to_parquet("b")
    report = json.loads(cli("compare a.csv b --json --fail-below 0.01 --plot p.svg", status=3))
    assert report["columns"] == result.columns and "only b has" in cli.err
    assert "kind: p = 0.001" in Path("p.svg").read_text("utf-8")
    assert "no difference found" in cli("compare a.csv a.csv --fail-below 0.01")
    cli("compare a.csv b --fail-below 0.0001", status=1)


def test_a_difference_in_the_joint_distribution_alone(rng, cli):
    np.save("a.npy", blobs(rng, 0)), np.save("b.npy", blobs(rng, 0.7))
    assert "only in their joint distribution" in cli("compare a.npy b.npy")


def test_cells_give_the_exact_statistic_of_a_narrow_kernel(rng):
    points = rng.normal(size=(1200, 2)) + 40 * rng.permutation(np.arange(1200) % 4)[:, None]
    samples = Rows(points[:500]), Rows(points[500:])
    cells = Cells(samples, summarise(Rows(points), 0), 0)
    assert cells.beat_features(np.array([0.1, 10]), 256).tolist() == [True, False]
    dealt = np.float32([rng.permutation(cells.is_first) for _ in range(9)])
    ours = sum(cells.statistics(m, dealt[:, m].copy(), np.array([0.1])) for m in cells.members)[0]
    kernel = rbf_kernel(cells.rows / points.std(axis=0), gamma=50)
    exact = np.einsum("ij,ij->i", (dealt - 5 / 12) @ kernel, dealt - 5 / 12)
    assert np.corrcoef(ours, exact)[0, 1] > 0.99999


def test_the_level_holds_when_cells_divide_ties(rng):
    draws = rng.integers(2, size=(30, 2, 600, 2))
    pvalues = [ff.two_sample_test(*pair, n_permutations=19).pvalue for pair in draws]
    assert 0.36 < np.mean(pvalues) < 0.69
