"""Grouped fixed effects by least squares."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.methods import get_feature_names_out, group_log_likelihoods, predict_group
from .._base.parameters import SEARCH_RULES, one_of
from .._base.reading import as_output
from .._numerics.arrays import Floats
from .._panel import Panel, Roles, as_terms
from .._steps import Fit
from .._steps.groups import Search
from .._steps.groups.group_regression import (
    Effects,
    Method,
    common_slopes,
    group_slopes,
)
from .._steps.groups.linear_fit import grouped_fit
from .._steps.groups.noisy_groups import is_two_valued
from .._steps.hints import NO_HINTS, Hints


class GroupFixedEffects(TransformerMixin, PanelRegressorMixin, PanelEstimator):
    r"""Linear regression in which unknown groups of entities share period effects.

    The model is :math:`y_{it} = x_{it}'b + a_i + \theta_{g(i),t} + e_{it}`.
    Least squares runs over the slopes, the effects and the memberships
    (Bonhomme and Manresa, 2015; Sojli, Tham and Wang, 2018). It is exact on unbalanced
    panels. The errors of most real panels are persistent: set ``errors="auto"``.

    Parameters
    ----------
    n_groups : int, default=2
        The number of groups. One gives two-way fixed effects.
    entity, time : str or int, default=None
        The column or index level of each id; a position, for an array. By
        default, the first two levels of the MultiIndex of X, or else of y.
    freq : str or float, default=None
        With a frequency such as ``"Y"`` or ``"Q"``, dates in the same year or
        quarter are one period. It also settles the calendar for HAC errors.
    entity_effects : bool, default=True
        Whether each entity has its own level.
    absorb : str, tuple or list, default=None
        Known effects beside the latent ones. A tuple is an interaction, as in
        ``[("industry", "year")]``.
    slopes : {"common", "group"}, default="common"
        Whether the groups share one vector of slopes, or each has its own. Then
        ``coef_`` and ``std_errors_`` are groups by regressors, and ``cov_``
        follows their rows in turn.
    errors : {"iid", "ar1", "auto"}, default="iid"
        How an entity's errors are correlated over time. ``"iid"`` is the published
        estimator, and warns if its residuals are clearly persistent. The others find
        the groups and slopes by generalised least squares, which needs strictly
        exogenous regressors. ``"auto"`` fits any mix of white noise, an AR(1) up to a
        unit root, and entity trends; ``"ar1"`` only the AR(1).
    debias : bool or "auto", default="auto"
        Whether the slopes let each entity load freely on the differences between the
        groups' paths, so that misplaced entities do not bias them. It costs
        ``n_groups - 1`` of each entity's periods, and never changes ``labels_``.
        ``"auto"`` does so unless ``errors="iid"``; if fewer than two periods would be
        left, it warns instead.
    init : {"k-means++", "random"}, array-like or callable, default="k-means++"
        Where the starts begin. Labels are a Series indexed by entity, which may
        omit some, or an array in the order of the sorted ids. A callable
        ``init(paths, n_groups, random_state)`` gets the residual paths, entities
        by periods, and returns labels or centres.
    n_init : int or "auto", default="auto"
        The number of starts. ``"auto"`` is 10, fewer on large panels, more for
        ``"lloyd"`` on small ones, and 1 for given labels.
    algorithm : {"vns", "lloyd"}, default="vns"
        ``"lloyd"`` alternates least squares and reassignment, as Algorithm 1 of
        Sojli et al. ``"vns"`` moves single entities and jumps out of local
        optima; it finds lower objectives.
    min_group_size : int, default=2
        The fewest entities in a group.
    max_iter : int, default=1000
        The most passes over the entities from one start or jump. With 0, the labels
        given as ``init`` stay as they are.
    tol : float, default=0.0
        The passes stop when one lowers the objective by no more than this share.
        Above 0, the second round of jumps and the exact check are skipped too.
    cov : {"cluster", "iid", "robust"} or covariance object, default="cluster"
        The standard errors; by default clustered by entity. See
        :mod:`skpanel.covariance`. Without ``debias`` they take the groups as known.
    missing : {"drop", "raise"}, default="drop"
        What to do with rows that have a missing value.
    unseen : {"mean", "nan", "raise"}, default="mean"
        What ``predict`` does with a new entity or period. ``"mean"`` uses the
        average effect, and warns.
    n_jobs : int, default=None
        Threads for the starts. None follows joblib's context, or else uses all
        cores, as ``KMeans`` does. The result does not depend on it.
    random_state : int, RandomState or None, default=None
        The seed of the search.
    verbose : int, default=0
        Whether to show a progress bar.
    formula : str, default=None
        As in `FixedEffects`.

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
    inference_df_ : float
        The degrees of freedom of the t tests and intervals.
    labels_ : Series
        The group of each entity, numbered from the largest. With entity effects,
        an entity with one row fits all groups alike, and gets 0.
    membership_proba_ : DataFrame
        The probability of each group, by entity, from how well its path fits.
    error_model_ : Series
        ``nugget``, ``rho``, ``trend`` and ``scale``. Half the variance of the
        difference of two errors h periods apart, at weight one, is
        ``scale * (nugget + (1 - rho**h) / (1 - rho) + trend * h**2 / 2)``.
    debiased_ : bool
        Whether the slopes were debiased.
    group_effects_ : DataFrame
        The effects, groups by periods; NaN where a group has no row. With
        entity effects, each path averages the same as the overall period effect.
    entity_effects_ : Series
        The level of each entity; zeros without entity effects.
    absorbed_effects_ : dict of Series
        The effects of each term in ``absorb``, which average zero.
    objective_ : float
        The weighted sum of squared residuals that the search minimised. With
        persistent errors they are whitened, by a matrix of determinant one.
    r2_, r2_within_ : float
        The R² with the effects counted as explanation, and once they are removed.
    bic_ : float
        Equation 10 of Sojli et al., with this fit's error variance.
    n_iter_ : int
        The longest run of passes that the best start needed.
    converged_ : bool
        Whether that start came to rest within ``max_iter`` passes.
    start_objectives_ : ndarray of shape (n_starts,)
        The objective that each start reached.
    n_obs_ : int
        The number of rows used.
    sample_mask_ : ndarray of shape (n_rows,)
        Which rows were used.
    n_dropped_ : dict
        The number of rows left out, by reason.

    See Also
    --------
    skpanel.grouped.GroupFixedEffectsCV
    skpanel.grouped.MixtureGroupEffects
    skpanel.factor.InteractiveFixedEffects
    skpanel.linear_model.FixedEffects

    References
    ----------
    Bonhomme and Manresa (2015). Grouped patterns of heterogeneity in panel data.

    Sojli, Tham and Wang (2018). Market-wide events and time fixed effects.

    Examples
    --------
    >>> from skpanel import GroupFixedEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(300, 20, 3, c_theta=3, random_state=0)
    >>> model = GroupFixedEffects(n_groups=3, random_state=0).fit(data.X, data.y)
    >>> model.coef_.round(1)
    array([1., 2.])
    >>> model.group_effects_.shape
    (3, 20)
    """

    _title = "Grouped fixed effects"
    entity_effects: bool
    absorb: Any
    slopes: str
    errors: str = "iid"
    debias: bool | str = "auto"
    _centre: Any = 0.0  # of x, at which the stored effects of group slopes hold
    _rules = {**SEARCH_RULES, "slopes": one_of("common", "group")}
    _panel_tags = PanelTags(built_in=("time",), linear=True, grouped=True)
    predict_group = predict_group
    _group_log_likelihoods = group_log_likelihoods
    get_feature_names_out = get_feature_names_out

    def __init__(
        self,
        n_groups: int = 2,
        *,
        formula: str | None = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
        slopes: str = "common",
        errors: str = "iid",
        debias: bool | str = "auto",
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
        return self._grouped_fit(panel, hints)

    def _grouped_fit(
        self,
        panel: Panel,
        hints: Hints = NO_HINTS,
        method: Method | None = None,
        with_probabilities: bool = True,
    ) -> Fit:
        """Fit by any ``method`` that gives the same groups as the usual one."""
        if method is None:
            method = group_slopes if self.slopes == "group" else common_slopes
        choices = Search.of(self, hints)
        effects = Effects.of(self, panel)
        return grouped_fit(
            method,
            panel,
            choices,
            effects,
            self.errors,
            self.debias,
            with_probabilities,
            check_noise=not is_two_valued(panel.y),
        )

    def _slope_part(self, panel: Panel) -> Floats:
        return np.atleast_2d(self.coef_ @ self._centred(panel))

    def _centred(self, panel: Panel) -> Floats:
        return panel.x - self._centre if np.ndim(self._centre) else panel.x

    def _index(self, panel: Panel) -> Floats:
        if self.coef_.ndim == 1:
            return super()._index(panel)
        known = self._effects.known(panel)
        slopes = np.vstack([self.coef_, known.shares @ self.coef_])  # -1: the average
        labels = known.labels[panel.entity.codes] if panel.schema.has_ids else [-1]
        effects = self._effects.in_outcome(panel, self.unseen)
        return (slopes[labels].T * self._centred(panel)).sum(axis=0) + effects

    def transform(self, X: Any) -> Any:
        """Remove from each regressor its own entity, group and absorbed effects.

        Least squares of y on the result, in the sample, gives common slopes, if
        ``errors="iid"`` and they are not debiased. Otherwise ``coef_`` rests on
        whitened rows or on further controls, and differs a little.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, with ids as in ``fit``.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_regressors)
            A DataFrame if X is one from pandas.
        """
        panel = self._read_new(X)
        effects = self._effects.for_new(panel).total(panel, slice(-1), self.unseen)
        return as_output(panel, self._centred(panel) - effects, self.coef_names_)
