"""C trains by the slopes of its own losses. They must be the gradients of Python's objectives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastfood._data.batch import Batch
from fastfood._losses import LOSSES, LossOptions
from fastfood._losses.classification import CLASS_LOSSES
from fastfood._losses.squared_error import FixedHuber, SquaredErrorByLogLink
from fastfood._support.arrays import Rows

N_ROWS = 200


def assert_same_gradient(objective, targets, rng):
    scores = rng.normal(size=(N_ROWS, objective.n_outputs))

    def loss_and_gradient(scores):
        return objective.loss_and_gradient(scores, targets, np.ones(N_ROWS))

    gradient = loss_and_gradient(scores)[1]
    assert_allclose(objective.native_loss.slopes(scores, targets), gradient, atol=1e-12)
    step = 1e-7 * rng.normal(size=scores.shape)
    rise = loss_and_gradient(scores + step)[0] - loss_and_gradient(scores - step)[0]
    assert_allclose(rise / 2, np.sum(gradient * step), rtol=1e-4)


@pytest.mark.parametrize("n_classes", [2, 5])
@pytest.mark.parametrize("name", list(CLASS_LOSSES))
def test_a_loss_on_classes(name, n_classes, rng):
    labels = rng.integers(n_classes, size=N_ROWS, dtype=np.int32)
    assert_same_gradient(CLASS_LOSSES[name].of(n_classes), labels, rng)


@pytest.mark.parametrize("n_outputs", [1, 3])
@pytest.mark.parametrize("cls", [*LOSSES.values(), SquaredErrorByLogLink])
def test_a_loss_on_values(cls, n_outputs, rng):
    sample = Batch(Rows(np.zeros((N_ROWS, 1))), rng.lognormal(size=(N_ROWS, n_outputs)))
    options = LossOptions(quantile=0.8, power=1.3)
    objective = cls.for_sample(sample, sample.targets.min(axis=0), options)
    assert_same_gradient(objective, objective.encode(sample.targets), rng)


def test_the_huber_loss_of_sgd(rng):
    assert_same_gradient(FixedHuber.standard(2, epsilon=0.7), rng.normal(size=(N_ROWS, 2)), rng)
