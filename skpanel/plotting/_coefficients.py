"""The slopes of several models."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.unwrap import named_models
from .._panel.messages import listing
from .._results.summary import row_labels
from ._base import new_axes, plain, tidy


class CoefficientDisplay:
    """Slopes and intervals of several models. Create it by `from_estimator`.

    Parameters
    ----------
    tables : dict of DataFrame
        For each model, the columns ``coef``, ``lower`` and ``upper`` by regressor.

    Attributes
    ----------
    ax_, figure_
        The matplotlib axes and figure.

    See Also
    --------
    skpanel.reporting.compare
    skpanel.reporting.fit_many

    Examples
    --------
    >>> from skpanel import FixedEffects, PooledOLS
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.plotting import CoefficientDisplay
    >>> data = load_gapminder()
    >>> models = [m.fit(data.X, data.y) for m in (PooledOLS(), FixedEffects())]
    >>> list(CoefficientDisplay.from_estimator(models).tables)
    ['(1)', '(2)']
    """

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self.tables = tables

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        regressors: Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Self:
        """Plot fitted models.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or InferenceResult
            Or a list or dict of them. The keys of a dict name the models.
        regressors : list of str, default=None
            The slopes to show; by default all that are identified.
        alpha : float, default=0.05
            The significance level; 0.05 gives 95% intervals.
        ax : matplotlib axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        CoefficientDisplay
            The plotted display.
        """
        tables = {}
        for name, model in named_models(estimator).items():
            count = model.coef_.size if hasattr(model, "coef_") else None
            table = model.summary(alpha).to_frame()
            table = table.iloc[:count].dropna(subset="std_error")
            table = table.set_axis(row_labels(table.index))[["coef", "lower", "upper"]]
            if regressors is not None:
                table = table.filter(regressors, axis=0)
            tables[name] = table
        unknown = [
            n
            for n in regressors or ()
            if not any(n in t.index for t in tables.values())
        ]
        if unknown:
            raise ValueError(
                f"No model has a slope for {listing(unknown)}. Check the names."
            )
        return cls(tables).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        names = pd.Index(
            dict.fromkeys(n for t in self.tables.values() for n in t.index)
        )
        count = len(self.tables)
        self.ax_ = ax = new_axes(ax, size=(7, 1.4 + 0.22 * len(names) * (count + 1)))
        self.figure_ = ax.figure
        for k, (label, table) in enumerate(self.tables.items()):
            rows = names.get_indexer(table.index) + (k - (count - 1) / 2) / (count + 1)
            lengths = np.abs(
                table[["lower", "upper"]].to_numpy().T - table["coef"].to_numpy()
            )
            ax.errorbar(
                table["coef"],
                rows,
                xerr=lengths,
                fmt="osD^v"[k % 5],
                label=plain(label),
            )
        ax.axvline(0, color="grey", linewidth=0.8, zorder=0)
        ax.set_yticks(range(len(names)), list(map(plain, names)))
        ax.set(xlabel="slope", ylim=(len(names) - 0.5, -0.5))
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        tidy(ax)
        return self
