"""What the grouped estimators share: the search, and the groups it leaves."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._base.estimator import PanelEstimator
from .._base.parameters import Rule, integer, one_of
from .._numerics.arrays import Floats, Ints
from .._numerics.groups.problem import Limits, Problem, Solution
from .._numerics.groups.search import Settings, search
from .._panel import Factor, Panel, as_terms
from .._panel.messages import warn
from ._limits import check_effort
from ._members import Members

_STARTS = Rule(
    lambda v: callable(v) or isinstance(v, dict) or np.ndim(v) > 0,
    "starting labels or a callable",
)


class GroupedEstimator(PanelEstimator):
    """Base of the estimators that search for groups."""

    n_groups: int
    init: Any
    n_init: int | str
    algorithm: str
    min_group_size: int
    max_iter: int
    tol: float
    n_jobs: int | None
    random_state: Any
    verbose: int

    _groups_note = "The errors take the groups as known."
    _estimated_terms = ("group",)
    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_groups": integer(1),
        "init": one_of("k-means++", "random") | _STARTS,
        "n_init": one_of("auto") | integer(1),
        "algorithm": one_of("vns", "lloyd"),
        "min_group_size": integer(1),
        "max_iter": integer(0),
    }

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the groups, the slopes and the effects.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns) or None
            The regressors and ids, with rows in any order. There may be no
            regressors; with None, the ids come from the index of y.
        y : array-like of shape (n_rows,)
            The outcome.
        sample_weight : array-like of shape (n_rows,), default=None
            Analytic weights. A zero leaves the row out.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._refitting():
            panel = self._read_fit(X, y, sample_weight, **self._reading())
            return self._fit_panel(panel)

    def _reading(self) -> dict[str, Any]:
        return {"terms": as_terms(getattr(self, "absorb", None))}

    @abstractmethod
    def _fit_panel(self, panel: Panel) -> Self:
        """Fit to a panel, and overwrite its values."""

    def _members(self, panel: Panel, entity_effects: bool) -> Members:
        members = Members(panel, entity_effects)
        members.check_room(self.n_groups, self.min_group_size)
        check_effort(panel, [self.n_groups], self.n_init)
        return members

    def _search(
        self, problem: Problem, members: Members, warm: pd.Series | None = None
    ) -> Solution:
        """Search from the user's starts, and from the labels ``warm``."""
        init = self.init
        if not isinstance(init, str) and not callable(init):
            init = members.read_labels(init, self.n_groups)
        limits = Limits(int(self.max_iter), float(self.tol))
        settings = Settings(
            init, self.n_init, self.algorithm, limits, self.n_jobs, bool(self.verbose)
        )
        if warm is None and self._probe is not None:
            warm = self._probe.warm
        if warm is not None and warm.nunique() <= self.n_groups:
            settings = settings._replace(warm=members.read_labels(warm, self.n_groups))
        best, objectives = search(
            problem, settings, check_random_state(self.random_state)
        )
        if not best.converged:
            warn(
                f"The search for groups did not converge in max_iter={self.max_iter} "
                "passes. Raise max_iter.",
                ConvergenceWarning,
            )
        self.n_iter_ = min(max(best.n_iter, 1), self.max_iter)
        self.start_objectives_ = objectives
        return best

    def _store_groups(
        self, panel: Panel, labels: Ints, paths: Floats, objective: float
    ) -> None:
        """Store the memberships and the paths, groups by periods."""
        self.labels_ = pd.Series(labels.astype(int), panel.entity.levels, name="group")
        index = pd.RangeIndex(len(paths), name="group")
        self.group_effects_ = pd.DataFrame(paths, index, panel.time.levels)
        groups = Factor(labels[panel.entity.codes], index)
        panel.factors = {"group": groups, **panel.factors}
        self.objective_ = objective
        starts = self.start_objectives_
        reached = starts <= starts.min() + 1e-9 * abs(starts.min())
        starts[reached] = objective
        sizes = ", ".join(map(str, np.bincount(labels)))
        self._facts["Groups"] = f"{len(paths)} (sizes {sizes})"
        self._notes.append(self._groups_note)
        self._facts["Starts at the best"] = f"{reached.sum()} of {len(starts)}"


def warn_of_twins(paths: Floats, scale: float) -> None:
    """Warn if two groups have the same path wherever both are observed."""
    for g in range(1, len(paths)):
        gaps = np.abs(paths[:g] - paths[g])
        shared = ~np.isnan(gaps)
        if (shared.any(axis=1) & ~(gaps > 1e-9 * scale).any(axis=1)).any():
            warn(
                f"The data hold fewer distinct paths than n_groups={len(paths)}, so "
                "some groups are copies and their members arbitrary. Lower n_groups.",
                ConvergenceWarning,
            )
            return
