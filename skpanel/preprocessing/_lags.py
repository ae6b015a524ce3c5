"""Lags, leads and differences, by the calendar."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base.parameters import Rule
from .._numerics.arrays import Floats, take_or_nan
from .._panel import Panel
from .._panel.limits import require_memory
from ._base import HistoryTransformer


def _are_lags(value: Any) -> bool:
    lags = np.atleast_1d(value)
    return lags.dtype.kind in "iu" and lags.ndim == 1 and len(set(lags)) == len(lags)


class Lagger(HistoryTransformer):
    """Replace each column by its lags and leads.

    A lag is NaN where the entity has no row in that period. The transformer
    keeps the rows seen in ``fit``, so new rows find their lags among them too.

    Parameters
    ----------
    lags : int or list of int, default=1
        The shifts, in periods. A negative one is a lead, which reads the future,
        and 0 keeps the column. The output is named ``x_lag1``, ``x_lead1``, ``x``.
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    freq : str or float, default=None
        The length of a period, where the time ids leave it in doubt.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import Lagger
    >>> X = pd.DataFrame({"firm": "a", "year": [1, 2, 4], "x": [3.0, 1.0, 5.0]})
    >>> Lagger([0, 1, -1], entity="firm", time="year").fit_transform(X)
         x  x_lag1  x_lead1
    0  3.0     NaN      1.0
    1  1.0     3.0      NaN
    2  5.0     NaN      NaN
    """

    _rules = {"lags": Rule(_are_lags, "an integer or a list of different integers")}

    def __init__(
        self,
        lags: Any = 1,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
    ) -> None:
        self.lags = lags
        self.entity = entity
        self.time = time
        self.freq = freq

    def _compute(self, panel: Panel) -> Floats:
        lags = np.atleast_1d(self.lags).tolist()
        require_memory(
            2.0 * len(lags) * panel.values.size,
            f"{len(lags):,} lags of {len(panel.values):,} column(s)",
            "Ask for fewer lags.",
        )
        found = panel.lag_rows(lags)
        return np.vstack([take_or_nan(panel.values, rows) for rows in found])

    def _names_out(self, names: np.ndarray) -> Any:
        return [
            name if lag == 0 else f"{name}_{'lag' if lag > 0 else 'lead'}{abs(lag)}"
            for lag in np.atleast_1d(self.lags)
            for name in names
        ]


class FirstDifferencer(HistoryTransformer):
    """Subtract the entity's value in the period before.

    The result is NaN in an entity's first row and after a gap. The transformer
    keeps the rows seen in ``fit``, so new rows continue from them.

    Parameters
    ----------
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    freq : str or float, default=None
        The length of a period, where the time ids leave it in doubt.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import FirstDifferencer
    >>> X = pd.DataFrame({"firm": "a", "year": [1, 2, 4], "x": [3.0, 1.0, 5.0]})
    >>> FirstDifferencer(entity="firm", time="year").fit_transform(X)["x"].tolist()
    [nan, -2.0, nan]
    """

    def __init__(
        self, *, entity: Hashable = None, time: Hashable = None, freq: Any = None
    ) -> None:
        self.entity = entity
        self.time = time
        self.freq = freq

    def _compute(self, panel: Panel) -> Floats:
        (before,) = panel.lag_rows([1])
        return panel.values - take_or_nan(panel.values, before)

    _demean = _compute
