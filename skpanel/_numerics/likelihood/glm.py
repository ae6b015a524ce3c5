"""Maximum likelihood with absorbed effects, by Newton's method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..absorb.absorber import Absorber
from ..arrays import Bools, Floats, Ints
from ..least_squares import least_squares
from .families import Family

LEAST_WEIGHT = 1e-30
# A row far in the wrong tail has a score but no curvature. Its working outcome is held
# to this size, or the step, which is a difference from it, would be all rounding.
_LONGEST = 1e6
_ROUNDING = 1e-5
_PATIENCE = 15  # steps before looking for separation


class GLMData(NamedTuple):
    """The regressors, which have full rank, the effects and the rest of a model."""

    x: Floats
    y: Floats
    weights: Floats | None
    codes: Sequence[Ints]
    sizes: Sequence[int]
    offset: Floats | float = 0.0


class GLMFit(NamedTuple):
    """Where the iterations stopped."""

    coef: Floats
    linear_index: Floats  # the linear index of each row, with the offset
    loss: float
    n_iter: int
    converged: bool
    separated: Bools | None = None  # rows whose index is on its way to infinity
    step: Floats | None = None  # of the index, which takes them there


def fit_glm(
    family: Family,
    design: GLMData,
    max_iter: int,
    tol: float,
    start: tuple[Floats, Floats] | None = None,
    rank_tolerances: Floats | None = None,
) -> GLMFit:
    """Iterate until no row's index moves by more than ``tol``.

    ``start`` holds some slopes, and an index that they and some effects give.
    """
    x, y, prior, codes, sizes, offset = design
    coef, index = start or (np.zeros(len(x)), family.start(y))
    values = np.vstack([x, y])
    rank_tolerances = np.zeros(len(x)) if rank_tolerances is None else rank_tolerances

    def total(index: Floats) -> float:
        losses = family.loss(y, index)
        return float(losses.sum() if prior is None else losses @ prior)

    loss, previous = np.inf if start is None else total(index), np.inf
    for n_iter in range(1, max_iter + 1):
        score, weights = family.newton(y, index)
        weights = np.maximum(weights, np.abs(score) / _LONGEST + LEAST_WEIGHT)
        step = score / weights
        values[-1] = index - offset + step
        weights = weights if prior is None else weights * prior
        Absorber(codes, sizes, weights).remove(values)  # x stays demeaned, as it may
        fit = least_squares(values, weights, rank_tolerances)
        step -= fit.residuals
        share = 1.0
        for _ in range(40):
            new = total(index + share * step)
            if new <= loss + 1e-12 * abs(loss):
                break
            share /= 2
        index, coef = index + share * step, coef + share * (fit.coef - coef)
        loss, size = new, np.abs(step).max()
        only_rounding = previous <= size < _ROUNDING
        if n_iter > 1 and (size <= tol or only_rounding):
            return GLMFit(coef, index, loss, n_iter, True)
        previous = size
        if n_iter >= _PATIENCE and size > 100 * _ROUNDING:
            # A step that only moves rows towards their limits can be repeated for ever.
            outward = np.where(
                y == 0, -step, np.where(y == family.ceiling, step, -abs(step))
            )
            if outward.min() >= -_ROUNDING / 10 * size:
                separated = outward > 1e-3 * size
                return GLMFit(coef, index, loss, n_iter, False, separated, step)
    return GLMFit(coef, index, loss, max_iter, False)
