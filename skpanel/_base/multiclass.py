"""Prediction and scoring for an outcome of several classes."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin

from .._numerics.arrays import Floats
from .._panel import Panel, Table
from .._panel.messages import listing, show, warn
from ..exceptions import PanelStructureWarning
from .classifier import class_codes, labels_of, sorted_classes

_MOST_CLASSES = 100


class PanelMulticlassMixin(ClassifierMixin):
    """The estimator writes `_probabilities`: classes, in rank order, by rows.

    ``classes_`` is sorted whatever the ranks, since scikit-learn's scorers assume so.
    """

    _ranked: np.ndarray

    def _outcome(self, table: Table, y: Any, first: bool = False) -> Floats:
        labels = pd.Series(table.vector(y, "y"))
        if first:
            self._ranked = sorted_classes(labels)
            self.classes_ = np.sort(self._ranked)
            self._check_classes(labels, show(self._schema.outcome))
        return class_codes(self._ranked, labels)

    def _check_classes(self, labels: pd.Series, name: str) -> None:
        if len(self.classes_) > _MOST_CLASSES:
            raise ValueError(
                f"{name} has {len(self.classes_):,} classes, and the limit is "
                f"{_MOST_CLASSES}. Merge some, or use a regressor."
            )
        if isinstance(labels.dtype, pd.CategoricalDtype) and len(
            empty := labels.cat.categories.difference(self.classes_)
        ):
            warn(
                f"The class(es) {listing(empty)} of {name} are empty, and are left out "
                "of classes_. Use .cat.remove_unused_categories().",
                PanelStructureWarning,
            )

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities of the ``classes_``, one row for each row of X.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, with ids as in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            NaN where a value is missing.
        """
        panel = self._read_new(X)
        return panel.restore(self._probabilities(panel)[np.argsort(self._ranked)]).T

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest class for each row of X.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, with ids as in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN where a value is missing.
        """
        probabilities = self.predict_proba(X)
        return labels_of(
            self.classes_, probabilities.argmax(axis=1), np.isnan(probabilities[:, 0])
        )

    def _cross_fitted(self, panel: Panel) -> Floats:
        return self._probabilities(panel)

    def _cross_fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[Panel, Floats]:
        panel = self._read_new(X, y, sample_weight, scored=True)
        return panel, self._cross_fitted(panel)

    def _residuals(self, panel: Panel) -> Floats:
        raise ValueError(
            "An outcome of several classes has no one residual. Subtract predict_proba "
            "from its dummies."
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the cross-fitted accuracy: no outcome helps to predict itself.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in ``fit``.

        Returns
        -------
        float
            The share of rows whose likeliest class is theirs.
        """
        panel, probabilities = self._cross_fit(X, y, sample_weight)
        return float(
            np.average(probabilities.argmax(axis=0) == panel.y, weights=panel.weights)
        )
