"""Each entity's exposures to some factors, from its past."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._base import store_parameters
from .._base.parameters import COLUMN, FLAG, NONE, integer
from .._numerics.arrays import Floats, Ints, ratio, run_bounds
from .._panel import Panel, Table
from .._panel.schema import Schema
from ._base import HistoryTransformer


class RollingBetas(HistoryTransformer):
    """Replace returns and factors by the slopes of the returns on the factors.

    A row's betas come from the entity's earlier periods only, so they were known before
    its return. The transformer keeps the rows seen in ``fit``, and later rows continue
    from them. Put it before `FamaMacBeth` for the procedure of Fama and MacBeth (1973).

    Parameters
    ----------
    returns : str or int, default=0
        The column of X that holds the entity's returns. The other columns are the
        factors.
    window : int or None, default=60
        The number of periods to look back, by the calendar; None means all.
    min_periods : int, default=None
        The fewest complete rows that give betas; by default half the window, and at
        least two more than the factors. With fewer the betas are NaN, and so they are
        if a factor is constant or collinear within the window.
    full_sample : bool, default=False
        Whether to use all of the entity's rows instead. **That looks ahead.**
    entity, time, freq
        As in `Lagger`.

    See Also
    --------
    skpanel.linear_model.FamaMacBeth
    skpanel.linear_model.TwoPassFamaMacBeth
    skpanel.inference.grs_test

    References
    ----------
    Fama and MacBeth (1973). Risk, return, and equilibrium: empirical tests.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import RollingBetas
    >>> X = pd.DataFrame({"firm": "a", "month": range(5), "market": [1.0, 3, 2, 5, 4]})
    >>> X["ret"] = 2 * X["market"]
    >>> betas = RollingBetas("ret", 4, entity="firm", time="month").fit_transform(X)
    >>> betas["beta_market"].round(6).tolist()
    [nan, nan, nan, 2.0, 2.0]
    """

    _rules = {
        "returns": COLUMN,
        "window": NONE | integer(2),
        "min_periods": NONE | integer(2),
        "full_sample": FLAG,
    }
    returns: Hashable
    window: int | None
    min_periods: int | None
    full_sample: bool

    def __init__(
        self,
        returns: Hashable = 0,
        window: int | None = 60,
        *,
        min_periods: int | None = None,
        full_sample: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
    ) -> None:
        store_parameters(self, locals())

    def _narrowed(self, table: Table, schema: Schema) -> Schema:
        """Put the returns last. A position counts among the columns that are no ids."""
        if (self.min_periods or 0) > (self.window or np.inf) and not self.full_sample:
            raise ValueError(
                f"min_periods={self.min_periods} exceeds window={self.window}. Lower "
                "it."
            )
        own = self.returns
        own = (
            schema.regressors[own]
            if isinstance(own, int) and own in range(len(schema.regressors))
            else table.require_column(own)
        )
        positions = (*(j for j in schema.regressors if j != own), own)
        if len(positions) < 2:
            raise ValueError(
                "X has 1 feature(s), the returns. Add the factors' columns."
            )
        return replace(
            schema, regressors=positions, names=tuple(map(table.name, positions))
        )

    def _names_out(self, names: np.ndarray) -> Any:
        return [f"beta_{name}" for name in names[:-1]]

    def _compute(self, panel: Panel) -> Floats:
        periods, size = panel.periods(), len(panel.values) - 1
        least = max(self.min_periods or (self.window or 0) // 2, size + 2)
        bounds, betas = (
            run_bounds(panel.entity.codes, panel.entity.n_levels),
            np.empty((size, panel.n_rows)),
        )
        # Whole entities at a time, so that the running sums stay small.
        cuts = np.unique(
            np.append(
                bounds[np.searchsorted(bounds, range(0, panel.n_rows, _ROWS))],
                panel.n_rows,
            )
        )
        for a, b in pairwise(cuts):
            codes = panel.entity.codes[a:b].astype(np.int64)
            low, high = np.searchsorted(codes, codes), np.arange(b - a)
            if self.full_sample:
                high = np.searchsorted(codes, codes, "right")
            elif self.window is not None:
                keys = codes * (periods.max() + 1) + periods[a:b]
                low = np.maximum(
                    low,
                    np.searchsorted(keys, keys - min(self.window, periods.max() + 1)),
                )
            betas[:, a:b] = _slopes(panel.values[:, a:b], codes, low, high, least)
        return betas


_ROWS = 20_000


def _slopes(values: Floats, codes: Ints, low: Ints, high: Ints, least: int) -> Floats:
    """Regress the last variable on the others over each span, by running sums."""
    complete = ~np.isnan(values).any(axis=0)
    table = pd.DataFrame(np.where(complete, values, np.nan).T).groupby(codes)
    # Less the entity's first row, which keeps the digits and reads no later one.
    z = np.vstack([np.ones(len(codes)), values - table.transform("first").to_numpy().T])
    z = np.where(complete, z, 0.0).T
    products = (z[:, :, None] * z[:, None]).reshape(len(z), -1)
    running = np.vstack(
        [pd.DataFrame(products).groupby(codes).cumsum(), 0 * products[0]]
    )
    first = np.searchsorted(codes, codes)
    sums = (
        running[np.where(high > first, high - 1, -1)]
        - running[np.where(low > first, low - 1, -1)]
    )
    sums = sums.reshape(len(z), z.shape[1], -1)
    counts = sums[:, 0, 0]
    centred = (
        sums[:, 1:, 1:]
        - sums[:, 1:, :1] * sums[:, :1, 1:] / counts.clip(1)[:, None, None]
    )
    scale = ratio(
        np.ones(1), np.sqrt(np.abs(np.einsum("nkk->nk", sums[:, 1:-1, 1:-1])))
    )[:, :, None]
    gram = centred[:, :-1, :-1] * scale * scale.swapaxes(1, 2)
    usable = (counts >= least) & (np.linalg.eigvalsh(gram)[:, 0] > 1e-10)
    slopes = np.full((len(z), len(values) - 1), np.nan)
    slopes[usable] = (
        scale[usable]
        * np.linalg.solve(gram[usable], (scale * centred[:, :-1, -1:])[usable])
    )[:, :, 0]
    return slopes.T
