"""Prediction and scoring for a duration."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._numerics.arrays import Floats, Ints
from .._numerics.likelihood.risk_sets import RiskSets, concordance
from .._panel import Panel
from .._panel.limits import require_memory
from .._results import coefficient_table
from .._steps.likelihood.spells import Spells


class PanelDurationMixin(RegressorMixin):
    """The estimator writes `_expected`, `_risk`, `_hazard` and `_log_hazard_ratios`.

    `_hazard` is the cumulative hazard, at times that broadcast against the rows.
    """

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _strata(self, panel: Panel) -> Ints:
        return np.zeros(panel.n_rows, dtype=np.int32)

    def predict(self, X: Any) -> Floats:
        """Predict each row: a parametric model's median time, or Cox's x'b.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, as in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN where a value is missing.
        """
        panel = self._read_new(X)
        return panel.restore(self._expected(panel))

    def predict_survival(self, X: Any, times: Any = None) -> pd.DataFrame:
        """Return the probability of survival at some times, for each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, as in ``fit``.
        times : array-like, default=None
            By default 101 times, from 0 to the last in ``fit``.

        Returns
        -------
        DataFrame
            A row for each row of X, and a column for each time.
        """
        panel = self._read_new(X)
        times = np.linspace(0, self._last_time, 101) if times is None else times
        times = np.atleast_1d(np.asarray(times, dtype=float))
        if times.ndim > 1 or not (times >= 0).all():
            raise ValueError("times must be a list of numbers that are not negative.")
        what = f"{len(times):,} times for {panel.n_rows:,} rows"
        require_memory(5.0 * len(times) * panel.n_rows, what, "Ask for fewer.")
        probabilities = panel.restore(np.exp(-self._hazard(panel, times[:, None])))
        return pd.DataFrame(probabilities.T, panel.index, pd.Index(times, name="time"))

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the factor by which a unit of each regressor multiplies the hazard.

        Parameters
        ----------
        alpha : float, default=0.05
            The significance level of the intervals, which are formed in logs.

        Returns
        -------
        DataFrame
            By regressor: ``hazard_ratio``, ``p_value``, ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        df = np.nanmin(self.inference_df_)
        logs, errors = self._log_hazard_ratios()
        table = coefficient_table(self.coef_names_, logs, errors, df, alpha)
        ratios = np.exp(table[["coef", "lower", "upper"]])
        ratios.insert(1, "p_value", table["p_value"])
        return ratios.rename(columns={"coef": "hazard_ratio"})

    def _residuals(self, panel: Panel) -> Floats:
        """Return the martingale residuals: the exit less the hazard over the row."""
        start, stop, event = Spells.of(self, panel)
        before, after = self._hazard(panel, np.array([start, stop]))
        return event - (after - before)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the concordance, which is 0.5 for a guess and at most 1.

        Each exit is paired with the rows of its stratum that are at risk then and stay.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in ``fit``.

        Returns
        -------
        float
            The share of pairs in which the row that exits has the higher risk.
        """
        panel = self._read_new(X, y, sample_weight, scored=True)
        spells = Spells.of(self, panel)
        if not spells.event.any():
            raise ValueError(
                "No scored row ends in an exit, so no pair can be compared."
            )
        sets = RiskSets.of(*spells, self._strata(panel))
        return concordance(sets, self._risk(panel), panel.weights)
