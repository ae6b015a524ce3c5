"""Grouped effects as a mixture in which the regressors inform the groups too."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._base.effects import residual_mixing
from .._base.instruments import mark
from .._base.parameters import store_parameters
from .._numerics.arrays import Bools, Floats, Ints, sum_of_squares
from .._numerics.least_squares import least_squares
from .._numerics.mixture import Mixture, Paths
from .._numerics.parallel import one_blas_thread
from .._panel import Panel
from .._panel.messages import listing, warn
from ..covariance._choose import require_whole_entities
from ..covariance._contract import Scores
from ._members import Members
from ._regressor import GroupedRegressor
from ._within import Within

_FEW_VALUES = 10
_MOST_PARAMETERS = 8000


class MixtureGroupEffects(GroupedRegressor):
    """Grouped fixed effects as a Gaussian mixture over the paths of y and X.

    Least squares groups entities on residuals alone, and its mistakes bias the
    slopes. Where two-way effects are biased, the regressors move with the groups
    too. This model gives y and the informative regressors group-period means,
    entity effects and one shared covariance, and runs EM from the least-squares
    groups. It assumes that their errors are normal and serially independent, and
    that the regressors have the same groups as y. If X is dominated by other
    clusters, such as industries, it finds those instead and **is biased**.

    Parameters
    ----------
    n_groups : int, default=2
        The number of groups.
    informative : "auto", str or list, default="auto"
        The regressors that inform the groups; the others are conditioned on.
        ``"auto"`` takes those with more than ten distinct values, so no dummy.
    max_iter : int, default=1000
        The most steps of EM.
    tol : float, default=1e-7
        Stop when a step raises the log-likelihood by no more, for each entity.
    entity, time, freq, entity_effects, init, n_init, algorithm, min_group_size, \
