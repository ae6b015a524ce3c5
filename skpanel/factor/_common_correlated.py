"""Common correlated effects."""

from collections.abc import Hashable
from typing import Any

from .._base import (
    PanelEstimator,
    PanelRegressorMixin,
    PanelTags,
    factor_methods,
    store_parameters,
)
from .._base.parameters import FLAG
from .._panel import Panel, Roles
from .._panel.suspects import check_shared_periods
from .._steps import Fit
from .._steps.factors import FactorEffects
from .._steps.linear.entity_slopes import entity_slopes_fit, require_entity_clusters


class CommonCorrelatedEffects(PanelRegressorMixin, PanelEstimator):
    """Linear regression with period averages for the factors (Pesaran, 2006).

    Each entity has its own intercept, and its own loadings on the period averages of
    y and the regressors. That removes up to one more factor than there are regressors,
    with no search. It needs many entities in every period, and is biased by a factor
    that the averages miss, such as one whose loadings cancel across entities.

    Parameters
    ----------
    pooled : bool, default=True
        Whether to estimate one vector of slopes, or to average the entities' own (the
        mean-group estimator), which leaves out entities with too few rows for them.
    cov : "cluster" or Clustered, default="cluster"
        Clusters must hold whole entities. The default gives Pesaran's standard errors,
        which allow the entities' slopes to differ. If some entity has no slopes of its
        own, the pooled standard errors are the usual clustered ones.
    entity, time, freq, missing, unseen
        As in `GroupFixedEffects`.
    formula : str, default=None
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_
        As in `FixedEffects`.
    entity_coef_ : DataFrame
        Each entity's own slopes; NaN where its rows do not identify them.

    See Also
    --------
    skpanel.factor.InteractiveFixedEffects
    skpanel.inference.pesaran_cd_test

    References
    ----------
    Pesaran (2006). Estimation and inference in large heterogeneous panels with a
    multifactor error structure.

    Examples
    --------
    >>> from skpanel import CommonCorrelatedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> CommonCorrelatedEffects(pooled=False).fit(data.X, data.y).entity_coef_.shape
    (142, 1)
    """

    _panel_tags = PanelTags(built_in=("entity",), period_averages=True)
    _title = "Common correlated effects"
    _rules = {"pooled": FLAG}
    _factor_effects: FactorEffects | None = None
    _index, _cross_fitted = factor_methods.index, factor_methods.cross_fitted
    pooled: bool

    def __init__(
        self,
        pooled: bool = True,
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
        check_shared_periods(panel)
        return entity_slopes_fit(panel, bool(self.pooled), averages=True)
