"""Automatic models as a release stored them, in fixtures/released/COMMIT, and what they predicted.

Later releases fit other models from the same seed, so only the stored ones are compared.
To record a release, install it and run: python tests/released_auto.py FOLDER
"""

import json
import pickle
import sys
import tempfile
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import fastfood as ff
from released import IMAGES, LABELS, VALUES, X

ROWS = np.arange(len(X))
TABLE = pd.DataFrame(
    {
        "size": X[:, 0],
        "weight": np.where(ROWS % 7 == 0, np.nan, X[:, 1]),
        "shop": np.array(["north", "South", "east", None], object)[ROWS % 4],
        "street": [f"street {row % 3 if row % 2 else row}" for row in ROWS],
        "when": pd.date_range("2024-03-01", periods=len(X), freq="7h", tz="Europe/Berlin"),
        "stamp": [f"2024-05-{1 + row % 28:02}T{row % 24:02}:30:00+09:00" for row in ROWS],
        "note": [f"a remark on row {row}" for row in ROWS],
    }
)
TARGET = VALUES[:, 0] + (ROWS % 4 == 1) + np.cos(2 * np.pi * 7 * ROWS / 24) + ROWS % 24 / 12
NEW_TABLE = TABLE[:12].assign(size=0.9 * X[:12, 0], shop=["north", "west", None] * 4)
SIGNALS = np.sin(np.outer(0.3 + 0.4 * (ROWS % 2), np.arange(24)) + X[:, :1])[:, :, None]
WIDE = np.sin(X @ np.cos(np.outer([1, 2, 3], np.arange(130))))
WITH_MISSING = np.where(WIDE > 0.99, np.nan, WIDE)
QUICK = {"effort": "quick", "random_state": 7}


def from_the_command_line(*flags):
    from fastfood._cli.main import main

    with tempfile.TemporaryDirectory() as folder:
        TABLE.assign(y=TARGET).to_csv(f"{folder}/d.csv", index=False)
        assert main(["train", f"{folder}/d.csv", "--target", "y", "-o", f"{folder}/m", *flags]) == 0
        return ff.load(f"{folder}/m")


# How each was made, and the rows that it predicts on.
RECIPES = {
    "array": (lambda: ff.AutoRegressor(**QUICK).fit(X, VALUES), 0.9 * X[:12]),
    "frame": (lambda: ff.AutoRegressor(**QUICK).fit(TABLE, TARGET), NEW_TABLE),
    "classes": (lambda: ff.AutoClassifier(**QUICK).fit(TABLE, LABELS), NEW_TABLE),
    "signals": (lambda: ff.AutoClassifier(**QUICK).fit(SIGNALS, ROWS % 2), 0.9 * SIGNALS[:12]),
    "file": (lambda: from_the_command_line("--effort", "quick"), NEW_TABLE),
    "file-ridge": (lambda: from_the_command_line("--components", "32"), NEW_TABLE),
}
SINCE_VERSION_3 = {
    "product": (lambda: ff.AutoRegressor(**QUICK).fit(TABLE, np.exp(TARGET)), NEW_TABLE),
    "ordered": (lambda: ff.AutoRegressor(**QUICK).fit(TABLE, TARGET, order="when"), NEW_TABLE),
    "labels": (lambda: ff.AutoClassifier(**QUICK).fit(X, (X > 0).astype(int)), 0.9 * X[:12]),
    "repeats": (lambda: ff.AutoClassifier(**QUICK).fit(X[ROWS % 70], ROWS % 70 % 3), X[:12]),
    "wide": (lambda: ff.AutoRegressor(**QUICK).fit(WIDE, np.sin(TARGET)), 0.9 * WIDE[:12]),
    "wide-gaps": (lambda: ff.AutoRegressor(**QUICK).fit(WITH_MISSING, TARGET), WITH_MISSING[:12]),
}
COUNTS = np.floor(np.exp(X[:, 0] + X[:, 1] / 2))
WORDS = sparse.csr_array(np.cos(np.outer(ROWS + 1, np.arange(300)) ** 1.5) > 0.99, dtype=float)
UNEQUAL = [signal[: 16 + row % 8] for row, signal in enumerate(SIGNALS)]


def regressor(rows, y, **options):
    return lambda: ff.AutoRegressor(**QUICK, **options).fit(rows, y), rows[:12]


SINCE_VERSION_4 = {
    "poisson": regressor(X, COUNTS, loss="poisson"),
    "tweedie": regressor(TABLE, COUNTS, loss="tweedie", power=1.3),
    "quantile": regressor(X, TARGET, loss="quantile", quantile=0.8),
    "monotone": regressor(TABLE, TARGET, loss="huber", monotonic_cst={"size": 1}),
    "sparse": regressor(WORDS, TARGET),
    "unequal": regressor(UNEQUAL, TARGET),
    "images": (lambda: ff.AutoClassifier(**QUICK).fit(IMAGES, LABELS), IMAGES[:12]),
    "file-sgd": (lambda: from_the_command_line("--components", "32", "--epochs", "3"), NEW_TABLE),
    "detector": (lambda: ff.NoveltyDetector(0.05, random_state=7).fit(TABLE), NEW_TABLE),
}


def results(model, rows, version=3):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the unseen shop
        found = {"outputs": getattr(model, "predict_proba", model.predict)(rows)}
        if isinstance(model, ff.NoveltyDetector):
            found |= {"scores": model.score_samples(rows), "pvalues": model.pvalues(rows)}
        if isinstance(model, ff.AutoRegressor):
            found["interval"] = model.predict_interval(rows)
        if version >= 3 and hasattr(model, "summary"):
            with suppress(ValueError):  # not every model can give these
                found["effects"] = model.explain(rows).values
            with suppress(ValueError, AttributeError):
                found["sets"] = model.predict_set(rows).astype(int)
    if hasattr(model, "summary"):
        found["importances"] = model.feature_importances_
    return {name: values.tolist() for name, values in found.items()}


def record(folder):
    from fastfood._tabular.auto.selection import efforts
    from fastfood._tabular.auto.uncertainty import calibration
    from fastfood._tabular.novelty import fit as detector

    # Narrow models keep the fixtures small.
    calibration._LEVERAGE_FEATURES = 16
    detector._WIDTH = 64
    narrow = {"ridge_width": 64, "n_pooled": 256, "wide_width": 1024, "held_rows": 30}
    narrow |= {"n_recipes": 1, "second_work": 1, "n_projected": 64}
    efforts.EFFORTS["quick"] = replace(efforts.EFFORTS["quick"], **narrow)
    expected = {}
    for name, (recipe, rows) in (RECIPES | SINCE_VERSION_3 | SINCE_VERSION_4).items():
        model = recipe()
        ff.save(model, folder / f"{name}.mck")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, 4))
        expected[name] = results(model, rows)
        if hasattr(model, "summary"):
            expected[name]["summary"] = model.summary()
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in expected.items())
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