cov, missing, unseen, n_jobs, random_state, verbose
        As in `GroupFixedEffects`, whose search gives the start. Clusters must hold
        whole entities, and ``cov="iid"`` is the inverse information.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_
        As in `GroupFixedEffects`. The errors count the uncertainty in the groups.
    membership_proba_ : DataFrame
        The posterior chances, entities by groups.
    labels_ : Series
        The likeliest group of each entity.
    group_effects_, entity_effects_, objective_
        The least-squares effects and sum of squares at ``coef_`` and ``labels_``.
    log_likelihood_ : float
        Of the deviations from entity means of y and the informative regressors.
    informative_ : ndarray of str
        Those regressors.
    n_iter_ : int
        The steps of EM.

    Examples
    --------
    >>> from skpanel import MixtureGroupEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(random_state=0)
    >>> model = MixtureGroupEffects(5, random_state=0).fit(data.X, data.y)
    >>> model.membership_proba_.shape
    (1000, 5)
    """

    _title = "Mixture of group effects"
    _groups_note = "The errors count the uncertainty in the groups."
    informative: Any
    entity_effects: bool

    def __init__(
        self,
        n_groups: int = 2,
        *,
        informative: Any = "auto",
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        algorithm: str = "vns",
        min_group_size: int = 2,
        max_iter: int = 1000,
        tol: float = 1e-7,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        store_parameters(self, locals())

    def _reading(self) -> dict[str, Any]:
        require_whole_entities(self.cov)
        return {}

    def _modelled(self, panel: Panel) -> Bools:
        if not isinstance(self.informative, str) or self.informative != "auto":
            return mark(panel.schema, self.informative, "informative")
        return np.array([len(pd.unique(x)) > _FEW_VALUES for x in panel.x], dtype=bool)

    @one_blas_thread()
    def _fit_panel(self, panel: Panel) -> Self:
        entity_effects = bool(self.entity_effects) and panel.schema.has_ids
        members, modelled = self._members(panel, entity_effects), self._modelled(panel)
        _check_size(panel, self.n_groups, modelled.sum() + 1)
        within = Within(panel, entity_effects, [])
        problem = within.problem(members, self.n_groups, self.min_group_size)
        labels = members.all_labels(self._search(problem, members).labels)
        start = within.copy()
        start.remove_groups(labels, members)
        kept = least_squares(start.panel.values, panel.weights, within.floors[:-1]).kept
        order = [np.flatnonzero(kept & (modelled == flag)) for flag in (False, True)]
        self._variables, self._levels = (
            np.concatenate([*order, [len(kept)]]),
            entity_effects,
        )
        self._overall = within.known[int(entity_effects)]

        paths = self._paths(panel, panel.values, panel.time.codes, panel.time.n_levels)
        mixture, posterior = self._run_em(paths, labels, len(order[1]) + 1)
        labels = self._store_memberships(panel, members, problem, mixture, posterior)
        self.coef_ = np.zeros(len(kept))
        self.coef_[self._variables[:-1]] = mixture.coef
        self._store_sample(panel)
        self.informative_ = self.coef_names_[order[1]]
        within.remove_groups(labels, members)
        mixing = residual_mixing(self.coef_, len(panel.values))
        starts = self.start_objectives_.copy()
        self._store_effects(
            within, mixing, sum_of_squares(mixing[0] @ panel.values, panel.weights)
        )
        self.start_objectives_ = starts
        self._facts["Log-likelihood"] = self.log_likelihood_
        self._facts["Informative"] = listing(self.informative_, 20) or "none"

        influence, inverse = paths.influence(mixture, posterior)
        back = np.argsort(self._variables[:-1])
        bread = inverse[np.ix_(back, back)]
        scale = np.sqrt(np.abs(np.diag(bread)))[:, None]
        scores = (
            np.linalg.pinv(bread / scale / scale.T) @ (influence[back] / scale) / scale
        )
        self._infer(Scores.by_entity(panel, scores, bread), kept)
        return self

    def _paths(
        self, panel: Panel, values: Floats, periods: Ints, n_periods: int
    ) -> Paths:
        seen = periods >= 0
        weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
        return Paths(
            values[self._variables][:, seen],
            weights[seen],
            panel.entity.codes[seen],
            periods[seen],
            (panel.entity.n_levels, n_periods),
            self._levels,
        )

    def _run_em(
        self, paths: Paths, labels: Ints, n_equations: int
    ) -> tuple[Mixture, Floats]:
        mixture, posterior, self.log_likelihood_, self.n_iter_ = paths.fit(
            np.eye(self.n_groups)[labels], n_equations, self.max_iter, self.tol
        )
        if self.n_iter_ > self.max_iter > 0:
            warn(
                f"EM did not converge in max_iter={self.max_iter} steps, as happens "
                "when groups overlap. Raise max_iter, or lower n_groups.",
                ConvergenceWarning,
            )
        return mixture, posterior

    def _store_memberships(
        self,
        panel: Panel,
        members: Members,
        problem: Any,
        mixture: Mixture,
        posterior: Floats,
    ) -> Ints:
        """Number the groups by size, none of them empty, and return the labels."""
        problem.min_size, problem.tie = 1, 0.0
        found = problem.assign(
            -posterior[members.entities], np.full(len(members.entities), -1)
        )
        order = np.argsort(members.ranks(found))
        self._mixture = mixture._replace(
            shares=mixture.shares[order], paths=mixture.paths[order]
        )
        groups = pd.RangeIndex(self.n_groups, name="group")
        self.membership_proba_ = pd.DataFrame(
            posterior[:, order], panel.entity.levels, groups
        )
        return members.all_labels(found)

    def _evidence(self, panel: Panel, with_y: bool) -> Floats:
        """Return the log-densities of new rows in the periods seen in fit."""
        periods = self._overall.find(panel.time)[panel.time.codes]
        values = panel.values - self._overall.values[:, periods]
        paths = self._paths(panel, values, periods, len(self._overall.levels))
        shares, whitening, means = self._mixture
        equations = slice(None if with_y else -1)
        return paths.log_densities(
            Mixture(shares, whitening[equations], means[..., equations])
        )

    def _cross_fit_panel(self, panel: Panel) -> Floats:
        if not self._schema.has_ids:
            return self._predict_panel(panel)
        part, evidence = self._slope_part(panel), self._evidence(panel, False)
        return part[0] + self._effects.cross_fitted(panel, panel.y - part, evidence)

    def _place(self, panel: Panel, usable: Bools, residuals: Floats) -> Ints:
        shares = np.maximum(self._mixture.shares, 1e-300)
        return (self._evidence(panel, True) + np.log(shares)).argmax(axis=1)


def _check_size(panel: Panel, n_groups: int, n_equations: int) -> None:
    count = n_groups * panel.time.n_levels * n_equations
    if count > _MOST_PARAMETERS or count * panel.entity.n_levels > 5e8:
        raise ValueError(
            f"The mixture has {count} group-period means for {panel.entity.n_levels} "
            "entities, too many for the dense matrices of its errors. Name fewer "
            "regressors as informative=, or use GroupFixedEffects."
        )
