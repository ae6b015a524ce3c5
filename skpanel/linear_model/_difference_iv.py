"""First differences with instruments."""

from collections.abc import Hashable
from typing import Any

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import FLAG
from .._numerics.arrays import Floats
from .._panel import Panel, Roles
from .._steps import Fit
from .._steps.columns import mark
from .._steps.linear.difference_iv import difference_iv
from .._steps.linear.two_stage import instrument_names


class FirstDifferenceIV(PanelRegressorMixin, PanelEstimator):
    """Two-stage least squares on the changes from one period to the next.

    Unlike `FixedEffectsIV`, it can use lagged regressors as instruments: a value two
    periods back is valid if only the current error is related to it (Verbeek, 2022,
    3.4.4).

    Parameters
    ----------
    endog, instruments : str or list of str, default=None
        As in `FixedEffectsIV`.
    difference_instruments : bool, default=True
        Whether the instruments are differenced too, as in Stata, or used as they are.
    time_effects : bool, default=False
        Whether each period has its own level.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, entity_effects_, n_obs_
        As in `FirstDifferenceOLS`.
    first_stage_, effective_f_, sargan_, hansen_, endogeneity_
        As in `FixedEffectsIV`.

    See Also
    --------
    skpanel.linear_model.RandomEffectsIV
    skpanel.linear_model.MeasurementErrorIV
    skpanel.linear_model.FixedEffectsIV

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import FirstDifferenceIV
    >>> from skpanel.datasets import make_firm_panel
    >>> firms = make_firm_panel(random_state=0).frame
    >>> model = FirstDifferenceIV(
    ...     formula="investment ~ 1 | q ~ lag(q, 2)",
    ...     difference_instruments=False, entity="firm", time="year",
    ... )
    >>> model.fit(firms).coef_names_.tolist()
    ['q']
    """

    _title = "First differences, 2SLS"
    _rules = {"difference_instruments": FLAG}
    # Incomplete rows stay: one that lacks an instrument can still be subtracted.
    _panel_tags = PanelTags(
        linear=True,
        instrumented=True,
        lagged=True,
        keeps_incomplete=True,
        built_in=("entity",),
    )
    endog: Any
    instruments: Any
    difference_instruments: bool
    time_effects: bool

    def __init__(
        self,
        endog: Any = None,
        instruments: Any = None,
        *,
        formula: str | None = None,
        difference_instruments: bool = True,
        time_effects: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(instruments=instrument_names(self.endog, self.instruments))

    def _estimate(self, panel: Panel) -> Fit:
        endog = mark(panel.schema, self.endog, "endog")
        instruments = panel.values[len(endog) : -1]
        in_levels = None if self.difference_instruments else instruments
        return difference_iv(
            panel, endog, in_levels, panel.extras, self.time_effects, self.cov
        )

    def _cross_fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[Panel, Floats]:
        panel = self._read_new(X, y, sample_weight, scored=True)
        panel = panel.complete("missing (NaN)")
        return panel, self._cross_fitted(panel)
