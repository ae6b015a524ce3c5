"""Grouped fixed effects for a binary outcome."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._base.binary import BinaryClassifier, MarginalEffectsMixin
from .._base.effects import Effect
from .._base.likelihood import Likelihood, relative_weights
from .._base.limits import predicted_index
from .._base.margins import average_effects
from .._base.mundlak import EntityMeans
from .._base.parameters import FLAG, Rule, one_of, real, store_parameters
from .._numerics.arrays import Floats, level_means, ratio
from .._numerics.families import LINKS
from .._numerics.groups.binary_cross_fit import (
    log_weights,
    mixed_chances,
    period_effects,
)
from .._numerics.groups.variants import BinaryProblem
from .._numerics.parallel import one_blas_thread
from .._numerics.separation import Limits, at_limits
from .._panel import Factor, Panel, as_terms
from ._base import GroupedEstimator
from ._cells import cell_limits, fitted_cells
from ._fixed_effects import GroupFixedEffects
from ._members import cell_factor
from ._within import Within

_CELL = "group x period"


class GroupFixedEffectsClassifier(
    BinaryClassifier, MarginalEffectsMixin, GroupedEstimator
):
    r"""A binary outcome with grouped fixed effects (Gosselink, 2021).

    The chance of the second class is :math:`F(x_{it}'b + c_i + \theta_{g(i),t})`,
    where :math:`c_i` is linear in the entity's means of X and, if asked, of y.
    A binary outcome says little about the groups, and grouping on it inflates
    the slopes of the logit and probit; the user guide measures by how much.

    Parameters
    ----------
    n_groups : int, default=2
        The number of groups.
    link : {"logit", "probit", "linear"}, default="logit"
        F. ``"linear"`` is least squares, with chances clipped to [0, 1].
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

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels.
    coef_, coef_names_, std_errors_, cov_, labels_, group_effects_, n_obs_
        As in `GroupFixedEffects`. The controls come after the regressors.
    objective_ : float
        Minus the penalised log-likelihood, or the sum of squares.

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
    _linear: Any
    _outcomes: Effect | None
    _limits: Limits | None = None
    _rules: ClassVar[Mapping[str, Rule]] = {
        **GroupedEstimator._rules,
        "link": one_of(*LINKS, "linear"),
        "mean_outcome": FLAG,
        "mundlak": FLAG,
        "demean": FLAG,
        "penalty": real(0),
    }

    def __init__(
        self,
        n_groups: int = 2,
        *,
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

    @one_blas_thread()
    def _fit_panel(self, panel: Panel) -> Self:
        self._title, self._linear = f"Grouped fixed effects, {self.link}", None
        with_levels = self.link == "linear" and self.mean_outcome
        self._means = EntityMeans.of(
            panel, self.mundlak and not with_levels, self.demean and not self.mundlak
        )
        wide = self._means.added_to(panel)
        if self.link == "linear":
            self._fit_linear(wide, len(panel.x))
        else:
            self._fit_likelihood(self._with_mean_outcome(wide), panel.restore(panel.x))
        return self

    def _fit_linear(self, panel: Panel, n_regressors: int) -> None:
        own, linear = self.get_params(deep=False), GroupFixedEffects()
        shared = {
            name: own[name] for name in linear.get_params(deep=False) if name in own
        }
        linear.set_params(
            **shared, entity_effects=self.mean_outcome
        )._probe = self._probe
        linear._fit_panel(panel)
        del linear._probe
        skipped = {*linear.get_params(deep=False), "_schema"}
        self.__dict__.update(
            {k: v for k, v in vars(linear).items() if k not in skipped}
        )
        self._linear = linear
        margins = self.coef_[:n_regressors], self.std_errors_[:n_regressors]
        self._margins = {False: margins, True: margins}

    def _with_mean_outcome(self, panel: Panel) -> Panel:
        self._outcomes = None
        if not (self.mean_outcome and panel.schema.has_ids):
            return panel
        means, mass = level_means(
            panel.entity.codes, panel.values[-1:], None, panel.entity.n_levels
        )
        self._outcomes = Effect.of(panel.entity, means, mass)
        values = np.vstack([panel.x, means[0, panel.entity.codes], panel.y])
        return panel.with_values(values, [*panel.schema.names, "mean_outcome"])

    def _fit_likelihood(self, panel: Panel, given: Floats) -> None:
        self._family, terms = LINKS[self.link], as_terms(self.absorb)
        members = self._members(panel, False)
        # In one cross-section, two groups would be the two outcomes.
        n_groups = self.n_groups if panel.schema.has_ids else 1
        self._added = added = (
            self.penalty * n_groups * panel.time.n_levels / panel.n_rows
        )
        # The search sees neither the unit of the weights nor the level of x.
        unit, searched = 1.0, panel.copy()
        if panel.weights is not None:
            unit, searched.weights = panel.weights.mean(), relative_weights(panel)
        values = np.vstack(
            [
                panel.x - panel.x.mean(axis=1, keepdims=True),
                _pull(panel.y, max(added, 1e-6)),
            ]
        )
        within = Within(searched, False, terms)
        linear = within.problem(members, n_groups, self.min_group_size)
        rows = within.rows(members, values)
        problem = BinaryProblem(rows, linear, self._family, 1e-3 * within.floors[:-1])
        labels = members.all_labels(self._search(problem, members).labels)
        self.start_objectives_ = self.start_objectives_ * unit

        cells = cell_factor(panel, labels, n_groups).take(slice(None))
        groups = Factor(
            labels[panel.entity.codes], pd.RangeIndex(n_groups, name="group")
        )
        pulled = panel.copy()
        pulled.y[:] = _pull(panel.y, added)
        pulled.factors = {"group": groups, **panel.factors, _CELL: cells}
        fit = Likelihood(pulled, self._family, [_CELL, *terms])
        self._store_sample(fit.panel)
        self.coef_ = fit.coef
        self._store_paths(panel, labels, fit)
        self._facts["Penalised log-likelihood"] = -self.objective_
        self._notes.append(f"The penalty adds {self.penalty:g} observation(s) a cell.")
        scores = fit.scores(count_parameters=False)
        self._infer(scores, fit.kept)
        cells = cell_factor(
            fit.panel,
            labels[panel.entity.levels.get_indexer(fit.panel.entity.levels)],
            n_groups,
        )
        mass = np.bincount(cells.codes, scores.weights, cells.n_levels).reshape(
            n_groups, -1
        )
        errors = pd.DataFrame(
            ratio(np.ones(1), np.sqrt(mass / unit), np.nan),
            columns=fit.panel.time.levels,
        )
        self._path_errors = errors.reindex(columns=panel.time.levels).to_numpy()
        self._margins = average_effects(fit, scores, given, self.cov)

    def _store_paths(self, panel: Panel, labels: Any, fit: Likelihood) -> None:
        cells = fitted_cells(panel, labels, fit)
        self._store_groups(panel, labels, cells.paths, fit.estimate.loss)
        # The tables show infinity, but predictions are sums of finite parts.
        self._effects = replace(cells.effects, absorbed=cells.absorbed.absorbed)
        self._store_effect_tables()
        self._effects, self._limits = cells.effects, cells.limits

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
        effects = np.ravel(self._effects_in(panel, slice(-1, None)))
        if self._linear is not None:
            return self.coef_ @ self._means.added_to(panel).x + effects - 0.5
        x = self._regressors(panel)
        signs = cell_limits(self._limits, self._effects, panel, x)[0]
        return predicted_index(self.coef_ @ x + effects, signs, panel)

    def _probability(self, index: Floats) -> Floats:
        return (
            self._family.mean(index)
            if self._linear is None
            else np.clip(index + 0.5, 0, 1)
        )

    def _indices(self, panel: Panel, outcomes: Floats) -> tuple[Any, ...]:
        """Return the arguments of `mixed_chances`, at some mean outcomes."""
        known, entity = self._effects.known(panel), panel.entity.codes
        x = self._regressors(panel, outcomes)
        index = self.coef_ @ x + self._effects.absorbed_part(panel)
        signs = cell_limits(self._limits, self._effects, panel, x, each_group=True)
        rows = panel.y, relative_weights(panel), entity
        effects = period_effects(
            self._family, index, *rows, panel.time.codes, known, signs
        )
        return self._family, at_limits(index + effects, signs), *rows, known

    def _cross_fit_panel(self, panel: Panel) -> Floats:
        if not self._schema.has_ids:
            if self._linear is not None:
                return self._probability(self._index(panel))
            x = self._regressors(panel)
            index = self.coef_ @ x + np.ravel(self._effects_in(panel, slice(-1, None)))
            signs = cell_limits(self._limits, self._effects, panel, x)[0]
            return self._probability(at_limits(index, signs))
        if self._linear is not None:
            return np.clip(
                self._linear._cross_fit_panel(self._means.added_to(panel)), 0, 1
            )
        codes = panel.entity.codes
        sums, counts = np.bincount(codes, panel.y)[codes], np.bincount(codes)[codes]
        # Leaving a row out gives the mean outcome one of two values.
        zero, one = (
            mixed_chances(
                *self._indices(panel, ratio(sums - own, counts - 1.0, np.nan))
            )
            for own in (0, 1)
        )
        return np.where(panel.y == 1, one, zero)

    def predict_group(self, X: Any, y: Any, sample_weight: Any = None) -> pd.Series:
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
        panel = self._read_new(X, y, sample_weight)
        if self._linear is not None:
            return self._linear._groups_of(self._means.added_to(panel))
        codes = panel.entity.codes
        family, indices, _, *rest = self._indices(
            panel, (np.bincount(codes, panel.y) / np.bincount(codes))[codes]
        )
        totals = log_weights(family, indices, _pull(panel.y, self._added), *rest)[1]
        return pd.Series(totals.argmax(axis=0), panel.entity.levels, name="group")


def _pull(y: Floats, added: float) -> Floats:
    """Return the mean outcome of each row with its share of the added observations."""
    return (y + added / 2) / (1 + added)
