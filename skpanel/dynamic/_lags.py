"""Lags of y among the regressors: build them, report on them, predict with them."""

import re
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelRegressorMixin
from .._numerics.arrays import Bools, Floats, Ints, take_or_nan
from .._numerics.running import demean_recursively
from .._panel import Panel
from .._panel.history import History
from .._steps import Fit, Report
from .._steps.fit import standard_errors


def require_periods(usable: Bools, needed: int) -> None:
    """Refuse a panel in which no row has all that it needs."""
    if not usable.any():
        raise ValueError(
            f"There are too few periods: this needs entities with {needed} complete "
            "periods in a row. Use fewer lags, and check time= and freq=."
        )


def with_lags(panel: Panel, n_lags: int, past: Panel | None = None) -> Panel:
    """Put lags of y before the regressors, from a longer ``past`` if there is one."""
    orders = range(1, n_lags + 1)
    lags = []
    if orders:
        source = panel if past is None else past
        rows = source.rows >= 0
        lags = [take_or_nan(source.y, at)[rows] for at in source.lag_rows(orders)]
    names = [*(f"{panel.schema.outcome}_lag{k}" for k in orders), *panel.schema.names]
    return panel.with_values(np.vstack([*lags, panel.values]), names)


def history_report(panel: Panel, n_lags: int) -> Report:
    """Keep y, from which new rows take their lags."""
    history = History.of(panel.with_values(panel.values[-1:]))
    n_built = n_lags if panel.schema.has_ids else 0
    return Report({"_history": history, "_n_lags": n_built})


def dynamics_report(fit: Fit, parents: Ints, shares: Floats) -> Report:
    """Report long-run effects, b / (1 - g), and the half-life, log(0.5) / log(g).

    Here g sums the slopes of the lags of y, and b those of a regressor and of the
    lags whose parent it is. The standard errors come from the delta method. ``shares``,
    regressors by lags of y, says how much of each lag they hold.
    """
    coef = fit.coef
    known = ~np.isnan(standard_errors(fit.slope_cov))
    cov = np.nan_to_num(fit.slope_cov)
    is_lag = shares.sum(axis=1)
    total = coef @ is_lag
    stable = (np.abs(np.roots([1.0, *-(coef @ shares)])) < 1).all()
    gap = 1 - total if stable else np.nan
    rows = {}
    for k in np.unique(parents[~shares.any(axis=1) & known]):
        effect = coef[parents == k].sum() / gap
        gradient = ((parents == k) + effect * is_lag) / gap
        rows[fit.panel.schema.names[k]] = effect, np.sqrt(gradient @ cov @ gradient)
    table = pd.DataFrame.from_dict(rows, "index", columns=["coef", "std_error"])
    life = std_error = np.nan
    facts = {}
    if gap < 1:
        life = float(np.log(0.5) / np.log(total))
        derivative = life / (total * -np.log(total))
        std_error = float(derivative * np.sqrt(is_lag @ cov @ is_lag))
        facts["Half-life"] = f"{life:.3g} periods (error {std_error:.2g})"
    attributes = {
        "long_run_": table,
        "half_life_": life,
        "half_life_std_error_": std_error,
    }
    return Report(attributes, facts)


def _lagged(model: Any, panel: Panel) -> Panel:
    """Add the lags to new rows, from their own y if they have it, or from fit."""
    if not model._n_lags:
        return panel
    panel.require_rows()
    past = model._history.around(panel.with_values(panel.values[len(panel.x) :]))
    model._history.check_calendar(past)
    return with_lags(panel, model._n_lags, past)


def forecast(self: Any, panel: Panel) -> Floats:
    """Return the index one step ahead; this is a lagged model's `_index`."""
    return PanelRegressorMixin._index(self, _lagged(self, panel))


def cross_fit_forward(
    self: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[Panel, Floats]:
    """Return the scored rows and their predictions; a lagged model's `_cross_fit`."""
    panel = _lagged(self, self._read_new(X, y, sample_weight, scored=True))
    panel = panel.complete("missing or without lags")
    panel.require_rows()
    if not panel.schema.has_ids:
        return panel, PanelRegressorMixin._index(self, panel)
    part = self._slope_part(panel)[0]
    known = self._effects.known(panel)
    entity = panel.entity.codes
    left = panel.y - part
    predicted = known.levels[entity] + known.paths[panel.time.codes, 0]
    # Later rows hold this row's y as a lag, so a new entity's level is the mean
    # error of its earlier rows only.
    errors = left - predicted
    count = np.arange(panel.n_rows) - np.searchsorted(entity, entity)
    gaps = demean_recursively(errors[None].copy(), entity, forward=False, fill=0.0)[0]
    predicted += np.where(count > 0, errors - gaps * (count + 1) / count.clip(1), 0.0)
    old = np.flatnonzero(known.labels[entity] >= 0)
    if len(old):
        predicted[old] = self._effects.cross_fitted(panel.take(old), left[None, old])
    return panel, part + predicted


def parent_columns(panel: Panel, first: int) -> Ints:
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
