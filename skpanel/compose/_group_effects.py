"""Any regressor, with grouped fixed effects."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import check_random_state

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.methods import group_log_likelihoods, predict_group
from .._base.parameters import SEARCH_RULES, integer
from .._numerics.arrays import Floats, Ints, sum_of_squares
from .._numerics.folds import entity_folds, splits_of
from .._numerics.least_squares import least_squares, noise_tolerances
from .._panel import Panel, Roles, as_terms
from .._panel.messages import NotConvergedWarning, warn
from .._steps import Fit, Report, effects_report
from .._steps.fit import iterations_report
from .._steps.groups import Search
from .._steps.groups.group_regression import Effects, common_slopes
from .._steps.groups.linear_fit import grouped_fit
from .._steps.hints import NO_HINTS, Hints
from .._steps.lagged_outcome import lagged_outcome_warnings
from ._learner import REGRESSOR, ask_learner, fit_learner

_SHOWN = (
    "labels_",
    "group_effects_",
    "membership_proba_",
    "error_model_",
    "objective_",
    "_path_errors",
)


class GroupEffectsRegressor(MetaEstimatorMixin, PanelRegressorMixin, PanelEstimator):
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
    errors : {"iid", "ar1", "auto"}, default="iid"
        As in `GroupFixedEffects`, for the groups and the effects. The regressor
        itself is fitted in levels, as it always is.
    entity, time, freq, entity_effects, absorb, n_init, min_group_size, missing
        As in `GroupFixedEffects`.
    unseen, n_jobs, random_state
        Likewise. The regressor keeps its own ``random_state``.
    formula : str, default=None
        As in `FixedEffects`.

    Attributes
    ----------
    regressor_ : estimator
        f, fitted to all rows.
    labels_, group_effects_, entity_effects_, absorbed_effects_
        As in `GroupFixedEffects`.
    membership_proba_, error_model_
        As in `GroupFixedEffects`.
    objective_ : float
        The sum of squared residuals, out of fold if f is not linear.
    n_iter_ : int
        The rounds that were run.
    converged_ : bool
        Whether they met ``tol`` within ``max_iter``.

    See Also
    --------
    skpanel.compose.DemeanedRegressor
    skpanel.compose.make_panel_pipeline

    References
    ----------
    Sojli, Tham and Wang (2018). Market-wide events and time fixed effects.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> from skpanel import GroupEffectsRegressor
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> tree = DecisionTreeRegressor(max_depth=3)
    >>> model = GroupEffectsRegressor(tree, 3, errors="auto", random_state=0)
    >>> model.fit(data.X, data.y).group_effects_.shape
    (3, 12)
    """

    _panel_tags = PanelTags(built_in=("time",), grouped=True)
    _rules = {
        **SEARCH_RULES,
        "regressor": REGRESSOR,
        "cv": integer(2),
        "max_iter": integer(1),
    }
    predict_group = predict_group
    _group_log_likelihoods = group_log_likelihoods
    regressor: Any
    n_groups: int
    cv: int
    max_iter: int
    tol: float
    absorb: Any
    errors: str = "iid"
    n_init: int | str
    min_group_size: int
    n_jobs: int | None
    random_state: Any
    regressor_: Any

    def __init__(
        self,
        regressor: Any,
        n_groups: int = 2,
        *,
        formula: str | None = None,
        cv: int = 5,
        max_iter: int = 30,
        tol: float = 1e-3,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
        errors: str = "iid",
        n_init: int | str = "auto",
        min_group_size: int = 2,
        missing: str = "drop",
        unseen: str = "mean",
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        store_parameters(self, locals())

    @property
    def coef_(self) -> Floats:  # type: ignore[override]
        """The slopes of the fitted regressor, if it has any."""
        return self.regressor_.coef_

    def _roles(self) -> Roles:
        return Roles(effects=as_terms(self.absorb))

    def _estimate(self, panel: Panel, hints: Hints = NO_HINTS) -> Fit:
        random = check_random_state(self.random_state)
        search = Search(
            self.n_groups, n_init=self.n_init, min_group_size=self.min_group_size,
            n_jobs=self.n_jobs, random_state=random,
        )  # fmt: skip
        warnings = lagged_outcome_warnings(panel, self.errors)

        # Start from the linear solution, and see whether the regressor is linear too.
        groups = self._group(panel.copy(), search._replace(warm=hints.warm))
        fitted = ask_learner(self._learn(panel, groups), panel, panel.x)
        linear = _is_linear(panel, fitted)
        folds = None if linear else entity_folds(panel.entity.codes, self.cv, random)

        # Alternate: f given the effects, then the groups and effects given f.
        exact = 1e-6 * sum_of_squares(panel.y - panel.y.mean(), panel.weights)
        objective, n_iter, settled = np.inf, 0, False
        while not settled and n_iter < self.max_iter:
            n_iter += 1
            new = self._round(panel, groups, folds, search)
            reached = new.report.attributes["objective_"]
            settled = objective - reached <= self.tol * max(reached, exact)
            if reached < objective:
                groups, objective = new, reached
        if not settled:
            warn(
                f"The regressor and the effects did not settle in max_iter="
                f"{self.max_iter} rounds. Raise max_iter or tol.",
                NotConvergedWarning,
            )
        attributes = {name: groups.report.attributes[name] for name in _SHOWN}
        attributes["regressor_"] = self._learn(panel, groups)
        report = effects_report(groups.effects) | Report(attributes)
        report |= iterations_report(n_iter, settled)
        warnings += [warning for warning in groups.warnings if warning not in warnings]
        return Fit(panel, None, None, groups.effects, report, warnings=warnings)

    def _group(self, panel: Panel, search: Search) -> Fit:
        return grouped_fit(
            common_slopes, panel, search, Effects.of(self, panel), self.errors
        )

    def _learn(self, panel: Panel, groups: Fit) -> Any:
        """Fit f to y less the effects."""
        target = panel.y - np.ravel(groups.effects.total(panel, slice(-1, None), None))
        return fit_learner(clone(self.regressor), panel, panel.x, target)

    def _round(
        self, panel: Panel, groups: Fit, folds: Ints | None, search: Search
    ) -> Fit:
        labels = groups.report.attributes["labels_"]
        fitted = np.empty(panel.n_rows)
        if folds is None:
            fitted = ask_learner(self._learn(panel, groups), panel, panel.x)
            # The search at linear slopes is done, so the groups need only follow f.
            search = search._replace(init=labels, algorithm="lloyd")
        else:
            for train, test in splits_of(folds, self.cv):
                learner = self._learn(panel.take(train), groups)
                held = panel.take(test)
                fitted[test] = ask_learner(learner, held, held.x)
        residuals = panel.with_values((panel.y - fitted)[None])
        return self._group(residuals, search._replace(warm=labels))

    def _slope_part(self, panel: Panel) -> Floats:
        return ask_learner(self.regressor_, panel, panel.x)[None]


def _is_linear(panel: Panel, predicted: Floats) -> bool:
    values = np.vstack([panel.x, predicted])
    rank_tolerances = noise_tolerances(values, None)
    values -= values.mean(axis=1, keepdims=True)
    unexplained = least_squares(values, None, rank_tolerances[:-1]).ssr
    return unexplained <= max(
        1e-12 * sum_of_squares(values[-1], None), rank_tolerances[-1] ** 2
    )
