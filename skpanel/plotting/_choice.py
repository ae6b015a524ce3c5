"""The criterion and the slopes, against the number of groups."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.unwrap import final_estimator
from ._base import new_axes, plain, shade, tidy


class GroupChoiceDisplay:
    """The score or BIC, and the slopes, by number of groups. See `from_estimator`.

    Parameters
    ----------
    criterion : Series
        By number of groups; its name labels the axis.
    errors : array-like or None
        Its standard errors.
    chosen : int
        The number to mark.
    coef_path : DataFrame or None
        As ``coef_path_`` of `GroupFixedEffectsCV`.

    Attributes
    ----------
    ax_, figure_
        An array of one or two matplotlib axes, and their figure.

    See Also
    --------
    skpanel.model_selection.fewest_groups
    skpanel.model_selection.GroupFixedEffectsCV
    skpanel.model_selection.EntityKFold

    Examples
    --------
    >>> from skpanel import GroupFixedEffectsCV
    >>> from skpanel.datasets import make_grouped_panel
    >>> from skpanel.plotting import GroupChoiceDisplay
    >>> data = make_grouped_panel(300, 15, 2, c_theta=2, random_state=0)
    >>> model = GroupFixedEffectsCV(range(1, 5), random_state=0).fit(data.X, data.y)
    >>> GroupChoiceDisplay.from_estimator(model).chosen
    2
    """

    def __init__(
        self,
        criterion: pd.Series,
        errors: Any,
        chosen: int,
        coef_path: pd.DataFrame | None,
    ) -> None:
        self.criterion = criterion
        self.errors = errors
        self.chosen = chosen
        self.coef_path = coef_path

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted search over the number of groups.

        Parameters
        ----------
        estimator : fitted estimator that chose n_groups, Pipeline or GridSearchCV
            Only `GroupFixedEffectsCV` has slopes to show. A grid search shows for each
            number the best score over its other parameters.
        ax : matplotlib axes, or two, default=None
            Where to draw the criterion, and the slopes.

        Returns
        -------
        GroupChoiceDisplay
            The plotted display. Bars are one standard error across folds, and the
            slopes' bands two standard errors.
        """
        model = final_estimator(estimator)
        check_is_fitted(model)
        own = "mean_test_score" in getattr(model, "cv_results_", ()) or hasattr(
            model, "coef_path_"
        )
        table = pd.DataFrame(getattr(model if own else estimator, "cv_results_", {}))
        keys = [name for name in table if name.endswith("n_groups")]
        if not keys or not {"mean_test_score", "bic"} & set(table):
            raise ValueError(
                "Give a GroupFixedEffectsCV, a LatentGroupRegressor that chose its "
                "number of groups, or a one-scorer search over n_groups."
            )
        chosen = model.n_groups_ if own else model.n_groups
        path = getattr(model, "coef_path_", None)
        criterion, std_errors = _criterion(table, keys[0])
        return cls(criterion, std_errors, chosen, path).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        path = self.coef_path
        n_panels = 1 if path is None or path.empty else 2
        self.ax_ = np.atleast_1d(new_axes(ax, n_panels, (4.8 * n_panels, 3.8)))
        self.figure_ = self.ax_[0].figure
        numbers = self.criterion.index.astype(int)
        self.ax_[0].errorbar(
            numbers, self.criterion, self.errors, marker="o", capsize=3
        )
        self.ax_[0].set_ylabel(plain(self.criterion.name))
        if path is not None and not path.empty and len(self.ax_) > 1:
            _draw_slopes(self.ax_[1], numbers, path)
        for panel in self.ax_:
            panel.axvline(self.chosen, color="grey", linestyle=":", zorder=0)
            panel.set(
                xlabel="number of groups", xticks=numbers[:: 1 + len(numbers) // 16]
            )
            tidy(panel)
        return self


def _criterion(results: pd.DataFrame, key: str) -> tuple[pd.Series, pd.Series | None]:
    """Return by number of groups the best score and its standard error, or the BIC."""
    if "mean_test_score" not in results:
        return results.set_index(key)["bic"].rename("BIC"), None
    best = results.loc[results.groupby(key)["mean_test_score"].idxmax()].set_index(key)
    n_splits = best.columns.str.fullmatch(r"split\d+_test_score").sum()
    std_errors = best["std_test_score"] / np.sqrt(max(n_splits - 1, 1))
    return best["mean_test_score"].rename("held-out score"), std_errors


def _draw_slopes(ax: Any, n_groups: pd.Index, path: pd.DataFrame) -> None:
    """Draw each slope against the number of groups, within two standard errors."""
    for name, slopes in path["coef"].items():
        (line,) = ax.plot(n_groups, slopes, marker="o", label=plain(name))
        shade(ax, line, n_groups, slopes, 2 * path["std_error"][name])
    ax.set_ylabel("slope")
    ax.legend(frameon=False)
