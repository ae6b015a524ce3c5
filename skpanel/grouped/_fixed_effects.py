"""Grouped fixed effects by least squares."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._base.floors import rank_floors
from .._base.parameters import Rule, one_of, store_parameters
from .._base.reading import FeatureMixin, as_output
from .._numerics.arrays import Floats
from .._numerics.groups.variants import SlopesProblem, by_group
from .._numerics.least_squares import least_squares
from .._numerics.parallel import one_blas_thread
from .._panel import Panel, as_terms
from ..covariance._contract import Scores
from ._regressor import GroupedRegressor
from ._within import Within


class GroupFixedEffects(FeatureMixin, GroupedRegressor):
    r"""Linear regression in which unknown groups of entities share period effects.

    The model is :math:`y_{it} = x_{it}'b + a_i + \theta_{g(i),t} + e_{it}`.
    Least squares runs over the slopes, the effects and the memberships
    (Bonhomme and Manresa, 2015; Sojli, Tham and Wang). It is exact on unbalanced
    panels.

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
        The most passes over the entities in one descent. With 0, the labels given
        as ``init`` stay as they are.
    tol : float, default=0.0
        A descent stops when a pass lowers the objective by no more than this share.
        Above 0, the second round of jumps and the exact check are skipped too.
    cov : {"cluster", "iid", "robust"} or covariance object, default="cluster"
        The standard errors; by default clustered by entity. See
        :mod:`skpanel.covariance`. They take the groups as known.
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
    group_effects_ : DataFrame
        The effects, groups by periods; NaN where a group has no row. With
        entity effects, each path averages the same as the overall period effect.
    entity_effects_ : Series
        The level of each entity; zeros without entity effects.
    absorbed_effects_ : dict of Series
        The effects of each term in ``absorb``, which average zero.
    objective_ : float
        The weighted sum of squared residuals.
    r2_, r2_within_ : float
        The R² with the effects counted as explanation, and once they are removed.
    bic_ : float
        Equation 10 of Sojli et al., with this fit's error variance.
    n_iter_ : int
        The passes of the winning start's longest descent.
    start_objectives_ : ndarray of shape (n_starts,)
        The objective that each start reached.
    n_obs_ : int
        The number of rows used.
    sample_mask_ : ndarray of shape (n_rows,)
        Which rows were used.
    n_dropped_ : dict
        The number of rows left out, by reason.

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
    _centre: Any = 0.0  # of x, at which the stored effects of group slopes hold
    _rules: ClassVar[Mapping[str, Rule]] = {
        **GroupedRegressor._rules,
        "slopes": one_of("common", "group"),
    }

    def __init__(
        self,
        n_groups: int = 2,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
        slopes: str = "common",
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
    def _fit_panel(self, panel: Panel, warm: Any = None, infer: bool = True) -> Self:
        """Fit to a panel, and overwrite its values."""
        self._schema = panel.schema
        entity_effects = bool(self.entity_effects) and panel.schema.has_ids
        members = self._members(panel, entity_effects)
        terms, names = as_terms(self.absorb), panel.schema.names
        own_slopes = self.slopes == "group"
        if own_slopes:
            # Centred first: times the groups' dummies, a level would pass for spread.
            floors = rank_floors(panel)[:-1]
            self._centre = np.average(panel.x, axis=1, weights=panel.weights)[:, None]
            panel.x[:] -= self._centre
        within = Within(panel.copy() if own_slopes else panel, entity_effects, terms)
        problem: Any = within.problem(members, self.n_groups, self.min_group_size)
        if own_slopes:
            problem = SlopesProblem(within.rows(members, panel.values), problem, floors)
        labels = members.all_labels(self._search(problem, members, warm).labels)
        del problem  # it is as large as the data

        n_copies = self.n_groups if own_slopes else 1
        if own_slopes:
            values = by_group(panel.values, labels[panel.entity.codes], n_copies)
            within = Within(
                panel.with_values(values, names * n_copies), entity_effects, terms
            )
            within.floors[:-1] = np.tile(floors, n_copies)
        self._store_sample(panel)
        effects, panel = within.remove_groups(labels, members), within.panel
        fit = least_squares(panel.values, panel.weights, within.floors[:-1])
        self.coef_ = fit.coef.reshape(n_copies, -1) if own_slopes else fit.coef
        # The effects in each regressor, for transform, and then in y - x'b.
        mixing = block_diag(np.tile(np.eye(len(names)), n_copies), 1.0)[
            -len(names) - 1 :
        ]
        mixing[-1, :-1] = -fit.coef
        self._store_effects(within, mixing, fit.ssr)
        if own_slopes:  # report the effects that go with x as it was given
            shifts = (self.coef_ @ self._centre)[:, 0]
            if entity_effects:
                self.entity_effects_ = self.entity_effects_ - shifts[labels]
            else:
                self.group_effects_ = self.group_effects_.sub(shifts, axis=0)
        if infer:
            self._infer(Scores.of(fit, panel, effects), fit.kept)
        return self

    def _parameters(self) -> tuple[pd.Index, Floats]:
        if self.coef_.ndim == 1:
            return super()._parameters()
        groups = [f"group {g}" for g in range(len(self.coef_))]
        return pd.MultiIndex.from_product(
            [groups, self.coef_names_]
        ), self.coef_.ravel()

    def _slope_part(self, panel: Panel) -> Floats:
        return np.atleast_2d(self.coef_ @ self._centred(panel))

    def _centred(self, panel: Panel) -> Floats:
        return panel.x - self._centre if np.ndim(self._centre) else panel.x

    def _predict_panel(self, panel: Panel) -> Floats:
        if self.coef_.ndim == 1:
            return super()._predict_panel(panel)
        known = self._effects.known(panel)
        slopes = np.vstack([self.coef_, known.shares @ self.coef_])  # -1: the average
        labels = known.labels[panel.entity.codes] if self._schema.has_ids else [-1]
        effects = np.ravel(self._effects_in(panel, slice(-1, None)))
        return (slopes[labels].T * self._centred(panel)).sum(axis=0) + effects

    def transform(self, X: Any) -> Any:
        """Remove from each regressor its own entity, group and absorbed effects.

        Least squares of y on the result, in the sample, gives common slopes.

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
        values = self._centred(panel) - self._effects_in(panel, slice(-1))
        return as_output(panel, values, self.coef_names_)
