"""What classifiers share, and what regressors do: from outputs to classes and to scores."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if

from fastfood._data.labels import best_class, log_probabilities

from .base import Learner
from .targets import as_numbers


def _has_probabilities(classifier: Classifier) -> bool:
    if (loss := getattr(classifier, "loss", "log_loss")) != "log_loss":
        raise AttributeError(f"probabilities need loss='log_loss', not {loss!r}")
    return True


class Classifier(ClassifierMixin, Learner):
    classes_: np.ndarray

    def _from_scores(self, X: Any, function: Any) -> np.ndarray:
        scores, dtype = self._outputs(X)
        return function(scores).astype(dtype, copy=False)

    def decision_function(self, X: Any) -> np.ndarray:
        """Return each class's score for each row.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples, n_classes) or (n_samples,)
            The scores. With two classes there is one, which is positive for the second.
        """
        return self._from_scores(X, lambda scores: scores[:, 0] if scores.shape[1] == 1 else scores)

    def predict(self, X: Any) -> np.ndarray:
        """Return the best class of each row.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_labels)
            The classes; or, if y was a matrix of labels, such a matrix.
        """
        scores = self._outputs(X)[0]
        if self._fitted.is_multilabel:
            return (scores > 0).astype(np.int64)
        return self.classes_[best_class(scores)]

    def _log_probabilities(self, scores: np.ndarray) -> np.ndarray:
        if self._fitted.is_multilabel:
            return -np.logaddexp(0, -scores)
        return log_probabilities(scores)

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability for each row.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, in the order of `classes_`.
        """
        return self._from_scores(X, lambda scores: np.exp(self._log_probabilities(scores)))

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Return the logarithms of the probabilities, finite where those underflow.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The logarithms, in the order of `classes_`.
        """
        return self._from_scores(X, self._log_probabilities)


class Regressor(MultiOutputMixin, RegressorMixin):
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination of the predictions.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.
        y : array_like of shape (n_samples,) or (n_samples, n_outputs)
            The true targets. They are read as by `fit`, so durations are seconds.
        sample_weight : array_like of shape (n_samples,), default=None
            A weight of 0 or more for each row. A weight of 2 counts as the row given twice.

        Returns
        -------
        float
            R^2, averaged over the outputs.
        """
        return super().score(X, as_numbers(y, "y"), sample_weight)
