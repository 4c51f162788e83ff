"""Serving and explaining raw rows on one thread, and intervals, beside CatBoost."""

import ctypes
import statistics
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastfood as ff
from fastfood._binding.library import ffi, lib
from fastfood._binding.models import load_model
from fastfood._tabular.auto import fit
from raw_tables import catboost_features, catboost_model, our_model
from records import ROOT, judge_all

catboost = pytest.importorskip("catboost")
pytestmark = pytest.mark.filterwarnings("ignore:X.*missing values")
N_ROWS = 300  # that are served one at a time

LOOP = """
#include <mckernel.h>
typedef mck_status predictor(const mck_model *, const mck_cell *, size_t, double *, unsigned);
int each_row(predictor *predict, const mck_model *model, const mck_cell *cells, size_t n_rows,
             size_t width, double *out) {
    for (size_t row = 0; row < n_rows; row++)
        if (predict(model, cells + row * width, 1, out + 2 * row, 1)) return 1;
    return 0;
}
"""


def rows_from_c(model, rows, folder):
    """Return a function that has a C loop predict each row from text cells, and its results."""
    ff.save(model, folder / "m")
    (folder / "loop.c").write_text(LOOP)
    include = (Path(ff.build_info()["library"]).parent, ROOT / "libmckernel/include")
    command = [
        "cc",
        "-O2",
        "-shared",
        "-fPIC",
        *(f"-I{path}" for path in include),
        "loop.c",
        "-o",
        "loop.so",
    ]
    subprocess.run(command, cwd=folder, check=True)
    native, out = load_model(str(folder / "m")), np.zeros((len(rows), 2))
    count = lib.mck_model_n_columns(native.handle)
    names = [ffi.string(lib.mck_model_column(native.handle, j)).decode() for j in range(count)]
    texts = [
        ffi.new("char[]", str(cell).encode()) for cell in rows[names].astype(object).to_numpy().flat
    ]
    cells = ffi.new("mck_cell[]", [(text,) for text in texts])
    loop = ctypes.CDLL(folder / "loop.so")

    def run(alive=(texts, native)):
        pointers = lib.mck_model_predict_cells, native.handle, cells
        numbers = [
            *(int(ffi.cast("uintptr_t", p)) for p in pointers),
            len(rows),
            count,
            out.ctypes.data,
        ]
        assert not loop.each_row(*map(ctypes.c_size_t, numbers))

    return run, out


@pytest.mark.headline
@pytest.mark.parametrize("name", ["bank_marketing", "king_county"])
def test_serving(name, raw_tables, compare, tmp_path):
    table, (features, categories) = raw_tables[name], catboost_features(raw_tables[name])
    ours, peer = our_model(table, "normal"), catboost_model(table, categories)
    table.error_of(ours, table.features), table.error_of(peer, features)
    ours.set_params(threads=1)
    X, theirs = table.features[-10_000:], features[-10_000:]
    records = X[:N_ROWS].to_dict("records")
    lists = theirs[:N_ROWS].astype(object).to_numpy().tolist()
    from_c, found = rows_from_c(ours, X[:N_ROWS], tmp_path)
    pool = catboost.Pool(theirs[:500], cat_features=categories)
    timings = compare(
        from_c,
        rounds=5,
        lists=lambda: [peer.predict(row, thread_count=1) for row in lists],
        dicts=lambda: [ours.predict(record) for record in records],
        their_shap=lambda: peer.get_feature_importance(pool, type="ShapValues", thread_count=1),
        our_shap=lambda: ours.explain(X[:500]),
    )
    expected = (
        ours.predict_proba(X[:N_ROWS])[:, 0] if table.classifies else ours.predict(X[:N_ROWS])
    )
    assert np.allclose(found[:, 0], expected)
    cases = [
        ("one raw row from C", "lists", "ours", 30, 1e6 / N_ROWS, "µs"),
        ("one dict in Python", "lists", "dicts", 5, 1e6 / N_ROWS, "µs"),
        ("explaining 500 rows", "their_shap", "our_shap", 3, 1e3, "ms"),
    ]
    judge_all(
        "serving",
        *(
            (
                f"{name}: {case}",
                timings.ratio(slower, own),
                f">= {least}x",
                f"{factor * timings.median(own):.3g} {unit}",
            )
            for case, slower, own, least, factor, unit in cases
        ),
    )


