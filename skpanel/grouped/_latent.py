"""Latent groups by a likelihood that sums over them."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import pandas as pd
from sklearn.base import TransformerMixin, clone

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.layout import cluster_terms
from .._base.methods import get_feature_names_out
from .._base.parameters import COUNTS, FLAG, SEARCH_RULES, integer, one_of
from .._base.reading import as_output
from .._base.splits import FOLDS, SPLITTER_UNSEEN, given_splits
from .._base.unused import warn_unused
from .._numerics.arrays import Floats, Ints
from .._numerics.latent.noise_fit import NoiseKind
from .._panel import Panel, Roles, as_terms
from .._steps import Fit
from .._steps.effects import FittedEffects
from .._steps.fit import ONE_STEP
from .._steps.groups import Search
from .._steps.groups.latent.latent_fit import latent_fit
from .._steps.groups.latent.number_of_groups import Choice, entity_splits
from .._steps.groups.latent.prepared import Settings
from .._steps.groups.latent.state import LatentState
from .._steps.groups.placing import check_placeable, likeliest_groups
from .._steps.hints import NO_HINTS, Hints
from .._steps.linear.demeaned import Demeaned, ordinary_fit
from ..covariance._choose import require_whole_entities


class LatentGroupRegressor(TransformerMixin, PanelRegressorMixin, PanelEstimator):
    r"""Linear regression with latent groups, heavy tails and unequal variances.

    The model is :math:`y_{it} = x_{it}'b + a_i + \theta_{g(i),t} + e_{it}`, as in
    `GroupFixedEffects`. But the likelihood sums over each entity's possible groups,
    and the errors are persistent, with Student innovations and a scale for each entity.
    So the groups follow shared shocks and not noise, and the standard errors count the
    uncertainty in the groups. The regressors must be strictly exogenous.

    Parameters
    ----------
    n_groups : int, sequence of int or "auto", default="auto"
        The number of groups, or numbers to choose among by the likelihood of held-out
        entities. ``"auto"`` climbs from 1 until more groups stop helping, to 12 at
        most, and to fewer below 60 entities. If 1 is offered, it stands unless a test
        finds that entities move together, or groups gain more than 0.04 a row.
    formula : str, default=None
        As in `FixedEffects`.
    entity, time : str or int, default=None
        The column or index level of each id; a position, for an array. By
        default, the first two levels of the MultiIndex of X, or else of y.
    freq : str or float, default=None
        With a frequency such as ``"Y"`` or ``"Q"``, dates in the same year or
        quarter are one period.
    absorb : str, tuple or list, default=None
        Known effects beside the latent ones. A tuple is an interaction, as in
        ``[("industry", "year")]``.
    errors : {"auto", "ar1", "iid"}, default="auto"
        How an entity's errors are correlated over time. ``"auto"`` fits any mix of
        white noise, an AR(1) up to a unit root, and entity trends.
    noise : {"student", "normal", "constant"}, default="student"
        The law of the innovations. ``"student"`` gives the slope of the typical row.
        ``"normal"`` keeps the entities' scales but not the tails, so it fits a mean.
        ``"constant"`` is normal with one scale, as in generalised least squares.
    debias : bool, default=True
        Whether the slopes rest only on the part of each regressor that no difference
        between the paths can mimic. That guards against entities that differ by degree
        and not by group. It never changes the number of groups.
    init : {"k-means++", "random"}, array-like or callable, default="k-means++"
        Where the starts begin, as in `GroupFixedEffects`. A callable gets the bounded
        scores of the fit with one group, as entities by periods.
    n_init : int or "auto", default="auto"
        The number of starts. ``"auto"`` is 12, as few as 4 on large panels, and 1 for
        given labels.
    cv : int, splitter or iterable, default=5
        The folds, if ``n_groups`` is chosen. A splitter must hold out whole entities.
    max_iter : int, default=1000
        The most steps of the final ascent.
    tol : float, default=1e-4
        It stops when a step promises no more than this gain in the log-likelihood.
    cov : {"cluster", "robust", "iid"} or covariance object, default="cluster"
        The standard errors; by default a sandwich by entity, which ``"robust"`` is
        too. Clusters must hold whole entities. ``"iid"`` trusts the model, and
        inverts its information.
    missing : {"drop", "raise"}, default="drop"
        What to do with rows that have a missing value.
    unseen : {"forecast", "mean", "nan", "raise"}, default="forecast"
        What ``predict`` does with a new entity or period. ``"forecast"`` carries the
        effects and each entity's errors forward to later periods. Otherwise it is as
        ``"mean"``, which uses the average effect, and warns.
    n_jobs : int, default=None
        Threads for the starts and the folds. None follows joblib's context, or else
        uses all cores. The result does not depend on it.
    random_state : int, RandomState or None, default=None
        The seed of the starts, the folds and the test.
    verbose : int, default=0
        Whether to show progress bars.

    Attributes
    ----------
    coef_ : ndarray of shape (n_regressors,)
        The slopes; 0 for a regressor that is absorbed or collinear.
    coef_names_ : ndarray of shape (n_regressors,)
        Their names: the columns of X that have no other role.
    std_errors_ : ndarray of shape (n_regressors,)
        Their standard errors.
    cov_ : ndarray of shape (n_regressors, n_regressors)
        Their covariance.
    n_groups_ : int
        The number of groups.
    cv_results_ : dict
        For each of ``n_groups`` that was tried, the held-out log-likelihood of a row
        (``mean_test_score``), and its ``shortfall`` from the best, with a standard
        error. For one given number it holds only that.
    comovement_pvalue_ : float
        Of the null that entities share nothing beyond the known effects. It is NaN on
        fewer than 7 periods or 10 entities.
    labels_ : Series
        The likeliest group of each entity, numbered from the largest.
    membership_proba_ : DataFrame
        The posterior probability of each group, by entity.
    expected_misplaced_ : float
        The share of the labels that the model expects to be wrong.
    group_effects_ : DataFrame
        The paths, groups by periods; NaN where a group expects under half a row. Each
        has mean zero over its group's rows.
    group_effects_std_errors_ : DataFrame
        Their standard errors.
    entity_effects_ : Series
        The level of each entity.
    absorbed_effects_ : dict of Series
        The effects of each term in ``absorb``.
    error_model_ : Series
        ``nugget``, ``rho``, ``trend`` and ``scale`` as in `GroupFixedEffects`, for the
        median entity; Student's ``df``; and the ``spread`` of the log scales.
    entity_scales_ : Series
        The scale of each entity's innovations.
    log_likelihood_ : float
        That of the outcome's differences within entities, without the priors.
    debiased_ : bool
        Whether the slopes were debiased.
    start_objectives_ : ndarray of shape (n_starts,)
        Minus the log posterior that each start reached.
    n_iter_ : int
        The steps of the final ascent.
    converged_ : bool
        Whether it reached a maximum.
    n_obs_ : int
        The number of rows used.

    See Also
    --------
    skpanel.grouped.GroupFixedEffects
    skpanel.factor.InteractiveFixedEffects

    Notes
    -----
    An entity's mean ``sample_weight`` is its sampling weight: it multiplies that
    entity's log-likelihood, and leaves its posterior as it is. A row's weight over
    that mean is its precision, as in generalised least squares.

    References
    ----------
    Louis (1982). Finding the observed information matrix when using the EM algorithm.

    Examples
    --------
    >>> from skpanel import LatentGroupRegressor
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(300, 20, 3, c_theta=3, random_state=0)
    >>> model = LatentGroupRegressor(random_state=0).fit(data.X, data.y)
    >>> model.n_groups_
    3
    >>> model.coef_.round(1)
    array([1., 2.])
    """

    _title = "Latent groups"
    _panel_tags = PanelTags(built_in=("entity", "time"), linear=True, grouped=True)
    _rules = {
        **SEARCH_RULES,
        "n_groups": one_of("auto") | integer(1) | COUNTS,
        "noise": one_of("student", "normal", "constant"),
        "debias": FLAG,
        "cv": FOLDS,
        "max_iter": integer(1),
        "unseen": one_of("forecast", "mean", "nan", "raise"),
    }
    get_feature_names_out = get_feature_names_out
    n_groups: Any
    absorb: Any
    errors: str
    noise: str
    debias: bool
    init: Any
    n_init: int | str
    cv: Any
    max_iter: int
    tol: float
    n_jobs: int | None
    random_state: Any
    verbose: int
    n_groups_: int
    cv_results_: dict[str, Any]
    _state: LatentState | None = None  # None without ids
    _x_effects: FittedEffects

    def __init__(
        self,
        n_groups: Any = "auto",
        *,
        formula: str | None = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        absorb: Any = None,
        errors: str = "auto",
        noise: str = "student",
        debias: bool = True,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        cv: Any = 5,
        max_iter: int = 1000,
        tol: float = 1e-4,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "forecast",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        require_whole_entities(self.cov)
        return Roles(effects=as_terms(self.absorb))

    def _hints(self, panel: Panel, X: Any, y: Any) -> Hints:
        if isinstance(self.cv, Integral) or isinstance(self.n_groups, Integral):
            return NO_HINTS
        return Hints(splits=given_splits(panel, self.cv, X, y))

    def _folds(self, panel: Panel, hints: Hints) -> int | list[tuple[Ints, Ints]]:
        """Return the number of folds, or the entities on each side of the splits."""
        if isinstance(self.cv, Integral):
            return int(self.cv)
        if hints.splits is None and not isinstance(self.n_groups, Integral):
            raise ValueError(SPLITTER_UNSEEN)
        return entity_splits(panel, hints.splits or [])

    def _estimate(self, panel: Panel, hints: Hints = NO_HINTS) -> Fit:
        absorb = as_terms(self.absorb)
        if not panel.schema.has_ids:
            fit = ordinary_fit(Demeaned(panel, absorb))
            return fit.reporting(ONE_STEP)
        if isinstance(self.n_groups, Integral):
            warn_unused(self, "cv", "n_groups= is one number, and is not chosen")
        kind = NoiseKind(self.noise, self.errors)
        folds, clusters = self._folds(panel, hints), cluster_terms(self)
        settings = Settings(
            self.n_groups, absorb, kind, bool(self.debias), folds, clusters
        )
        choices = Search(
            1, self.init, self.n_init, max_iter=self.max_iter, tol=self.tol,
            n_jobs=self.n_jobs, random_state=self.random_state, verbose=self.verbose,
            warm=hints.warm,
        )  # fmt: skip
        # Labels alone do not fix this model, so to hold it is to repeat its starts.
        chosen = (
            None if hints.held is None else Choice(self.n_groups_, self.cv_results_)
        )
        return latent_fit(panel, settings, choices, chosen)

    def _replica(self) -> PanelEstimator:
        if self._state is None:
            return clone(self)
        return clone(self).set_params(n_groups=self.n_groups_, cv=type(self)().cv)

    def _index(self, panel: Panel) -> Floats:
        if self._state is None:
            return self._slope_part(panel)[0] + self._effects.in_outcome(
                panel, self._policy
            )
        return self.coef_ @ panel.x + self._state.effects_in_outcome(panel, self.unseen)

    def _cross_fitted(self, panel: Panel) -> Floats:
        if self._state is None:
            return self._index(panel)
        part = self.coef_ @ panel.x
        return part + self._state.cross_fitted(panel, panel.y - part)

    def _mean_log_likelihood(self, panel: Panel) -> float:
        return self._fitted_state().mean_log_likelihood(
            panel, panel.y - self.coef_ @ panel.x
        )

    def _group_log_likelihoods(self, panel: Panel) -> Floats:
        return self._fitted_state().by_group(panel, panel.y - self.coef_ @ panel.x)[1]

    def _fitted_state(self) -> LatentState:
        if self._state is None:
            raise ValueError(
                "Without entity and time ids there are no groups. Name them."
            )
        return self._state

    def predict_group(
        self, X: Any, y: Any = None, sample_weight: Any = None
    ) -> pd.Series:
        """Return each entity's likeliest group, as `GroupFixedEffects` does."""
        panel = self._read_new(X, y, sample_weight, scored=True)
        state = self._fitted_state()
        check_placeable(self._effects, panel, self._policy)
        priors, densities = state.by_group(panel, panel.y - self.coef_ @ panel.x)
        return likeliest_groups(panel, priors + densities)

    def transform(self, X: Any) -> Any:
        """Remove from each regressor its own entity, group and absorbed effects.

        They are fitted by least squares, with each entity in its likeliest group.
        """
        panel = self._read_new(X)
        if self._state is None:
            return as_output(panel, panel.x, self.coef_names_)
        effects = self._x_effects.total(panel, slice(-1), self._policy)
        return as_output(panel, panel.x - effects, self.coef_names_)
