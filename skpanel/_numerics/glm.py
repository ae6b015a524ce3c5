"""Maximum likelihood with absorbed effects, by Newton's method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .absorb import Absorber
from .arrays import Bools, Floats, Ints, level_sums
from .families import Family
from .least_squares import least_squares

LEAST_WEIGHT = 1e-30
# The index that stands for infinity, halved for each later round of `limits`.
_FAR = 640.0


class Design(NamedTuple):
    """The regressors, which have full rank, the effects and the rest of a model."""

    x: Floats
    y: Floats
    weights: Floats | None
    codes: Sequence[Ints]
    sizes: Sequence[int]
    offset: Floats | float = 0.0


class Estimate(NamedTuple):
    """Where the iterations stopped."""

    coef: Floats
    position: Floats  # the linear index of each row, with the offset
    loss: float
    n_iter: int
    converged: bool
    separated: Bools | None = None  # rows whose index is on its way to infinity


def maximise(
    family: Family,
    design: Design,
    max_iter: int,
    tol: float,
    start: tuple[Floats, Floats] | None = None,
    floors: Floats | None = None,
) -> Estimate:
    """Iterate until no row's index moves by more than ``tol``.

    ``start`` holds some slopes, and an index that they and some effects give.
    """
    x, y, prior, codes, sizes, offset = design
    coef, index = start or (np.zeros(len(x)), family.start(y))
    values = np.vstack([x, y])
    floors = np.zeros(len(x)) if floors is None else floors

    def total(losses: Floats) -> float:
        return float(losses.sum() if prior is None else losses @ prior)

    loss, flat = np.inf if start is None else total(family.loss(y, index)), 0
    for n_iter in range(1, max_iter + 1):
        score, weights = family.newton(y, index)
        weights = np.maximum(weights, LEAST_WEIGHT)
        step = score / weights
        values[-1] = index - offset + step
        weights = weights if prior is None else weights * prior
        Absorber(codes, sizes, weights).remove(values)  # x stays demeaned, as it may
        fit = least_squares(values, weights, floors)
        step -= fit.residuals
        share = 1.0
        for _ in range(40):
            losses = family.loss(y, index + share * step)
            new = total(losses)
            if new <= loss + 1e-12 * abs(loss):
                break
            share /= 2
        index, coef = index + share * step, coef + share * (fit.coef - coef)
        if n_iter > 1 and np.abs(step).max() <= tol:
            return Estimate(coef, index, new, n_iter, True)
        # Under separation the loss stops falling while some rows keep moving.
        scale = len(y) if prior is None else prior.sum()
        flat, loss = (flat + 1) * (loss - new < 1e-9 * scale), new
        if flat >= 3:
            outward = np.where(y == 0, -step, step * (y == family.ceiling))
            separated = (outward > 1e-3) & (losses < 1e-3)
            if separated.any():
                return Estimate(coef, index, new, n_iter, False, separated)
            if flat >= 6:  # only rounding moves them
                return Estimate(coef, index, new, n_iter, True)
    return Estimate(coef, index, loss, max_iter, False)


def limits(
    family: Family, y: Floats, codes: Sequence[Ints], sizes: Sequence[int]
) -> tuple[Bools, list[Floats]]:
    """Find, repeatedly, the levels whose outcomes are all 0 or all at the ceiling.

    Returns the rows that are left, and each effect's limit, or 0, by level.
    """
    kept, far = np.ones(len(y), dtype=bool), _FAR
    found = [np.zeros(size) for size in sizes]
    above, below, count = (y > 0) * 1.0, (y < family.ceiling) * 1.0, -1
    while count != (count := int(kept.sum())):
        for levels, effects in zip(codes, found, strict=True):
            some_above, some_below = (
                level_sums(levels, side * kept, len(effects)) > 0
                for side in (above, below)
            )
            stuck = some_above != some_below
            if stuck.any():
                effects[stuck] = np.where(some_above[stuck], far, -far)
                kept &= ~stuck[levels]
                far = max(far / 2, 40.0)
    return kept, found
