"""Any regressor, with grouped fixed effects."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._base.learner import REGRESSOR, ask_learner, fit_learner
from .._base.parameters import Rule, integer, store_parameters
from .._numerics.arrays import Floats, Ints, sum_of_squares
from .._numerics.folds import entity_folds, splits_of
from .._numerics.least_squares import least_squares, noise_floors
from .._panel import Panel, as_terms
from .._panel.messages import warn
from ..grouped import GroupFixedEffects
from ..grouped._regressor import PlacingMixin

_PASSED_ON = (
    "n_groups", "entity_effects", "absorb", "n_init", "min_group_size", "n_jobs",
)  # fmt: skip


class GroupEffectsRegressor(MetaEstimatorMixin, PlacingMixin):
    r"""Grouped fixed effects around any regressor.

    The model is :math:`y_{it} = f(x_{it}) + a_i + \theta_{g(i),t} + e_{it}`. From
    the linear solution it alternates: f is fitted to y less the effects, then the
    groups and effects to y less f. A flexible f would swallow the errors in the
    effects, so unless its predictions are linear in X, each entity's residuals
    come from an f fitted to other entities.

    Parameters
    ----------
    regressor : estimator
        Any scikit-learn regressor.
    n_groups : int, default=2
        The number of groups.
    cv : int, default=5
        The folds of entities for those residuals.
    max_iter : int, default=30
        The most rounds.
    tol : float, default=1e-3
        Stop when a round lowers the sum of squares by no more than this share.
    entity, time, freq, entity_effects, absorb, n_init, min_group_size, missing
        As in `GroupFixedEffects`.
    unseen, n_jobs, random_state
        Likewise. The regressor keeps its own ``random_state``.

    Attributes
    ----------
    regressor_ : estimator
        f, fitted to all rows.
    labels_, group_effects_, entity_effects_, absorbed_effects_
        As in `GroupFixedEffects`.
    objective_ : float
        The sum of squared residuals, out of fold if f is not linear.
    n_iter_ : int
        The rounds that were run.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> from skpanel import GroupEffectsRegressor
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> tree = DecisionTreeRegressor(max_depth=3)
    >>> model = GroupEffectsRegressor(tree, 3, random_state=0).fit(data.X, data.y)
    >>> model.group_effects_.shape
    (3, 12)
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        **GroupFixedEffects._rules,
        "regressor": REGRESSOR,
        "cv": integer(2),
        "max_iter": integer(1),
    }

    def __init__(
        self,
        regressor: Any,
        n_groups: int = 2,
        *,
        cv: int = 5,
        max_iter: int = 30,
        tol: float = 1e-3,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
        n_init: int | str = "auto",
        min_group_size: int = 2,
        missing: str = "drop",
        unseen: str = "mean",
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        store_parameters(self, locals())

    @property
    def coef_(self) -> Floats:
        """The slopes of the fitted regressor, if it has any."""
        return self.regressor_.coef_

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate f, the groups and the effects.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in `GroupFixedEffects.fit`. The weights go to the regressor too.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._refitting():
            terms = as_terms(self.absorb)
            self._alternate(self._read_fit(X, y, sample_weight, terms=terms))
        return self

    def _alternate(self, panel: Panel) -> None:
        random = check_random_state(self.random_state)
        groups = self._group_step(random)._fit_panel(panel.copy(), infer=False)
        self.regressor_ = self._learn(panel, self._less_effects(panel, groups))
        folds = None
        if not _is_linear(panel, self._slope_part(panel)[0]):
            folds = entity_folds(panel.entity.codes, self.cv, random)

        exact = 1e-6 * sum_of_squares(panel.y - panel.y.mean(), panel.weights)
        objective, self.n_iter_, settled = np.inf, 0, False
        while not settled and self.n_iter_ < self.max_iter:
            self.n_iter_ += 1
            new = self._round(panel, groups, folds, random)
            settled = objective - new.objective_ <= self.tol * max(
                new.objective_, exact
            )
            if new.objective_ < objective:
                groups, objective = new, new.objective_
        if not settled:
            warn(
                f"The regressor and the effects did not settle in max_iter="
                f"{self.max_iter} rounds. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        self.regressor_ = self._learn(panel, self._less_effects(panel, groups))
        self._store_sample(panel)
        self._effects, self.objective_ = groups._effects, objective
        self.labels_, self.group_effects_ = groups.labels_, groups.group_effects_
        self._path_errors = groups._path_errors
        self._store_effect_tables()

    def _group_step(self, random: Any, **changes: Any) -> GroupFixedEffects:
        settings = {name: getattr(self, name) for name in _PASSED_ON}
        return GroupFixedEffects(**{**settings, **changes}, random_state=random)

    def _round(
        self, panel: Panel, groups: GroupFixedEffects, folds: Ints | None, random: Any
    ) -> GroupFixedEffects:
        target, fitted = self._less_effects(panel, groups), np.empty(panel.n_rows)
        if folds is None:
            fitted = ask_learner(self._learn(panel, target), panel, panel.x)
            # The search at linear slopes is done, so the groups need only follow f.
            step = self._group_step(random, init=groups.labels_, algorithm="lloyd")
        else:
            for train, test in splits_of(folds, self.cv):
                learner, held = (
                    self._learn(panel.take(train), target[train]),
                    panel.take(test),
                )
                fitted[test] = ask_learner(learner, held, held.x)
            step = self._group_step(random)
        residuals = panel.with_values((panel.y - fitted)[None])
        return step._fit_panel(residuals, warm=groups.labels_, infer=False)

    def _less_effects(self, panel: Panel, groups: GroupFixedEffects) -> Floats:
        return panel.y - np.ravel(groups._effects.total(panel, slice(-1, None), None))

    def _learn(self, panel: Panel, target: Floats) -> Any:
        return fit_learner(clone(self.regressor), panel, panel.x, target)

    def _slope_part(self, panel: Panel) -> Floats:
        return ask_learner(self.regressor_, panel, panel.x)[None]


def _is_linear(panel: Panel, predicted: Floats) -> bool:
    values = np.vstack([panel.x, predicted])
    floors = noise_floors(values, None)
    values -= values.mean(axis=1, keepdims=True)
    unexplained = least_squares(values, None, floors[:-1]).ssr
    return unexplained <= max(1e-12 * sum_of_squares(values[-1], None), floors[-1] ** 2)
