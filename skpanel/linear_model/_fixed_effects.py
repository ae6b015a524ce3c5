"""Least squares with any number of known effects."""

from collections.abc import Hashable
from typing import Any

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._panel import Panel, Roles, effect_terms
from .._panel.messages import announce
from .._steps import Demeaned, Fit, Report, effects_report
from .._steps.linear.r_squared import r_squared


class FixedEffects(PanelRegressorMixin, PanelEstimator):
    """Linear regression with entity, period and any other known effects.

    The result equals least squares on dummies, on unbalanced and weighted panels
    too, without building them. With no effects it is pooled OLS with an intercept.

    Parameters
    ----------
    entity_effects : bool, default=True
        Whether each entity has its own level.
    time_effects : bool, default=False
        Whether each period has its own level.
    absorb : str, tuple or list, default=None
        Further effects. A tuple is an interaction, as in ``[("industry", "year")]``.
    entity, time : str or int, default=None
        The column or index level of each id; a position, for an array. By
        default, the first two levels of the MultiIndex of X, or else of y.
    freq : str or float, default=None
        With a frequency such as ``"Y"``, dates in the same year are one period.
        It also settles the calendar for HAC standard errors.
    drop_singletons : bool, default=True
        Whether to leave out, repeatedly, rows that are alone in a level. They
        change no slope, but inflate the counts of rows and clusters. Their
        effects are estimated either way, so ``predict`` knows them.
    cov : {"cluster", "iid", "robust"} or covariance object, default="cluster"
        The standard errors; by default clustered by entity. See
        :mod:`skpanel.covariance`.
    missing : {"drop", "raise"}, default="drop"
        What to do with rows that have a missing value.
    unseen : {"mean", "nan", "raise"}, default="mean"
        What ``predict`` does with a new level. ``"mean"`` uses the average
        effect, and warns.
    formula : str, default=None
        The outcome, the regressors and the effects, in fixest's spelling, as in
        ``"y ~ x + C(sector) | firm + industry^year"``. Columns that it does not name
        are ignored. A part after ``|`` replaces ``entity_effects`` and
        ``time_effects``.
    verbose : int, default=0
        If positive, name each stage of the fit on stderr as it begins.

    Attributes
    ----------
    coef_, coef_names_, std_errors_ : ndarray of shape (n_regressors,)
        The slopes, their names and their standard errors. A regressor that is absorbed
        or collinear has 0 and NaN.
    effective_clusters_ : ndarray of shape (n_regressors,)
        The number of clusters, or of rare events, that inform each slope. Every
        estimator with standard errors has it, and warns if it is too small. It is NaN
        where the standard errors rest on a model and not on clusters, as here under
        ``cov="iid"``. Above 65,536 rows a large count comes from a sample of the rows,
        and tends to be too low.
    cov_ : ndarray of shape (n_regressors, n_regressors)
        The covariance of the slopes.
    intercept_ : float
        0 if there are effects. Otherwise its standard error is
        ``intercept_std_error_``.
    inference_df_ : float
        The degrees of freedom of the t tests and intervals.
    entity_effects_, time_effects_ : Series or None
        The effects. The first effect in the model carries the mean, and the
        others average zero. If the data fall into unconnected blocks, only sums
        of effects are identified.
    absorbed_effects_ : dict of Series
        The effects of each term in ``absorb``.
    pvalues_ : ndarray of shape (n_regressors,)
        The two-sided p-values of the slopes.
    outcome_name_ : str
        The formula's left side, or the name of y.
    r2_, r2_adjusted_ : float
        The R² with the effects counted as explanation, and adjusted for their number.
    r2_within_ : float
        The R² once all effects are removed.
    r2_between_, r2_overall_ : float
        The squared correlation of y with x'b, in entity means and in rows.
    n_obs_, sample_mask_, n_dropped_
        The number of rows used, which they are, and the others by reason.

    See Also
    --------
    skpanel.grouped.GroupFixedEffects
    skpanel.grouped.GroupFixedEffectsCV
    skpanel.grouped.MixtureGroupEffects
    skpanel.factor.InteractiveFixedEffects
    skpanel.linear_model.PooledOLS

    References
    ----------
    Gormley and Matsa (2014). Common errors: how to (and not to) control for unobserved
    heterogeneity.

    Verbeek (2022). Panel methods for finance.

    Verbeek and Nijman (1992). Testing for selectivity bias in panel data models.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> FixedEffects(time_effects=True).fit(data.X, data.y).coef_.round(2)
    array([1.45])
    """

    _title = "Fixed effects"
    _panel_tags = PanelTags(absorbs_slopes=True, linear=True, absorbs=True)
    drop_singletons: bool

    verbose: int = 0

    def __init__(
        self,
        entity_effects: bool = True,
        time_effects: bool = False,
        absorb: Any = None,
        *,
        formula: str | None = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        drop_singletons: bool = True,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
        verbose: int = 0,
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles.absorbing(effect_terms(self))

    def _estimate(self, panel: Panel) -> Fit:
        y = panel.y.copy()  # in levels, for the R²
        terms = effect_terms(self, panel.schema.has_ids)
        # Frisch-Waugh-Lovell: free x and y of the effects, then regress.
        data = Demeaned(panel, terms, drop_singletons=self.drop_singletons)
        announce(self, "solving for the slopes")
        ols = data.least_squares()
        fit = data.fit(ols)
        report = effects_report(fit.effects) | r_squared(y[data.used], fit, ols)
        title = "Fixed effects" if terms else "Pooled OLS (no effects)"
        return fit.reporting(report | Report({"_title": title}))