def interval_score(low, high, y):
    """Gneiting and Raftery's, for 90%."""
    return np.mean(high - low + 20 * (np.maximum(low - y, 0) + np.maximum(y - high, 0)))


def catboost_intervals(table):
    """Conformalised quantile regression (Romano et al.), calibrated on a fifth of the rows."""
    features, categories = catboost_features(table)
    end, y = table.n_training, table.targets
    cut, bounds = end * 4 // 5, []
    for level in (0.05, 0.95):
        model = catboost_model(table, categories).set_params(
            loss_function=f"Quantile:alpha={level}"
        )
        bounds.append(model.fit(features[:cut], y[:cut]).predict(features))
    low, high = bounds
    excess = np.maximum(low - y, y - high)[cut:end]
    margin = np.quantile(excess, 0.9 * (1 + 1 / len(excess)), method="higher")
    return low[end:] - margin, high[end:] + margin


def test_intervals(raw_tables):
    ratios, thirds, levels = [], {}, {}
    for name, table in raw_tables.items():
        if table.classifies:
            continue
        model = our_model(table, "normal")
        X = table.features[table.n_training :]
        y = table.targets[table.n_training :]
        table.error_of(model, table.features)
        low, high = model.predict_interval(X).T
        ratios.append(interval_score(low, high, y) / interval_score(*catboost_intervals(table), y))
        covered = pd.Series(100.0 * ((low <= y) & (y <= high)), X.index)
        by_third = covered.groupby(pd.qcut(model.predict(X), 3, labels=False)).mean()
        thirds |= {f"{name}, third {k + 1}": share for k, share in by_third.items()}
        for column in X.select_dtypes(exclude="number"):
            found = covered.groupby(X[column], observed=True).agg(["mean", "size"])
            levels |= {
                f"{name}, {k}": share for k, share in found["mean"][found["size"] >= 300].items()
            }
    figures = [
        (
            "interval score over CatBoost's",
            statistics.geometric_mean(ratios),
            "<= 1x",
            f"at worst {max(ratios):.2f}",
        )
    ]
    for what, shares in (("a third of the predictions", thirds), ("a category", levels)):
        for word, pick, target in (("least", min, ">= 85%"), ("greatest", max, "<= 95%")):
            figures.append(
                (
                    f"{word} coverage in {what}",
                    pick(shares.values()),
                    target,
                    pick(shares, key=shares.get),
                )
            )
    judge_all("intervals", *figures)


def test_what_calibrating_and_describing_add(raw_tables, monkeypatch):
    """The time of those two stages and of the search for near twins, over that of the rest."""
    starts, shares, find_twins = {}, [], fit.twins.has_near_twins

    def stage(name):
        starts[name] = time.perf_counter()
        return lambda count: None

    def timed_twins(*arguments):
        stage("twins")
        found = find_twins(*arguments)
        stage("after twins")
        return found

    monkeypatch.setattr(fit, "stages", contextmanager(lambda verbose: (yield stage)))
    monkeypatch.setattr(fit.twins, "has_near_twins", timed_twins)
    for table in raw_tables.values():
        stage("start")
        our_model(table, "normal").fit(
            table.features[: table.n_training], table.targets[: table.n_training]
        )
        stage("end")
        added = starts["end"] - starts["calibrating"] + starts["after twins"] - starts["twins"]
        shares.append(added / (starts["end"] - starts["start"] - added))
    note = f"at most {max(shares):.2f}"
    judge_all(
        "intervals",
        (
            "time that they and the explanations add to a fit",
            statistics.mean(shares),
            "<= 0.2x",
            note,
        ),
    )
