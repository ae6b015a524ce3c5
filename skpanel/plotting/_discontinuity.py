"""The outcome on both sides of a cutoff."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.parameters import check_parameters, integer
from .._base.unwrap import check_weights_given, final_estimator, final_input
from ..treatment._common import covariates, unit_weights
from ._base import new_axes, plain, tidy


def _bin_codes(x: np.ndarray, cutoff: float, n_bins: int) -> np.ndarray:
    """Number bins of about equally many rows, on each side of the cutoff."""
    above = x >= cutoff
    ranks = pd.Series(x).groupby(above).rank(pct=True).to_numpy()
    return np.unique(np.ceil(ranks * n_bins) + n_bins * above, return_inverse=True)[1]


class DiscontinuityDisplay:
    """Binned means, and the two lines of a fit. Create it by `from_estimator`.

    Parameters
    ----------
    bins : DataFrame
        The mean running variable and the mean outcome in each bin, as its two columns.
    lines : ndarray of shape (2, 2, 2)
        For each side, the x and the y of its line's two ends.

    Attributes
    ----------
    ax_, figure_
        The matplotlib axes and figure.

    See Also
    --------
    skpanel.treatment.RegressionDiscontinuity
    skpanel.treatment.density_test

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import RegressionDiscontinuity
    >>> from skpanel.plotting import DiscontinuityDisplay
    >>> margin, noise = np.random.default_rng(0).normal(size=(2, 2000))
    >>> X, y = pd.DataFrame({"margin": margin}), (margin >= 0) + noise
    >>> model = RegressionDiscontinuity("margin").fit(X, y)
    >>> len(DiscontinuityDisplay.from_estimator(model, X, y, n_bins=10).bins)
    20
    """

    def __init__(self, bins: pd.DataFrame, lines: np.ndarray) -> None:
        self.bins = bins
        self.lines = lines

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        n_bins: int = 20,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted model over its data, with any covariates held at their means.

        Parameters
        ----------
        estimator : fitted RegressionDiscontinuity or Pipeline
            The model.
        X, y, sample_weight : array-like
            The data, as in ``fit``.
        n_bins : int, default=20
            The most bins on each side. They hold about equally many rows.
        ax : matplotlib axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        DiscontinuityDisplay
            The display.
        """
        check_parameters({"n_bins": n_bins}, {"n_bins": integer(1, 10_000)})
        model = final_estimator(estimator)
        if not hasattr(model, "bandwidth_"):
            raise ValueError("Give a fitted RegressionDiscontinuity.")
        check_weights_given(model, sample_weight)
        panel = model._read_new(
            final_input(estimator, X), y, sample_weight, scored=True
        )
        panel = covariates(panel, model.running, model.treatment)
        lines, slopes = model._lines
        x = panel.column(model.running)
        weights = unit_weights(panel)
        explained = slopes @ panel.x  # by the covariates
        level = np.average(explained, weights=weights)
        codes = _bin_codes(x, model.cutoff, n_bins)
        means = [
            np.bincount(codes, v * weights) / np.bincount(codes, weights)
            for v in (x, panel.y - explained + level)
        ]
        bins = pd.DataFrame(
            np.transpose(means), columns=[model.running, model.outcome_name_]
        )
        ends = model.bandwidth_ * np.array([[-1.0, 0.0], [0.0, 1.0]])
        heights = lines[:, :1] + lines[:, 1:] * ends + level
        return cls(bins, np.stack([ends + model.cutoff, heights], axis=1)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        ax.plot(*self.bins.to_numpy().T, "o", color="grey", markersize=4)
        for x, y in self.lines:
            ax.plot(x, y, color="C0", linewidth=2)
        ax.axvline(self.lines[0, 0, 1], color="grey", linewidth=0.8, linestyle=":")
        ax.set(xlabel=plain(self.bins.columns[0]), ylabel=plain(self.bins.columns[1]))
        tidy(ax)
        return self
