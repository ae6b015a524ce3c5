"""Prediction and scoring for a regressor."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from .._numerics.arrays import Floats
from .._panel import Panel


def panel_r2(panel: Panel, predicted: Floats) -> float:
    """Return 1 - sum w (y - predicted)² / sum w (y - mean y)²."""
    from sklearn.metrics import r2_score  # slow to import

    return float(r2_score(panel.y, predicted, sample_weight=panel.weights))


class PanelRegressorMixin(RegressorMixin):
    """E(y) is `_mean` of an index, which is `_slope_part` plus the effects."""

    def _slope_part(self, panel: Panel) -> Floats:
        """Return x'b: one row, or one for each group if their slopes differ."""
        slopes = self.coef_[..., : len(panel.x)]  # entity means count as effects
        return np.atleast_2d(slopes @ panel.x + getattr(self, "intercept_", 0.0))

    def _index(self, panel: Panel) -> Floats:
        return self._slope_part(panel)[0] + self._effects.in_outcome(panel, self.unseen)

    def _mean(self, index: Floats) -> Floats:
        return index

    def _expected(self, panel: Panel) -> Floats:
        return self._mean(self._index(panel))

    def _cross_fitted(self, panel: Panel) -> Floats:
        """Predict each row with no help from its own outcome."""
        if not panel.schema.has_ids:
            return self._mean(self._index(panel))
        part = self._slope_part(panel)
        return self._mean(part[0] + self._effects.cross_fitted(panel, panel.y - part))

    def _cross_fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[Panel, Floats]:
        """Return the scored rows, with y intact, and their predictions."""
        panel = self._read_new(X, y, sample_weight, scored=True)
        return panel, self._cross_fitted(panel)

    def predict(self, X: Any) -> Floats:
        """Predict each row, effects included.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, with ids as in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN where a regressor or an id is missing. ``unseen`` says what a
            new entity or period gets.
        """
        panel = self._read_new(X)
        return panel.restore(self._expected(panel))

    def predict_cross_fitted(
        self, X: Any, y: Any = None, sample_weight: Any = None
    ) -> Floats:
        """Predict each row with the help of the other rows' outcomes.

        A row whose entity and period were both seen in ``fit`` gets the ordinary
        prediction. A new entity's level and group come from its other rows, and
        a new period's effect from the other entities.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, with ids as in ``fit``.
        y : array-like of shape (n_rows,)
            The outcome. No value enters its own prediction.
        sample_weight : array-like of shape (n_rows,), default=None
            Analytic weights.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN where a value is missing.
        """
        panel, predicted = self._cross_fit(X, y, sample_weight)
        return panel.restore(predicted)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the R² of `predict_cross_fitted`.

        It compares models fairly under any splitter. It is no forecast score:
        for that, use ``scoring="r2"`` with a forward splitter.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, with ids as in ``fit``.
        y : array-like of shape (n_rows,)
            The outcome. Rows with missing values are not scored.
        sample_weight : array-like of shape (n_rows,), default=None
            Analytic weights.

        Returns
        -------
        float
            The cross-fitted R².
        """
        return panel_r2(*self._cross_fit(X, y, sample_weight))
