"""Regressors that are measured with noise."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import integer
from .._numerics.arrays import Bools, Floats, take_or_nan
from .._panel import TIME, Panel, Roles
from .._steps import Demeaned, Fit
from .._steps.columns import mark
from .._steps.linear.demeaned import id_terms, pooled_fit
from .._steps.linear.difference_iv import difference_iv
from .._steps.linear.griliches_hausman import lengths_report
from .._steps.linear.two_stage import two_stage_fit
from ._difference_iv import FirstDifferenceIV


class MeasurementErrorIV(PanelRegressorMixin, PanelEstimator):
    """Instrument noisy regressors by their own past (Griliches and Hausman, 1986).

    Removing entity effects removes signal and keeps the noise, so it biases slopes
    towards zero (Verbeek, 2022, 4.4). If the noise is uncorrelated over time and the
    true regressor is not, earlier values are valid instruments.

    Parameters
    ----------
    mismeasured : str or list of str, default=None
        The noisy regressors.
    n_lags : int, default=2
        The number of lags of each that serve as instruments.
    entity_effects : bool, default=True
        Whether to fit first differences, with lags from the second on; or else levels,
        with lags from the first on.
    time_effects : bool, default=False
        Whether each period has its own level.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_
        As in `FixedEffects`.
    first_stage_, effective_f_, sargan_, hansen_, endogeneity_
        As in `FixedEffectsIV`.
    differences_ : DataFrame
        With entity effects, least squares on differences over 1 to 10 periods: each
        noisy regressor's slope and its standard error. Under noise, they grow with the
        length.
    griliches_hausman_ : Series
        For one noisy regressor, the slope that those imply, its standard error
        clustered by entity, and the variance of the noise.

    See Also
    --------
    skpanel.linear_model.RandomEffectsIV
    skpanel.linear_model.FirstDifferenceIV
    skpanel.linear_model.FixedEffectsIV

    References
    ----------
    Griliches and Hausman (1986). Errors in variables in panel data.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import MeasurementErrorIV
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = MeasurementErrorIV("log_income", entity_effects=False)
    >>> model.fit(data.X, data.y).n_obs_
    1420
    """

    _title = "Measurement error, 2SLS"
    _rules = {"n_lags": integer(1, 100)}
    _panel_tags = PanelTags(
        linear=True, instrumented=True, lagged=True, keeps_incomplete=True
    )
    _cross_fit = FirstDifferenceIV._cross_fit
    mismeasured: Any
    n_lags: int
    entity_effects: bool
    time_effects: bool

    def __init__(
        self,
        mismeasured: Any = None,
        *,
        formula: str | None = None,
        n_lags: int = 2,
        entity_effects: bool = True,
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
        return Roles(effects=id_terms(self.entity_effects, self.time_effects))

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            return pooled_fit(panel)
        noisy = mark(panel.schema, self.mismeasured, "mismeasured")
        # A first difference holds the noise of the first lag, which is then invalid.
        first = 2 if self.entity_effects else 1
        z, names = _lagged(panel, noisy, range(first, first + self.n_lags))
        terms = [TIME] if self.time_effects else []
        if self.entity_effects:
            fit = difference_iv(panel, noisy, z, names, self.time_effects, self.cov)
            complete = panel.complete("missing (NaN)")
            return fit.reporting(lengths_report(complete, noisy, terms))
        rows = replace(panel, values=np.vstack([panel.x, z, panel.y]))
        rows = rows.complete("missing or without lags")
        rows.require_rows()
        return two_stage_fit(Demeaned(rows, terms), noisy, names, self.cov)


def _lagged(panel: Panel, noisy: Bools, lags: range) -> tuple[Floats, list[str]]:
    """Return the lags of the noisy regressors, NaN where absent, and their names."""
    z = np.vstack([take_or_nan(panel.x[noisy], rows) for rows in panel.lag_rows(lags)])
    names = list(compress(panel.schema.names, noisy))
    return z, [f"{name}_lag{k}" for k in lags for name in names]
