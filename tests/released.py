"""Seeded work whose results were recorded from a release, in fixtures/released/COMMIT.

To record a release, install it and run: python tests/released.py FOLDER/kernel
"""

import json
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, stats

import fastfood as ff

# Arithmetic, not a generator, so that the rows are the same under every NumPy.
X = np.sin(np.outer(np.arange(1, 161), [1.1, 2.3, 3.7]) ** 1.5) * [1, 2, 0.5]
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
VALUES = np.column_stack([np.sin(2 * X[:, 0]) + X[:, 1], 100 * X[:, 2] ** 2])
VALUES += 0.1 * np.cos(np.arange(160) ** 2)[:, None]
LABELS = np.array(["low", "middle", "high"])[np.digitize(VALUES[:, 0], [-1, 1])]
NEW = 0.9 * X[:12] + 0.05


def seeded(cls, width, **options):
    return cls(width, random_state=7, **options)


def streamed(model, y, **first):
    model.partial_fit(X[:60], y[:60], **first)
    return model.partial_fit(X[60:], y[60:])


def from_the_command_line():
    from fastfood._cli.main import main

    with tempfile.TemporaryDirectory() as folder:
        FRAME.assign(y=VALUES[:, 0]).to_csv(f"{folder}/d.csv", index=False)
        flags = f"{folder}/d.csv --target y --components 32 --holdout 0 -o {folder}/m"
        assert main(["train", *flags.split()]) == 0
        return ff.load(f"{folder}/m")


C, R, K = ff.FastfoodClassifier, ff.FastfoodRegressor, ff.FastfoodRidge
RECIPES = {
    "map": lambda: ff.matern(3, 9, sigma=[1, 2, 3], seed=7),
    "radial map": lambda: ff.radial(3, 8, ppf=stats.chi.ppf, seed=7),
    "sampler": lambda: seeded(ff.FastfoodSampler, 9, sigma="median").fit(FRAME),
    "classifier": lambda: seeded(C, 64, max_iter=5).fit(FRAME, LABELS),
    "weighted classifier": lambda: seeded(C, 64, max_iter=5, class_weight="balanced").fit(
        X, LABELS, sample_weight=1 + np.arange(160) % 3
    ),
    "stopped classifier": lambda: seeded(C, 64, max_iter=4, early_stopping=True).fit(X, LABELS),
    "streamed classifier": lambda: streamed(seeded(C, 64), LABELS, classes=np.unique(LABELS)),
    "unfitted classifier": lambda: seeded(C, 64, max_iter=5),
    "regressor": lambda: seeded(R, 64, max_iter=5).fit(X, VALUES),
    "huber regressor": lambda: seeded(R, 64, max_iter=5, loss="huber").fit(X, VALUES[:, 0]),
    "stopped regressor": lambda: seeded(R, 64, max_iter=4, early_stopping=True).fit(X, VALUES),
    "streamed regressor": lambda: streamed(seeded(R, 64), VALUES[:, 0]),
    "ridge": lambda: seeded(K, 32, alpha=0.1).fit(FRAME, VALUES),
    "auto ridge": lambda: seeded(K, 32, alpha="auto").fit(X, VALUES),
    "dual ridge": lambda: seeded(K, 256, alpha=0.1).fit(sparse.csr_array(X), VALUES[:, 0]),
    "unsolved ridge": lambda: streamed(seeded(K, 32, alpha=0.1), VALUES[:, 0]),
    "command line": from_the_command_line,
    "kernel classifier": lambda: ff.kernels.KernelSGDClassifier(
        strategy="approximate", n_components=32, random_state=7
    ).fit(X, LABELS),
}

