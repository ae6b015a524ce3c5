"""Instrumental variables with known effects."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

from .._base.instruments import InstrumentsMixin, TwoStage, mark
from .._base.parameters import Rule, one_of, store_parameters
from .._panel import Panel
from ._fixed_effects import AbsorbingModel


class FixedEffectsIV(InstrumentsMixin, AbsorbingModel):
    """Two-stage least squares or two-step GMM, with absorbed effects.

    Parameters
    ----------
    endog : str or list, default=None
        The endogenous regressors, among the columns of X.
    instruments : str or list, default=None
        The excluded instruments, among the columns of X. They are no regressors.
    method : {"2sls", "gmm"}, default="2sls"
        ``"gmm"`` weights the moments by their covariance under ``cov``, from the
        2SLS residuals. Its errors are a sandwich without Windmeijer's correction.
    entity_effects, time_effects, absorb, entity, time, freq, drop_singletons, \
cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, entity_effects_, time_effects_, n_obs_
        As in `FixedEffects`.
    first_stage_ : DataFrame
        By endogenous regressor, the F test of the excluded instruments: plain
        (``f`` on ``df1`` and ``df2``) and under ``cov`` (``f_robust``,
        ``p_robust``; clustered by entity if ``cov="iid"``); and ``partial_r2``.
    sargan_, hansen_ : HypothesisTest
        The tests of overidentification under iid errors and under ``cov``. They
        are NaN if there are no more instruments than endogenous regressors.
    endogeneity_ : HypothesisTest
        The Durbin-Wu-Hausman test in its regression form, under ``cov``.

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

    method: str
    _rules: ClassVar[Mapping[str, Rule]] = {
        **AbsorbingModel._rules,
        "method": one_of("2sls", "gmm"),
    }

    def __init__(
        self,
        endog: Any = None,
        instruments: Any = None,
        *,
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

    def _reading(self) -> dict[str, Any]:
        return {**super()._reading(), "numeric": self._instrument_names()}

    def _fit_panel(self, panel: Panel) -> None:
        endog, data = mark(panel.schema, self.endog, "endog"), self._partial_out(panel)
        stages = TwoStage(data.panel, data.floors, endog, data.scores, self.cov)
        fit, design = stages.fit, stages.design
        self._title = "Fixed effects, 2SLS"
        if self.method == "gmm":
            efficient = stages.two_step()
            if efficient is None:
                raise ValueError(
                    "The GMM weight is singular: there must be more clusters than "
                    'instruments and exogenous regressors. Use method="2sls".'
                )
            fit, design, _ = efficient
            self._title = "Fixed effects, two-step GMM"
        self._store_fit(data, fit, design)
        self._store_effect_tables()
        self._store_diagnostics(stages, self._instrument_names())
