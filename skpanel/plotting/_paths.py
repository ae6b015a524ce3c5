"""The groups' effects over time."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._base.grouped import require_grouped
from .._results.summary import check_alpha
from ._base import new_axes, plain, shade, tidy


class GroupPathsDisplay:
    """Each group's path, with a band and its size. Create it by `from_estimator`.

    Parameters
    ----------
    paths, half_widths : DataFrame
        Groups by periods. The second may be None.
    sizes : Series
        The entities in each group.

    Attributes
    ----------
    ax_, figure_, lines_
        The matplotlib axes, figure and lines.

    See Also
    --------
    skpanel.plotting.MembershipDisplay
    skpanel.reporting.group_profile
    skpanel.grouped.GroupFixedEffects

    Examples
    --------
    >>> from skpanel import LatentGroupRegressor
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.plotting import GroupPathsDisplay
    >>> data = load_gapminder()
    >>> model = LatentGroupRegressor(4, random_state=0).fit(data.X, data.y)
    >>> len(GroupPathsDisplay.from_estimator(model).lines_)
    4
    """

    def __init__(
        self, paths: pd.DataFrame, half_widths: pd.DataFrame | None, sizes: pd.Series
    ) -> None:
        self.paths = paths
        self.half_widths = half_widths
        self.sizes = sizes

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, alpha: float | None = 0.05, ax: Any = None
    ) -> Self:
        """Plot a fitted grouped estimator.

        Parameters
        ----------
        estimator : fitted grouped estimator or Pipeline
            The model.
        alpha : float or None, default=0.05
            The significance level of the pointwise bands; None draws none. They take
            the groups and slopes as known and the errors as iid, so they are narrow.
        ax : matplotlib axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        GroupPathsDisplay
            The plotted display.
        """
        model = require_grouped(estimator)
        half_widths = None
        paths = model.group_effects_
        if alpha is not None:
            check_alpha(alpha)
            half_widths = stats.norm.isf(alpha / 2) * model._path_errors
            half_widths = pd.DataFrame(half_widths, paths.index, paths.columns)
        return cls(paths, half_widths, model.labels_.value_counts()).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        self.lines_ = []
        periods = _time_axis(ax, self.paths.columns)
        for g, (group, path) in enumerate(self.paths.iterrows()):
            (line,) = ax.plot(
                periods,
                path.to_numpy(),
                marker="o" if len(periods) <= 40 else "",
                markersize=3,
                linestyle=["-", "--", ":"][g // 10 % 3],
                label=f"{group} (n = {self.sizes[group]})",
            )
            self.lines_.append(line)
            if self.half_widths is not None:
                shade(ax, line, periods, path, self.half_widths.loc[group])
        ax.set(xlabel=plain(self.paths.columns.name), ylabel="group effect")
        ax.legend(
            title="group", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
        )
        tidy(ax)
        return self


def _time_axis(ax: Any, periods: pd.Index) -> pd.Index:
    """Set the ticks to suit the periods, and return the position of each."""
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if periods.dtype.kind in "iu":
        from matplotlib.ticker import MaxNLocator

        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True))
    if periods.dtype.kind in "iufM":
        return periods
    shown = slice(None, None, 1 + len(periods) // 9)
    ax.set_xticks(np.arange(len(periods))[shown], list(map(plain, periods[shown])))
    return pd.RangeIndex(len(periods))
