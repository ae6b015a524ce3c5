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
from ..covariance._contract import Covariance
from ._fama_macbeth import FamaMacBeth, over_periods, period_covariance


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
        Whether the standard errors count that the betas are estimated (Shanken, 1992).
        That assumes returns that are independent over time, with a constant covariance.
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
        _require_factors(panel)
        sample, lines = _first_pass(panel)
        entity = sample.entity  # all that have betas, even if their periods are skipped
        sample, table = _second_pass(sample, lines[:-1], self.fit_intercept)
        effect = Effect.of(entity, lines, np.ones(lines.shape[1]))
        covariance = period_covariance(sample, table, self.cov)
        if self.shanken:
            covariance = _shanken(covariance, sample, table, self.cov)

        mean = table.mean(axis=0)
        names = [*panel.schema.names, "Intercept"]
        attributes = {
            "_lines": effect,
            "betas_": pd.DataFrame(lines.T, effect.levels, names),
            "period_coefs_": pd.DataFrame(
                table, sample.time.levels, names[: len(mean)]
            ),
        }
        premia = mean[: len(panel.x)]
        others = {"Intercept": float(mean[-1])} if self.fit_intercept else {}
        parameters = Parameters(premia, np.ones(len(premia), dtype=bool), others)
        fit = Fit(sample, parameters, report=Report(attributes), covariance=covariance)
        return over_periods(fit, self.cov)

    def _expected(self, panel: Panel) -> Floats:
        if self._lines is None:  # there are no ids
            return super()._expected(panel)
        return on_own_lines(self._lines, panel, self.unseen)

    def _cross_fitted(self, panel: Panel) -> Floats:
        if self._lines is None:
            return super()._expected(panel)
        return on_own_lines(self._lines, panel, None)


def _require_factors(panel: Panel) -> None:
    """Refuse a regressor that differs across the entities of a period."""
    common = constant_within(panel.x, panel.time.codes, panel.time.n_levels)
    if not common.all():
        raise ValueError(
            f"{listing(np.array(panel.schema.names)[~common])} differs across "
            "entities, so it is no factor. For characteristics, use FamaMacBeth."
        )


def _first_pass(panel: Panel) -> tuple[Panel, Floats]:
    """Regress over time. Return the rows kept, and betas and intercept by entity."""
    lines = _regressions(panel, panel.entity, panel.x, True, len(panel.x) + 2)
    used = ~np.isnan(lines[0])
    return panel.keep(used[panel.entity.codes], "too short for betas"), lines[:, used]


def _second_pass(panel: Panel, betas: Floats, intercept: bool) -> tuple[Panel, Floats]:
    """Regress on the betas. Return the rows kept, and periods by coefficients."""
    min_rows = len(betas) + intercept
    codes = panel.entity.codes
    table = _regressions(panel, panel.time, betas[:, codes], intercept, min_rows)
    used = ~np.isnan(table[0])
    if used.sum() < 2:
        raise ValueError(
            f"Too few entities have betas that differ, for the premia of {len(betas)} "
            "factor(s). Each needs more periods than factors, and the factors must "
            "not be collinear."
        )
    return panel.keep(used[panel.time.codes], "in a skipped period"), table.T[used]


def _shanken(plain: Covariance, panel: Panel, table: Floats, cov: Any) -> Covariance:
    """Return V + (l' S^-1 l) V_e, for premia l and the factors' covariance S.

    V_e is the covariance of the periods' coefficients less the factors' returns: only
    that part of V is inflated by the noise in the betas.
    """
    n_factors = len(panel.x)
    premia = table.mean(axis=0)[:n_factors]
    factors = np.zeros(table.shape)
    factors[panel.time.codes, :n_factors] = panel.x.T
    factor_cov = np.atleast_2d(np.cov(factors[:, :n_factors].T))
    idiosyncratic = period_covariance(panel, table - factors, cov).matrix
    matrix = plain.matrix + premia @ np.linalg.solve(factor_cov, premia) * idiosyncratic
    return plain._replace(matrix=matrix, name=f"{plain.name}, Shanken")


def _regressions(
    panel: Panel, by: Factor, x: Floats, intercept: bool, min_rows: int
) -> Floats:
    """Return coefficients by level, any intercept last; NaN if not identified."""
    ones = [np.ones(panel.n_rows)] if intercept else []
    root = np.ones(panel.n_rows) if panel.weights is None else np.sqrt(panel.weights)
    basis, maps = orthonormal_by_level(Block(by.codes, by.n_levels, [*ones, *x]), root)
    on_basis = np.array(
        [np.bincount(by.codes, b * root * panel.y, by.n_levels) for b in basis]
    )
    full_rank = np.einsum("kkl->kl", maps).all(axis=0)
    usable = full_rank & (np.bincount(by.codes, minlength=by.n_levels) >= min_rows)
    coef = np.where(usable, np.einsum("kjl,kl->jl", maps, on_basis), np.nan)
    return np.roll(coef, -len(ones), axis=0)
