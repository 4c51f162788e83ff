"""What a classifier makes of its scores."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if

from .._learning.labels import best_class, log_probabilities, probabilities
from .base import Learner


def _has_probabilities(classifier: Classifier) -> bool:
    if (loss := getattr(classifier, "loss", "log_loss")) != "log_loss":
        raise AttributeError(f"probabilities need loss='log_loss', not {loss!r}")
    return True


class Classifier(ClassifierMixin, Learner):
    classes_: np.ndarray

    def _from_scores(self, X: Any, function: Any) -> np.ndarray:
        rows = self._rows(X, reset=False)
        return function(self._fitted.outputs(rows, self.threads)).astype(rows.dtype, copy=False)

    def decision_function(self, X: Any) -> np.ndarray:
        """Scores of shape (rows, classes), or for two classes the second's, of shape (rows,)."""
        return self._from_scores(X, lambda scores: scores[:, 0] if scores.shape[1] == 1 else scores)

    def predict(self, X: Any) -> np.ndarray:
        """The best class of each row."""
        rows = self._rows(X, reset=False)
        return self.classes_[best_class(self._fitted.outputs(rows, self.threads))]

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> np.ndarray:
        """Probabilities of shape (rows, classes), in the order of `classes_`."""
        return self._from_scores(X, probabilities)

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithms of the probabilities, finite where those underflow."""
        return self._from_scores(X, log_probabilities)
