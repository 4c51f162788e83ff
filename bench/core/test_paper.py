"""The McKernel paper's experiments: MNIST accuracy against the number of expansions.

The kernel is `rbf_matern` with sigma 1 and t 40. The authors' rate of 0.001 applies to features
without the factor sqrt(2 / D), with momentum and a linear decay. Ours has the same decay and no
momentum, so its rate is 0.001 (D / 2) / (1 - momentum).
"""

import numpy as np
import pytest
from scipy.special import softmax

import fastfood as ff
from records import record

SEED, BATCH, EPOCHS, MOMENTUM = 1398239763, 10, 20, 0.4
# Read off the authors' plot of the full split, from logistic regression (0) to 9 expansions.
THEIRS = [92.2, 96.8, 97.5, 97.9, 98.0, 98.1, 98.2, 98.2, 98.3, 98.35]


def logistic_regression(X, y, X_test):
    W, velocity = np.zeros((2, X.shape[1] + 1, 10), "f4")
    X = np.column_stack([X, np.ones(len(X), "f4")])
    rng = np.random.default_rng(SEED)
    targets = np.eye(10, dtype="f4")[y]
    batches = [
        b for _ in range(EPOCHS) for b in np.array_split(rng.permutation(len(X)), len(X) // BATCH)
    ]
    for step, batch in enumerate(batches):
        gradient = X[batch].T @ (softmax(X[batch] @ W, axis=1) - targets[batch])
        velocity = MOMENTUM * velocity - 0.01 * (1 - step / len(batches)) * gradient
        W += velocity
    return (X_test @ W[:-1] + W[-1]).argmax(axis=1)


def kernel_expansion(X, y, X_test, expansions):
    width = 2048 * expansions
    # The paper's features lack the factor sqrt(2 / width), and a momentum m acts over many steps as
    # a rate that is 1 / (1 - m) times larger.
    rate = 0.001 * width / 2 / (1 - MOMENTUM)
    model = ff.FastfoodClassifier(
        width,
        kernel="rbf_matern",
        sigma=1.0,
        t=40,
        alpha=0,
        learning_rate=rate,
        batch_size=BATCH,
        max_iter=EPOCHS,
        random_state=SEED,
        threads=2,
    )
    return model.fit(X, y).predict(X_test)


@pytest.mark.parametrize("expansions", range(10))
@pytest.mark.parametrize(("n_train", "n_test"), [(60000, 10000), (32768, 8192)])
def test_accuracy(mnist, n_train, n_test, expansions):
    X, X_test, y, y_test = mnist
    data = X[:n_train], y[:n_train], X_test[:n_test]
    predicted = kernel_expansion(*data, expansions) if expansions else logistic_regression(*data)
    accuracy = 100 * np.mean(predicted == y_test[:n_test])
    record(f"paper_{n_train}", expansions, ours=accuracy, theirs=THEIRS[expansions])
    assert accuracy > THEIRS[expansions] - (0.3 if n_train == 60000 else 1.5)
