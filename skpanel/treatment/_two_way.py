"""The two-way regression on the treatment, and the weights that it gives to effects."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats
from .._panel import ENTITY, TIME, Panel, Table, read_ids
from .._steps import Demeaned, Fit, Report
from ..covariance._reliance import Reliance
from ._adoption import Adoption, Window
from ._common import both_arms, effect_fit, unit_weights, warn_of_absorbed
from ._two_way_events import two_way_events, two_way_regression

_NEGLIGIBLE = 5e-4  # of the negative weights' sum
_REMEDY = (
    'With two or more treated and untreated, use cov=Clustered(kind="CR2", '
    "satterthwaite=True). With one, compare the estimate with those from pretending "
    "that others were treated."
)


def two_way_fit(
    data: Adoption, name: Hashable, cov: Any, window: Window, anticipation: int
) -> Fit:
    """Return the treatment's slope, with an event study if it never switches off."""
    static = _without_anticipation(data, anticipation)
    treated = 1.0 * static.treated
    weights = _effect_weights(static.panel, treated)
    fit = _slope_fit(static.panel, name, treated, cov)
    warnings: list[str] = []
    if not data.reverses:
        events = two_way_events(data, cov, window, anticipation)
        warnings += events.warnings
        fit = replace(fit, doubts=events.doubts).reporting(events.report)
    negative = float(weights[weights < 0].sum())
    if negative < -_NEGLIGIBLE:
        warnings.append(
            f"{np.count_nonzero(weights < 0)} of {int(treated.sum())} treated rows "
            f"have negative weights, which sum to {negative:.3f}. If effects vary, "
            "this is no average of them. Use another method."
        )
    n_always = data.always_treated(0).sum()
    if n_always and not data.reverses:
        warnings.append(
            f"{n_always} entities are treated from their first row, and serve as "
            "controls here."
        )
    report = Report({"negative_weight_": negative, "n_unmatched_": 0})
    return replace(fit, warnings=warnings).reporting(report)


def _without_anticipation(data: Adoption, anticipation: int) -> Adoption:
    """Leave out the untreated rows in which y may already respond."""
    if anticipation and data.reverses:
        raise ValueError(
            "anticipation= needs one date of adoption for each entity, but the "
            "treatment switches off again. Add its leads as columns instead."
        )
    settled = data.treated | data.untreated(anticipation) | (not anticipation)
    return data.keep(settled, "anticipating the treatment")


def _slope_fit(panel: Panel, name: Hashable, treated: Floats, cov: Any) -> Fit:
    """Return the treatment's own row of the regression."""
    whole = two_way_regression(panel, treated[None], cov)
    assert whole.covariance is not None and whole.parameters is not None
    scores = whole.scores
    assert scores is not None
    warn_of_absorbed(panel, ~whole.parameters.identified[:-1])
    covariance = whole.covariance._replace(
        matrix=whole.covariance.matrix[-1:, -1:],
        df=np.ravel(whole.covariance.df)[-1].item(),
    )
    fit = effect_fit(whole.panel, name, whole.coef[-1], {}, covariance)

    def reliances() -> list[Reliance]:
        own = Reliance.of(scores)
        assert own.totals is not None
        return [own._replace(loadings=own.loadings[-1:], totals=own.totals[-1:])]

    return replace(fit, reliances=reliances, remedy=_REMEDY)


def _effect_weights(panel: Panel, treated: Floats) -> Floats:
    """Return each treated row's weight: its demeaned treatment, over their sum."""
    data = Demeaned(
        panel.with_values(np.vstack([panel.x, treated]), panel.schema.names),
        [ENTITY, TIME],
        drop_singletons=False,
    )
    weights = data.least_squares().residuals * unit_weights(panel) * treated
    if not weights.sum() > 1e-9 * unit_weights(panel) @ treated:
        raise ValueError(
            "The treatment is absorbed by the entity and period effects, or the "
            "covariates. It needs entities that change at different times, or not at "
            "all."
        )
    # Rounding must not make a weight of zero look negative.
    negligible = np.abs(weights) < 1e-10 * np.abs(weights).max()
    return np.where(negligible, 0.0, weights) / weights.sum()


def twfe_weights(
    X: Any,
    treatment: Hashable,
    *,
    entity: Hashable = None,
    time: Hashable = None,
    freq: Any = None,
    sample_weight: Any = None,
) -> pd.Series:
    """Return the weight that two-way fixed effects give to each treated row's effect.

    Under parallel trends, the slope of the treatment is the sum of the rows' effects
    times these weights (de Chaisemartin and D'Haultfoeuille, 2020). They sum to one. If
    some are negative, the slope can be negative though every effect is positive.

    Parameters
    ----------
    X : DataFrame
        The rows, with their ids. Other columns are ignored.
    treatment : str
        The column of 0 and 1.
    entity, time, freq
        As in `~skpanel.linear_model.FixedEffects`.
    sample_weight : array-like of shape (n_rows,) or str, default=None
        The weights of the regression.

    Returns
    -------
    Series
        The treated rows' weights, by entity and period.

    See Also
    --------
    skpanel.treatment.DifferenceInDifferences
    skpanel.plotting.EventStudyDisplay

    References
    ----------
    de Chaisemartin and D'Haultfoeuille (2020). Two-way fixed effects estimators with
    heterogeneous treatment effects.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel.treatment import twfe_weights
    >>> X = pd.DataFrame({"firm": list("aaabbb"), "year": [1, 2, 3] * 2})
    >>> X["law"] = [0, 1, 1, 0, 0, 1]
    >>> twfe_weights(X, "law", entity="firm", time="year").round(1).tolist()
    [1.0, -0.5, 0.5]
    """
    panel = read_ids(
        Table(X),
        entity,
        time,
        needs=("entity", "time"),
        freq=freq,
        numeric=[treatment],
        sample_weight=sample_weight,
    )
    treated = both_arms(panel, treatment)
    weights = pd.Series(_effect_weights(panel, treated), panel.labels(), name="weight")
    return weights[treated == 1]
