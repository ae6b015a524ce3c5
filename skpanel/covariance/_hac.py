"""Covariances under dependence that fades with distance in time."""

from numbers import Integral

import numpy as np

from .._numerics.arrays import Floats, Ints, blocks
from .._panel import Panel
from ._contract import Covariance, CovarianceEstimator, Scores
from ._support import Units


class _Bartlett(CovarianceEstimator):
    _name: str
    kernel = "bartlett"

    def __init__(self, lags: int | None = None, kernel: str = "bartlett") -> None:
        if lags is not None and not (isinstance(lags, Integral) and lags >= 0):
            raise ValueError(f"lags must be an integer >= 0 or None; got {lags!r}.")
        if kernel not in ("bartlett", "uniform"):
            raise ValueError(f'kernel must be "bartlett" or "uniform"; got {kernel!r}.')
        self.lags = lags
        if kernel != self.kernel:  # == compares vars; old pickles have no kernel
            self.kernel = kernel

    def __repr__(self) -> str:
        kernel = ', kernel="uniform"' if self.kernel == "uniform" else ""
        return f"{type(self).__name__}(lags={self.lags}{kernel})"

    def _bandwidth(self, n_periods: int) -> int:
        return int(n_periods**0.25) if self.lags is None else int(self.lags)

    def _result(self, matrix: Floats, df: float, lags: int) -> Covariance:
        note = (
            f"{self.kernel.capitalize()} weights by calendar distance; no "
            "prewhitening or factor."
        )
        return Covariance(matrix, df, f"{self._name}, {lags} lag(s)", (note,))


def bartlett_meat(
    scores: Floats, clock: Ints, lags: int, kernel: str = "bartlett"
) -> Floats:
    """Sum w(d) s_i s_j' over pairs at a distance d <= lags on a rising ``clock``."""
    half = scores @ scores.T / 2
    for step in range(1, min(lags, len(clock) - 1) + 1):
        weights = np.maximum(1 - (clock[step:] - clock[:-step]) / (lags + 1), 0.0)
        weights = np.ceil(weights) if kernel == "uniform" else weights
        if not weights.any():
            break
        for rows in blocks(len(weights)):
            half += (scores[:, step:][:, rows] * weights[rows]) @ scores[:, rows].T
    return half + half.T


class NeweyWest(_Bartlett):
    """Errors that are correlated over nearby periods within an entity.

    The estimator of Newey and West (1987), with lags by the calendar and no
    small-sample factor, as in plm. It misses an entity effect left in the errors;
    clustering does not.

    Parameters
    ----------
    lags : int, default=None
        The largest distance, in periods; by default the fourth root of their
        number, rounded down.
    kernel : {"bartlett", "uniform"}, default="bartlett"
        ``"uniform"`` gives all lags full weight (Hansen and Hodrick, 1980). It suits
        overlapping returns, but may give a negative variance, which shows as NaN.

    See Also
    --------
    skpanel.covariance.Clustered
    skpanel.covariance.DriscollKraay

    References
    ----------
    Hansen and Hodrick (1980). Forward exchange rates as optimal predictors of future
    spot rates: an econometric analysis.

    Newey and West (1987). A simple, positive semi-definite, heteroskedasticity and
    autocorrelation consistent covariance matrix.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.covariance import NeweyWest
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> FixedEffects(cov=NeweyWest(lags=2)).fit(data.X, data.y).std_errors_.shape
    (1,)
    """

    _name = "Newey-West"

    def _units(self, panel: Panel) -> list[Units]:
        return [Units(None, panel.n_rows, "rows")]

    def _estimate(self, scores: Scores) -> Covariance:
        panel = scores.panel
        periods = panel.periods()
        lags = self._bandwidth(panel.time.n_levels)
        # One clock for all rows, on which entities lie more than `lags` apart.
        stride = periods.max() + lags + 2
        clock = panel.entity.codes.astype(np.int64) * stride + periods
        meat = bartlett_meat(scores.block(slice(None)), clock, lags, self.kernel)
        df = scores.n_rows - scores.n_parameters()
        return self._result(scores.sandwich(meat), df, lags)


class DriscollKraay(_Bartlett):
    """Errors that are correlated across all entities, over nearby periods.

    The estimator of Driscoll and Kraay (1998), with lags by the calendar and no
    small-sample factor, as in plm. It needs many periods. Intervals use the t
    distribution on their number less one.

    Parameters
    ----------
    lags : int, default=None
        The largest distance, in periods; by default the fourth root of their
        number, rounded down.
    kernel : {"bartlett", "uniform"}, default="bartlett"
        ``"uniform"`` gives all lags full weight (Hansen and Hodrick, 1980). It suits
        overlapping returns, but may give a negative variance, which shows as NaN.

    See Also
    --------
    skpanel.covariance.Clustered
    skpanel.covariance.NeweyWest

    References
    ----------
    Driscoll and Kraay (1998). Consistent covariance matrix estimation with spatially
    dependent panel data.

    Hansen and Hodrick (1980). Forward exchange rates as optimal predictors of future
    spot rates: an econometric analysis.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.covariance import DriscollKraay
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(30, 60, 1, random_state=0)
    >>> FixedEffects(cov=DriscollKraay(lags=2)).fit(data.X, data.y).inference_df_
    59
    """

    _name = "Driscoll-Kraay"

    def _units(self, panel: Panel) -> list[Units]:
        time = panel.time
        lags = self._bandwidth(time.n_levels)
        distances = np.arange(1, min(lags, time.n_levels - 1) + 1)
        weights = 1 - distances / (lags + 1) * (self.kernel == "bartlett")
        pairs = 2 * (1 - distances / time.n_levels)  # so far apart, for each period
        reach, overlap = 1 + float(pairs @ weights), 1 + float(pairs @ weights**2)
        noun = "independent stretches of time" if lags else "periods"
        return [Units(time.codes, time.n_levels, noun, 0.0, reach, overlap)]

    def _estimate(self, scores: Scores) -> Covariance:
        time = scores.panel.time
        lags = self._bandwidth(time.n_levels)
        meat = bartlett_meat(
            scores.sums(time), scores.panel.period_numbers(), lags, self.kernel
        )
        matrix = scores.sandwich(meat) * (1.0 if time.n_levels > 1 else np.nan)
        return self._result(matrix, time.n_levels - 1, lags)
