"""Grouped effects as a mixture in which the regressors inform the groups too."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import SEARCH_RULES, one_of
from .._numerics.arrays import Bools, Floats, Ints, run_bounds, sum_of_squares
from .._numerics.gate import gate_logs
from .._numerics.groups.problem import assign
from .._numerics.least_squares import least_squares
from .._numerics.mixture import Paths
from .._panel import Panel, Roles
from .._panel.messages import listing, warn
from .._steps import Fit, Parameters, Report
from .._steps.groups import GroupDemeaning, Search, find_groups
from .._steps.groups.entities import GroupableEntities
from .._steps.groups.gating import Estimate, choose_membership, misfit_doubts, run_em
from .._steps.groups.placing import place_entities
from .._steps.groups.reports import linear_groups_fit
from .._steps.instruments import mark
from .._steps.likelihood import relative_weights
from ..covariance._choose import choose_covariance, require_whole_entities
from ..covariance._contract import Scores

_FEW_VALUES = 10
_MOST_MEANS, _MOST_PARAMETERS = 8000, 10_000
_MOST_ENTRIES = 5e8  # of one dense array
_SCORED_ENTRIES = 1 << 22  # of the paths that are scored at once
_SEARCH_PASSES, _SEARCH_TOL = 1000, 1e-7


class MixtureGroupEffects(PanelRegressorMixin, PanelEstimator):
    """Grouped fixed effects as a Gaussian mixture over the paths of y and X.

    Least squares groups entities on residuals alone, and its mistakes bias the
    slopes. Where two-way effects are biased, the regressors move with the groups
    too. This model gives y and the informative regressors group-period means,
    entity effects and one shared covariance, and runs EM from the least-squares
    groups. It assumes that their errors are normal and serially independent, and
    that the regressors have the same groups as y. If X is dominated by other
    clusters, such as industries, it finds those instead, is biased, and warns.
    ``membership="auto"`` guards against that.

    Parameters
    ----------
    n_groups : int, default=2
        The number of groups.
    informative : "auto", str or list, default="auto"
        The regressors that inform the groups; the others are conditioned on.
        ``"auto"`` takes those with more than ten distinct values, so no dummy.
    membership : {"joint", "gated", "auto"}, default="joint"
        How they inform the groups. ``"joint"`` models their paths with those of y.
        ``"gated"`` models only y, and makes each group's prior chance a ridge
        multinomial logit of an entity's paths of them. ``"auto"`` takes the one
        under which y is likelier, given X, in held-out entities.
    max_iter : int, default=1000
        The most steps of EM; the search for its start is not cut short. With 0, the
        parameters are those of the start, and labels in ``init`` are that start.
    tol : float, default=1e-7
        Stop when a step raises the log-likelihood by no more, for each entity.
    entity, time, freq, entity_effects, init, n_init, algorithm, min_group_size, \
