"""The mean of the entities' own slopes."""

from collections.abc import Hashable
from typing import Any

from .._base import (
    PanelEstimator,
    PanelRegressorMixin,
    PanelTags,
    factor_methods,
    store_parameters,
)
from .._panel import Panel, Roles
from .._steps import Fit
from .._steps.factors import FactorEffects
from .._steps.linear.entity_slopes import entity_slopes_fit, require_entity_clusters


class MeanGroup(PanelRegressorMixin, PanelEstimator):
    """One regression for each entity, averaged (Pesaran and Smith, 1995).

    It estimates the mean slope when slopes differ, and needs many periods. Each entity
    counts once, whatever its weights. One that has too few rows or too little
    variation for its own slopes is left out, with a warning.

    Parameters
    ----------
    cov : "cluster" or Clustered, default="cluster"
        Clusters must hold whole entities. The default is the variance of the
        entities' slopes over their number.
    formula, entity, time, freq, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_
        As in `FixedEffects`. Predictions use these mean slopes.
    entity_coef_ : DataFrame
        Each entity's own slopes; NaN where its rows do not identify them.

    See Also
    --------
    skpanel.linear_model.SeeminglyUnrelated
    skpanel.inference.poolability_test

    References
    ----------
    Pesaran and Smith (1995). Estimating long-run relationships from dynamic
    heterogeneous panels.

    Examples
    --------
    >>> from skpanel import MeanGroup
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> MeanGroup().fit(data.X, data.y).entity_coef_.shape
    (142, 1)
    """

    _panel_tags = PanelTags(built_in=("entity",))
    _title = "Mean group"
    _factor_effects: FactorEffects | None = None
    _index, _cross_fitted = factor_methods.index, factor_methods.cross_fitted

    def __init__(
        self,
        *,
        formula: str | None = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        require_entity_clusters(self.cov)
        return Roles()

    def _estimate(self, panel: Panel) -> Fit:
        return entity_slopes_fit(panel, pooled=False, averages=False)
