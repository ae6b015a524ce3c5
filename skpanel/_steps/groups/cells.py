"""The group-period effects of a likelihood, some of which may be at a limit."""

from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, Ints, ratio, take_or_nan
from ..._numerics.likelihood.separation import Limits, limit_signs
from ..._panel import Panel
from ..effects import Effect, FittedEffects, Groups
from ..likelihood.absorbed import Likelihood
from ..likelihood.infinite import level_positions, shown_effects, shown_values
from ..weights import relative_weights
from .entities import cell_factor


class Cells(NamedTuple):
    """What a fit keeps of its effects, and what it shows."""

    effects: FittedEffects  # all finite
    limits: Limits | None  # the cells' are by G + 1 groups and T + 1 periods, flat
    paths: Floats  # infinite at a limit, and NaN in a cell with no row
    absorbed: FittedEffects  # likewise


def fitted_cells(panel: Panel, labels: Ints, fit: Likelihood) -> Cells:
    """Split the cells' effects, the fit's first, into periods' and departures.

    The averages, which new entities and periods get, are over the finite cells.
    """
    (_, cells), *others = fit.effects()[0].absorbed
    absorbed = FittedEffects(absorbed=tuple(others))
    shape = int(labels.max()) + 1, panel.time.n_levels
    positions = cells.levels.get_indexer(np.arange(np.prod(shape))).reshape(shape)
    paths = take_or_nan(shown_values(cells.values[0], fit.limits, 0), positions)
    finite = np.isfinite(paths)
    codes = cell_factor(panel, labels, shape[0]).codes
    weight_sums = np.bincount(codes, relative_weights(panel), paths.size).reshape(shape)
    weight_sums = weight_sums * finite
    values = np.where(finite, paths, 0.0)
    totals = (values * weight_sums).sum(axis=0)
    overall = ratio(totals, weight_sums.sum(axis=0), totals.sum() / weight_sums.sum())
    departures = np.zeros((1, shape[0] + 1, shape[1] + 1))
    departures[0, :-1, :-1] = gaps = (values - overall) * finite
    departures[0, :-1, -1] = ratio(
        (gaps * weight_sums).sum(axis=1), weight_sums.sum(axis=1)
    )
    effects = FittedEffects(
        Effect(panel.entity.levels, np.zeros((1, len(labels) + 1))),
        Effect.of(panel.time, overall[None], weight_sums.sum(axis=0)),
        absorbed.absorbed,
        Groups(np.append(labels, -1), departures, np.bincount(labels) / len(labels), 1),
        entity_levels=False,
    )
    limits = None if fit.limits is None else _on_grid(fit.limits, positions)
    return Cells(effects, limits, paths, shown_effects(absorbed, fit.limits, 1))


def _on_grid(limits: Limits, positions: Ints) -> Limits:
    """Give the limits a place for empty cells, new entities and new periods."""
    grid = np.pad(positions, (0, 1), constant_values=-1)
    ranks = limits.ranks[0][grid]
    seen = np.where(positions < 0, np.nan, ranks[:-1, :-1])
    ranks[:, :-1] = np.where(grid[:, :-1] < 0, _shared(seen), ranks[:, :-1])
    ranks[:-1, -1] = _shared(seen.T)
    directions = limits.directions
    if directions is not None:
        effects, slack = (
            [first[:, grid.ravel()], *rest]
            for first, *rest in (directions.effects, directions.slack)
        )
        directions = directions._replace(effects=effects, slack=slack)
    return limits._replace(
        ranks=[ranks.ravel(), *limits.ranks[1:]], directions=directions
    )


def _shared(ranks: Floats) -> Floats:
    """Return by column 0 if a cell is finite, or else their one limit, or NaN."""
    low, high = np.fmin.reduce(ranks), np.fmax.reduce(ranks)
    weakest = np.where(low > 0, low, np.where(high < 0, high, np.nan))
    return np.where((ranks == 0).any(axis=0), 0.0, weakest)


def cell_limits(
    limits: Limits | None,
    effects: FittedEffects,
    panel: Panel,
    x: Floats,
    each_group: bool = False,
) -> Floats:
    """Return `limit_signs` in each entity's own group, or in each, groups by rows."""
    assert effects.groups is not None
    height, width = effects.groups.departures.shape[1:]
    if limits is None:
        return np.broadcast_to(0.0, (height - 1 if each_group else 1, panel.n_rows))
    entity, period, *absorbed = level_positions(effects, panel)
    groups = range(height - 1) if each_group else [effects.groups.labels[entity]]
    cells = (g % height * width + period % width for g in groups)
    return np.array([limit_signs(limits, x, [at, *absorbed]) for at in cells])
