"""Do some factors price some assets?"""

from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats
from .._panel import Table
from .._panel.frames import in_memory
from .._panel.messages import warn
from .._panel.values import find_missing, to_floats
from .._results import HypothesisTest
from .._results.hypothesis import quadratic_form
from ..exceptions import PanelStructureWarning


def grs_test(returns: Any, factors: Any) -> HypothesisTest:
    """Test that all assets' intercepts are zero (Gibbons, Ross and Shanken, 1989).

    The test is exact if the errors are normal, and independent and alike over time.
    Otherwise use `wald_test` on `~skpanel.linear_model.SeeminglyUnrelated`, with
    ``cov="robust"``.

    Parameters
    ----------
    returns : array-like of shape (n_periods, n_assets)
        The excess returns. Periods with a missing value are left out, with a warning.
    factors : array-like of shape (n_periods, n_factors)
        The excess returns of the factors, in the same periods.

    Returns
    -------
    HypothesisTest
        An F test, on the number of assets and the periods less the assets and factors.

    See Also
    --------
    skpanel.linear_model.FamaMacBeth
    skpanel.linear_model.TwoPassFamaMacBeth
    skpanel.preprocessing.RollingBetas

    References
    ----------
    Gibbons, Ross and Shanken (1989). A test of the efficiency of a given portfolio.

    Examples
    --------
    >>> import numpy as np
    >>> from skpanel.inference import grs_test
    >>> market, *noise = np.random.default_rng(0).normal(size=(6, 120))
    >>> grs_test((market + np.array(noise)).T, market).df
    (5, 114)
    """
    r, f = _complete_periods(returns, factors)
    n_assets, periods = r.shape
    df = periods - n_assets - len(f)
    if df < 1:
        raise ValueError(
            f"{periods} periods are too few for {n_assets} assets and {len(f)} "
            "factor(s). Group the assets into portfolios."
        )
    design = np.column_stack([np.ones(periods), f.T])
    coef = np.linalg.lstsq(design, r.T, rcond=None)[0]
    residuals = r - coef.T @ design.T
    squared_sharpe = quadratic_form(f.mean(axis=1), np.atleast_2d(np.cov(f, bias=True)))
    mispricing = quadratic_form(coef[0], residuals @ residuals.T / periods)
    statistic = df / n_assets * mispricing / (1 + squared_sharpe)
    if np.isnan(statistic) or (residuals.std(axis=1) <= 1e-10 * r.std(axis=1)).any():
        raise ValueError(
            "Some asset or factor is a combination of the others. Drop it."
        )
    note = f"The mean absolute intercept is {np.abs(coef[0]).mean():.4g}."
    null = "all intercepts are zero"
    return HypothesisTest.of(
        "Gibbons-Ross-Shanken", null, statistic, (n_assets, df), note
    )


def _as_table(given: Any) -> Table:
    values = in_memory(given)
    return Table(pd.DataFrame(values) if np.ndim(values) == 1 else values)


def _complete_periods(returns: Any, factors: Any) -> tuple[Floats, Floats]:
    """Return both as variables by periods, less the periods that lack a value."""
    tables = _as_table(returns), _as_table(factors)
    tables[0].check_aligned(tables[1].data, "factors")
    columns = [
        (to_floats(t.column(j), f"Column {t.name(j)!r}"), t.name(j))
        for t in tables
        for j in range(t.n_columns)
    ]
    for column, name in columns:
        find_missing(column, f"Column {name!r}")  # refuses infinity
    values = np.array([column for column, _ in columns])
    complete = ~np.isnan(values).any(axis=0)
    if not complete.all():
        warn(
            f"{np.count_nonzero(~complete)} period(s) have a missing value, and are "
            "left out.",
            PanelStructureWarning,
        )
    n_assets = tables[0].n_columns
    return values[:n_assets, complete], values[n_assets:, complete]