cov, missing, unseen, n_jobs, random_state, verbose
        As in `GroupFixedEffects`, whose search gives the start. Clusters must hold
        whole entities, and ``cov="iid"`` is the inverse information. CR2 and CR3
        are refused; use `skpanel.inference.entity_bootstrap`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_
        As in `GroupFixedEffects`. The errors count the uncertainty in the groups.
    membership_proba_ : DataFrame
        The posterior chances, entities by groups.
    labels_ : Series
        The likeliest group of each entity, except that a group below
        ``min_group_size`` takes the entities that lose least by joining it.
    group_effects_, entity_effects_, objective_
        The least-squares effects and sum of squares at ``coef_`` and ``labels_``.
    log_likelihood_ : float
        Of the deviations from entity means of y and, in the joint model, of the
        informative regressors.
    informative_ : ndarray of str
        Those regressors.
    membership_ : {"joint", "gated"}
        The model that was fitted.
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
    _rules = {**SEARCH_RULES, "membership": one_of("joint", "gated", "auto")}
    _panel_tags = PanelTags(linear=True, grouped=True)
    max_iter: int
    tol: float
    informative: Any
    entity_effects: bool
    membership: str = "joint"
    _gate: tuple[Floats, Floats] | None = None  # its features' scales, and its slopes
    _relative = False  # whether `_mixture` is for weights with a mean of one

    def __init__(
        self,
        n_groups: int = 2,
        *,
        informative: Any = "auto",
        membership: str = "joint",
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

    def _roles(self) -> Roles:
        require_whole_entities(self.cov)
        if getattr(choose_covariance(self.cov), "kind", "CR1") != "CR1":
            raise ValueError(
                f"cov={self.cov!r} is not available for the mixture. Without a cluster "
                "the memberships of all entities shift, and no leverage describes "
                'that. Use kind="CR1", or skpanel.inference.entity_bootstrap.'
            )
        return Roles()

    def _modelled(self, panel: Panel) -> Bools:
        if not isinstance(self.informative, str) or self.informative != "auto":
            return mark(panel.schema, self.informative, "informative")
        return np.array([len(pd.unique(x)) > _FEW_VALUES for x in panel.x], dtype=bool)

    def _estimate(self, panel: Panel) -> Fit:
        entity_effects = bool(self.entity_effects) and panel.schema.has_ids
        choices, modelled = _start_search(Search.of(self)), self._modelled(panel)
        members = choices.entities(panel, entity_effects)
        _check_size(panel, choices.n_groups, modelled.sum() + 1)
        # The start: the least-squares groups, and the slopes that they identify.
        within = GroupDemeaning(panel, entity_effects, [])
        problem = within.problem(members, choices.n_groups, choices.min_group_size)
        found, start = find_groups(problem, members, choices, panel.warm), within.copy()
        start.remove_groups(found.labels, members)
        identified = least_squares(
            start.panel.values, panel.weights, within.rank_tolerances[:-1]
        ).identified

        # EM on the paths of the regressors conditioned on, those modelled, and y.
        given, informative = (
            np.flatnonzero(identified & (modelled == f)) for f in (False, True)
        )
        variables = np.concatenate([given, informative, [len(identified)]])
        ids, shape = (
            (panel.entity.codes, panel.time.codes),
            (panel.entity.n_levels, panel.time.n_levels),
        )
        paths = Paths(
            panel.values[variables],
            relative_weights(panel),
            *ids,
            shape,
            entity_effects,
        )
        begin, kind = (
            (np.eye(choices.n_groups)[found.labels], len(informative)),
            self.membership,
        )
        kind = choose_membership(paths, *begin) if kind == "auto" else kind
        estimate = run_em(paths, *begin, kind, self.max_iter, self.tol)
        mixture, posterior, likelihood, n_iter, converged, gate, _ = estimate
        if not converged:
            warn(
                f"EM did not converge in max_iter={self.max_iter} steps, as happens "
                "when groups overlap. Raise max_iter, or lower n_groups.",
                ConvergenceWarning,
            )
        coef = np.zeros(len(identified))
        coef[variables[:-1]] = mixture.coef

        # The likeliest groups, and the least-squares effects given them.
        labels, memberships = _memberships(paths, estimate, members, problem.min_size)
        within.remove_groups(labels, members)
        ssr = sum_of_squares(panel.y - coef @ panel.x, panel.weights)
        fit = linear_groups_fit(
            within,
            found._replace(labels=labels, n_iter=n_iter),
            Parameters(coef, identified),
            ssr,
        )
        names = np.array(panel.schema.names, dtype=object)[informative]
        attributes = {
            "start_objectives_": found.start_objectives,
            "log_likelihood_": likelihood,
            "informative_": names,
            "membership_": kind,
            "_variables": variables,
            "_levels": entity_effects,
            "_overall": within.known[int(entity_effects)],
            "_relative": True,
        }
        facts = {
            "Log-likelihood": likelihood,
            "Informative": listing(names, 20) or "none",
        }
        if self.membership != "joint":
            facts["Membership"] = kind
        notes = ["The errors count the uncertainty in the groups."]
        doubts = misfit_doubts(paths, begin[0], estimate)
        scores = _scores(
            fit.panel, paths.influence(mixture, posterior, gate), variables
        )
        return replace(fit, scores=scores, doubts=doubts).reporting(
            Report(attributes, facts, notes) | memberships
        )

    def _evidence(self, panel: Panel, with_y: bool) -> Floats:
        """Return the log-densities of new rows in the periods seen in fit."""
        periods = self._overall.find(panel.time)[panel.time.codes]
        weights = relative_weights(panel)
        if not self._relative and panel.weights is not None:
            weights = panel.weights
        mixture = self._mixture.equations(slice(None if with_y else -1))
        n_entities, n_periods = panel.entity.n_levels, len(self._overall.levels)
        bounds = run_bounds(panel.entity.codes, n_entities)
        count = max(_SCORED_ENTRIES // (n_periods * len(self._variables)), 1)
        densities = []
        for first in range(0, n_entities, count):
            last = min(first + count, n_entities)
            rows = np.arange(bounds[first], bounds[last])
            rows = rows[periods[rows] >= 0]
            values = panel.values[:, rows] - self._overall.values[:, periods[rows]]
            paths = Paths(
                values[self._variables],
                weights[rows],
                panel.entity.codes[rows] - first,
                periods[rows],
                (last - first, n_periods),
                self._levels,
            )
            densities.append(paths.log_densities(mixture))
            if self._gate is not None:
                priors = gate_logs(paths.features(self._gate[0]), self._gate[1])
                densities[-1] += priors - mixture.log_shares()
        return np.vstack(densities)

    def _cross_fitted(self, panel: Panel) -> Floats:
        if not panel.schema.has_ids:
            return self._index(panel)
        part, evidence = self._slope_part(panel), self._evidence(panel, False)
        return part[0] + self._effects.cross_fitted(panel, panel.y - part, evidence)

    def predict_group(self, X: Any, y: Any, sample_weight: Any = None) -> pd.Series:
        """Return each entity's likeliest group; see `GroupFixedEffects`."""
        panel = self._read_new(X, y, sample_weight)
        posterior = self._evidence(panel, True) + self._mixture.log_shares()
        residuals = panel.y - self._slope_part(panel)
        return place_entities(self._effects, panel, residuals, self.unseen, posterior)


def _start_search(choices: Search) -> Search:
    """Return a search that is not cut short by the settings of EM."""
    searches = choices.max_iter or isinstance(choices.init, str)
    max_iter = max(choices.max_iter, _SEARCH_PASSES) if searches else 0
    return choices._replace(tol=min(choices.tol, _SEARCH_TOL), max_iter=max_iter)


def _memberships(
    paths: Paths,
    estimate: Estimate,
    members: GroupableEntities,
    min_size: int,
) -> tuple[Ints, Report]:
    """Label the entities, and number the groups by size."""
    # Chances round to 0, but their logs still tell which entity is nearest.
    mixture, posterior, gate = estimate.mixture, estimate.posterior, estimate.gate
    costs = -paths.log_densities(mixture) - (
        gate.logs() if gate else mixture.log_shares()
    )
    costs = costs[members.entities]
    found = assign(costs, np.full(len(costs), -1), min_size, 0.0)
    order, notes = np.argsort(members.ranks(found)), []
    if moved := np.count_nonzero(found != costs.argmin(axis=1)):
        notes.append(
            f"To reach min_group_size={min_size}, {moved} entities are labelled with "
            "another group than their likeliest."
        )
    groups = pd.RangeIndex(len(order), name="group")
    attributes = {
        "_mixture": mixture._replace(
            shares=mixture.shares[order], paths=mixture.paths[order]
        ),
        "_gate": gate and (estimate.scales, gate.coef[:, order]),
        "membership_proba_": pd.DataFrame(posterior[:, order], members.levels, groups),
    }
    return members.all_labels(found), Report(attributes, notes=notes)


def _scores(panel: Panel, louis: tuple[Floats, Floats], variables: Ints) -> Scores:
    """Return the slopes' own scores: bread^-1 times each entity's influence on them."""
    (influence, inverse), back = louis, np.argsort(variables[:-1])
    bread = inverse[np.ix_(back, back)]
    scale = np.sqrt(np.abs(np.diag(bread)))[:, None]
    scores = np.linalg.pinv(bread / scale / scale.T) @ (influence[back] / scale) / scale
    return Scores.by_row(panel.by_entity(), scores, bread)


def _check_size(panel: Panel, n_groups: int, n_equations: int) -> None:
    n_entities, n_periods = panel.entity.n_levels, panel.time.n_levels
    n_variables, n_equations = len(panel.values), int(n_equations)
    means = n_groups * n_periods * n_equations
    count = means + n_equations * (2 * n_variables - n_equations + 1) // 2
    if (
        means > _MOST_MEANS
        or count > _MOST_PARAMETERS
        or max(means, count - means) * n_entities > _MOST_ENTRIES
    ):
        raise ValueError(
            f"The mixture has {means} group-period means, and {count} parameters in "
            f"all, for {n_entities} entities. The dense matrices of its errors allow "
            f"{_MOST_MEANS} means, {_MOST_PARAMETERS} parameters, and "
            f"{_MOST_ENTRIES:.0e} of either times entities. Name fewer regressors as "
            "informative=, or use GroupFixedEffects."
        )
    empty = (n_entities * n_periods - panel.n_rows) * n_variables
    if empty > _MOST_ENTRIES / 2:
        raise ValueError(
            f"The mixture holds {n_variables} variables for each of {n_entities} "
            f"entities in all {n_periods} periods. That adds {empty:.1e} empty "
            f"entries, and the limit is {_MOST_ENTRIES / 2:.1e}. Merge periods with "
            "freq=, or use GroupFixedEffects."
        )
