"""Deviations from the mean of an entity's later or earlier rows."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

from .._base.parameters import FLAG, Rule
from .._numerics.arrays import Floats
from .._numerics.running import demean_recursively
from .._panel import Panel
from ._base import HistoryTransformer, PanelTransformer

_RULES = {
    "orthogonal": FLAG,
    "fill_value": Rule(lambda v: isinstance(v, Real), "a number or NaN"),
}


def _deviations(panel: Panel, **options: Any) -> Floats:
    panel.check_order()
    return demean_recursively(
        panel.values, panel.entity.codes, panel.weights, **options
    )


class ForwardDemeaner(PanelTransformer):
    """Subtract the mean of an entity's current and later rows (Verbeek, 2022, 3.51).

    This removes entity effects without bringing past shocks into a row, so lagged
    values remain valid instruments. It runs over the observed rows that it is
    given, across gaps. **It reads the future: never feed it to a forecast.**

    Parameters
    ----------
    orthogonal : bool, default=False
        Whether to scale by ``sqrt(m / (m - 1))``, with m the rows in the mean.
        That gives the forward orthogonal deviations of Arellano and Bover (1995),
        on which least squares without an intercept equals the within estimator.
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    fill_value : float, default=0
        The value of an entity's last observed row, which carries no information.

    See Also
    --------
    skpanel.preprocessing.BackwardDemeaner
    skpanel.preprocessing.FirstDifferencer
    skpanel.preprocessing.Lagger

    References
    ----------
    Arellano and Bover (1995). Another look at the instrumental variable estimation of
    error-components models.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import ForwardDemeaner
    >>> X = pd.DataFrame({"firm": "a", "year": [1, 2, 3], "x": [3.0, 1.0, 5.0]})
    >>> ForwardDemeaner(entity="firm", time="year").fit_transform(X)["x"].tolist()
    [0.0, -2.0, 0.0]
    """

    _rules = _RULES

    def __init__(
        self,
        orthogonal: bool = False,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        fill_value: float = 0,
    ) -> None:
        self.orthogonal = orthogonal
        self.entity = entity
        self.time = time
        self.fill_value = fill_value

    def _apply(self, panel: Panel) -> Floats:
        return _deviations(
            panel, forward=True, orthogonal=self.orthogonal, fill=self.fill_value
        )

    _learn = _apply

    def _demean(self, panel: Panel) -> Floats:
        return _deviations(panel, forward=True, orthogonal=self.orthogonal)


class BackwardDemeaner(HistoryTransformer):
    """Subtract the mean of an entity's current and earlier rows (Verbeek, 2022, 3.52).

    It runs over the observed rows, across gaps, and never uses the future. It
    keeps the rows seen in ``fit``, so new rows continue from them.

    Parameters
    ----------
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    fill_value : float, default=0
        The value of an entity's first observed row, which carries no information.

    See Also
    --------
    skpanel.preprocessing.ForwardDemeaner
    skpanel.preprocessing.FirstDifferencer
    skpanel.preprocessing.Lagger

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import BackwardDemeaner
    >>> X = pd.DataFrame({"firm": "a", "year": [1, 2, 3], "x": [3.0, 1.0, 5.0]})
    >>> demeaner = BackwardDemeaner(entity="firm", time="year").fit(X[:2])
    >>> demeaner.transform(X[2:])["x"].tolist()
    [2.0]
    """

    _rules = _RULES
    _uses_spacing = False

    def __init__(
        self, *, entity: Hashable = None, time: Hashable = None, fill_value: float = 0
    ) -> None:
        self.entity = entity
        self.time = time
        self.fill_value = fill_value

    def _compute(self, panel: Panel) -> Floats:
        return _deviations(panel, forward=False, fill=self.fill_value)

    def _demean(self, panel: Panel) -> Floats:
        return _deviations(panel, forward=False)
