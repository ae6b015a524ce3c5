"""Grouped effects as a mixture in which the regressors inform the groups too."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import SEARCH_RULES, one_of
from .._numerics.arrays import Bools, Floats, Ints, run_bounds
from .._numerics.error_model.whitener import ErrorModel
from .._numerics.mixture.em import Mixture
from .._numerics.mixture.gate import gate_logs
from .._panel import Panel, Roles, as_terms, names_in
from .._panel.messages import NotConvergedWarning, warn
from .._steps import Fit, Report
from .._steps.columns import mark
from .._steps.effects import Effect
from .._steps.groups import Search
from .._steps.groups.group_regression import Effects
from .._steps.groups.mixture.first_groups import mixture_start
from .._steps.groups.mixture.gating import choose_membership, misfit_warnings, run_em
from .._steps.groups.mixture.results import mixture_fit
from .._steps.groups.mixture.variables import paths_of, with_dummies
from .._steps.groups.placing import check_placeable, likeliest_groups
from .._steps.hints import NO_HINTS, Hints
from .._steps.lagged_outcome import lagged_outcome_warnings
from .._steps.weights import relative_weights
from ..covariance._choose import choose_covariance, require_whole_entities

_FEW_VALUES = 10
_SCORED_ENTRIES = 1 << 22  # of the paths that are scored at once
_SEARCH_PASSES, _SEARCH_TOL = 1000, 1e-7


class MixtureGroupEffects(PanelRegressorMixin, PanelEstimator):
    """Grouped fixed effects as a Gaussian mixture over the paths of y and X.

    Least squares groups entities on residuals alone, and its mistakes bias the
    slopes. Where two-way effects are biased, the regressors move with the groups
    too. This model gives y and the informative regressors group-period means,
    entity effects and one shared covariance, and runs EM from the least-squares
    groups. It assumes that their errors are normal, and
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
        ``"gated"`` models only y, and makes each group's prior probability a ridge
        multinomial logit of an entity's paths of them. ``"auto"`` takes the one
        under which y is likelier, given X, in held-out entities.
    errors : {"iid", "ar1", "auto"}, default="iid"
        As in `GroupFixedEffects`. The model of y's errors is that of the start, and
        each informative regressor gets its own.
    absorb : str, tuple or list, default=None
        As in `GroupFixedEffects`. Their dummies are written out, so keep them few.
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
    formula : str, default=None
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_
        As in `GroupFixedEffects`. The errors count the uncertainty in the groups.
    membership_proba_ : DataFrame
        The posterior probabilities, entities by groups.
    labels_ : Series
        The likeliest group of each entity, except that a group below
        ``min_group_size`` takes the entities that lose least by joining it.
    error_model_ : Series
        As in `GroupFixedEffects`.
    group_effects_, entity_effects_, absorbed_effects_, objective_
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
    converged_ : bool
        Whether EM met ``tol`` within ``max_iter`` steps.

    See Also
    --------
    skpanel.grouped.GroupFixedEffects
    skpanel.grouped.GroupFixedEffectsCV
    skpanel.factor.InteractiveFixedEffects
    skpanel.linear_model.FixedEffects

    References
    ----------
    Sojli, Tham and Wang (2018). Market-wide events and time fixed effects.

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
    _panel_tags = PanelTags(built_in=("time",), linear=True, grouped=True)
    max_iter: int
    tol: float
    informative: Any
    entity_effects: bool
    membership: str = "joint"
    absorb: Any = None
    errors: str = "iid"
    _mixture: Mixture
    _overall: Effect  # the period effects of the variables, with any dummies
    _variables: Ints  # those that the mixture holds
    _levels: bool  # whether entities have levels of their own
    _serial: tuple[ErrorModel, ...] = ()  # of the modelled variables
    _clock: Floats | None = None
    _gate: tuple[Floats, Floats] | None = None  # its features' scales, and its slopes
    _relative = False  # whether `_mixture` is for weights with a mean of one

    def __init__(
        self,
        n_groups: int = 2,
        *,
        formula: str | None = None,
        informative: Any = "auto",
        membership: str = "joint",
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
        errors: str = "iid",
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
        return Roles(effects=as_terms(self.absorb))

    def _modelled(self, panel: Panel) -> Bools:
        if not isinstance(self.informative, str) or self.informative != "auto":
            return mark(panel.schema, self.informative, "informative")
        return np.array([len(pd.unique(x)) > _FEW_VALUES for x in panel.x], dtype=bool)

    def _estimate(self, panel: Panel, hints: Hints = NO_HINTS) -> Fit:
        warnings = lagged_outcome_warnings(panel, self.errors)
        start = mixture_start(
            panel, _start_search(Search.of(self, hints)), Effects.of(self, panel),
            self._modelled(panel), self.errors,
        )  # fmt: skip
        given = start.paths, start.probabilities, len(start.informative)
        kind = self.membership
        if kind == "auto":
            kind = choose_membership(*given)
        estimate = run_em(*given, kind, self.max_iter, self.tol)
        if not estimate.converged:
            warn(
                f"EM did not converge in max_iter={self.max_iter} steps, as happens "
                "when groups overlap. Raise max_iter, or lower n_groups.",
                NotConvergedWarning,
            )
        clusters = names_in(choose_covariance(self.cov)._terms())
        fit = mixture_fit(start, estimate, clusters, self.errors)
        facts = {"Membership": None if self.membership == "joint" else kind}
        warnings += misfit_warnings(start.paths, start.probabilities, estimate)
        return replace(fit, warnings=warnings).reporting(
            Report({"membership_": kind}, facts)
        )

    def _evidence(self, panel: Panel, with_y: bool) -> Floats:
        """Return the log-densities of new rows in the periods and levels of fit."""
        periods = self._overall.find(panel.time)[panel.time.codes]
        absorbed = [
            (effect.find(factor)[factor.codes], len(effect.levels))
            for effect, factor in self._effects.pairs(panel)[2:]
        ]
        seen = np.min([periods, *(codes for codes, _ in absorbed)], axis=0) >= 0
        weights = relative_weights(panel)
        if not self._relative and panel.weights is not None:
            weights = panel.weights
        mixture = self._mixture.equations(slice(None if with_y else -1))
        n_entities, n_periods = panel.entity.n_levels, len(self._overall.levels)
        clock = np.zeros(n_periods) if self._clock is None else self._clock
        bounds = run_bounds(panel.entity.codes, n_entities)
        width = len(self._overall.values) * max(len(self._serial), 1)
        width += n_periods * len(self._serial)
        count = max(_SCORED_ENTRIES // (n_periods * width), 1)
        densities = []
        for first in range(0, n_entities, count):
            last = min(first + count, n_entities)
            rows = np.arange(bounds[first], bounds[last])
            rows = rows[seen[rows]]
            values = with_dummies(
                panel.values[:, rows], [(c[rows], n) for c, n in absorbed]
            )
            values -= self._overall.values[:, periods[rows]]
            paths = paths_of(
                values[self._variables], weights[rows],
                (panel.entity.codes[rows] - first, periods[rows]), last - first, clock,
                self._levels, self._serial,
            )  # fmt: skip
            densities.append(paths.log_densities(mixture))
            if self._gate is not None:
                priors = gate_logs(paths.features(self._gate[0]), self._gate[1])
                densities[-1] += priors - mixture.log_shares()
        return np.vstack(densities)

    def _cross_fitted(self, panel: Panel) -> Floats:
        if not panel.schema.has_ids:
            return self._index(panel)
        part = self._slope_part(panel)
        evidence = self._evidence(panel, False)
        return part[0] + self._effects.cross_fitted(panel, panel.y - part, evidence)

    def predict_group(
        self, X: Any, y: Any = None, sample_weight: Any = None
    ) -> pd.Series:
        """Return each entity's likeliest group; see `GroupFixedEffects`."""
        panel = self._read_new(X, y, sample_weight, scored=True)
        check_placeable(self._effects, panel, self.unseen)
        prior = self._mixture.log_shares()
        return likeliest_groups(panel, self._group_log_likelihoods(panel) + prior)

    def _group_log_likelihoods(self, panel: Panel) -> Floats:
        return self._evidence(panel, with_y=True)


def _start_search(choices: Search) -> Search:
    """Return a search that is not cut short by the settings of EM."""
    searches = choices.max_iter or isinstance(choices.init, str)
    max_iter = max(choices.max_iter, _SEARCH_PASSES) if searches else 0
    return choices._replace(tol=min(choices.tol, _SEARCH_TOL), max_iter=max_iter)
