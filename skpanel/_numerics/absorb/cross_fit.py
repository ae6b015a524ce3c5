"""Effects for new entities and periods, such that no row helps to predict itself.

1. Each entity gets a level and a group from the fit, or else from its own rows.
2. A new period's effect, for a given entity, comes from the *other* entities.
3. A new entity's row is predicted from its *other* rows: the groups' predictions
   are averaged by their posterior weights.

Each leave-one-out is a total less the row's own term, so the cost is rows x groups.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, level_means, level_sums, ratio
from ..error_model.whitener import Whitener


class SeenEffects(NamedTuple):
    """What a fit knows of the scored entities and periods."""

    labels: Ints  # by entity; -1 if it is new
    levels: Floats  # by entity; the average if it is new
    seen: Bools  # by period
    paths: Floats  # periods by groups; each group's average if the period is new
    shares: Floats  # the groups' prior weights
    variance: float
    entity_effects: bool
    evidence: Floats | None = None  # entities by groups: log-likelihoods apart from y
    variance_df: float = np.inf  # finite if entities' variances are inverse gamma


def cross_fit(
    residuals: Floats,
    weights: Floats | None,
    entity: Ints,
    period: Ints,
    known: SeenEffects,
) -> Floats:
    """Predict each row of a panel that is sorted by entity and period.

    ``residuals`` are y less the slopes' part: one row of them, or one for each
    group if slopes differ. The prediction is of the first row.
    """
    weights = np.ones(len(entity)) if weights is None else weights
    by_group = np.broadcast_to(residuals, (len(known.shares), len(entity)))
    effect = _period_effects(by_group, weights, entity, period, known)
    labels = known.labels[entity]
    predicted = known.levels[entity].copy()
    for g, own in enumerate(by_group):
        rows = np.flatnonzero(labels == g)
        predicted[rows] += effect(g, rows) + by_group[0, rows] - own[rows]

    rows = np.flatnonzero(labels < 0)
    if len(rows):
        from ..kernels.left_out import add_group

        starts = np.flatnonzero(np.diff(entity[rows], prepend=-1))
        new = entity[rows[starts]]
        first = by_group[0, rows]
        entities = weights[rows], np.append(starts, len(rows)), known.levels[new]
        model = float(known.variance), bool(known.entity_effects)
        # A running softmax keeps the memory linear in rows.
        softmax = np.tile([-np.inf, 0.0, 0.0], (len(rows), 1))
        for g in range(len(by_group)):
            own = first if by_group.strides[0] == 0 else by_group[g, rows]
            log_prior = np.full(len(new), np.log(known.shares[g]))
            if known.evidence is not None:
                log_prior += known.evidence[new, g]
            errors = own - effect(g, rows)
            add_group(errors, first, *entities, log_prior, *model, softmax)
        predicted[rows] = softmax[:, 1] / softmax[:, 2]
    return predicted


def _means(codes: Ints, values: Floats, weights: Floats, n_levels: int) -> Floats:
    return level_means(codes, values[None], weights, n_levels)[0][0]


def group_squares(
    by_group: Floats, weights: Floats, entity: Ints, period: Ints, known: SeenEffects
) -> tuple[Floats, Floats]:
    """Return each entity's sum of squares and its level, both groups by entities."""
    n_entities = len(known.labels)
    squares, levels = np.zeros((2, len(by_group), n_entities))
    for g, own in enumerate(by_group):
        errors = own - known.paths[period, g]
        if known.entity_effects:
            levels[g] = _means(entity, errors, weights, n_entities)
        left = errors - levels[g][entity]
        squares[g] = level_sums(entity, weights * left**2, n_entities)
    return squares, levels


def nearest_groups(
    by_group: Floats, weights: Floats, entity: Ints, period: Ints, known: SeenEffects
) -> tuple[Ints, Floats]:
    """Return the group that fits each entity's rows best, and its level there.

    An entity whose rows cannot tell the groups apart goes to the first.
    """
    squares, levels = group_squares(by_group, weights, entity, period, known)
    labels = (squares <= squares.min(axis=0) + 1e-12 * known.variance).argmax(axis=0)
    return labels, levels[labels, np.arange(len(labels))]


