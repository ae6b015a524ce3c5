"""Risk premia from estimated betas."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import FLAG
from .._numerics.absorb.varying_slopes import Block, orthonormal_by_level
from .._numerics.arrays import Floats
from .._numerics.variation import constant_within
from .._panel import Factor, Panel
from .._panel.messages import listing
from .._steps import Demeaned, Fit
from .._steps.effects import Effect
from .._steps.fit import Parameters, Report
from .._steps.linear.demeaned import ordinary_fit
from .._steps.linear.system import on_own_lines
from ._fama_macbeth import FamaMacBeth, period_covariance


class TwoPassFamaMacBeth(PanelRegressorMixin, PanelEstimator):
    """Betas from each entity's time series, then premia from the cross-sections.

    X holds the factors' returns, which are the same for all entities in a period, and y
    the entities' excess returns (Verbeek, 2022, 2.12.4). Noise in the betas biases the
    premia towards zero, so use portfolios and many periods. For betas from past returns
    only, put `RollingBetas` before `FamaMacBeth`. ``predict`` uses each entity's own
    regression.

    Parameters
    ----------
    shanken : bool, default=True
        Whether the errors count that the betas are estimated (Shanken, 1992). That
        assumes returns that are independent over time, with a constant covariance.
    fit_intercept : bool, default=True
        Whether the cross-sections have an intercept, the return of a zero beta.
    cov : "iid" or NeweyWest, default="iid"
        As in `FamaMacBeth`.
    formula, entity, time, freq, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, period_coefs_
        As in `FamaMacBeth`. The slopes are the factors' premia.
    betas_ : DataFrame
        By entity, the betas and then the intercept.

    See Also
    --------
    skpanel.linear_model.FamaMacBeth
    skpanel.preprocessing.RollingBetas
    skpanel.inference.grs_test

    References
    ----------
    Shanken (1992). On the estimation of beta-pricing models.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import TwoPassFamaMacBeth
    >>> random = np.random.default_rng(0)
    >>> fund, month = np.divmod(np.arange(9000), 900)
    >>> X = pd.DataFrame({"fund": fund, "month": month})
    >>> X["market"] = random.normal(1, 4, 900)[month]
    >>> y = fund / 5 * X["market"] + random.normal(size=9000)
    >>> TwoPassFamaMacBeth(entity="fund", time="month").fit(X, y).coef_.round(0)
    array([1.])
    """

    _title = "Two-pass Fama-MacBeth"
    _rules = {"shanken": FLAG, "cov": FamaMacBeth._rules["cov"]}
    _panel_tags = PanelTags(by_entity=True)
    _lines: Effect | None = None
    shanken: bool
    fit_intercept: bool
    cov: Any

    def __init__(
        self,
        shanken: bool = True,
        *,
        formula: str | None = None,
        fit_intercept: bool = True,
        cov: Any = "iid",
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            return ordinary_fit(Demeaned(panel))
        panel.check_unique()
        names, size = list(panel.schema.names), len(panel.x)
        if not (
            common := constant_within(panel.x, panel.time.codes, panel.time.n_levels)
        ).all():
            raise ValueError(
                f"{listing(np.array(names)[~common])} differs across entities, so it "
                "is no factor. For characteristics, use FamaMacBeth."
            )
        # The first pass: a regression over time for each entity.
        lines = _regressions(panel, panel.entity, panel.x, True, size + 1)
        sample = panel.keep(
            ~np.isnan(lines[0])[panel.entity.codes], "too short for betas"
        )
        lines = lines[:, ~np.isnan(lines[0])]
        # The second: a regression on the betas for each period.
        table = _regressions(
            sample,
            sample.time,
            lines[:-1, sample.entity.codes],
            self.fit_intercept,
            size + self.fit_intercept - 1,
        )
        used = ~np.isnan(table[0])
        if used.sum() < 2:
            raise ValueError(
                f"Too few entities have betas that differ, for the premia of {size} "
                "factor(s). Each needs more periods than factors, and the factors must "
                "not be collinear."
            )
        table, effect = (
            table.T[used],
            Effect.of(sample.entity, lines, np.ones(lines.shape[1])),
        )
        sample = sample.keep(used[sample.time.codes], "in a skipped period")
        mean, covariance = (
            table.mean(axis=0),
            period_covariance(sample, table, self.cov),
        )
        if self.shanken:
            # Only the part that the factors' own returns leave is inflated, by 1 + l'
            # S^-1 l.
            factors = np.zeros(table.shape)
            factors[sample.time.codes, :size] = sample.x.T
            spread = np.atleast_2d(np.cov(factors[:, :size].T))
            rest = period_covariance(sample, table - factors, self.cov).matrix
            matrix = (
                covariance.matrix
                + mean[:size] @ np.linalg.solve(spread, mean[:size]) * rest
            )
            covariance = covariance._replace(
                matrix=matrix, name=f"{covariance.name}, Shanken"
            )
        attributes = {
            "_lines": effect,
            "betas_": pd.DataFrame(lines.T, effect.levels, [*names, "Intercept"]),
            "period_coefs_": pd.DataFrame(
                table, sample.time.levels, [*names, "Intercept"][: len(mean)]
            ),
        }
        parameters = Parameters(
            mean[:size],
            np.ones(size, dtype=bool),
            dict(zip(["Intercept"], mean[size:].tolist(), strict=False)),
        )
        return Fit(sample, parameters, report=Report(attributes), covariance=covariance)

    def _expected(self, panel: Panel) -> Floats:
        return (
            super()._expected(panel)
            if self._lines is None
            else on_own_lines(self._lines, panel, self.unseen)
        )

    def _cross_fitted(self, panel: Panel) -> Floats:
        return (
            super()._expected(panel)
            if self._lines is None
            else on_own_lines(self._lines, panel, None)
        )


def _regressions(
    panel: Panel, by: Factor, x: Floats, intercept: bool, too_few: int
) -> Floats:
    """Return coefficients by level, any intercept last; NaN if not identified."""
    ones = [np.ones(panel.n_rows)] * intercept
    root = np.ones(panel.n_rows) if panel.weights is None else np.sqrt(panel.weights)
    basis, maps = orthonormal_by_level(Block(by.codes, by.n_levels, [*ones, *x]), root)
    parts = np.array(
        [np.bincount(by.codes, b * root * panel.y, by.n_levels) for b in basis]
    )
    usable = np.einsum("kkl->kl", maps).all(axis=0) & (
        np.bincount(by.codes, minlength=by.n_levels) > too_few
    )
    return np.roll(
        np.where(usable, np.einsum("kjl,kl->jl", maps, parts), np.nan),
        -len(ones),
        axis=0,
    )
