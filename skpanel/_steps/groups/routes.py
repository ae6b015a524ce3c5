"""Choose the quickest exact form of the search, as the contributor's guide maps it."""

import numpy as np

from ..._numerics.absorb.absorber import Absorber
from ..._numerics.arrays import Floats, Ints
from ..._numerics.error_model.variogram import is_balanced
from ..._numerics.error_model.whitener import Whitener
from ..._numerics.groups.problem import Problem
from ..._numerics.groups.problems.generalised_squares import GLSProblem, SystemProblem
from ..._numerics.groups.problems.group_slopes import OwnSlopesProblem
from ..._numerics.groups.problems.row_losses import Rows
from ..._numerics.groups.problems.squares import LinearProblem, linear_problem
from ..._numerics.groups.problems.squares_by_group import SlopesProblem
from .entities import GroupableEntities
from .known_demeaning import KnownDemeaning
from .search import Search


def least_squares_problem(
    known: KnownDemeaning,
    members: GroupableEntities,
    choices: Search,
    values: Floats | None = None,
    own: Floats | None = None,
) -> Problem:
    """Set up the search on the panel, or on stand-in ``values`` for x and y.

    ``own`` holds x and y with their effects still in, if each group has its own slopes.
    """
    sizes = choices.n_groups, choices.min_group_size
    values = known.panel.values if values is None else values
    tolerances = known.rank_tolerances[: len(values) - 1]
    if known.errors is None:
        common = known.problem(members, *sizes, values)
        if own is None:
            return common
        if OwnSlopesProblem.suits(common):
            return OwnSlopesProblem(common)
        return SlopesProblem(known.rows(members, own), common, tolerances)

    whitener = _members_whitener(known, members)
    rows = known.rows(members, values)
    if is_balanced(whitener.series) and all(_by_period(rows, c) for c in rows.absorbed):
        # One matrix whitens every path, so whitened cells are cells: least squares.
        common = _on_rows(_whitened(rows, whitener), tolerances, sizes, False)
        if own is None:
            return common
        if OwnSlopesProblem.suits(common):
            return OwnSlopesProblem(common)
        own_rows = _whitened(known.rows(members, own), whitener)
        return SlopesProblem(own_rows, common, tolerances)

    # Least squares on the innovations finds the starts; the descent is exact.
    rough = _on_rows(
        _innovations(rows, whitener), tolerances, sizes, known.entity_effects
    )
    if own is not None:
        return GLSProblem(known.rows(members, own), rough, whitener, tolerances, True)
    if SystemProblem.suits(rows, rough.n_periods, choices.n_groups):
        return SystemProblem(rows, rough, whitener, tolerances)
    return GLSProblem(rows, rough, whitener, tolerances)


def _members_whitener(known: KnownDemeaning, members: GroupableEntities) -> Whitener:
    """Return the whitener of the rows that take part in the search."""
    whitener = known.whitener()
    if members.rows is None:
        return whitener
    return Whitener(whitener.model, whitener.series.take(members.rows, members.bounds))


def _by_period(rows: Rows, codes: Ints) -> bool:
    """Tell whether an effect is a fixed class of entities, crossed with the periods."""
    table = codes.reshape(len(rows.bounds) - 1, -1)
    _, first, classes = np.unique(table[:, 0], return_index=True, return_inverse=True)
    fixed = (table == table[first][classes]).all()
    return bool(fixed and len(np.unique(table[first])) == table[first].size)


def _whitened(rows: Rows, whitener: Whitener) -> Rows:
    """Return the rows with white errors, whose weights are still to be applied."""
    values = whitener.apply(rows.values)
    if rows.weights is not None:
        values /= np.sqrt(rows.weights)
    return rows._replace(values=values)


def _innovations(rows: Rows, whitener: Whitener) -> Rows:
    """Return the filter's innovations, free of the known effects.

    A first row, or one after a gap, holds other cells' effects, so it weighs less.
    """
    series = whitener.series
    plain = Whitener(whitener.model._replace(trend=0.0), series._replace(levels=False))
    values = _whitened(rows, plain).values
    precision = plain.precisions()
    weights = np.maximum(precision / precision.max(), 1e-3)
    weights *= 1.0 if rows.weights is None else rows.weights
    entity = plain.by_row(np.arange(len(rows.bounds) - 1, dtype=np.int32))
    codes = [rows.period, *rows.absorbed]
    if series.levels:
        codes = [entity, *codes]
    Absorber(codes, [int(c.max()) + 1 for c in codes], weights).remove(values)
    return rows._replace(values=values, weights=weights)


def _on_rows(
    rows: Rows, tolerances: Floats, sizes: tuple[int, int], entity_effects: bool
) -> LinearProblem:
    """Set up least squares; ``sizes`` are the groups' number and their least size."""
    n_groups, min_size = sizes
    return linear_problem(
        rows.values, tolerances, rows.weights, rows.bounds, rows.period, rows.absorbed,
        n_groups=n_groups, entity_effects=entity_effects,
        min_size=min_size if n_groups > 1 else 1,
    )  # fmt: skip
