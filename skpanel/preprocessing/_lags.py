"""Lags, leads and differences, by the calendar."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import store_parameters
from .._base.methods import get_feature_names_out
from .._base.parameters import FLAG, Rule
from .._numerics.arrays import Floats, take_or_nan
from .._panel import Panel, Table, as_terms
from .._panel.limits import require_memory
from .._panel.messages import listing
from .._panel.schema import Schema
from ._base import HistoryTransformer


def _are_lags(value: Any) -> bool:
    lags = np.atleast_1d(value)
    return lags.dtype.kind in "iu" and lags.ndim == 1 and len(set(lags)) == len(lags)


class Lagger(HistoryTransformer):
    """Replace columns by their lags and leads, or add those to the table.

    A lag is NaN where the entity has no row in that period. The transformer
    keeps the rows seen in ``fit``, so new rows find their lags among them too.

    Parameters
    ----------
    lags : int or list of int, default=1
        The shifts, in periods. A negative one is a lead, which reads the future,
        and 0 keeps the column. The output is named ``x_lag1``, ``x_lead1``, ``x``.
    columns : str or list of str, default=None
        The columns to shift; by default all but the ids. The others are not read.
    keep : bool, default=False
        Whether all the columns of X, ids and text included, come out unchanged before
        the lags. A later step can then name the ids, or take a formula.
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    freq : str or float, default=None
        The length of a period, where the time ids leave it in doubt.

    See Also
    --------
    skpanel.preprocessing.ForwardDemeaner
    skpanel.preprocessing.BackwardDemeaner
    skpanel.preprocessing.FirstDifferencer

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
    >>> lagger = Lagger(columns="x", keep=True, entity="firm", time="year")
    >>> lagger.fit_transform(X).columns.tolist()
    ['firm', 'year', 'x', 'x_lag1']
    """

    _rules = {
        "lags": Rule(_are_lags, "an integer or a list of different integers"),
        "keep": FLAG,
    }
    lags: Any
    columns: Any = None
    keep: bool = False

    def __init__(
        self,
        lags: Any = 1,
        *,
        columns: Any = None,
        keep: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
    ) -> None:
        store_parameters(self, locals())

    def _narrowed(self, table: Table, schema: Schema) -> Schema:
        if self.columns is None:
            return schema
        positions = tuple(map(table.require_column, as_terms(self.columns)))
        return replace(
            schema, regressors=positions, names=tuple(map(table.name, positions))
        )

    def _shifts(self) -> list[int]:
        return [k for k in np.atleast_1d(self.lags).tolist() if k or not self.keep]

    def _output(self, table: Table, panel: Panel, values: Floats) -> Any:
        if not self.keep:
            return super()._output(table, panel, values)
        names = self.get_feature_names_out()
        lags = panel.restore(values)
        if len(twice := names[pd.Index(names).duplicated()]):
            raise ValueError(f"X already has {listing(twice)}. Rename or drop it.")
        given = (pd.Series(table.column(j)).array for j in range(table.n_columns))
        columns = dict(zip(names, [*given, *lags], strict=True))
        frame = pd.DataFrame(columns, table.index, copy=True)
        return frame.to_numpy() if table.names is None else frame

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that ``transform`` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns of X, if it had none.

        Returns
        -------
        ndarray of str
            The names.
        """
        lags = get_feature_names_out(self, input_features)
        if not self.keep:
            return lags
        if input_features is None:
            unnamed = [f"x{j}" for j in range(self.n_features_in_)]
            input_features = getattr(self, "feature_names_in_", unnamed)
        return np.array([*input_features, *lags], dtype=object)

    def _compute(self, panel: Panel) -> Floats:
        lags = self._shifts()
        require_memory(
            2.0 * len(lags) * panel.values.size,
            f"{len(lags):,} lags of {len(panel.values):,} column(s)",
            "Ask for fewer lags.",
        )
        found = panel.lag_rows(lags)
        return np.vstack(
            [panel.values[:0], *(take_or_nan(panel.values, rows) for rows in found)]
        )

    def _names_out(self, names: np.ndarray) -> Any:
        return [
            name if lag == 0 else f"{name}_{'lag' if lag > 0 else 'lead'}{abs(lag)}"
            for lag in self._shifts()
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

    See Also
    --------
    skpanel.preprocessing.ForwardDemeaner
    skpanel.preprocessing.BackwardDemeaner
    skpanel.preprocessing.Lagger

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
