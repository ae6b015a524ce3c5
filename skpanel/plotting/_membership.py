"""The estimated groups against a known category."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.grouped import require_grouped
from .._base.unwrap import final_estimator
from .._panel.alignment import check_by_entity
from ._base import new_axes, plain


class MembershipDisplay:
    """How each category's entities fall into the groups. See `from_estimator`.

    Parameters
    ----------
    counts : DataFrame
        Entities, by category and group.

    Attributes
    ----------
    ax_, figure_, im_
        The matplotlib axes, figure and image.

    See Also
    --------
    skpanel.plotting.GroupPathsDisplay
    skpanel.reporting.group_profile
    skpanel.grouped.GroupFixedEffects

    Examples
    --------
    >>> from skpanel import LatentGroupRegressor
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.plotting import MembershipDisplay
    >>> data = load_gapminder()
    >>> model = LatentGroupRegressor(4, random_state=0).fit(data.X, data.y)
    >>> continents = data.frame.set_index("country")["continent"]
    >>> MembershipDisplay.from_estimator(model, continents).counts.shape
    (5, 4)
    """

    def __init__(self, counts: pd.DataFrame) -> None:
        self.counts = counts

    @classmethod
    def from_estimator(cls, estimator: Any, categories: Any, *, ax: Any = None) -> Self:
        """Plot a fitted grouped estimator against a category, such as industry.

        Parameters
        ----------
        estimator : fitted grouped estimator or Pipeline
            The model.
        categories : Series or dict
            Indexed by entity, or by entity and time. An entity has one category;
            one that has none is shown as missing.
        ax : matplotlib axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        MembershipDisplay
            The plotted display. Shades are shares of a category.
        """
        labels = require_grouped(estimator).labels_
        n_rows = len(final_estimator(estimator).sample_mask_)
        if isinstance(categories, dict):
            categories = pd.Series(categories)
        else:
            categories = pd.Series(categories)
            check_by_entity(categories.index, labels.index, n_rows, "categories")
        level = labels.index.name if labels.index.name in categories.index.names else 0
        by_entity = categories.groupby(level=level, observed=True)
        known = by_entity.first().astype(object).reindex(labels.index)
        if known.isna().all() or (by_entity.nunique() > 1).any():
            raise ValueError(
                "categories must be indexed by entity, like labels_, and give each one "
                "category. For one that changes, take its first or its most common."
            )
        known = known.astype(str).where(known.notna(), "missing")
        known = known.rename(categories.name or "category")
        return cls(pd.crosstab(known, labels)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        counts = self.counts.to_numpy()
        n_rows, n_columns = counts.shape
        self.ax_ = ax = new_axes(ax, size=(3.2 + 0.6 * n_columns, 1.4 + 0.4 * n_rows))
        self.figure_ = ax.figure
        shares = counts / counts.sum(axis=1, keepdims=True)
        self.im_ = ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 0.55 else "black"
            ax.text(column, row, count or "", ha="center", va="center", color=colour)
        ax.set_xticks(range(n_columns), list(map(plain, self.counts.columns)))
        ax.set_yticks(range(n_rows), list(map(plain, self.counts.index)))
        ax.set(xlabel="group", ylabel=plain(self.counts.index.name))
        ax.figure.colorbar(self.im_, ax=ax, label="share of the category")
        return self
