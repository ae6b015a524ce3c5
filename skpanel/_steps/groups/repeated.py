"""Common slopes for one number of groups after another, on the same rows."""

from functools import partial

from ..._numerics.groups.linear import LinearProblem
from ..._numerics.serial import ErrorModel
from ..._panel import Panel
from .demeaning import GroupDemeaning
from .least_squares import Effects, Grouped, regress
from .search import Search, find_groups


class RepeatedSlopes:
    """A `Method` for independent errors that removes the known effects only once.

    It leaves the panel's values as they are.
    """

    def __init__(self, panel: Panel, choices: Search, effects: Effects) -> None:
        self.members = choices.entities(panel, effects.entity)
        self.within = GroupDemeaning(panel.copy(), *effects)
        self.problem: LinearProblem = self.within.problem(self.members, 1, 1)

    def __call__(
        self, panel: Panel, choices: Search, effects: Effects, _: ErrorModel | None
    ) -> Grouped:
        """Group as `common_slopes` does, but try a large panel's jumps on a sample."""
        problem = self.problem.resized(choices.n_groups, choices.min_group_size)
        found = find_groups(problem, self.members, choices, sampled=True)
        within = self.within.copy()
        within.remove_groups(found.labels, self.members)
        return Grouped(within, found, partial(regress, within, (len(panel.x),)))
