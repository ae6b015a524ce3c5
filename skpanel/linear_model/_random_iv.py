"""Random effects with instruments."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._numerics.arrays import Bools, Floats, ratio, sum_of_squares
from .._numerics.iv.instrumental import orthonormal
from .._numerics.least_squares import cross_products, least_squares
from .._panel import Panel, Roles
from .._steps import Demeaned, Fit
from .._steps.columns import mark
from .._steps.linear.components import Components, Decomposed
from .._steps.linear.two_stage import instrument_names, two_stage_fit


class RandomEffectsIV(PanelRegressorMixin, PanelEstimator):
    """Two-stage least squares after the transformation of `RandomEffects`.

    The instruments are transformed too, so they must be strictly exogenous and
    uncorrelated with the entity effects (Balestra and Varadharajan-Krishnakumar, 1987;
    Verbeek, 2022, 3.4.4). The variances come from the within and between fits, each
    with the instruments.

    Parameters
    ----------
    endog, instruments : str or list of str, default=None
        As in `FixedEffectsIV`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, sigma2_u_, sigma2_e_, theta_
        As in `RandomEffects`.
    first_stage_, effective_f_, sargan_, hansen_, endogeneity_
        As in `FixedEffectsIV`.

    See Also
    --------
    skpanel.linear_model.FirstDifferenceIV
    skpanel.linear_model.MeasurementErrorIV
    skpanel.linear_model.FixedEffectsIV

    References
    ----------
    Balestra and Varadharajan-Krishnakumar (1987). Full information estimations of a
    system of simultaneous equations with error component structure.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import RandomEffectsIV
    >>> from skpanel.datasets import load_gapminder
    >>> model = RandomEffectsIV(formula="lifeExp ~ 1 | log(gdpPercap) ~ year")
    >>> model.set_params(entity="country").fit(load_gapminder().frame).coef_.shape
    (1,)
    """

    _title = "Random effects, 2SLS"
    _panel_tags = PanelTags(linear=True, instrumented=True)
    endog: Any
    instruments: Any

    def __init__(
        self,
        endog: Any = None,
        instruments: Any = None,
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
        return Roles(
            ["entity"], instruments=instrument_names(self.endog, self.instruments)
        )

    def _estimate(self, panel: Panel) -> Fit:
        endog, parts = mark(panel.schema, self.endog, "endog"), Decomposed(panel)
        sigma2_e = sigma2_u = 0.0
        if panel.schema.has_ids:
            sizes, count, floors = (
                parts.weight_sums,
                parts.n_entities,
                parts.rank_tolerances,
            )
            ssr, rank = _squares(parts.deviations, panel.weights, floors, endog)
            sigma2_e = (
                parts.error_variance(rank)
                * ratio(ssr, np.array(parts.within.ssr)).item()
            )
            ssr, rank = _squares(
                parts.means - (parts.means @ sizes / sizes.sum())[:, None],
                sizes,
                floors,
                endog,
            )
            if (spare := count - rank - 1) <= 0:
                raise ValueError(
                    f"{count} entities are too few to estimate the variance of their "
                    "effects. Use FixedEffectsIV."
                )
            sigma2_u = (ssr - spare * sigma2_e) / (sizes.sum() * spare / count)
        components = Components(parts, sigma2_e, sigma2_u)
        values = parts.deviations + components.left * parts.means.take(
            parts.codes, axis=1
        )
        data = Demeaned(replace(panel, values=values), intercept=components.left)
        return components.added_to(two_stage_fit(data, endog, panel.extras, self.cov))

    def _effect_names(self) -> list[str]:
        return []  # a random effect controls for nothing


def _squares(
    values: Floats, weights: Floats | None, floors: Floats, endog: Bools
) -> tuple[Any, int]:
    """Return the squared residuals of 2SLS, and its rank, on whatever varies here."""
    given = np.append(np.flatnonzero(~endog), np.arange(len(endog), len(values) - 1))
    z, x = orthonormal(values[given], weights, floors[given])[1], values[: len(endog)]
    fitted = cross_products(x, z, weights) @ z
    second = least_squares(
        np.vstack([fitted, values[-1]]), weights, floors[: len(endog)]
    )
    return np.array(sum_of_squares(values[-1] - second.coef @ x, weights)), int(
        second.identified.sum()
    )
