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
        endog = mark(panel.schema, self.endog, "endog")
        parts = Decomposed(panel)
        components = Components(parts, *_variances(parts, endog))
        left = components.left
        values = parts.deviations + left * parts.means.take(parts.codes, axis=1)
        data = Demeaned(replace(panel, values=values), intercept=left)
        return components.added_to(two_stage_fit(data, endog, panel.extras, self.cov))

    def _effect_names(self) -> list[str]:
        return []  # a random effect controls for nothing


def _variances(parts: Decomposed, endog: Bools) -> tuple[float, float]:
    """Return the variances of e and u, from 2SLS within and between entities."""
    if not parts.panel.schema.has_ids:
        return 0.0, 0.0
    tolerances = parts.rank_tolerances
    ssr, rank = _two_stage_ssr(parts.deviations, parts.panel.weights, tolerances, endog)
    # That of least squares, rescaled to the residuals of 2SLS.
    sigma2_e = parts.error_variance(rank)
    sigma2_e *= ratio(np.array(ssr), np.array(parts.within.ssr)).item()

    sizes = parts.weight_sums
    ssr, rank = _two_stage_ssr(parts.centred_means(), sizes, tolerances, endog)
    df = parts.n_entities - rank - 1
    if df <= 0:
        raise ValueError(
            f"{parts.n_entities} entities are too few to estimate the variance of "
            "their effects. Use FixedEffectsIV."
        )
    return sigma2_e, (ssr - df * sigma2_e) / (sizes.sum() * df / parts.n_entities)


def _two_stage_ssr(
    values: Floats, weights: Floats | None, rank_tolerances: Floats, endog: Bools
) -> tuple[float, int]:
    """Return the SSR and the rank of 2SLS, on the variables that vary in ``values``."""
    n_x = len(endog)
    exogenous = np.append(np.flatnonzero(~endog), np.arange(n_x, len(values) - 1))
    z = orthonormal(values[exogenous], weights, rank_tolerances[exogenous])[1]
    x, y = values[:n_x], values[-1]
    fitted = cross_products(x, z, weights) @ z
    second = least_squares(np.vstack([fitted, y]), weights, rank_tolerances[:n_x])
    return sum_of_squares(y - second.coef @ x, weights), int(second.identified.sum())
