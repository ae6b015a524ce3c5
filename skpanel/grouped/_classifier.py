"""Grouped fixed effects for a binary outcome."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelClassifierMixin, PanelEstimator, PanelTags, store_parameters
from .._base.methods import marginal_effects
from .._base.parameters import FLAG, SEARCH_RULES, one_of, real
from .._base.unused import warn_unused
from .._numerics.arrays import Floats, level_means, ratio
from .._numerics.groups.binary_cross_fit import (
    log_weights,
    mixed_probabilities,
    period_effects,
)
from .._numerics.likelihood.families import LINKS, Family
from .._numerics.likelihood.separation import Limits, at_limits
from .._panel import Panel, Roles, as_terms
from .._steps import Fit, Report
from .._steps.effects import Effect
from .._steps.groups import Search
from .._steps.groups.binary_fit import grouped_binary_fit, with_pseudo_rows
from .._steps.groups.cells import cell_limits
from .._steps.groups.group_regression import Effects, common_slopes
from .._steps.groups.linear_fit import grouped_fit
from .._steps.groups.placing import (
    check_placeable,
    likeliest_groups,
    normal_log_likelihoods,
)
from .._steps.hints import NO_HINTS, Hints
from .._steps.likelihood.infinite import predicted_index
from .._steps.likelihood.margins import average_effects, linear_effects
from .._steps.mundlak import EntityMeans
from .._steps.weights import relative_weights


class GroupFixedEffectsClassifier(PanelClassifierMixin, PanelEstimator):
    r"""A binary outcome with grouped fixed effects (Gosselink, 2021).

    The probability of the second class is :math:`F(x_{it}'b + c_i + \theta_{g(i),t})`,
    where :math:`c_i` is linear in the entity's means of X and, if asked, of y.
    A binary outcome says little about the groups, and grouping on it inflates
    the slopes of the logit and probit; the user guide measures by how much.

    Parameters
    ----------
    n_groups : int, default=2
        The number of groups.
    link : {"logit", "probit", "linear"}, default="logit"
        F. ``"linear"`` is least squares, with probabilities clipped to [0, 1].
    demean : bool, default=True
        Whether X enters as deviations from entity means, as in the thesis. That
        keeps the entities' levels of X out of the slopes, but the groups must then
        take up their effect; prefer ``mundlak`` if X varies much between entities.
        A new entity's means come from its own rows.
    mean_outcome : bool, default=False
        Whether to control for the entity's mean of y, named ``mean_outcome``. With
        the linear link that means entity effects. A new entity gets the average. It
        hides differences in the groups' levels, and so makes them harder to find.
    mundlak : bool, default=False
        Whether to control for the entity's means of X, named ``x_mean``. X then
        enters in levels.
    penalty : float, default=1.0
        Keeps a cell of all zeros or all ones finite. It adds this many
        observations for each group-period cell, half zeros and half ones, spread
        evenly over all rows. That shrinks the slopes, more so in small cells. With 0,
        such cells are left out, and predict their one outcome. The linear link
        ignores it.
    entity, time, freq, absorb, init, n_init, algorithm, min_group_size, max_iter
        As in `GroupFixedEffects`.
    tol, cov, missing, unseen, n_jobs, random_state, verbose
        As in `GroupFixedEffects`.
    formula : str, default=None
        As in `FixedEffects`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels.
    coef_, coef_names_, std_errors_, cov_, labels_, group_effects_, n_obs_
        As in `GroupFixedEffects`. The controls come after the regressors.
    objective_ : float
        Minus the penalised log-likelihood, or the sum of squares.

    See Also
    --------
    skpanel.discrete.FixedEffectsClassifier
    skpanel.discrete.ConditionalLogit
    skpanel.discrete.RandomEffectsClassifier

    References
    ----------
    Gosselink (2021). Accounting for unobserved time-varying group-fixed effects for
    binary dependent variables.

    Examples
    --------
    >>> from skpanel import GroupFixedEffectsClassifier
    >>> from skpanel.datasets import make_binary_panel
    >>> data = make_binary_panel(200, 10, 3, random_state=0)
    >>> model = GroupFixedEffectsClassifier(3, random_state=0).fit(data.X, data.y)
    >>> model.predict_proba(data.X).shape
    (2000, 2)
    """

    link: str
    mean_outcome: bool
    mundlak: bool
    demean: bool
    penalty: float
    absorb: Any
    _panel_tags = PanelTags(built_in=("time",), grouped=True)
    marginal_effects = marginal_effects
    _linear: object  # None unless the link is linear
    _family: Family
    _means: EntityMeans
    _added: float  # the penalty's observations, for each row
    _outcomes: Effect | None
    _limits: Limits | None = None
    _rules = {
        **SEARCH_RULES,
        "link": one_of(*LINKS, "linear"),
        "mean_outcome": FLAG,
        "demean": FLAG,
        "penalty": real(0),
    }

    def __init__(
        self,
        n_groups: int = 2,
        *,
        formula: str | None = None,
        link: str = "logit",
        demean: bool = True,
        mean_outcome: bool = False,
        mundlak: bool = False,
        penalty: float = 1.0,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        absorb: Any = None,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        algorithm: str = "vns",
        min_group_size: int = 2,
        max_iter: int = 1000,
        tol: float = 0.0,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(effects=as_terms(self.absorb))

    def _estimate(self, panel: Panel, hints: Hints = NO_HINTS) -> Fit:
        linear = self.link == "linear"
        absorb = as_terms(self.absorb)
        # The controls for entities' levels: means of x, and of y.
        added = self.mundlak and not (linear and self.mean_outcome)
        means = EntityMeans.of(panel, added, self.demean and not self.mundlak)
        wide = means.added_to(panel)
        attributes = {"_title": f"Grouped fixed effects, {self.link}", "_means": means}
        if linear:
            warn_unused(self, "penalty", 'link="linear" needs none')
            effects = Effects(bool(self.mean_outcome) and panel.schema.has_ids, absorb)
            fit = grouped_fit(common_slopes, wide, Search.of(self, hints), effects)
            # The warning of persistence names errors=, which is no option here.
            other = "Fit GroupFixedEffects to y as 0 and 1, and set errors="
            said = [warning.replace("Set errors=", other) for warning in fit.warnings]
            fit = replace(fit, warnings=said).inferred(self.cov)
            attributes |= {"_linear": True, "_margins": linear_effects(fit, panel)}
            return fit.reporting(Report(attributes))
        wide, outcomes = _with_mean_outcome(wide) if self.mean_outcome else (wide, None)
        family = LINKS[self.link]
        fit, best = grouped_binary_fit(
            wide, Search.of(self, hints), family, self.penalty, absorb
        )
        assert fit.scores is not None
        attributes |= {
            "_linear": None,
            "_family": family,
            "_outcomes": outcomes,
            "_margins": average_effects(best, fit.scores, panel, self.cov),
        }
        return fit.reporting(Report(attributes))

    def _regressors(self, panel: Panel, outcomes: Floats | None = None) -> Floats:
        """Return x with the controls; ``outcomes`` are the new entities' means."""
        x = self._means.added_to(panel).x
        if self._outcomes is None:
            return x
        positions = self._outcomes.find(panel.entity)[panel.entity.codes]
        means = self._outcomes.values[0, positions]
        if outcomes is not None:
            means = np.where((positions < 0) & ~np.isnan(outcomes), outcomes, means)
        return np.vstack([x, means])

    def _index(self, panel: Panel) -> Floats:
        effects = self._effects.in_outcome(panel, self.unseen)
        if self._linear is not None:
            return self.coef_ @ self._means.added_to(panel).x + effects - 0.5
        x = self._regressors(panel)
        signs = cell_limits(self._limits, self._effects, panel, x)[0]
        return predicted_index(self.coef_ @ x + effects, signs, panel)

    def _mean(self, index: Floats) -> Floats:
        return (
            self._family.mean(index)
            if self._linear is None
            else np.clip(index + 0.5, 0, 1)
        )

    def _indices(self, panel: Panel, outcomes: Floats) -> tuple[Any, ...]:
        """Return the arguments of `mixed_probabilities`, at some mean outcomes."""
        known = self._effects.known(panel)
        entity = panel.entity.codes
        x = self._regressors(panel, outcomes)
        index = self.coef_ @ x + self._effects.absorbed_part(panel)
        signs = cell_limits(self._limits, self._effects, panel, x, each_group=True)
        rows = panel.y, relative_weights(panel), entity
        effects = period_effects(
            self._family, index, *rows, panel.time.codes, known, signs
        )
        return self._family, at_limits(index + effects, signs), *rows, known

    def _cross_fitted(self, panel: Panel) -> Floats:
        if not panel.schema.has_ids:
            if self._linear is not None:
                return self._mean(self._index(panel))
            x = self._regressors(panel)
            index = self.coef_ @ x + self._effects.in_outcome(panel, self.unseen)
            signs = cell_limits(self._limits, self._effects, panel, x)[0]
            return self._mean(at_limits(index, signs))
        if self._linear is not None:
            part = self.coef_ @ self._means.added_to(panel).x
            effects = self._effects.cross_fitted(panel, (panel.y - part)[None])
            return np.clip(part + effects, 0, 1)
        codes = panel.entity.codes
        sums = np.bincount(codes, panel.y)[codes]
        counts = np.bincount(codes)[codes]
        # Leaving a row out gives the mean outcome one of two values.
        zero, one = (
            mixed_probabilities(
                *self._indices(panel, ratio(sums - own, counts - 1.0, np.nan))
            )
            for own in (0, 1)
        )
        return np.where(panel.y == 1, one, zero)

    def predict_group(
        self, X: Any, y: Any = None, sample_weight: Any = None
    ) -> pd.Series:
        """Place each entity in the group under which its given rows are likeliest.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in ``fit``. Entities may be new.

        Returns
        -------
        Series
            The group, by entity.
        """
        panel = self._read_new(X, y, sample_weight, scored=True)
        if self._linear is not None:
            check_placeable(self._effects, panel, self.unseen)
        return likeliest_groups(panel, self._group_log_likelihoods(panel))

    def _group_log_likelihoods(self, panel: Panel) -> Floats:
        if self._linear is not None:
            left = panel.y - self.coef_ @ self._means.added_to(panel).x
            return normal_log_likelihoods(self._effects, panel, left[None], self.unseen)
        codes = panel.entity.codes
        mean_outcomes = np.bincount(codes, panel.y) / np.bincount(codes)
        family, indices, _, *rest = self._indices(panel, mean_outcomes[codes])
        return log_weights(
            family, indices, with_pseudo_rows(panel.y, self._added), *rest
        )[1].T


def _with_mean_outcome(panel: Panel) -> tuple[Panel, Effect | None]:
    """Add each entity's mean of y to the regressors; also return those means."""
    if not panel.schema.has_ids:
        return panel, None
    entity = panel.entity
    means, weight_sums = level_means(
        entity.codes, panel.values[-1:], None, entity.n_levels
    )
    values = np.vstack([panel.x, means[0, entity.codes], panel.y])
    wide = panel.with_values(values, [*panel.schema.names, "mean_outcome"])
    return wide, Effect.of(entity, means, weight_sums)