IMAGES = np.sin(np.outer(X[:, 0] + 2, np.arange(144))).reshape(-1, 12, 12, 1)
SINCE_VERSION_4 = {
    "orthogonal map": lambda: ff.rbf_matern(3, 9, t=5, seed=7, method="orthogonal"),
    "custom map": lambda: ff.from_parameters(3, [1, -1, 1, 1], [2, 0, 3, 1], X[:4, 0], X[:4, 1]),
    "rotation": lambda: ff.rotation(3, 2, seed=7),
    "patches": lambda: ff.PatchSampler(None, 8, grid=2, random_state=7).fit(IMAGES),
    "hinge classifier": lambda: seeded(C, 64, max_iter=5, loss="hinge").fit(X, LABELS),
    "young huber stream": lambda: seeded(R, 64, loss="huber").partial_fit(X[:30], VALUES[:30, 0]),
    "learnt ridge": lambda: seeded(K, 32, sigma="learn").fit(X, VALUES),
    "weighted ridge": lambda: seeded(K, 32, alpha=[0.1, 2]).fit(X, VALUES, 1 + X[:, 0] ** 2),
}
KERNELS = ff.kernels.RBF(2.0) * ff.kernels.Polynomial(2) + 3 * ff.kernels.Matern(nu=0.5)
# Results that users may have pickled too, and the numbers that each holds or gives.
OBJECTS = {
    "functions": (lambda: RECIPES["ridge"]().sample_functions(2, 7), lambda f: f(FRAME[:5])),
    "mmd": (lambda: ff.mmd_test(X[:80], X[80:]), tuple),
    "two samples": (lambda: ff.two_sample_test(X[:80], X[80:]), lambda result: result[:2]),
    "kernel": (lambda: KERNELS, lambda kernel: kernel(NEW[:3])),
    "kernel features": (lambda: KERNELS.feature_map(3, 4), lambda f: f.transform(NEW[:2])),
    "explanation": (
        lambda: ff.AutoRegressor(effort="quick", random_state=7).fit(X, VALUES).explain(NEW[:2]),
        lambda explanation: explanation.values,
    ),
}


def results(model):
    if isinstance(model, C) and not hasattr(model, "classes_"):
        model.fit(X, LABELS)
    rows = pd.DataFrame(NEW, columns=FRAME.columns) if hasattr(model, "feature_names_in_") else NEW
    if isinstance(model, ff.PatchSampler):
        rows = IMAGES[:2]
    methods = "transform", "predict_proba", "decision_function", "predict"
    method = next(name for name in methods if hasattr(model, name))
    found = {method: getattr(model, method)(rows)}
    if isinstance(model, K) and not isinstance(model.alpha, str):
        found["std"] = model.predict(rows, return_std=True)[1]
    for name in ("loss_curve_", "validation_scores_", "alpha_", "sigma_"):
        if hasattr(model, name):
            found[name] = getattr(model, name)
    return {name: np.asarray(values).tolist() for name, values in found.items()}


def network(seed):
    import torch

    features = ff.torch.RandomFeatures(ff.rbf(20, 9, sigma=2, seed=seed))
    return torch.nn.Sequential(ff.torch.FastfoodLinear(3, 20, seed=seed), features)


def record(folder):
    import torch

    expected = {}
    for name, recipe in (RECIPES | SINCE_VERSION_4).items():
        model, path = recipe(), folder / name.replace(" ", "-")
        path.with_suffix(".pickle").write_bytes(pickle.dumps(model, 4))
        if name not in ("unfitted classifier", "kernel classifier"):
            ff.save(model, path.with_suffix(".mck"), keep_state=name != "command line")
        expected[name] = results(model)
    for name, (recipe, numbers_of) in OBJECTS.items():
        result = recipe()
        (folder / f"{name.replace(' ', '-')}.pickle").write_bytes(pickle.dumps(result, 4))
        expected[name] = np.asarray(numbers_of(result)).tolist()
    torch.save(network(7).state_dict(), folder / "state_dict.pt")
    torch.save(network(7), folder / "network.pt")
    expected["network"] = network(7)(torch.tensor(NEW).float()).tolist()
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in expected.items())
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
