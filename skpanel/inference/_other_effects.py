"""What a linear model removes beside the entities' effects, and what that does.

Effects in small cells tie the residuals of their entities together, so tests on
residuals must allow for them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from .._numerics.absorb.absorber import Absorber
from .._numerics.arrays import WIDTH, Floats, Ints, parent_levels, ratio, rows_by_level
from .._numerics.least_squares import (
    independent,
    least_squares,
    noise_tolerances,
    triangular_factor,
)
from .._panel import Factor, Panel, term_label
from .._panel.factor import interact
from .._steps.effects import remove_effects

# Overwrites variables, one a row, with their residuals.
Remover = Callable[[Floats], Any]
# A variance that is understated by this factor makes a 5% test reject 7%.
HARMLESS = 1.15


def other_effects(model: Any, panel: Panel) -> list[Factor]:
    """Return the model's effects whose levels hold several entities, finest first."""
    effects = model._effects
    factors = [factor for _, factor in effects.pairs(panel)]
    if model._panel_tags.by_period:
        factors.append(panel.time)
    if effects.groups is not None:
        labels = effects.groups.labels[effects.entity.find(panel.entity)]
        groups = Factor.from_values(labels[panel.entity.codes], "group")
        factors.append(interact([groups.take(slice(None)), panel.time]))
    kept: list[Factor] = []
    for factor in sorted(factors, key=lambda f: -f.n_levels):
        if not _within(factor, panel.entity) and not any(
            _within(f, factor) for f in kept
        ):
            kept.append(factor)
    return kept


def effect_names(factors: list[Factor]) -> str:
    """List the effects for a message."""
    return ", ".join(term_label(factor.name) for factor in factors)


def _within(inner: Factor, outer: Factor) -> bool:
    """Tell whether each level of ``inner`` lies in one level of ``outer``."""
    return parent_levels(inner.codes, inner.n_levels, outer.codes) is not None


def remover(model: Any, panel: Panel, factors: list[Factor]) -> Remover:
    """Return what takes out the `other_effects`, and any slopes by period."""
    if model._panel_tags.by_period:
        return _period_regressions(panel)
    codes, sizes = [f.codes for f in factors], [f.n_levels for f in factors]
    return Absorber(codes, sizes, panel.weights).remove


def _period_regressions(panel: Panel) -> Remover:
    """Return what leaves the residuals of one regression on x in each period."""
    codes, count = panel.time.codes, panel.time.n_levels
    root = np.ones(panel.n_rows) if panel.weights is None else np.sqrt(panel.weights)
    x = panel.x.copy()
    rank_tolerances = noise_tolerances(panel.x, panel.weights)
    remove_effects(x, [panel.time], panel.weights)
    basis = np.zeros((len(x) + 1, panel.n_rows))
    for rows in rows_by_level(codes, count):
        own = x[:, rows] * root[rows]
        share = np.sqrt(len(rows) / panel.n_rows)
        own = np.vstack([own, root[rows]])
        identified = independent(
            triangular_factor(own, None), np.append(rank_tolerances * share, 0)
        )[0]
        basis[: identified.sum(), rows] = np.linalg.qr(own[identified].T)[0].T

    def remove(values: Floats) -> None:
        for variable in values:
            for column in basis:
                sums = np.bincount(codes, column * root * variable, count)
                variable -= column / root * sums[codes]

    return remove


def without_other_effects(model: Any, panel: Panel, factors: list[Factor]) -> Floats:
    """Return y less the model's effects, as they are beside an entity effect."""
    effects = model._effects
    y = panel.y
    if model._panel_tags.by_period:
        return _beside_entities(_period_regressions(panel), panel)
    if factors and (effects.entity is None or not effects.entity_levels):
        # The fitted effects hold whatever entity effects the model left out.
        values = panel.values.copy()
        rank_tolerances = noise_tolerances(panel.x, panel.weights)
        own = [
            factor
            for _, factor in effects.pairs(panel)
            if _within(factor, panel.entity)
        ]
        own = [factor for factor in own if factor is not panel.entity]
        remove_effects(values, [panel.entity, *own, *factors], panel.weights)
        fit = least_squares(values, panel.weights, rank_tolerances)
        return fit.residuals + fit.coef @ panel.x
    return y - np.ravel(effects.total(panel, slice(-1, None), None))


