"""Which rows a likelihood sends to an infinite index, in the sample and outside it.

A level whose outcome never varies goes there by itself. Other rows go along a
direction d in the slopes and effects: z'd is 0 in the rows that stay, and has the
sign of the outcome in those that leave. A new row's limit is the sign of its z'd.
Where several directions serve and disagree on a row, it has no limit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ..absorb.absorber import Absorber
from ..arrays import Bools, Floats, Ints, level_sums, ratio
from ..least_squares import invert_triangle, qr_triangle
from .families import Family

# Stands for a whole index that is infinite, and is never added to one. Its probability
# is exactly 0 or 1, and scorers that refuse infinity accept it.
FAR = 750.0


class Directions(NamedTuple):
    """Separating directions, scaled so that z'd up to 1 is rounding.

    The first moves every separated row. The others are extreme ones that also serve.
    In the tables by level, position -1 is a new level.
    """

    centre: Floats  # of the regressors, whose level would swamp a small margin
    coef: Floats  # directions by regressors
    effects: list[Floats]  # for each effect, directions by levels + 1
    slack: list[Floats]  # how far down and up a level's entry in the first may move


class Limits(NamedTuple):
    """All that decides a row's limit. Fitted estimators pickle it."""

    ranks: list[Floats]  # see `constant_levels`
    directions: Directions | None
    bounded: bool  # whether the outcome has a ceiling, and so an upper limit


class Sample(NamedTuple):
    """The rows that were given."""

    x: Floats
    codes: Sequence[Ints]
    sizes: Sequence[int]


class Escape(NamedTuple):
    """One round of separation."""

    rows: Ints  # those still in the fit
    usable: Bools  # the regressors that had full rank on them
    step: Floats  # of their index
    separated: Bools


def constant_levels(
    family: Family, y: Floats, codes: Sequence[Ints], sizes: Sequence[int]
) -> tuple[Bools, list[Floats]]:
    """Find, repeatedly, the levels whose outcomes are all 0 or all at the ceiling.

    Returns the rows that are left, and each effect's ranks by level, then a 0 for a
    new level. A rank is -1/r or 1/r for a limit found in round r, as an earlier limit
    outruns a later one. It is NaN for a level that lost all its rows to others.
    """
    used = np.ones(len(y), dtype=bool)
    ranks = [np.zeros(size + 1) for size in sizes]
    above = y > 0
    below = y < family.ceiling
    n_rounds = 0
    while True:
        n_rounds = n_rounds + 1
        left = used.copy()
        for levels, rank, size in zip(codes, ranks, sizes, strict=True):
            some_above, some_below = (
                level_sums(levels, 1.0 * (side & used), size) > 0
                for side in (above, below)
            )
            stuck = some_above != some_below
            rank[:-1][stuck] = np.where(some_above[stuck], 1, -1) / n_rounds
            rank[:-1][~some_above & ~some_below & (rank[:-1] == 0)] = np.nan
            left &= ~stuck[levels]
        if left.sum() == used.sum():
            return used, ranks
        used = left


class _Separated(NamedTuple):
    """The rows that left the fit, the limits that they went to, and those that stay."""

    sample: Sample
    stayed: Ints
    left: Ints
    signs: Floats  # of the limits

    def moves(self, direction: Floats) -> Floats:
        """Return how far a direction takes each separated row towards its limit."""
        return self.signs * _index(self.sample, direction, self.left)

    def rounding(self, direction: Floats, least_margin: float) -> float:
        """Return the size of z'd that cannot be told from zero."""
        noise = np.abs(_index(self.sample, direction, self.stayed)).max()
        moves = self.moves(direction)
        return float(
            max(1e-6 * least_margin, 1e-14 * moves.max(), 100 * noise, -2 * moves.min())
        )


