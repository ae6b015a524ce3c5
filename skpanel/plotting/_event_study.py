"""Effects by the time since treatment."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._base.unwrap import named_models
from .._results.summary import check_alpha
from ._base import new_axes, plain, tidy

_DRAWS = 50_000


def _sup_t_quantile(cov: np.ndarray, df: float, alpha: float) -> float:
    """Return the quantile of the largest |t|, by simulation."""
    std_errors = np.sqrt(np.diag(cov))
    known = std_errors > 0
    corr = cov[np.ix_(known, known)] / np.outer(std_errors[known], std_errors[known])
    values, vectors = np.linalg.eigh(corr)
    root = vectors * np.sqrt(values.clip(0))
    random = np.random.default_rng(0)
    draws = random.normal(size=(_DRAWS, known.sum())) @ root.T
    scale = np.sqrt(random.chisquare(df, _DRAWS) / df) if np.isfinite(df) else 1.0
    return float(np.quantile(np.abs(draws).max(axis=1, initial=0) / scale, 1 - alpha))


def _intervals(model: Any, alpha: float) -> pd.DataFrame:
    """Return the effects, with pointwise intervals and a simultaneous band."""
    coef, std_errors = model.event_study_["coef"], model.event_study_["std_error"]
    df = model.inference_df_
    pointwise = stats.t.isf(alpha / 2, df) * std_errors
    band = _sup_t_quantile(model.event_study_cov_.to_numpy(), df, alpha) * std_errors
    columns = {
        "coef": coef,
        "lower": coef - pointwise,
        "upper": coef + pointwise,
        "band_lower": coef - band,
        "band_upper": coef + band,
    }
    return pd.DataFrame(columns)


class EventStudyDisplay:
    """Effects before and after treatment. Create it by `from_estimator`.

    A thick bar covers its own effect with the stated probability. The thin bars cover
    all the effects at once, so judge the trend before treatment by them.

    Parameters
    ----------
    tables : dict of DataFrame
        By model, and by periods since treatment: ``coef``, ``lower`` and ``upper``, and
        ``band_lower`` and ``band_upper``.

    Attributes
    ----------
    ax_, figure_
        The matplotlib axes and figure.

    See Also
    --------
    skpanel.treatment.DifferenceInDifferences
    skpanel.treatment.twfe_weights

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import DifferenceInDifferences
    >>> from skpanel.plotting import EventStudyDisplay
    >>> firm, year = np.divmod(np.arange(400), 4)
    >>> X = pd.DataFrame({"firm": firm, "year": year, "law": (year > 1) & (firm < 50)})
    >>> y = X["law"] + np.random.default_rng(0).normal(size=400)
    >>> model = DifferenceInDifferences("law", entity="firm", time="year").fit(X, y)
    >>> EventStudyDisplay.from_estimator(model).tables["(1)"].index.tolist()
    [-1, 0, 1]
    """

    def __init__(self, tables: dict[str, pd.DataFrame]) -> None:
        self.tables = tables

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, alpha: float = 0.05, ax: Any = None
    ) -> Self:
        """Plot fitted models.

        Parameters
        ----------
        estimator : fitted DifferenceInDifferences, or a list or dict of them
            The keys of a dict name the models.
        alpha : float, default=0.05
            The significance level of the intervals and of the band.
        ax : matplotlib axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        EventStudyDisplay
            The display.
        """
        check_alpha(alpha)
        tables = {}
        for name, model in named_models(estimator).items():
            if not len(getattr(model, "event_study_", ())):
                raise ValueError(
                    f"{name} has no event study. Fit DifferenceInDifferences to a "
                    "treatment that stays on."
                )
            tables[name] = _intervals(model, alpha)
        return cls(tables).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        count = len(self.tables)
        for k, (label, table) in enumerate(self.tables.items()):
            x = table.index + (k - (count - 1) / 2) / (count + 2)
            color = f"C{k}"
            ax.vlines(x, table["band_lower"], table["band_upper"], color, linewidth=1)
            ax.vlines(x, table["lower"], table["upper"], color, linewidth=3)
            ax.plot(x, table["coef"], "o", color=color, mfc="white", label=plain(label))
        ax.axhline(0, color="grey", linewidth=0.8, zorder=0)
        ax.axvline(-0.5, color="grey", linewidth=0.8, linestyle=":", zorder=0)
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set(xlabel="periods since treatment", ylabel="effect")
        if count > 1:
            ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        tidy(ax)
        return self