def _period_effects(
    by_group: Floats, weights: Floats, entity: Ints, period: Ints, known: SeenEffects
) -> Callable[[int, Ints], Floats]:
    """Return a function of a group and some rows that gives their period effects."""
    if known.seen.all():
        return lambda g, rows: known.paths[:, g].take(period.take(rows))
    seen = known.seen[period]
    n_entities = len(known.labels)
    labels, levels = nearest_groups(by_group, weights * seen, entity, period, known)
    old = known.labels >= 0
    placed = old | (level_sums(entity, seen * 1.0, n_entities) > 0)
    labels = np.where(old, known.labels, labels)
    own = by_group[labels[entity], np.arange(len(entity))]
    if known.entity_effects:
        levels = np.where(placed, levels, _means(entity, own, weights, n_entities))
    errors = own - np.where(old, known.levels, levels)[entity]
    # Rows of one entity in one period, if repeated, are left out together.
    fresh = np.append(True, (np.diff(entity) != 0) | (np.diff(period) != 0))
    cell = np.cumsum(fresh) - 1

    def mean_of_others(donors: Bools, rows: Ints, otherwise: Floats) -> Floats:
        count, weight_sums, total = (
            level_sums(period, values, len(known.seen))[period[rows]]
            - level_sums(cell, values, cell[-1] + 1)[cell[rows]]
            for values in (donors * 1.0, donors * weights, donors * weights * errors)
        )
        return np.where(count > 0, ratio(total, weight_sums), otherwise)

    # Donors, best first: the group, all entities with a level, all the rest.
    placed = placed[entity]
    everyone = np.arange(len(entity))
    pooled = mean_of_others(~placed, everyone, np.full(len(entity), np.nan))
    pooled = mean_of_others(placed, everyone, pooled)

    def effect(g: int, rows: Ints) -> Floats:
        fitted = known.paths[period[rows], g]
        otherwise = np.where(np.isnan(pooled[rows]), fitted, pooled[rows])
        estimated = mean_of_others(placed & (labels[entity] == g), rows, otherwise)
        return np.where(seen[rows], fitted, estimated)

    return effect


def group_errors(
    residuals: Floats,
    weights: Floats | None,
    entity: Ints,
    period: Ints,
    known: SeenEffects,
) -> Floats:
    """Return the residuals less each group's period effects, groups by rows."""
    weights = np.ones(len(entity)) if weights is None else weights
    by_group = np.broadcast_to(residuals, (len(known.shares), len(entity)))
    effect = _period_effects(by_group, weights, entity, period, known)
    rows = np.arange(len(entity))
    return np.array([own - effect(g, rows) for g, own in enumerate(by_group)])


def _log_density(squares: Floats, whitener: Whitener, known: SeenEffects) -> Floats:
    """Return that of an entity's other rows, whose sum of squares is given by row."""
    if np.isinf(known.variance_df):
        return -squares / (2 * known.variance)
    counts = whitener.by_row(np.diff(whitener.bounds)) - 1 - known.entity_effects
    relative = squares.clip(0) / (known.variance_df * known.variance)
    return -(known.variance_df + counts) / 2 * np.log1p(relative)


def cross_fit_serial(
    residuals: Floats,
    whitener: Whitener,
    entity: Ints,
    period: Ints,
    known: SeenEffects,
) -> Floats:
    """Do as `cross_fit`, but let an entity's other rows predict a row's error too.

    With P the entity's precision and r = P (u - path), leaving out row t gives the
    error r_t / P_tt, and lowers the sum of squares by r_t² / P_tt. A row whose entity
    and period were both seen keeps the ordinary prediction.
    """
    weights = whitener.series.weights
    diagonal = whitener.diagonal()
    ordinary = cross_fit(residuals, weights, entity, period, known)
    labels = known.labels[entity]
    rows = np.arange(len(entity))
    filtered = (diagonal > 0) & ((labels < 0) | ~known.seen[period])
    if not filtered.any():
        return ordinary
    weights = np.ones(len(entity)) if weights is None else weights
    by_group = np.broadcast_to(residuals, (len(known.shares), len(entity)))
    effect = _period_effects(by_group, weights, entity, period, known)
    # A running softmax over the groups: top / bottom is the posterior mean.
    highest = np.full(len(entity), -1e300)
    top = 0.0
    bottom = 0.0
    for g, own in enumerate(by_group):
        errors = own - effect(g, rows)
        if known.entity_effects:  # centring changes no result, and saves digits
            errors -= _means(entity, errors, weights, len(known.levels))[entity]
        scores = whitener.weigh(errors[None])[:, 0]
        left_out = ratio(scores, diagonal)
        squares = whitener.by_entity(scores * errors)[entity] - scores * left_out
        log_weight = np.log(known.shares[g]) + _log_density(squares, whitener, known)
        if known.evidence is not None:
            log_weight += known.evidence[entity, g]
        log_weight[(labels >= 0) & (labels != g)] = -np.inf
        higher = np.maximum(highest, log_weight)
        fade, weight = np.exp(highest - higher), np.exp(log_weight - higher)
        top, bottom = top * fade + weight * left_out, bottom * fade + weight
        highest = higher
    return np.where(filtered, by_group[0] - top / bottom, ordinary)
