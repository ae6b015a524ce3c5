"""What the estimators with lags of y share."""

import re
from collections.abc import Hashable
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from .._base.effects import FittedEffects
from .._base.linear import LinearModel, Partialled
from .._base.reading import require_rows
from .._numerics.arrays import Floats, take_or_nan
from .._numerics.running import demean_recursively
from .._panel import ENTITY, TIME, Panel, Table
from .._panel.history import History


def complete(panel: Panel, reason: str) -> Panel:
    """Leave out the rows with a missing value."""
    return panel.keep(~np.isnan(panel.values.sum(axis=0)), reason)


def require_periods(usable: Any, needed: int) -> None:
    """Refuse a panel in which no row has all that it needs."""
    if not usable.any():
        raise ValueError(
            f"There are too few periods: this needs entities with {needed} complete "
            "periods in a row. Use fewer lags, and check time= and freq=."
        )


class TransformedModel(LinearModel):
    """Base of the estimators that transform the entity effects away."""

    def _fit_pooled(self, panel: Panel) -> None:
        """Fit the one cross-section that rows without ids are taken for."""
        panel = complete(panel, "missing (NaN)")
        require_rows(panel)
        data = Partialled(panel)
        self._store_fit(data, data.least_squares())

    def _store_levels(self, levels: Panel, time_effects: bool) -> None:
        """Fit the effects to what the slopes leave of y, for `predict`."""
        left = levels.y - self.coef_ @ levels.x
        terms = [ENTITY, TIME][: 1 + time_effects]
        self._effects, self.intercept_ = (
            FittedEffects.remove(left[None], levels, terms)[0],
            0.0,
        )
        self._store_effect_tables()


class LaggedModel(TransformedModel):
    """Base of the estimators whose first regressors are lags of y."""

    _keeps_gaps = True
    lags: int

    def _reading(self) -> dict[str, Any]:
        return {"needs": ["entity", "time"]}

    def _outcome(self, table: Table, y: Any, first: bool = False) -> Any:
        if first:
            name: Hashable = getattr(y, "name", None)
            self._y_name = name if isinstance(name, str) and name else "y"
        return y

    def _start(self, panel: Panel) -> Panel:
        """Remember y, and return the panel with its lags among the regressors."""
        self._n_lags = self.lags * panel.schema.has_ids
        self._history = History.of(panel.with_values(panel.values[-1:]))
        return self._with_lags(panel, panel, slice(None))

    def _with_lags(self, panel: Panel, past: Panel, rows: Any) -> Panel:
        orders = range(1, self._n_lags + 1)
        lags = (
            [take_or_nan(past.y, r)[rows] for r in past.lag_rows(orders)]
            if orders
            else []
        )
        names = [*(f"{self._y_name}_lag{k}" for k in orders), *panel.schema.names]
        return panel.with_values(np.vstack([*lags, panel.values]), names)

    def _lagged(self, panel: Panel) -> Panel:
        """Add the lags to new rows, from their own y if they have it, or from fit."""
        if not self._n_lags:
            return panel
        require_rows(panel)
        past = self._history.around(panel.with_values(panel.values[len(panel.x) :]))
        self._history.check_calendar(past)
        return self._with_lags(panel, past, past.rows >= 0)

    def _store_dynamics(self, parents: Floats, shares: Floats) -> None:
        """Store the long-run effects; a regressor's lags add to that of its parent.

        ``shares``, regressors by lags of y, says how much of each lag they hold.
        """
        names, known = self.coef_names_, ~np.isnan(self.std_errors_)
        cov, is_lag = np.nan_to_num(self.cov_), shares.sum(axis=1)
        total = self.coef_ @ is_lag
        roots = np.roots([1.0, *-(self.coef_ @ shares)])
        gap = 1 - total if (np.abs(roots) < 1).all() else np.nan
        rows = {}
        for k in np.unique(parents[~shares.any(axis=1) & known]):
            effect = self.coef_[parents == k].sum() / gap
            gradient = ((parents == k) + effect * is_lag) / gap
            rows[names[k]] = effect, np.sqrt(gradient @ cov @ gradient)
        self.long_run_ = pd.DataFrame.from_dict(
            rows, "index", columns=["coef", "std_error"]
        )
        self.half_life_ = self.half_life_std_error_ = np.nan
        if gap < 1:
            self.half_life_ = float(np.log(0.5) / np.log(total))
            slope = self.half_life_ / (total * -np.log(total))
            self.half_life_std_error_ = float(slope * np.sqrt(is_lag @ cov @ is_lag))
            self._facts["Half-life"] = (
                f"{self.half_life_:.3g} periods (error {self.half_life_std_error_:.2g})"
            )

    def _predict_panel(self, panel: Panel) -> Floats:
        return super()._predict_panel(self._lagged(panel))

    def _cross_fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[Panel, Floats]:
        panel = complete(
            self._lagged(self._read_new(X, y, sample_weight)), "missing or without lags"
        )
        require_rows(panel)
        if not self._schema.has_ids:
            return panel, super()._predict_panel(panel)
        # Later rows hold this row's y as a lag, so a new entity's level comes from
        # its earlier rows only.
        part, known = self._slope_part(panel)[0], self._effects.known(panel)
        old, left = (known.labels >= 0)[panel.entity.codes], panel.y - part
        levels, paths = (
            known.levels[panel.entity.codes],
            known.paths[panel.time.codes, 0],
        )
        errors = (left - levels - paths)[None]
        count = np.arange(panel.n_rows) - np.searchsorted(
            panel.entity.codes, panel.entity.codes
        )
        gaps = demean_recursively(
            errors.copy(), panel.entity.codes, forward=False, fill=0.0
        )[0]
        earlier = np.where(
            count > 0, errors[0] - gaps * (count + 1) / np.maximum(count, 1), 0.0
        )
        predicted = levels + paths + earlier
        if old.any():
            rows = np.flatnonzero(old)
            predicted[rows] = self._effects.cross_fitted(
                panel.take(rows), left[None, rows]
            )
        return panel, part + predicted


def parent_columns(panel: Panel, first: int) -> Floats:
    """Return for each regressor the one that it is a lag of, or else itself.

    A lag is known by a name that `Lagger` gave it, or else by its values.
    """
    names = panel.schema.names
    stems = [re.sub(r"_lag\d+$", "", name) for name in names]
    parents = np.arange(len(stems))
    # Dummies of two periods would pass for lags of each other.
    varied = [
        k for k in parents[first:] if len(pd.Series(panel.x[k]).value_counts()) > 2
    ]
    for before in panel.lag_rows(range(1, 5)):
        shifted = {k: take_or_nan(panel.x[k], before) for k in varied}
        for k, j in permutations(varied, 2):
            lagged = shifted[k]
            both = ~np.isnan(lagged + panel.x[j])
            same = both.sum() > 1 and np.allclose(
                lagged[both], panel.x[j, both], 1e-6, 0
            )
            if same and not np.array_equal(lagged[both], panel.x[k, both]):
                stems = [stems[k] if stem == stems[j] else stem for stem in stems]
    for j in parents[first:].copy():
        family = [k for k in range(first, len(stems)) if stems[k] == stems[j]]
        parents[j] = min(family, key=lambda k: (names[k] != stems[k], names[k]))
    return parents
