"""Any regressor, with fixed effects."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags

from .._base.column_effects import total_by_column
from .._base.effects import FittedEffects
from .._base.floors import rank_floors
from .._base.learner import REGRESSOR, ask_learner, fit_learner
from .._base.parameters import NONE, Rule, settings_named, store_parameters
from .._base.reading import require_rows
from .._base.regressor import EffectsRegressor
from .._numerics.arrays import Floats
from .._panel import ENTITY, TIME, Panel
from .._panel.messages import listing, warn
from ..exceptions import CollinearityWarning
from ..preprocessing import WithinTransformer
from ..preprocessing._base import Demeaner

_DEMEANER = Rule(
    lambda v: isinstance(v, Demeaner),
    "a WithinTransformer, ForwardDemeaner, BackwardDemeaner or FirstDifferencer",
)


class DemeanedRegressor(MetaEstimatorMixin, EffectsRegressor):
    """Fit any regressor to demeaned X and y, and predict with the effects put back.

    X and y are transformed together, on the rows in which both are complete.
    Rows that the transformation makes uninformative are left out: singletons,
    and an entity's first or last row. A linear regressor thus estimates the
    fixed-effects slopes. A nonlinear one learns how *deviations* of y depend on
    deviations of X.

    The prediction is the regressor's, at X less its fitted effects, plus the
    effects in what it leaves of y.

    Parameters
    ----------
    regressor : estimator
        Any scikit-learn regressor. Unless the demeaner is a within
        transformation, its ``fit_intercept`` is set to False in ``regressor_``,
        since an intercept would be a trend.
    demeaner : transformer, default=None
        A `WithinTransformer`, `ForwardDemeaner`, `BackwardDemeaner` or
        `FirstDifferencer`. By default, entity means are removed.
    entity, time : str or int, default=None
        The column or index level of each id. By default those of the demeaner,
        or else the first two levels of the MultiIndex.
    missing : {"drop", "raise"}, default="drop"
        What to do with rows that have a missing value.
    unseen : {"mean", "nan", "raise"}, default="mean"
        What ``predict`` does with a new level. ``"mean"`` uses the average
        effect, and warns.

    Attributes
    ----------
    regressor_ : estimator
        The fitted regressor.
    coef_ : ndarray of shape (n_regressors,)
        Its slopes, if it has any.
    coef_names_ : ndarray of shape (n_regressors,)
        The columns that it was given.
    n_obs_, sample_mask_, n_dropped_
        The rows that it was fitted to, and the others by reason.

    Examples
    --------
    >>> from sklearn.linear_model import Lasso
    >>> from skpanel import DemeanedRegressor, WithinTransformer
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(shocks="homogeneous", random_state=0)
    >>> model = DemeanedRegressor(Lasso(alpha=0.01), WithinTransformer("two-way"))
    >>> model.fit(data.X, data.y).coef_.round(1)
    array([1., 2.])
    """

    regressor: Any
    demeaner: Any
    _rules: ClassVar[Mapping[str, Rule]] = {
        "regressor": REGRESSOR,
        "demeaner": NONE | _DEMEANER,
    }

    def __init__(
        self,
        regressor: Any,
        demeaner: Any = None,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags = get_tags(self.regressor).regressor_tags
        return tags

    def _id_setting(self, name: str) -> Any:
        own = super()._id_setting(name)
        return getattr(self.demeaner, name, None) if own is None else own

    @property
    def coef_(self) -> Floats:
        """The slopes of the fitted regressor."""
        return self.regressor_.coef_

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Demean X and y, and fit the regressor.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors and ids, with rows in any order.
        y : array-like of shape (n_rows,)
            The outcome.
        sample_weight : array-like of shape (n_rows,), default=None
            Analytic weights, for the means and for the regressor.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._refitting():
            self._fit(X, y, sample_weight)
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        self._check_parameters()
        demeaner = WithinTransformer() if self.demeaner is None else self.demeaner
        demeaner._check_parameters()
        terms = demeaner._effect_terms()
        panel = self._read_fit(
            X, y, sample_weight, terms=terms, needs=demeaner._needs()
        )
        if not panel.schema.has_ids:  # one cross-section has one mean to remove
            terms = [term for term in terms if term not in (ENTITY, "entity")] or [TIME]
            demeaner = WithinTransformer(terms)

        values = demeaner._demean(panel.copy())
        sample = replace(panel, values=values).keep(
            ~np.isnan(values[-1]), "uninformative once demeaned"
        )
        require_rows(sample)
        self._store_sample(sample)
        self._blank_absorbed(sample, rank_floors(panel)[: len(panel.x)])
        regressor = clone(self.regressor)
        if not isinstance(demeaner, WithinTransformer):
            intercepts = settings_named(regressor, "fit_intercept")
            regressor.set_params(**dict.fromkeys(intercepts, False))
        self.regressor_ = fit_learner(regressor, sample, sample.x, sample.y)

        self._x_effects, _ = FittedEffects.remove(panel.x, panel, terms)
        left = panel.y - self._ask(panel, panel.x)
        self._effects, _ = FittedEffects.remove(left[None], panel, terms)

    def _blank_absorbed(self, sample: Panel, floors: Floats) -> None:
        """Keep the regressor from fitting the rounding noise of an absorbed column."""
        weights = 1.0 if sample.weights is None else sample.weights
        self._absorbed = np.sqrt((weights * sample.x**2).sum(axis=1)) <= floors
        sample.x[self._absorbed] = 0.0
        if self._absorbed.any():
            warn(
                f"{listing(self.coef_names_[self._absorbed], 20)}: absorbed by the "
                "effects, so the regressor sees zeros. Drop such columns.",
                CollinearityWarning,
            )

    def _ask(self, panel: Panel, deviations: Floats) -> Floats:
        deviations[self._absorbed] *= 0.0
        return ask_learner(self.regressor_, panel, deviations)

    def _slope_part(self, panel: Panel) -> Floats:
        # Scoring, which has y, fits a new level's effect to its rows; so does X's.
        if len(panel.values) > len(panel.x):
            total = total_by_column(panel.x, self._x_effects.pairs(panel), "own")
        else:
            total = np.asarray(self._x_effects.total(panel, slice(None), None))
        return self._ask(panel, panel.x - total)[None]
