"""Instrumental variables with known effects."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._panel import Panel, Roles, effect_terms
from .._steps import Demeaned, Fit, Report, effects_report
from .._steps.columns import mark
from .._steps.linear.two_stage import TwoStage, instrument_names

_TITLES = {
    "2sls": "Fixed effects, 2SLS",
    "gmm": "Fixed effects, two-step GMM",
    "iterated": "Fixed effects, iterated GMM",
}


class FixedEffectsIV(PanelRegressorMixin, PanelEstimator):
    """Two-stage least squares or two-step GMM, with absorbed effects.

    Parameters
    ----------
    endog : str or list, default=None
        The endogenous regressors, among the columns of X.
    instruments : str or list, default=None
        The excluded instruments, among the columns of X. They are no regressors.
    method : {"2sls", "gmm", "iterated"}, default="2sls"
        ``"gmm"`` weights the moments by their covariance under ``cov``, from the
        2SLS residuals. Its standard errors are a sandwich without Windmeijer's
        correction.
        ``"iterated"`` renews the weights until the slopes settle.
    entity_effects, time_effects, absorb, entity, time, freq, drop_singletons, \
cov, missing, unseen
        As in `FixedEffects`.
    formula : str, default=None
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, entity_effects_, time_effects_, n_obs_
        As in `FixedEffects`.
    first_stage_ : DataFrame
        By endogenous regressor, the F test of the excluded instruments: plain
        (``f`` on ``df1`` and ``df2``) and under ``cov`` (``f_robust``,
        ``p_robust``; clustered by entity if ``cov="iid"``); and ``partial_r2``.
    effective_f_ : float
        For one endogenous regressor, the effective F of Montiel Olea and Pflueger
        (2013). Under about 23, prefer `~skpanel.inference.anderson_rubin_test`.
    sargan_, hansen_ : HypothesisTest
        The tests of overidentification under iid errors and under ``cov``. They
        are NaN if there are no more instruments than endogenous regressors.
    endogeneity_ : HypothesisTest
        The Durbin-Wu-Hausman test in its regression form, under ``cov``.
    n_iter_ : int
        With ``method="iterated"``, the rounds of weighting; at most 500.
    converged_ : bool
        With ``method="iterated"``, whether the slopes settled within those rounds.

    See Also
    --------
    skpanel.grouped.GroupFixedEffectsIV
    skpanel.inference.anderson_rubin_test
    skpanel.linear_model.RandomEffectsIV
    skpanel.linear_model.FirstDifferenceIV
    skpanel.linear_model.MeasurementErrorIV

    References
    ----------
    Montiel Olea and Pflueger (2013). A robust test for weak instruments.

    Examples
    --------
    >>> from skpanel import FixedEffectsIV
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(shocks="homogeneous", random_state=0)
    >>> X = data.X.assign(z=data.X["x1"].round())
    >>> model = FixedEffectsIV(endog="x1", instruments="z", time_effects=True)
    >>> model.fit(X, data.y).coef_.round(1)
    array([1., 2.])
    """

    endog: Any
    instruments: Any
    method: str
    drop_singletons: bool
    _rules = {"method": one_of("2sls", "gmm", "iterated")}
    _panel_tags = PanelTags(absorbs_slopes=True, linear=True, instrumented=True)

    def __init__(
        self,
        endog: Any = None,
        instruments: Any = None,
        *,
        formula: str | None = None,
        method: str = "2sls",
        entity_effects: bool = True,
        time_effects: bool = False,
        absorb: Any = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        drop_singletons: bool = True,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        instruments = instrument_names(self.endog, self.instruments)
        return Roles.absorbing(effect_terms(self))._replace(instruments=instruments)

    def _estimate(self, panel: Panel) -> Fit:
        endog = mark(panel.schema, self.endog, "endog")
        # Free the regressors, the instruments and y of the effects.
        terms = effect_terms(self, panel.schema.has_ids)
        data = Demeaned(panel, terms, drop_singletons=self.drop_singletons)
        stages = TwoStage(
            data.panel, data.rank_tolerances, endog, data.scores, self.cov
        )
        if self.method == "2sls":
            fit = data.fit(stages.fit, stages.design)
        else:
            fit = _gmm_fit(data, stages, iterate=self.method == "iterated")
        report = effects_report(fit.effects) | stages.report(panel.extras)
        report |= Report({"_title": _TITLES[self.method]})
        return replace(fit, stages=stages).reporting(report)


def _gmm_fit(data: Demeaned, stages: TwoStage, iterate: bool) -> Fit:
    """Weight the moments by their inverse covariance, at first that under 2SLS."""
    efficient = stages.iterated() if iterate else stages.two_step()
    if efficient is None:
        raise ValueError(
            "The GMM weight is singular: there must be more clusters than "
            'instruments and exogenous regressors. Use method="2sls".'
        )
    return data.fit(efficient.fit, efficient.design).reporting(efficient.iterations)