def _beside_entities(remove: Remover, panel: Panel) -> Floats:
    """Return M (y - D a), where a solves D'WMD a = D'WM y for entity dummies D."""
    codes, count = panel.entity.codes, panel.entity.n_levels
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    weights = weights / weights.mean()

    def residuals(variable: Floats) -> Floats:
        values = np.array([variable], dtype=float)
        remove(values)
        return values[0]

    def sums(variable: Floats) -> Floats:
        return np.bincount(codes, weights * residuals(variable), count)

    # The ridge is for the directions that M removes, in which rounding would grow.
    weight_sums = np.bincount(codes, weights)
    left = residuals(panel.y)
    system = LinearOperator(
        (count, count), lambda a: sums(a[codes]) + 1e-9 * weight_sums * a, dtype=float
    )
    effects, _ = cg(
        system, sums(left), rtol=1e-11, maxiter=500, M=sparse.diags(1 / weight_sums)
    )
    return left - residuals(effects[codes])


def leverage(cells: Factor, weights: Floats | None) -> Floats:
    """Return each row's share of the weight in its cell."""
    own = np.ones(len(cells.codes)) if weights is None else weights
    return own / np.bincount(cells.codes, own)[cells.codes]


def variance_ratio(cells: Factor, clusters: Ints, before: Ints) -> float:
    """Return the variance of a sum of lagged products, over its clustered estimate.

    Two entities that share cells of m and m' rows in two periods add 1 / (m m') to
    the variance, and each by itself (1 - 1/m)(1 - 1/m'). With fixed cells and one
    entity a cluster, the ratio is m / (m - 1).
    """
    rows = np.flatnonzero(before >= 0)
    now, then = cells.codes[rows], cells.codes[before[rows]]
    sizes = np.bincount(cells.codes)
    rows, now, then = (a[now != then] for a in (rows, now, then))
    if not len(rows):
        return 1.0
    key = now.astype(np.int64) * cells.n_levels + then
    _, key, together = np.unique(key, return_inverse=True, return_counts=True)
    inner = key * (int(clusters.max()) + 1) + clusters[rows]
    _, inner, counted = np.unique(inner, return_inverse=True, return_counts=True)
    shared = 1 / (sizes[now] * sizes[then])
    own = (1 - 1 / sizes[now]) * (1 - 1 / sizes[then])
    missed = shared @ (together[key] - counted[inner])
    return 1 + float(ratio(missed, own.sum() + shared @ (counted[inner] - 1)))


def linked(clusters: Ints, factors: list[Factor]) -> Ints:
    """Merge the clusters that share a level of an effect."""
    for factor in factors:
        count = int(clusters.max()) + 1
        edges = np.ones(len(clusters), dtype=bool), (clusters, factor.codes + count)
        graph = sparse.coo_array(edges, (count + factor.n_levels,) * 2)
        clusters = connected_components(graph, directed=False)[1][clusters]
    return clusters


def entity_sum_moments(remove: Remover, panel: Panel) -> tuple[float, float]:
    """Return tr(A) and tr(A²) for A = D'MD, with D the entity dummies.

    For many entities they are the means of v'Av and |Av|² over fixed random signs v
    (Hutchinson's estimate).
    """
    codes, count = panel.entity.codes, panel.entity.n_levels
    n_probes = int(np.clip(1e7 / panel.n_rows, 32, 512))
    random = np.random.default_rng(0)
    totals = np.zeros(2)
    exact = count <= n_probes
    for start in range(0, min(count, n_probes), WIDTH):
        size = min(WIDTH, min(count, n_probes) - start)
        probes = (
            np.eye(size, count, start)
            if exact
            else random.choice([1.0, -1.0], (size, count))
        )
        values = probes.take(codes, axis=1)
        remove(values)
        images = np.array([np.bincount(codes, v, count) for v in values])
        totals += (probes * images).sum(), np.square(images).sum()
    first, second = totals / (1 if exact else n_probes)
    return first, second
