"""Common slopes for one number of groups after another, on the same rows."""

from functools import partial

import numpy as np
import pandas as pd

from ..._numerics.arrays import Floats, sum_of_squares
from ..._numerics.error_model.whitener import ErrorModel
from ..._numerics.groups.problems.squares import LinearProblem
from ..._numerics.least_squares import least_squares
from ..._panel import Panel
from .group_demeaning import GroupDemeaning
from .group_regression import Effects, Grouped, regress
from .group_reports import freedom_of
from .known_demeaning import KnownDemeaning
from .search import Grouping, Search, find_groups


class RepeatedSlopes:
    """A `Method` for independent errors that removes the known effects only once.

    It leaves the panel's values as they are.
    """

    def __init__(self, panel: Panel, choices: Search, effects: Effects) -> None:
        self.members = choices.entities(panel, effects.entity)
        self.known = KnownDemeaning(panel.copy(), *effects)
        self.problem: LinearProblem = self.known.problem(self.members, 1, 1)

    def _search(self, choices: Search) -> tuple[Grouping, Floats | None]:
        problem = self.problem.resized(choices.n_groups, choices.min_group_size)
        found = find_groups(problem, self.members, choices, sampled=True)
        return found, problem.slopes(found.coef)

    def _given(self, found: Grouping) -> GroupDemeaning:
        return GroupDemeaning(self.known.copy(), found.labels, self.members)

    def __call__(
        self, panel: Panel, choices: Search, effects: Effects, _: ErrorModel | None
    ) -> Grouped:
        """Group as `common_slopes` does, but try a large panel's jumps on a sample."""
        found = self._search(choices)[0]
        within = self._given(found)
        return Grouped(within, found, partial(regress, within, (len(panel.x),)))

    def held_out(self, test: Panel, choices: Search) -> tuple[pd.Series, Floats]:
        """Return the groups, and predict each test row with no help from itself.

        A score needs the effects in y - x'b alone, and not those in each regressor.
        """
        found, coef = self._search(choices)
        if coef is None:
            panel = self._given(found).panel
            tolerances = self.known.rank_tolerances[:-1]
            coef = least_squares(panel.values, panel.weights, tolerances).coef
            del panel
        within = GroupDemeaning(self.known.less(coef), found.labels, self.members)
        _, freedom, floor = freedom_of(within, coef)
        ssr = sum_of_squares(within.panel.y, within.panel.weights)
        effects = within.fitted_effects(np.empty(0), max(ssr / freedom, floor))
        part = coef @ test.x
        predicted = part + effects.cross_fitted(test, (test.y - part)[None])
        return pd.Series(found.labels, within.panel.entity.levels), predicted
