"""Public methods that a class may adopt, as in ``predict_group = predict_group``."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._numerics.arrays import Floats
from .._panel import Panel
from .._results import coefficient_table
from .._steps.groups.placing import (
    check_placeable,
    likeliest_groups,
    normal_log_likelihoods,
)
from .parameters import check_parameters, one_of


def marginal_effects(
    self: Any, discrete: bool = True, alpha: float = 0.05
) -> pd.DataFrame:
    """Return each variable's average marginal effect on the probability or the mean.

    Errors come from the delta method under ``cov``, with the regressors fixed.
    In a formula, all the terms that hold a variable move with it, and each level of a
    category is compared with the base. Lags, entity means, and any interaction that
    you built as a column are held constant.

    Parameters
    ----------
    discrete : bool, default=True
        Whether a regressor of zeros and ones is switched from 0 to 1, rather
        than differentiated.
    alpha : float, default=0.05
        The significance level; 0.05 gives 95% intervals.

    Returns
    -------
    DataFrame
        By variable: the effect as ``coef``, its error, test and interval. With several
        classes, it is by class and variable.
    """
    check_is_fitted(self)
    if np.ndim(discrete):
        raise ValueError(
            "marginal_effects takes no data: it averages over those of fit."
        )
    if not hasattr(self, "_margins"):
        raise ValueError(
            "This model was stored without marginal effects. Fit it again."
        )
    # A pickle of format 1 has no names here.
    effects, errors, names = (*self._margins[bool(discrete)], self._schema.names)[:3]
    df = np.nanmin(self.inference_df_)
    return coefficient_table(pd.Index(list(names)), effects, errors, df, alpha)


def marginal_effects_of_kind(
    self: Any, kind: str = "mean", discrete: bool = True, alpha: float = 0.05
) -> pd.DataFrame:
    """Return each variable's average effect on one quantity (Verbeek, 2022, 6.3.1).

    Errors come from the delta method under ``cov``. In a formula, all the terms that
    hold a variable move with it. Any random effect is integrated out.

    Parameters
    ----------
    kind : {"mean", "latent", "probability", "conditional"}, default="mean"
        The mean of the observed y; the mean of the latent outcome; the probability of
        being within the limits, or selected; or the mean of y given that.
    discrete : bool, default=True
        Whether a regressor of zeros and ones is switched from 0 to 1, rather
        than differentiated.
    alpha : float, default=0.05
        The significance level of the intervals.

    Returns
    -------
    DataFrame
        By variable: the effect as ``coef``, its error, test and interval.
    """
    kinds = one_of("mean", "latent", "probability", "conditional")
    check_parameters({"kind": kind}, {"kind": kinds})
    table = marginal_effects(self, discrete, alpha)
    return table.loc[kind] if len(table) else table


def predict_group(
    self: Any, X: Any, y: Any = None, sample_weight: Any = None
) -> pd.Series:
    """Place each entity in the group that fits its given rows best.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_columns)
        The regressors, with ids as in ``fit``. Entities may be new.
    y : array-like of shape (n_rows,)
        The outcome.
    sample_weight : array-like of shape (n_rows,), default=None
        Analytic weights.

    Returns
    -------
    Series
        The group, by entity. Only periods seen in ``fit`` count. An entity
        with too few rows in them goes to the largest group, with a warning.
    """
    panel = self._read_new(X, y, sample_weight, scored=True)
    check_placeable(self._effects, panel, self.unseen)
    return likeliest_groups(panel, self._group_log_likelihoods(panel))


def group_log_likelihoods(self: Any, panel: Panel) -> Floats:
    """Return those of `GroupedModel`, for a linear model with normal errors."""
    residuals = panel.y - self._slope_part(panel)
    return normal_log_likelihoods(self._effects, panel, residuals, self.unseen)


def get_feature_names_out(self: Any, input_features: Any = None) -> np.ndarray:
    """Return the names of the columns that ``transform`` returns.

    Parameters
    ----------
    input_features : array-like of str, default=None
        The names of the columns of X, if it had none.

    Returns
    -------
    ndarray of str
        The names.
    """
    check_is_fitted(self)
    names = self._schema.names
    if input_features is not None:
        given = np.asarray(input_features, dtype=object)
        if not np.array_equal(given, getattr(self, "feature_names_in_", given)):
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(given) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(given)}."
            )
        if self._schema.design is None:
            names = given[list(self._schema.regressors)]
    return np.array(getattr(self, "_names_out", list)(names), dtype=object)
