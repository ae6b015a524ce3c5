"""What the grouped estimators of a continuous outcome share."""

from typing import Any

import numpy as np
import pandas as pd

from .._base.regressor import EffectsRegressor, PanelRegressor
from .._numerics.arrays import Bools, Floats, Ints, explained, ratio, sum_of_squares
from .._numerics.cross_fit import nearest_groups
from .._panel import Panel
from .._panel.messages import listing, warn
from ..exceptions import UnseenLevelWarning
from ._base import GroupedEstimator, warn_of_twins
from ._within import Within


def information_criterion(
    ssr: Any, n_rows: int, n_parameters: Any, variance: Any
) -> Any:
    """Return the BIC of Sojli, Tham and Wang, equation 10."""
    return (ssr + variance * n_parameters * np.log(n_rows)) / n_rows


class PlacingMixin(EffectsRegressor):
    """The groups of new entities, for a model of the form f(x) + effects."""

    def predict_group(self, X: Any, y: Any, sample_weight: Any = None) -> pd.Series:
        """Place each entity in the group that fits its given rows best.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, with ids as in ``fit``. Entities may be new.
        y : array-like of shape (n_rows,)
            The outcome.
        sample_weight : array-like of shape (n_rows,), default=None
            Analytic weights.

        Returns
        -------
        Series
            The group, by entity. Only periods seen in ``fit`` count. An entity
            with too few rows in them goes to the largest group, with a warning.
        """
        return self._groups_of(self._read_new(X, y, sample_weight))

    def _groups_of(self, panel: Panel) -> pd.Series:
        effects = self._effects
        if self.unseen == "raise" and effects.time is not None:
            effects.time.find(panel.time, "raise")
        known = effects.known(panel)
        residuals = panel.y - self._slope_part(panel)
        residuals -= effects.absorbed_part(panel, self.unseen)
        usable = known.seen[panel.time.codes] & ~np.isnan(residuals[0])
        counts = np.bincount(panel.entity.codes, usable)
        blind = panel.entity.levels[counts <= known.entity_effects]
        if len(blind):
            warn(
                f"{len(blind)} entities have too few rows in periods seen in fit to "
                f"tell the groups apart, and go to the largest: {listing(blind)}.",
                UnseenLevelWarning,
            )
        labels = self._place(panel, usable, residuals)
        return pd.Series(labels, panel.entity.levels, name="group")

    def _place(self, panel: Panel, usable: Bools, residuals: Floats) -> Ints:
        known = self._effects.known(panel)
        labels, _ = nearest_groups(
            np.broadcast_to(
                np.nan_to_num(residuals), (len(known.shares), panel.n_rows)
            ),
            usable * (1.0 if panel.weights is None else panel.weights),
            panel.entity.codes,
            panel.time.codes,
            known,
        )
        return labels


class GroupedRegressor(PlacingMixin, PanelRegressor, GroupedEstimator):
    """Base of the linear grouped estimators."""

    def _store_effects(
        self, within: Within, mixing: Floats, ssr: float, objective: float | None = None
    ) -> None:
        """Store the groups. The last row of ``mixing`` gives y - x'b."""
        panel = within.panel
        self._n_parameters = (
            within.mass.size
            + np.count_nonzero(self.coef_)
            + within.entity_effects * panel.entity.n_levels
            + sum(factor.n_levels - 1 for factor in within.crossing())
        )
        spare = panel.n_rows - self._n_parameters
        floor = max(within.floors[-1] ** 2 / panel.n_rows, 1e-200)
        variance = max(ssr / (spare if spare > 0 else panel.n_rows), floor)
        self._effects = effects = within.fitted_effects(mixing, variance)
        paths = within.paths(effects)
        self._store_groups(
            panel, within.labels, paths, ssr if objective is None else objective
        )
        self._store_effect_tables()
        bic = information_criterion(ssr, panel.n_rows, self._n_parameters, variance)
        self.bic_ = float(bic) if spare > 0 else np.nan
        if self.coef_.ndim == 1:
            warn_of_twins(paths, 1e7 * floor**0.5)

        self._path_errors = np.sqrt(ratio(np.array(variance), within.mass, np.nan))
        self.r2_ = explained(ssr, within.total)
        self.r2_within_ = explained(ssr, sum_of_squares(panel.y, panel.weights))
        self._facts["R2, with effects"] = self.r2_
        self._facts["R2, within"] = self.r2_within_
        self._facts["Sum of squares"] = ssr
        self._facts["BIC"] = self.bic_
