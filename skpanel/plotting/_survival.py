"""Survival curves."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.unwrap import final_estimator, final_input
from ._base import new_axes, plain, tidy

_MOST_CURVES = 50


class SurvivalDisplay:
    """The probability of lasting beyond each time. Create it by `from_estimator`.

    Parameters
    ----------
    curves : DataFrame
        A row for each curve, and a column for each time.
    steps : bool, default=False
        Whether the curves fall only at those times.

    Attributes
    ----------
    ax_, figure_
        The matplotlib axes and figure.

    See Also
    --------
    skpanel.duration.CoxRegression
    skpanel.duration.ParametricDuration

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import CoxRegression
    >>> from skpanel.plotting import SurvivalDisplay
    >>> frame = pd.DataFrame({"years": [1, 2, 3, 5, 8, 9], "big": [0, 1, 0, 0, 1, 1]})
    >>> model = CoxRegression(formula="years ~ big").fit(frame)
    >>> firms = pd.DataFrame({"big": [0, 1]}, index=["small", "big"])
    >>> SurvivalDisplay.from_estimator(model, firms).curves.index.tolist()
    ['small', 'big']
    """

    def __init__(self, curves: pd.DataFrame, steps: bool = False) -> None:
        self.curves = curves
        self.steps = steps

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, times: Any = None, ax: Any = None
    ) -> Self:
        """Plot a curve for each row of X.

        Parameters
        ----------
        estimator : fitted duration model or Pipeline
            The model.
        X : DataFrame
            The cases to draw, at most 50. Its index labels them.
        times : array-like, default=None
            By default, from 0 to the last time in ``fit``.
        ax : matplotlib axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        SurvivalDisplay
            The display.
        """
        model = final_estimator(estimator)
        if not hasattr(model, "predict_survival"):
            raise ValueError(f"{type(model).__name__} is no duration model.")
        if len(X) > _MOST_CURVES:
            raise ValueError(
                f"X has {len(X):,} rows, and the limit is {_MOST_CURVES} curves. Give "
                "a few typical rows."
            )
        steps = hasattr(model, "baseline_hazard_")
        if steps and times is None:
            exits = np.unique(model.baseline_hazard_.index.get_level_values(-1))
            times = [0.0, *exits[:: 1 + len(exits) // 2000], model._last_time]
        curves = model.predict_survival(final_input(estimator, X), times)
        return cls(curves, steps).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        style = "steps-post" if self.steps else "default"
        for label, curve in self.curves.iterrows():
            ax.plot(curve.index, curve.to_numpy(), drawstyle=style, label=plain(label))
        ax.set(xlabel="time", ylabel="chance of lasting longer", ylim=(0, 1.02))
        if len(self.curves) <= 10:
            ax.legend(frameon=False)
        tidy(ax)
        return self