def separating_directions(
    sample: Sample, escapes: Sequence[Escape], usable: Bools, complete: bool
) -> Directions:
    """Join the rounds' steps into one direction, and find how far it may turn.

    ``usable`` marks the regressors of the final fit. ``complete`` tells that it is
    wholly separated too; then its own slopes draw the border, and no turn is tried.
    """
    stayed = escapes[-1].rows[~escapes[-1].separated]
    left = np.concatenate([e.rows[e.separated] for e in escapes])
    signs = np.concatenate([np.sign(e.step[e.separated]) for e in escapes])
    centre = np.median(sample.x[:, stayed], axis=1)[:, None]
    sample = sample._replace(x=sample.x - centre)
    rows = _Separated(sample, stayed, left, signs)

    # Each regressor that lost its rank gives a direction that moves no row that stays.
    lost = np.flatnonzero(escapes[0].usable & ~usable)
    free = -_regress(sample, stayed, usable, sample.x[np.ix_(lost, stayed)])
    free[np.arange(len(lost)), lost] = 1.0
    main = _main_direction(rows, escapes, usable, free)
    margins = rows.moves(main)
    least = np.abs(margins).min()
    unit = rows.rounding(main, least)
    if margins.min() > 0:
        # A row that is separated only to within rounding must not get the wrong limit.
        unit = min(unit, least / 2)
    margins = margins.clip(0)
    found = [main / unit]
    if len(lost) > 1 and not complete:
        for turn in (*free, *-free):
            edge = _furthest_turn(rows, main, margins, turn)
            found.append(edge / rows.rounding(edge, least))

    coef, *tables = _split(sample, np.array(found))
    by_levels_alone = not len(lost) and not complete
    effects, slack = _level_tables(rows, tables, margins / unit, by_levels_alone)
    return Directions(centre, coef, effects, slack)


def _main_direction(
    rows: _Separated, escapes: Sequence[Escape], usable: Bools, free: Floats
) -> Floats:
    """Return one direction that takes the rows of every round towards their limits."""
    sample = rows.sample
    steps = [_exact_step(sample, escape, rows.stayed, usable) for escape in escapes]
    main = np.zeros(len(sample.x) + sum(sample.sizes))
    for step, escape in zip(steps[::-1], escapes[::-1], strict=True):
        # A later round may move this one's rows the wrong way; outweigh it.
        gone = escape.rows[escape.separated]
        behind = -_index(sample, main, gone) / _index(sample, step, gone)
        main += max(1.0, 2 * behind.max()) * step
    if rows.moves(main).min() <= 0:  # the outweighing magnified a step's rounding
        basis = np.vstack([*steps, free])
        combination = _widest(np.array([rows.moves(d) for d in basis]))
        if combination is not None:
            return combination @ basis
    return main


def _furthest_turn(
    rows: _Separated, main: Floats, margins: Floats, turn: Floats
) -> Floats:
    """Add ``turn`` to the main direction until some separated row's margin is gone."""
    moves = rows.moves(turn)
    top = np.abs(moves).max()
    back = moves < -1e-7 * top
    if back.any():
        return main + turn * (margins[back] / -moves[back]).min()
    return turn * (margins.max() / top)


def _level_tables(
    rows: _Separated, tables: Sequence[Floats], margins: Floats, by_levels_alone: bool
) -> tuple[list[Floats], list[Floats]]:
    """Return the ``effects`` and ``slack`` of `Directions`, with a new level last."""
    sample, stayed, left, signs = rows
    effects, slack = [], []
    for table, codes, size in zip(tables, sample.codes, sample.sizes, strict=True):
        weight_sums = level_sums(codes[stayed], None, size)
        average = table @ weight_sums / weight_sums.sum()
        # A level with no row left is held only by the margins of its rows.
        room = np.full((2, size + 1), np.inf)
        np.minimum.at(room, ((signs < 0).astype(int), codes[left]), margins)
        room[np.isinf(room) | np.append(weight_sums > 0, True)] = 0.0
        # A new level could be like any that stayed.
        gaps = table[0, weight_sums > 0] - average[0]
        if np.ptp(gaps) > 1:
            room[:, -1] = 2 - gaps.min(), 2 + gaps.max()
        if by_levels_alone:
            average[:] = np.nan  # the old levels alone separate, so no new one does
        effects.append(np.column_stack([table, average]))
        slack.append(room)
    return effects, slack


def _exact_step(sample: Sample, escape: Escape, stayed: Ints, usable: Bools) -> Floats:
    """Return a round's direction, less the little that it moved the rows that stay."""
    rows, regressors, step, separated = escape
    rough = _regress(sample, rows, regressors, step[None] / np.abs(step).max())[0]
    error = _regress(sample, stayed, usable, _index(sample, rough, stayed)[None])[0]
    gone = rows[separated]
    shares = _index(sample, error, gone) / _index(sample, rough, gone)
    return rough - error if shares.max() < 0.5 else rough


