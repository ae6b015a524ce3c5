"""Persistent errors: estimate their model with the groups, or notice them."""

import numpy as np
import pandas as pd

from ..._numerics.arrays import Floats, level_means
from ..._numerics.error_model.variogram import normalised
from ..._numerics.error_model.whitener import ErrorModel
from ..._panel import Panel
from ..._panel.messages import holding_warnings
from ..effects import series_of
from ..error_model import fit_error_model
from ..fit import Report
from .entities import GroupableEntities
from .group_regression import Effects, Method
from .search import Search

# The model has three parameters, so so many rows estimate it well enough.
_PILOT_ROWS, _PILOT_PER_GROUP = 60_000, 200
_ROUNDS, _PILOT_STARTS, _ROUGH = 3, 2, 1e-4
# Below this autocorrelation, least squares loses little.
_PERSISTENT = 0.3


def estimate_errors(
    method: Method, panel: Panel, choices: Search, effects: Effects, kind: str
) -> tuple[ErrorModel | None, pd.Series | None]:
    """Alternate between the model of the errors and the groups, from one group.

    Returns the model, and the groups if they are those of all entities.
    """
    if choices.held is not None:
        return choices.held.errors, None
    members = choices.entities(panel, effects.entity)
    panel.periods()  # refuses a calendar in doubt
    numbers = panel.period_numbers()
    sample, search = _pilot(panel, members, choices)
    in_sample = numbers[panel.time.levels.get_indexer(sample.time.levels)]
    series = series_of(sample, in_sample, effects.entity)
    errors, labels = None, None
    for turn in range(1 + (_ROUNDS if choices.n_groups > 1 else 1)):
        with holding_warnings():  # the final fit repeats any that matter
            grouped = method(
                sample.copy(), search if turn else Search(1), effects, errors
            )
            coef = grouped.solve(grouped.within.panel).parameters.coef
        errors = fit_error_model(grouped.residuals(coef), series, kind)
        found = pd.Series(grouped.found.labels, sample.entity.levels)
        if turn > 1 and (found != labels).mean() < 0.02:
            break
        if turn:
            search = search.descending_from(found)
        labels = found
    assert errors is not None
    errors = normalised(errors, series_of(panel, numbers, effects.entity))
    everyone = len(found) == len(members.levels)
    return errors, found if everyone else None


def _pilot(
    panel: Panel, members: GroupableEntities, choices: Search
) -> tuple[Panel, Search]:
    """Return a sample of the entities, and a light search for it."""
    init = choices.init
    count = len(members.entities)
    search = choices._replace(tol=max(choices.tol, _ROUGH), verbose=0)
    if isinstance(init, str) or callable(init):
        search = search._replace(n_init=_PILOT_STARTS)
    size = max(count * _PILOT_ROWS // panel.n_rows, _PILOT_PER_GROUP * choices.n_groups)
    if 2 * size > count:
        return panel, search
    chosen = np.random.default_rng(0).permutation(count)[:size]
    if not isinstance(init, str) and not callable(init):
        given = members.read_labels(init, choices.n_groups)
        first = np.unique(given, return_index=True)[1]
        chosen = np.append(chosen, first)  # so that each label given occurs
        labels = pd.Series(given, members.levels[members.entities])
        search = search._replace(init=labels[given >= 0])
    rows = np.flatnonzero(np.isin(panel.entity.codes, members.entities[chosen]))
    least = max(choices.min_group_size * size // count, 1)
    return panel.take(rows), search._replace(min_group_size=least, warm=None)


def errors_report(errors: ErrorModel | None, variance: float, kind: str) -> Report:
    """Report the variogram's parameters and its scale."""
    nugget, rho, trend, unit = errors or ErrorModel()
    values = {"nugget": nugget, "rho": rho, "trend": trend, "scale": variance / unit}
    shown = {k: v for k, v in values.items() if kind == "auto" or k in ("rho", "scale")}
    text = ", ".join(f"{name} {value:.4g}" for name, value in shown.items())
    fact = "independent" if errors is None else f"{kind}: {text}"
    return Report(
        {"error_model_": pd.Series(values, name="error_model")}, {"Error model": fact}
    )


def persistence_warnings(panel: Panel, residuals: Floats) -> list[str]:
    """Say so if residuals that were taken as independent are clearly persistent.

    Demeaning T rows lowers their first autocorrelation by about 1 / (T - 1). A shock
    that the groups miss may also repeat by chance, so the products must be positive in
    period after period: by two standard errors across periods.
    """
    entity, time = panel.entity, panel.time.codes
    count = int(np.searchsorted(entity.codes, entity.codes[:_PILOT_ROWS][-1], "right"))
    codes = entity.codes[:count]
    time = time[:count]
    errors = residuals[None, :count].copy()
    weights = None if panel.weights is None else panel.weights[:count]
    errors = errors[0] - level_means(codes, errors, weights, codes[-1] + 1)[0][0, codes]
    errors *= 1.0 if weights is None else np.sqrt(weights)
    pairs = (codes[1:] == codes[:-1]) & (np.diff(time) == 1)
    earlier, later, period = errors[:-1][pairs], errors[1:][pairs], time[1:][pairs]
    squares = np.bincount(period, (earlier**2 + later**2) / 2)
    n_periods = np.count_nonzero(squares)
    length = count / (codes[-1] + 1)
    if n_periods < 3 or len(period) < 50:
        return []
    products = np.bincount(period, earlier * later)
    found = products.sum() / squares.sum()
    error = np.linalg.norm(products - found * squares) / squares.sum()
    error *= np.sqrt(n_periods / (n_periods - 1))
    if found < 0.2 or found + 1 / (length - 1) - 2 * error < _PERSISTENT:
        return []
    return [
        f"The residuals are persistent, with a first autocorrelation of {found:.2f}. "
        "Least squares then groups entities by their own drift, its standard errors "
        'are too small, and cross-validation picks too many groups. Set errors="auto".'
    ]
