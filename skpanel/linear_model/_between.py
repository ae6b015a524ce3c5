"""Least squares on entity means."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import store_parameters
from .._numerics.arrays import level_means
from .._panel import Panel, Roles
from .._steps import Fit, Report
from ..covariance._choose import require_whole_entities
from ._pooled import PooledOLS


class BetweenOLS(PooledOLS):
    """Least squares on one row of means for each entity.

    Entities count equally, whatever their number of rows; with weights, by their
    mean weight. ``predict`` applies the slopes to each row.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clustering by entity is HC1 here, and other clusters
        must hold whole entities.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, intercept_std_error_, r2_
        As in `PooledOLS`, for the regression on means.
    n_obs_ : int
        The number of entities.
    sample_mask_ : ndarray of shape (n_rows,)
        The rows that entered the means.

    See Also
    --------
    skpanel.linear_model.PooledOLS
    skpanel.linear_model.FixedEffects
    skpanel.linear_model.RandomEffects
    skpanel.linear_model.FirstDifferenceOLS

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import BetweenOLS
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> BetweenOLS().fit(data.X, data.y).n_obs_
    142
    """

    _title = "Between estimator"

    def __init__(
        self,
        *,
        formula: str | None = None,
        fit_intercept: bool = True,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        require_whole_entities(self.cov)
        return Roles(needs=["entity"])

    def _estimate(self, panel: Panel) -> Fit:
        # One row of means for each entity, at its mean weight.
        codes, n_entities = panel.entity.codes, panel.entity.n_levels
        means, weight_sums = level_means(codes, panel.values, panel.weights, n_entities)
        weights = None if panel.weights is None else weight_sums / np.bincount(codes)
        rows = replace(
            panel.by_entity(), schema=panel.schema, values=means, weights=weights
        )
        # The sample is all the rows that entered a mean.
        used = panel.restore(np.ones(panel.n_rows, dtype=bool), False)
        facts = {"Rows": f"{n_entities} means of {panel.n_rows}", "Periods": None}
        return super()._estimate(rows).reporting(Report({"sample_mask_": used}, facts))
