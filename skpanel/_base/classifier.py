"""Prediction and scoring for a binary outcome."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from .._numerics.arrays import Floats
from .._panel import Panel, Table
from .._panel.messages import listing


class PanelClassifierMixin(ClassifierMixin):
    """The probability of the higher class is `_mean` of an `_index`.

    The estimator writes both, and `_cross_fitted`, which gives that probability with no
    row's help from its own outcome.
    """

    # The lower class and the higher. scikit-learn's scorers need classes_ sorted.
    _ranked: np.ndarray | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _outcome(self, table: Table, y: Any, first: bool = False) -> Floats:
        labels = pd.Series(table.vector(y, "y"))
        if first:
            self._ranked = _two_classes(labels)
            self.classes_ = np.sort(self._ranked)
        return class_codes(self._low_and_high(), labels)

    def _low_and_high(self) -> np.ndarray:
        # A pickle of format 2 has its classes_ in rank order.
        return self.classes_ if self._ranked is None else self._ranked

    def _by_rank(self, X: Any) -> tuple[Floats, bool]:
        """Return the index of the higher class, and whether that class sorts first."""
        panel = self._read_new(X)
        index = panel.restore(self._index(panel))
        return index, bool(self._low_and_high()[0] != self.classes_[0])

    def decision_function(self, X: Any) -> Floats:
        """Return the linear index, effects included; positive favours ``classes_[1]``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, with ids as in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN where a value is missing. A row at a limit, where the probability is
            exactly 0 or 1, gets -750 or 750; one whose limit is not determined, NaN.
        """
        index, reverse = self._by_rank(X)
        return -index if reverse else index

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities of the two ``classes_`` for each row of X."""
        index, reverse = self._by_rank(X)
        probabilities = self._mean(index)
        both = [1 - probabilities, probabilities]
        return np.column_stack(both[::-1] if reverse else both)

    def predict(self, X: Any) -> np.ndarray:
        """Return the likelier class for each row of X; NaN where a value is missing."""
        index, _ = self._by_rank(X)
        return labels_of(self._low_and_high(), (index > 0).astype(int), np.isnan(index))

    def _expected(self, panel: Panel) -> Floats:
        return self._mean(self._index(panel))

    def _cross_fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[Panel, Floats]:
        panel = self._read_new(X, y, sample_weight, scored=True)
        if self._panel_tags.keeps_incomplete:
            panel = self._complete(panel)
        return panel, self._cross_fitted(panel)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the cross-fitted accuracy: no outcome helps to predict itself.

        To compare models, the scorer `skpanel.metrics.cross_fitted_log_likelihood`
        is much sharper.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in ``fit``. Entities and periods may be new.

        Returns
        -------
        float
            The weighted share of complete rows whose class is predicted.
        """
        panel, probabilities = self._cross_fit(X, y, sample_weight)
        return float(
            np.average((probabilities > 0.5) == panel.y, weights=panel.weights)
        )


def class_codes(classes: np.ndarray, labels: pd.Series) -> Floats:
    """Return each label's position among the classes, or NaN if it is missing."""
    codes = pd.Index(classes).get_indexer(labels)
    if ((codes < 0) & labels.notna()).any():
        raise ValueError(
            f"y holds {listing(labels[codes < 0].dropna().unique())}, but the "
            f"classes in fit were {listing(classes)}."
        )
    return np.where(codes < 0, np.nan, codes)


def labels_of(classes: np.ndarray, codes: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Return the classes at some positions, with NaN in the ``blank`` rows."""
    labels = classes[codes]
    if blank.any():
        labels = labels.astype(float if labels.dtype.kind in "biuf" else object)
        labels[blank] = np.nan
    return labels


def sorted_classes(labels: pd.Series) -> np.ndarray:
    """Return the distinct labels, sorted or in the order of an ordered categorical."""
    found = labels.dropna().unique()
    classes = np.asarray(pd.Series(np.asarray(found)).infer_objects())
    if (
        classes.dtype.kind in "fc"
        and not (np.isfinite(classes) & np.isreal(classes)).all()
    ):
        raise ValueError("y holds infinity or complex data, which are no classes.")
    fractions = len(classes) > 2 and classes.dtype.kind == "f" and (classes % 1).any()
    if fractions and not isinstance(labels.dtype, pd.CategoricalDtype):
        raise ValueError(
            "Unknown label type: y is continuous, but needs classes. If its values "
            "are classes, make it an ordered categorical."
        )
    ordered = getattr(labels.dtype, "ordered", False)
    return classes[np.argsort(found.codes if ordered else classes)]


def _two_classes(labels: pd.Series) -> np.ndarray:
    classes = sorted_classes(labels)
    if len(classes) != 2:
        noun = "class" if len(classes) == 1 else "classes"
        raise ValueError(
            f"Only binary classification is supported. y has {len(classes)} "
            f"{noun}: {listing(classes)}. Give two, or use "
            "OrderedClassifier or MultinomialLogit."
        )
    return classes
