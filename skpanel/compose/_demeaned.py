"""Any regressor, with fixed effects."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags

from .._base import PanelEstimator, PanelRegressorMixin, store_parameters
from .._base.parameters import NONE, Rule, check_settings, settings_named
from .._numerics.arrays import Bools, Floats, sum_of_squares
from .._panel import ENTITY, TIME, Panel, Roles
from .._panel.messages import listing, warn
from .._panel.terms import Term
from .._steps import Fit, Report
from .._steps.column_effects import total_by_column
from .._steps.effects import FittedEffects
from .._steps.tolerances import tolerances_of
from ..exceptions import CollinearityWarning
from ..preprocessing import WithinTransformer
from ._learner import REGRESSOR, ask_learner, fit_learner

_DEMEANER = Rule(
    lambda v: hasattr(v, "_demean") and not isinstance(v, type),
    "a WithinTransformer, ForwardDemeaner, BackwardDemeaner or FirstDifferencer",
)


class DemeanedRegressor(MetaEstimatorMixin, PanelRegressorMixin, PanelEstimator):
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
    formula : str, default=None
        As in `FixedEffects`.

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

    See Also
    --------
    skpanel.compose.GroupEffectsRegressor
    skpanel.compose.make_panel_pipeline

    References
    ----------
    Gormley and Matsa (2014). Common errors: how to (and not to) control for unobserved
    heterogeneity.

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
    regressor_: Any
    _absorbed: Bools
    _x_effects: FittedEffects
    _rules = {
        "regressor": REGRESSOR,
        "demeaner": NONE | _DEMEANER,
    }

    def __init__(
        self,
        regressor: Any,
        demeaner: Any = None,
        *,
        formula: str | None = None,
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

    @property
    def coef_(self) -> Floats:  # type: ignore[override]
        """The slopes of the fitted regressor."""
        return self.regressor_.coef_

    def _demeaning(self, effects: list[Term]) -> dict[str, Any]:
        """Return the parameters that a formula's effects set."""
        if not effects:
            raise ValueError(
                "DemeanedRegressor needs an effect after | in its formula."
            )
        return {"demeaner": WithinTransformer(effects)}

    def _roles(self) -> Roles:
        demeaner = self.demeaner or WithinTransformer()
        check_settings(demeaner)
        within = isinstance(demeaner, WithinTransformer)
        return Roles(demeaner._needs(), demeaner._terms() if within else [ENTITY])

    def _estimate(self, panel: Panel) -> Fit:
        demeaner = self.demeaner or WithinTransformer()
        terms = self._roles().effects
        if not panel.schema.has_ids:  # one cross-section has one mean to remove
            terms = [term for term in terms if term not in (ENTITY, "entity")] or [TIME]
            demeaner = WithinTransformer(terms)
        # Transform X and y together, and fit the regressor to what is informative.
        sample = replace(panel, values=demeaner._demean(panel.copy()))
        sample = sample.keep(~np.isnan(sample.y), "uninformative once demeaned")
        sample.require_rows()
        absorbed = _absorbed(sample, tolerances_of(panel)[:-1])
        sample.x[absorbed] = 0.0  # or the regressor would fit their rounding noise
        regressor = clone(self.regressor)
        if not isinstance(demeaner, WithinTransformer):
            intercepts = settings_named(regressor, "fit_intercept")
            regressor.set_params(**dict.fromkeys(intercepts, False))
        regressor = fit_learner(regressor, sample, sample.x, sample.y)

        # For predict: the effects in X, and in what the regressor leaves of y.
        x_effects, _ = FittedEffects.remove(panel.x, panel, terms)
        panel.x[absorbed] = 0.0
        left = panel.y - ask_learner(regressor, panel, panel.x)
        effects, _ = FittedEffects.remove(left[None], panel, terms)
        attributes = {
            "regressor_": regressor,
            "_absorbed": absorbed,
            "_x_effects": x_effects,
        }
        return Fit(sample, None, None, effects, Report(attributes))

    def _residuals(self, panel: Panel) -> Floats:
        return panel.y - self._index(replace(panel, values=panel.x))

    def _slope_part(self, panel: Panel) -> Floats:
        # Scoring, which has y, fits a new level's effect to its rows; so does X's.
        if len(panel.values) > len(panel.x):
            total = total_by_column(panel.x, self._x_effects.pairs(panel), "own")
        else:
            total = np.asarray(self._x_effects.total(panel, slice(None), None))
        deviations = panel.x - total
        deviations[self._absorbed] *= 0.0
        return ask_learner(self.regressor_, panel, deviations)[None]


def _absorbed(sample: Panel, rank_tolerances: Floats) -> Bools:
    """Mark the columns of which the demeaner leaves only rounding, and warn of them."""
    absorbed = (
        np.sqrt([sum_of_squares(x, sample.weights) for x in sample.x])
        <= rank_tolerances
    )
    if absorbed.any():
        warn(
            f"{listing(compress(sample.schema.names, absorbed), 20)}: absorbed by the "
            "effects, so the regressor sees zeros. Drop such columns.",
            CollinearityWarning,
        )
    return absorbed
