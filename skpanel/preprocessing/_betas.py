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

_ROWS = 20_000  # in a batch of entities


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
        returns = self.returns
        if isinstance(returns, int) and returns in range(len(schema.regressors)):
            own = schema.regressors[returns]
        else:
            own = table.require_column(returns)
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
        periods = panel.periods()
        n_factors = len(panel.values) - 1
        min_rows = max(self.min_periods or (self.window or 0) // 2, n_factors + 2)
        betas = np.empty((n_factors, panel.n_rows))
        n_periods = periods.max(initial=0) + 1
        for a, b in pairwise(_batch_bounds(panel)):
            codes = panel.entity.codes[a:b].astype(np.int64)
            low, high = self._windows(codes, periods[a:b], n_periods)
            sums = _window_products(panel.values[:, a:b], codes, low, high)
            betas[:, a:b] = _slopes(sums, min_rows)
            del sums  # or the next batch would hold two
        return betas

    def _windows(self, codes: Ints, periods: Ints, n_periods: int) -> tuple[Ints, Ints]:
        """Return, for each row, the first row of its window and the one after it."""
        first = np.searchsorted(codes, codes)
        if self.full_sample:
            return first, np.searchsorted(codes, codes, "right")
        if self.window is not None:
            clock = codes * n_periods + periods
            earliest = np.searchsorted(clock, clock - min(self.window, n_periods))
            first = np.maximum(first, earliest)
        return first, np.arange(len(codes))


def _batch_bounds(panel: Panel) -> Ints:
    """Cut the rows into batches of whole entities, to keep the running sums small."""
    bounds = run_bounds(panel.entity.codes, panel.entity.n_levels)
    starts = bounds[np.searchsorted(bounds, range(0, panel.n_rows, _ROWS))]
    return np.unique(np.append(starts, panel.n_rows))


def _window_products(values: Floats, codes: Ints, low: Ints, high: Ints) -> Floats:
    """Sum z z' over the complete rows of each window, for z = (1, factors, return)."""
    complete = ~np.isnan(values).any(axis=0)
    table = pd.DataFrame(np.where(complete, values, np.nan).T).groupby(codes)
    # Centring on the entity's first row keeps the digits, and reads no later row.
    z = np.vstack([np.ones(len(codes)), values - table.transform("first").to_numpy().T])
    z = np.where(complete, z, 0.0).T
    products = (z[:, :, None] * z[:, None]).reshape(len(z), -1)
    # The last row is zero: the running sum before an entity's first row.
    running = np.vstack(
        [pd.DataFrame(products).groupby(codes).cumsum(), 0 * products[0]]
    )
    first = np.searchsorted(codes, codes)
    sums = (
        running[np.where(high > first, high - 1, -1)]
        - running[np.where(low > first, low - 1, -1)]
    )
    return sums.reshape(len(z), z.shape[1], -1)


def _slopes(sums: Floats, min_rows: int) -> Floats:
    """Solve each window's normal equations; NaN if it is short or collinear."""
    counts = sums[:, 0, 0]
    of_means = sums[:, 1:, :1] * sums[:, :1, 1:] / counts.clip(1)[:, None, None]
    centred = sums[:, 1:, 1:] - of_means
    norms = np.sqrt(np.abs(np.einsum("nkk->nk", sums[:, 1:-1, 1:-1])))
    scale = ratio(np.ones(1), norms)[:, :, None]
    gram = centred[:, :-1, :-1] * scale * scale.swapaxes(1, 2)
    usable = (counts >= min_rows) & (np.linalg.eigvalsh(gram)[:, 0] > 1e-10)
    solved = np.linalg.solve(gram[usable], (scale * centred[:, :-1, -1:])[usable])
    slopes = np.full(norms.shape, np.nan)
    slopes[usable] = (scale[usable] * solved)[:, :, 0]
    return slopes.T
