"""Effects in columns that each have their own missing values and unseen levels."""

from collections.abc import Sequence

import numpy as np

from .._numerics.absorb.absorber import Absorber
from .._numerics.arrays import Floats, Ints
from .._panel import Factor
from .effects import Effect


def remove_by_column(
    values: Floats, factors: Sequence[Factor], weights: Floats | None
) -> list[Effect]:
    """Overwrite each variable with its residuals on the rows where it is observed.

    A level in which a variable is never observed gets the effect NaN.
    """
    tables = [np.full((len(values), f.n_levels + 1), np.nan) for f in factors]
    patterns: dict[bytes, list[int]] = {}
    for k, variable in enumerate(values):
        patterns.setdefault(np.packbits(np.isnan(variable)).tobytes(), []).append(k)
    for variables in map(np.array, patterns.values()):
        observed = ~np.isnan(values[variables[0]])
        if not observed.any():
            continue
        whole = len(patterns) == 1 and observed.all()
        rows = slice(None) if whole else np.flatnonzero(observed)
        part = values if whole else values[np.ix_(variables, observed)]
        absorber = Absorber(
            [f.codes[rows] for f in factors],
            [f.n_levels for f in factors],
            None if weights is None else weights[rows],
        )
        found = zip(
            tables,
            factors,
            absorber.remove(part),
            absorber.level_weights,
            strict=True,
        )
        for table, factor, effects, weight_sums in found:
            table[variables] = Effect.of(factor, effects, weight_sums).values
            table[np.ix_(variables, np.flatnonzero(weight_sums == 0))] = np.nan
        if not whole:
            values[np.ix_(variables, observed)] = part
    return [Effect(f.levels, table) for f, table in zip(factors, tables, strict=True)]


def total_by_column(
    values: Floats, pairs: Sequence[tuple[Effect, Factor]], unseen: str
) -> Floats:
    """Return the sum of the effects in each row of the leading variables.

    With ``unseen="own"``, the effects of new levels are fitted to ``values``.
    """
    tables = []
    codes = [factor.codes for _, factor in pairs]
    for effect, factor in pairs:
        positions = effect.find(factor, unseen)
        table = effect.values[: len(values), positions]
        table[:, positions < 0] = np.nan
        if unseen == "mean":
            table = np.where(np.isnan(table), effect.values[: len(values), -1:], table)
        tables.append(table)
    total = np.zeros(values.shape)
    for k, variable in enumerate(values):
        own = [table[k] for table in tables]
        if unseen == "own" and any(np.isnan(effects).any() for effects in own):
            _fit_new_levels(variable, own, codes)
        for effects, levels in zip(own, codes, strict=True):
            total[k] += effects.take(levels)
    return total


def _fit_new_levels(
    variable: Floats, effects: Sequence[Floats], codes: Sequence[Ints]
) -> None:
    """Replace NaN effects by least squares, with the others held as they are."""
    known = np.array([e[c] for e, c in zip(effects, codes, strict=True)])
    rows = np.isnan(known).any(axis=0) & ~np.isnan(variable)
    left = variable[rows] - np.nansum(known[:, rows], axis=0)
    free = [
        np.where(np.isnan(part[rows]), c[rows], len(e))
        for part, c, e in zip(known, codes, effects, strict=True)
    ]
    absorber = Absorber(free, [len(e) + 1 for e in effects], None, pinned=True)
    found = zip(
        effects,
        absorber.remove(left[None]),
        absorber.level_weights,
        strict=True,
    )
    for table, fitted, weight_sums in found:
        np.copyto(table, fitted[0, :-1], where=weight_sums[:-1] > 0)