def _widest(moves: Floats) -> Floats | None:
    """Return the mix of directions whose least move of a row is largest, if above 0."""
    scale = ratio(np.ones(1), np.abs(moves).max(axis=1))
    moves = moves * scale[:, None]
    moves = ratio(moves, np.abs(moves).max(axis=0))
    best = linprog(
        np.append(0 * scale, -1.0),
        np.column_stack([-moves.T, np.ones(moves.shape[1])]),
        np.zeros(moves.shape[1]),
        bounds=(-1, 1),
    )
    return best.x[:-1] * scale if best.success and best.x[-1] > 0 else None


def _split(sample: Sample, directions: Floats) -> list[Floats]:
    """Return the slopes, then each effect."""
    return np.split(directions, np.cumsum([len(sample.x), *sample.sizes[:-1]]), -1)


def _index(sample: Sample, direction: Floats, rows: Ints) -> Floats:
    """Return z'd in some rows."""
    coef, *effects = _split(sample, direction)
    pairs = zip(effects, sample.codes, strict=True)
    return (coef @ sample.x)[rows] + sum(table[c[rows]] for table, c in pairs)


def _regress(sample: Sample, rows: Ints, usable: Bools, targets: Floats) -> Floats:
    """Return for each target the slopes and effects that fit it on some rows."""
    values = np.vstack([sample.x[np.ix_(usable, rows)], targets])
    count = usable.sum()
    absorber = Absorber([c[rows] for c in sample.codes], sample.sizes, None)
    effects = absorber.remove(values)
    for table, weight_sums in zip(effects, absorber.level_weights, strict=True):
        # A level with no row gets the average, which follows the level of x.
        table[:, weight_sums == 0] = (table @ weight_sums / weight_sums.sum())[:, None]
    factor = qr_triangle(values.T)[:count]
    slopes = (invert_triangle(factor[:, :count]) @ factor[:, count:]).T
    coef = np.zeros((len(targets), len(usable)))
    coef[:, usable] = slopes
    return np.hstack([coef, *(t[count:] - slopes @ t[:count] for t in effects)])


def limit_signs(limits: Limits, x: Floats, positions: Sequence[Ints]) -> Floats:
    """Return -1 or 1 for a row at a limit, 0 for an ordinary one, or else NaN.

    ``positions`` hold each row's level of each effect.
    """
    signs = np.zeros(x.shape[1])
    if limits.directions is not None:
        signs = _signs_along(limits.directions, x, positions)
    up, down = np.zeros((2, x.shape[1]))
    for ranks, levels in zip(limits.ranks, positions, strict=True):
        rank = ranks[levels]
        signs[np.isnan(rank)] = np.nan
        up, down = np.fmax(up, rank), np.fmax(down, -rank)
    signs = np.where(up != down, np.sign(up - down), np.where(up > 0, np.nan, signs))
    return signs if limits.bounded else np.where(signs > 0, np.nan, signs)


def _signs_along(
    directions: Directions, x: Floats, positions: Sequence[Ints]
) -> Floats:
    """Return the sign of z'd; NaN where the directions that serve disagree on it."""
    x = x - directions.centre

    def along(k: int) -> Floats:
        pairs = zip(directions.effects, positions, strict=True)
        return directions.coef[k] @ x + sum(table[k, at] for table, at in pairs)

    low = high = main = along(0)
    for (down, up), at in zip(directions.slack, positions, strict=True):
        low, high = np.minimum(low, main - down[at]), np.maximum(high, main + up[at])
    for other in map(along, range(1, len(directions.coef))):
        low, high = np.minimum(low, other), np.maximum(high, other)
    return np.where((low < -1) & (high > 1), np.nan, 1.0 * (main > 1) - (main < -1))


def at_limits(index: Floats, signs: Floats) -> Floats:
    """Return the index with the rows at a limit put there; NaN stays."""
    return np.where((np.abs(signs) == 1) & ~np.isnan(index), FAR * signs, index)
