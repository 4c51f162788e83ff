"""`fastfood demo` trains on example data, to show the product with no files of the user's."""

import math
import sys
import time
import warnings
from argparse import Namespace
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from fastfood._binding import build_info
from fastfood._cli import plots
from fastfood._cli.report import Report
from fastfood._estimators.classifier import FastfoodClassifier
from fastfood._tabular.auto.estimators import AutoClassifier
from fastfood._tabular.readers.binary.mnist import load_mnist
from fastfood.kernels import RBF, Kernel, KernelSGDClassifier
from fastfood.kernels._classifier import STRATEGIES
from fastfood.kernels._taylor import TaylorRBF


def run(args: Namespace) -> Report:
    if args.problem == "smiley":
        if args.data:
            raise ValueError("--data goes with the digits demo")
        return _smiley(args.plot)
    if args.plot:
        raise ValueError("--plot goes with the smiley demo")
    report = _digits(args.data, args.threads)
    if args.problem is None and not args.data:
        report |= _spirals(args.threads)
    return report


def _timed(name: str, model: Any, split: list[np.ndarray]) -> Report:
    X_train, X_test, y_train, y_test = split
    started = time.perf_counter()
    accuracy = float(model.fit(X_train, y_train).score(X_test, y_test))
    return {"model": name, "accuracy": accuracy, "seconds": time.perf_counter() - started}


def _digits(folder: str | None, threads: int | None) -> Report:
    if folder:
        split = load_mnist(folder)
    else:
        X, y = load_digits(return_X_y=True)
        split = train_test_split(X / 16, y, random_state=0, stratify=y)
    ours = FastfoodClassifier(random_state=0, threads=threads, verbose=sys.stderr.isatty())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        models = {"FastfoodClassifier": ours, "LogisticRegression": LogisticRegression()}
        results = [_timed(name, model, split) for name, model in models.items()]
    if folder:
        side = math.isqrt(split[0].shape[1])
        patches = AutoClassifier(
            shape=(side, side, 1), random_state=0, threads=threads, verbose=sys.stderr.isatty()
        )
        results.append(_timed("AutoClassifier, on patches", patches, split))
    return {
        "data": "MNIST" if folder else "scikit-learn's digits",
        "training_rows": len(split[0]),
        "test_rows": len(split[1]),
        "isa": build_info()["isa"],
        "results": results,
    }


def spiral_points(count: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return points on two arms that wind round each other twice, and the arm of each."""
    arms, turns = generator.integers(2, size=count), generator.uniform(0.15, 2, count)
    points = turns / 2 * np.exp(2j * np.pi * (turns + arms / 2))
    return np.column_stack([points.real, points.imag]) + generator.normal(0, 0.03, (count, 2)), arms


def _spirals(threads: int | None) -> Report:
    split = train_test_split(*spiral_points(2000, np.random.default_rng(0)), random_state=0)
    models = {
        "AutoClassifier": AutoClassifier(effort="quick", random_state=0, threads=threads),
        "LogisticRegression": LogisticRegression(),
    }
    results = [_timed(name, model, split) for name, model in models.items()]
    grid = np.stack(np.meshgrid(np.linspace(-1, 1, 36), np.linspace(1, -1, 18)), -1).reshape(-1, 2)
    pictures = [
        [f"{result['model']}: {result['accuracy']:.0%}".ljust(36)]
        + ["".join(line) for line in np.where(model.predict(grid), "#", ".").reshape(18, 36)]
        for result, model in zip(results, models.values(), strict=True)
    ]
    lines = ["   ".join(pair).rstrip() for pair in zip(*pictures, strict=True)]
    title = "And two spirals, which no line can separate. What each model predicts:"
    return {"summary": "\n".join([title, "", *lines])}


def smiley_points(count: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return uniform points of the unit square, labelled -1 in the eyes and mouth, else 1."""
    X = generator.random((count, 2))

    def distance(*centre: float) -> np.ndarray:
        return np.linalg.norm(X - centre, axis=1)

    eyes = np.minimum(distance(0.25, 0.75), distance(0.75, 0.75)) < 0.15
    mouth = (X[:, 1] < 0.4) & (distance(0.5, 0.6) < 0.5) & (distance(0.5, 0.55) > 0.3)
    return X, np.where(eyes | mouth, -1, 1)


def _smiley(plot: str | None) -> Report:
    if plot:
        plots.check(plot, [])
    generator, gamma = np.random.default_rng(0), 100.0
    (X, y) = smiley_points(1024, generator)
    (X_fresh, y_fresh) = smiley_points(4096, generator)
    # The Gaussian's exact feature map is infinite, but on the unit square its series can be cut
    # where the rest is below rounding error.
    sigma = (2 * gamma) ** -0.5
    kernels: dict[str, Kernel] = dict.fromkeys(STRATEGIES, RBF(sigma))
    kernels["features"] = kernels["cached_features"] = TaylorRBF(sigma, centre=0.5, terms=115)
    models = {
        name: KernelSGDClassifier(kernel, name, learning_rate=0.1, max_iter=20, random_state=0)
        for name, kernel in kernels.items()
    }
    results = [_timed(name, model, [X, X_fresh, y, y_fresh]) for name, model in models.items()]
    if plot:
        plots.boundary(models["gram"].decision_function, X, y, plot)
    return {"training_rows": len(X), "test_rows": len(X_fresh), "gamma": gamma, "results": results}
