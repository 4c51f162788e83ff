"""Runs timed jobs for another process, with whichever `fastfood` comes first on the path.

It reads one line of Python at a time, and answers with its value as JSON.
"""

import json
import sys

import numpy as np
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that the limit below reaches it)
from sklearn.metrics import log_loss
from threadpoolctl import threadpool_limits

import fastfood as ff

rng = np.random.default_rng(0)
state = {}


def classify(method, seed):
    model = ff.FastfoodClassifier(method=method, random_state=seed, threads=1)
    state["model"] = model.fit(state["X"], state["y"])


def scores():
    probabilities = state["model"].predict_proba(state["X_test"])
    accuracy = 100 * np.mean(probabilities.argmax(axis=1) == state["y_test"])
    return accuracy, log_loss(state["y_test"], probabilities)


def prepare_prediction(method, n_outputs):
    X = state["X"] = rng.standard_normal((4096, 1024), np.float32)
    model = ff.FastfoodRegressor(16384, method=method, max_iter=1, threads=1)
    state["model"] = model.fit(X[:500], X[:500, :n_outputs])


def prepare_map(method):
    state["X"] = rng.standard_normal((4096, 1024), np.float32)
    state["map"] = ff.rbf(1024, 8192, sigma=32, method=method)
    state["out"] = np.ones((4096, 8192), np.float32)


def prepare_ridge():
    X = state["X"] = rng.standard_normal((30000, 20), np.float32)
    state["y"] = np.sin(X[:, 0]) + X[:, 1] ** 2 + 0.1 * rng.normal(size=len(X))


if __name__ == "__main__":
    with threadpool_limits(1):
        for line in sys.stdin:
            print(json.dumps(eval(line), default=lambda _: None), flush=True)
