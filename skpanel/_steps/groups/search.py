"""The one entry to the search for groups."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from ..._numerics.arrays import Floats, Ints
from ..._numerics.groups.multistart import Settings, search
from ..._numerics.groups.problem import Limits, Problem
from ..._panel import Factor, Panel
from ..._panel.messages import NotConvergedWarning, warn
from ..hints import NO_HINTS, Held, Hints
from .effort import check_effort
from .entities import GroupableEntities


class Search(NamedTuple):
    """The user's choices, named as the estimators' parameters, and a caller's hints."""

    n_groups: int
    init: Any = "k-means++"
    n_init: int | str = "auto"
    algorithm: str = "vns"
    min_group_size: int = 2
    max_iter: int = 1000
    tol: float = 0.0
    n_jobs: int | None = None
    random_state: Any = None
    verbose: int = 0
    warm: pd.Series | None = None
    held: Held | None = None

    @classmethod
    def of(cls, estimator: object, hints: Hints = NO_HINTS) -> "Search":
        """Read the choices from an estimator's parameters."""
        names = [name for name in cls._fields if name not in ("warm", "held")]
        settings = {name: getattr(estimator, name) for name in names}
        return cls(**settings, warm=hints.warm, held=hints.held)

    def descending_from(self, labels: Ints | pd.Series) -> "Search":
        """Return one descent from some labels, with no other start and no jump."""
        algorithm = "lloyd" if self.algorithm == "lloyd" else "descent"
        return self._replace(
            init=labels, n_init=1, algorithm=algorithm, verbose=0, warm=None
        )

    def holding(self) -> "Search":
        """Return no search at all, if an earlier fit's groups are held."""
        if self.held is None:
            return self
        return self._replace(init=self.held.labels, n_init=1, max_iter=0, verbose=0)

    def entities(self, panel: Panel, entity_effects: bool) -> GroupableEntities:
        """Return the entities to group; refuse a search that cannot be done."""
        members = GroupableEntities(panel, entity_effects)
        members.check_room(self.n_groups, self.min_group_size)
        check_effort(panel, [self.n_groups], self.n_init)
        return members


class Grouping(NamedTuple):
    """The best partition, with the largest group first, and how it was found."""

    labels: Ints  # of all entities
    n_iter: int
    start_objectives: Floats
    coef: Floats  # in the problem's own terms
    converged: bool
    disagreement: Floats | None = None  # how far rival optima move each slope


def find_groups(
    problem: Problem,
    members: GroupableEntities,
    choices: Search,
    sampled: bool = False,
) -> Grouping:
    """Search from the user's starts, and from any warm one."""
    init, count, warm = choices.init, choices.n_groups, choices.warm
    if not isinstance(init, str) and not callable(init):
        init = members.read_labels(init, count)
    settings = Settings(
        init, choices.n_init, choices.algorithm,
        Limits(int(choices.max_iter), float(choices.tol)), choices.n_jobs,
        bool(choices.verbose), sampled=sampled and not callable(init),
    )  # fmt: skip
    if warm is not None and warm.nunique() <= count:
        settings = settings._replace(warm=members.read_labels(warm, count))
    best, objectives, rivals = search(
        problem, settings, check_random_state(choices.random_state)
    )
    if not best.converged:
        warn(
            f"The search for groups did not converge in max_iter={choices.max_iter} "
            "passes. Raise max_iter.",
            NotConvergedWarning,
        )
    n_iter = min(max(best.n_iter, 1), choices.max_iter)
    labels = members.all_labels(best.labels)
    coef = best.parameters.coef
    disagreement = None
    slopes: Any = [problem.given_slopes(one.parameters.coef) for one in (best, *rivals)]
    if rivals and slopes[0] is not None:
        disagreement = np.ptp(slopes, axis=0)
    return Grouping(labels, n_iter, objectives, coef, best.converged, disagreement)


def with_groups(panel: Panel, labels: Ints) -> Panel:
    """Let "group" name the groups, unless X has such a column."""
    if "group" in panel.factors:
        return panel
    levels = pd.RangeIndex(labels.max() + 1, name="group")
    groups = Factor(labels[panel.entity.codes], levels)
    return replace(panel, factors={"group": groups, **panel.factors})
