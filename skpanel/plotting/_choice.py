"""The criterion and the slopes, against the number of groups."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.unwrap import final_estimator
from ._base import new_axes, plain, tidy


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
        self.criterion, self.errors = criterion, errors
        self.chosen, self.coef_path = chosen, coef_path

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted search over the number of groups.

        Parameters
        ----------
        estimator : fitted GroupFixedEffectsCV, Pipeline or GridSearchCV
            A grid search has no slopes to show, and shows for each number the
            best score over its other parameters.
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
        own = hasattr(model, "coef_path_")
        table = pd.DataFrame(getattr(model if own else estimator, "cv_results_", {}))
        keys = [name for name in table if name.endswith("n_groups")]
        if not keys or not {"mean_test_score", "bic"} & set(table):
            raise ValueError(
                "Give a GroupFixedEffectsCV, or a one-scorer search over n_groups."
            )
        chosen, path = (
            (model.n_groups_, model.coef_path_) if own else (model.n_groups, None)
        )
        if "mean_test_score" not in table:
            return cls(
                table.set_index(keys[0])["bic"].rename("BIC"), None, chosen, path
            ).plot(ax)
        table = table.loc[table.groupby(keys[0])["mean_test_score"].idxmax()].set_index(
            keys[0]
        )
        n_splits = table.columns.str.fullmatch(r"split\d+_test_score").sum()
        errors = table["std_test_score"] / np.sqrt(max(n_splits - 1, 1))
        return cls(
            table["mean_test_score"].rename("held-out score"), errors, chosen, path
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        path = self.coef_path
        n_panels = 1 if path is None or path.empty else 2
        self.ax_ = np.atleast_1d(new_axes(ax, n_panels, (4.8 * n_panels, 3.8)))
        self.figure_, numbers = self.ax_[0].figure, self.criterion.index.astype(int)
        self.ax_[0].errorbar(
            numbers, self.criterion, self.errors, marker="o", capsize=3
        )
        self.ax_[0].set_ylabel(plain(self.criterion.name))
        if path is not None and not path.empty and len(self.ax_) > 1:
            for name, slopes in path["coef"].items():
                half = 2 * path["std_error"][name]
                (line,) = self.ax_[1].plot(
                    numbers, slopes, marker="o", label=plain(name)
                )
                self.ax_[1].fill_between(
                    numbers,
                    slopes - half,
                    slopes + half,
                    color=line.get_color(),
                    alpha=0.2,
                    lw=0,
                )
            self.ax_[1].set_ylabel("slope")
            self.ax_[1].legend(frameon=False)
        for panel in self.ax_:
            panel.axvline(self.chosen, color="grey", linestyle=":", zorder=0)
            panel.set(
                xlabel="number of groups", xticks=numbers[:: 1 + len(numbers) // 16]
            )
            tidy(panel)
        return self
