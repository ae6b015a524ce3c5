"""Clip the tails."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base import store_parameters
from .._base.parameters import FLAG, real
from .._numerics.arrays import Floats, take_or_nan
from .._panel import TIME, Factor, Panel
from .._panel.labels import match_labels
from .._panel.messages import listing, warn
from ..exceptions import CollinearityWarning
from ._base import PanelTransformer


class Winsorizer(PanelTransformer):
    """Clip each column at quantiles learnt in ``fit``, pooled or by period.

    Quantiles interpolate linearly, as in numpy and pandas; Stata's ``winsor2``
    takes observed values, so small samples differ. A period that ``fit`` did not
    see is clipped at the quantiles of its own rows. A column with only two values,
    such as a dummy, has no tails and keeps both.

    Parameters
    ----------
    lower : float, default=0.01
        The quantile of the lower limit, from 0 to 0.5.
    upper : float, default=0.99
        The quantile of the upper limit, from 0.5 to 1.
    by_period : bool, default=False
        Whether each period has its own limits.
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    freq : str, default=None
        With ``"Y"`` or ``"Q"``, dates in the same year or quarter are one period.

    See Also
    --------
    skpanel.preprocessing.Trimmer

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import Winsorizer
    >>> Winsorizer(0.25, 0.75).fit_transform([[-90], [1], [2], [3], [90]]).ravel()
    array([1., 1., 2., 3., 3.])
    """

    lower: float
    upper: float
    by_period: bool
    _levels: pd.Index  # the periods seen in fit
    _limits: Floats  # lower and upper, by variable and period
    _ordered = False
    _dummies: Mapping[int, tuple[float, float]] = {}  # their two values, by column
    _rules = {
        "lower": real(0, 0.5),
        "upper": real(0.5, 1),
        "by_period": FLAG,
    }

    def __init__(
        self,
        lower: float = 0.01,
        upper: float = 0.99,
        *,
        by_period: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
    ) -> None:
        store_parameters(self, locals())

    def _terms(self) -> list[Any]:
        return [TIME] if self.by_period else []

    def _periods(self, panel: Panel) -> Factor:
        if self.by_period:
            return panel.factor(TIME)
        return Factor(np.zeros(panel.n_rows, dtype=np.int32), pd.RangeIndex(1))

    def _quantiles(self, panel: Panel, periods: Factor) -> Floats:
        """Return both limits, by variable and period."""
        groups = pd.DataFrame(panel.values.T).groupby(periods.codes)
        return np.array([groups.quantile(q).T for q in (self.lower, self.upper)])

    def _learn(self, panel: Panel) -> Floats:
        periods = self._periods(panel)
        self._levels = periods.levels
        self._limits = self._quantiles(panel, periods)
        self._dummies = {
            k: (np.nanmin(variable), np.nanmax(variable))
            for k, variable in enumerate(panel.values)
            if _has_two_values(variable)
        }
        self._warn_of_erased_columns(panel, periods)
        return self._apply(panel)

    def _warn_of_erased_columns(self, panel: Panel, periods: Factor) -> None:
        """Warn of columns that vary, but whose two limits coincide in every period."""
        erased = ~(self._limits[1] > self._limits[0]).any(axis=1)
        erased[list(self._dummies)] = False
        if erased.any() and self.lower < self.upper and panel.n_rows > periods.n_levels:
            names = np.array(panel.schema.names)[erased]
            changed = np.nan_to_num(panel.values - self._limits[0][:, periods.codes])
            if changed[erased].any():
                warn(
                    f"{listing(names, 20)}: both limits are the same value, so "
                    "clipping leaves no variation. Pass such columns around this step, "
                    "with a ColumnTransformer.",
                    CollinearityWarning,
                )

    def _apply(self, panel: Panel) -> Floats:
        periods = self._periods(panel)
        limits = take_or_nan(self._limits, match_labels(self._levels, periods.levels))
        if np.isnan(limits).any():
            limits = np.where(np.isnan(limits), self._quantiles(panel, periods), limits)
        for k, (low, high) in self._dummies.items():
            limits[0, k], limits[1, k] = low, high
        for variable, low, high in zip(panel.values, *limits, strict=True):
            np.clip(variable, low[periods.codes], high[periods.codes], out=variable)
        return panel.values


def _has_two_values(variable: Floats) -> bool:
    """Tell whether there are at most two values. Most columns show a third early."""
    parts = variable[:100], variable
    few = all(len(pd.unique(part[~np.isnan(part)])) <= 2 for part in parts)
    return few and not np.isnan(variable).all()
