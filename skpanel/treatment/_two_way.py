"""The two-way regression on the treatment, and the weights that it gives to effects."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats
from .._panel import ENTITY, TIME, Panel, Table, read_ids
from .._panel.limits import require_memory
from .._panel.messages import holding_warnings
from .._steps import Demeaned, Fit
from ._adoption import Adoption
from ._cells import event_report
from ._common import both_arms, unit_weights


def regression(panel: Panel, columns: Floats, cov: Any) -> Fit:
    """Regress y on the covariates, some columns, and entity and period effects."""
    names = [*panel.schema.names, *map(str, range(len(columns)))]
    data = Demeaned(
        panel.with_values(np.vstack([panel.x, columns, panel.y]), names), [ENTITY, TIME]
    )
    return data.fit(data.least_squares()).inferred(cov)


def effect_weights(panel: Panel, treated: Floats) -> Floats:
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
    return (
        np.where(np.abs(weights) < 1e-10 * np.abs(weights).max(), 0.0, weights)
        / weights.sum()
    )


def two_way_events(model: Any, data: Adoption) -> tuple[dict[str, Any], list[str]]:
    """Return the event study of Verbeek (2022, 7.53), with a window's ends binned."""
    since = data.period - data.cohort
    dated = np.isfinite(since) & ~data.always(0)[data.panel.entity.codes]
    since = since if model.window is None else since.clip(*model.window)
    times = np.unique(since[dated]).astype(int)
    times = times[times != -1 - model.anticipation]
    require_memory(
        3.0 * len(times) * len(since), f"{len(times):,} dummies", "Give a window=."
    )
    with holding_warnings():  # the regression on the treatment has given them
        fit = regression(
            data.panel, 1.0 * (dated & (since == times[:, None])), model.cov
        )
    assert fit.parameters is not None and fit.covariance is not None
    own, df = slice(len(data.panel.x), None), float(np.min(fit.covariance.df))
    if fit.parameters.identified[own].all():
        return event_report(times, fit.coef[own], fit.slope_cov[own, own], df), []
    warning = (
        "The event study is not identified, as happens if no entity is never treated, "
        "and is left empty. Bin its ends with window=, or use another method."
    )
    return event_report(times[:0], np.zeros(0), np.zeros((0, 0)), df), [warning]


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
    return pd.Series(effect_weights(panel, treated), panel.labels(), name="weight")[
        treated == 1
    ]
