"""Effects with a slope for each level, as in ``firm[trend]``."""

from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._numerics.absorb.absorber import Absorber
from .._numerics.absorb.varying_slopes import Block, SlopeAbsorber, orthonormal_by_level
from .._numerics.arrays import Floats
from .._panel import Factor
from .._panel.messages import warn

# The levels that each have a slope, and the variable that it is on.
Sloped = tuple[Factor, Floats]


def _same(first: Factor, second: Factor) -> bool:
    return first is second or np.array_equal(first.codes, second.codes)


def _blocks(
    factors: Sequence[Factor], slopes: Sequence[Sloped]
) -> tuple[list[Block], list[tuple[int, int]]]:
    """Gather the variables by factor; also return where each effect and slope is."""
    if not factors:
        raise ValueError(
            "The formula absorbs slopes but no levels. Write firm[trend] for both, or "
            "add another effect."
        )
    owners: list[Factor] = []
    variables: list[list[Floats]] = []
    places = []
    for factor, x in [*((f, np.ones(len(f.codes))) for f in factors), *slopes]:
        k = next((k for k, f in enumerate(owners) if _same(f, factor)), len(owners))
        if k == len(owners):
            owners.append(factor)
            variables.append([])
        places.append((k, len(variables[k])))
        variables[k].append(x)
    pairs = zip(owners, variables, strict=True)
    return [Block(f.codes, f.n_levels, own) for f, own in pairs], places


def slope_absorber(
    factors: Sequence[Factor], slopes: Sequence[Sloped], weights: Floats | None
) -> SlopeAbsorber:
    """Return what removes the levels of some factors, and some slopes."""
    return SlopeAbsorber(_blocks(factors, slopes)[0], weights)


def remove_with_slopes(
    values: Floats,
    factors: Sequence[Factor],
    slopes: Sequence[Sloped],
    weights: Floats | None,
) -> list[Floats]:
    """Overwrite ``values``; return variables by levels for each effect and slope."""
    blocks, places = _blocks(factors, slopes)
    absorber = SlopeAbsorber(blocks, weights)
    found = absorber.remove(values)
    if not absorber.converged:
        warn(
            "The effects and their slopes did not converge, so the estimates may be "
            "inexact. Drop an effect whose levels are barely connected to the others.",
            ConvergenceWarning,
        )
    return [found[k][j] for k, j in places]


def count_slopes(factors: Sequence[Factor], slopes: Sequence[Sloped]) -> list[int]:
    """Count the levels in which each variable adds something.

    One is lost if the other effects already span the variable, as years span a trend.
    """
    blocks, places = _blocks(factors, slopes)
    counts = []
    ones = np.ones(len(factors[0].codes))
    maps = {
        k: orthonormal_by_level(blocks[k], ones)[1] for k, _ in places[len(factors) :]
    }
    absorber = Absorber([f.codes for f in factors], [f.n_levels for f in factors], None)
    for n, ((_, x), (k, j)) in enumerate(
        zip(slopes, places[len(factors) :], strict=True)
    ):
        left = x[None].copy()
        count = np.count_nonzero(maps[k][j, j])
        absorber.remove(left)
        spanned = np.abs(left).max() <= 1e-7 * np.ptp(x)
        spanned |= any(np.array_equal(x, other) for _, other in slopes[:n])
        counts.append(max(int(count - spanned), 0))
    return counts
