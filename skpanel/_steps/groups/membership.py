"""How sure each entity's group is."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import polygamma, softmax

from ..._numerics.arrays import Floats, Ints, run_bounds
from ..._numerics.error_model.whitener import Whitener
from ..._numerics.groups.paths import distances
from ..._panel.messages import listing
from ..effects import residual_combination
from ..fit import Report
from .group_regression import Grouped

_CHUNK = 1 << 18  # rows
_MOST_DF = 1e6
_TINY_GROUP = 5


def membership_report(grouped: Grouped, costs: Floats) -> Report:
    """Report each entity's probabilities, from how well each group's path fits it.

    Entities' error variances differ. Taking them as inverse gamma, with v degrees of
    freedom and the scale s², a group in which the entity's n free rows have the sum
    of squares c gets the weight (v s² + c)^(-(v + n) / 2). No group is favoured for
    its size, so the likeliest is the one that fits best.
    """
    within, labels = grouped.within, grouped.found.labels
    bounds = run_bounds(within.panel.entity.codes, len(labels))
    free = np.diff(bounds) - within.known.entity_effects
    df, scale = _spread_of_variances(costs[np.arange(len(labels)), labels], free)
    logs = -(df + free[:, None]) / 2 * np.log1p(costs / (df * scale))
    probabilities = softmax(logs * (free[:, None] > 0), axis=1)
    groups = pd.RangeIndex(within.n_groups, name="group")
    table = pd.DataFrame(probabilities, within.panel.entity.levels, groups)
    return Report({"membership_proba_": table}, notes=_tiny_groups(np.bincount(labels)))


def group_costs(grouped: Grouped, coef: Floats) -> Floats:
    """Return each entity's sum of squares in each group, whitened if errors persist."""
    within, panel, labels = grouped.within, grouped.within.panel, grouped.found.labels
    bounds = run_bounds(panel.entity.codes, len(labels))
    departures = within.departures(coef)
    series = None if within.known.errors is None else within.known.whitener().series
    combination = residual_combination(coef.ravel(), len(within.levels))[0]
    costs = np.empty((len(labels), len(departures)))
    step = max(_CHUNK * len(labels) // panel.n_rows, 1)
    for first in range(0, len(labels), step):
        own = bounds[first : first + step + 1]
        rows = slice(own[0], own[-1])
        own = own - own[0]
        period, groups = panel.time.codes[rows], labels[panel.entity.codes[rows]]
        left = combination @ within.levels[:, rows] + departures[groups, period]
        if within.known.errors is None or series is None:
            weights = None if panel.weights is None else panel.weights[rows]
            measure = partial(
                distances,
                weights=weights,
                bounds=own,
                period=period,
                entity_effects=within.known.entity_effects,
            )
        else:
            measure = partial(
                Whitener(within.known.errors, series.take(rows, own)).costs,
                period=period,
            )
        if grouped.x is None:
            costs[first : first + step] = measure(left, paths=departures.T)
            continue
        x = grouped.x[:, rows]
        left += (coef[groups].T * x).sum(axis=0)
        for g, path in enumerate(departures):
            costs[first : first + step, g] = measure(
                left - coef[g] @ x, paths=path[:, None]
            )[:, 0]
    return costs.clip(0)


def _spread_of_variances(costs: Floats, free: Ints) -> tuple[float, float]:
    """Return v and s², by the moments of log(c / n) (Smyth, 2004).

    Its variance is trigamma(n / 2) + trigamma(v / 2).
    """
    usable = (free > 0) & (costs > 1e-8 * costs.mean())
    if usable.sum() < 2:
        return _MOST_DF, max(costs.sum() / max(free.sum(), 1), 1e-200)
    halves, places = np.unique(free[usable] / 2, return_inverse=True)
    logs = np.log(costs[usable] / 2) - polygamma(0, halves)[places]
    excess = logs.var(ddof=1) - polygamma(1, halves)[places].mean()
    half = _MOST_DF / 2
    if excess > polygamma(1, half):
        half = brentq(lambda h: polygamma(1, h) - excess, 1e-3, half)
    return 2 * half, float(np.exp(logs.mean() + polygamma(0, half)) / half)


def _tiny_groups(sizes: Ints) -> list[str]:
    tiny = np.flatnonzero(
        sizes < min(max(_TINY_GROUP, sizes.sum() / 100), sizes.mean() / 3)
    )
    if not len(tiny):
        return []
    return [
        f"Group(s) {listing(tiny, 20)} are tiny, with {listing(sizes[tiny], 20)} "
        "entities. They may hold outliers and not a type: look at their members, or "
        "raise min_group_size."
    ]
