"""What `explain` returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Explanation:
    """Each column's share in each row's outputs, as `explain` returns it.

    For each row, ``base_values + values.sum(axis=1)`` equals ``outputs``.

    Attributes
    ----------
    values : ndarray of shape (rows, columns) or (rows, columns, outputs)
        Each column's share: for an automatic estimator, its Shapley value. A column that the model
        left out has zeros.
    base_values : ndarray of shape (rows,) or (rows, outputs)
        The mean output, with the training columns taken as independent. For a detector, the median.
    outputs : ndarray of shape (rows,) or (rows, outputs)
        Class scores, or predictions in y's units before any is raised to 0. After Poisson, gamma or
        Tweedie loss, the logarithms of the predictions. For a detector, its decision function.
    feature_names : list of str
        The columns that `fit` was given.
    """

    __module__ = "fastfood"

    values: np.ndarray
    base_values: np.ndarray
    outputs: np.ndarray
    feature_names: list[str]
