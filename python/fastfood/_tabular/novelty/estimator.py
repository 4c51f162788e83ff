"""The detector of novel rows, as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from fastfood._data.batch import Batch
from fastfood._data.data import Arrays
from fastfood._data.frames import as_frame, is_frame, with_typed_columns
from fastfood._estimators.base import Estimator, adopt, draw_seed, settings_of, unchanged_on_error
from fastfood._support.warn import warn_user
from fastfood._tabular.columns.inference import CONSTANT
from fastfood._tabular.columns.survey import Roles
from fastfood._tabular.models import frames
from fastfood._tabular.models.explanation import Explanation

from .fit import DetectorSettings, fit_detector
from .model import DetectorModel


class NoveltyDetector(Estimator):
    """Learns what ordinary rows are, and scores new ones, with nothing to tune.

    It takes arrays and raw frames. A level or a missing value that training never had is novel.

    Parameters
    ----------
    contamination : float, default=0.01
        The rate of false alarms: the share of new ordinary rows that `predict` calls novel.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.

    Attributes
    ----------
    offset_ : float
        The score below which a row is novel.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> angles = np.random.default_rng(0).uniform(0, 7, 500)
    >>> detector = ff.NoveltyDetector(random_state=0).fit(np.c_[np.cos(angles), np.sin(angles)])
    >>> detector.predict([[0.6, 0.8], [0.0, 0.0]]).tolist()
    [1, -1]
    """

    __module__ = "fastfood"
    _settings = DetectorSettings
    _fitted: DetectorModel
    contamination: float
    # As in LocalOutlierFactor: it is calibrated for new rows, and not for those that it learnt.
    novelty = True

    def __init__(
        self,
        contamination: float = DetectorSettings.contamination,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "outlier_detector"
        tags.input_tags.allow_nan = True
        return tags

    @property
    def offset_(self) -> float:
        """The score below which a row is novel."""
        return self._fitted.threshold

    def fit(self, X: Any, y: Any = None) -> NoveltyDetector:
        """Learn from ordinary rows.

        Parameters
        ----------
        X : array_like or frame of shape (n_samples, n_features)
            Ordinary rows. A frame may have any columns.
        y : None, default=None
            Ignored. It is there for pipelines.

        Returns
        -------
        self
            The fitted estimator.
        """
        settings, X = (settings_of(self), with_typed_columns(as_frame(X)))
        with unchanged_on_error(self):
            if is_frame(X):
                schema, rows = frames.learn_encoding(X, Roles(keeps=[CONSTANT], is_coded=True))
            else:
                schema, rows = None, self._rows(X, reset=True)
            data, seed = (
                Arrays(Batch(rows, np.zeros((rows.n_rows, 1)))),
                draw_seed(self.random_state),
            )
            adopt(self, fit_detector(settings, data, seed, schema, warn_user), None)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return ``score_samples(X) - offset_``, which is negative for novel rows.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples,)
            The shifted scores.
        """
        return self._outputs(X)[0][:, 0]

    def score_samples(self, X: Any) -> np.ndarray:
        """Return a score for each row. The lower it is, the more novel the row.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples,)
            The scores.
        """
        return self.decision_function(X) + self.offset_

    def predict(self, X: Any) -> np.ndarray:
        """Return -1 for each novel row, and 1 for the others.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples,)
            The verdicts.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def pvalues(self, X: Any) -> np.ndarray:
        """Return the share of ordinary rows that are at least as novel as each row.

        On new ordinary rows these are uniform. The least is 1 / (1 + the rows that calibrated).

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples,)
            The p-values.
        """
        outputs = self.decision_function(X)
        return self._fitted.pvalues(outputs)

    def explain(self, X: Any) -> Explanation:
        """Say which columns make each row novel.

        A column's share grows with how much more ordinary the row would be, had that column alone
        another value. This costs about 16 predictions for each column.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        Explanation
            Values that add up to `decision_function` less a typical row's. The lowest value of a
            novel row is at the column most to blame.
        """
        check_is_fitted(self)
        return self._fitted.explain(self._rows(X, reset=False), self.threads)
