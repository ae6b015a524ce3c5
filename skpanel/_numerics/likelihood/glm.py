"""Maximum likelihood with absorbed effects, by Newton's method."""

from collections.abc import Callable, Sequence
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
_ROUNDING = 1e-5  # a step under this size that no longer shrinks is rounding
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
    x, y, row_weights, codes, sizes, offset = design
    coef, index = start or (np.zeros(len(x)), family.start(y))
    values = np.vstack([x, y])
    rank_tolerances = np.zeros(len(x)) if rank_tolerances is None else rank_tolerances

    def total(index: Floats) -> float:
        losses = family.loss(y, index)
        return float(losses.sum() if row_weights is None else losses @ row_weights)

    loss = np.inf if start is None else total(index)
    previous = np.inf  # the size of the last step
    for n_iter in range(1, max_iter + 1):
        score, weights = family.newton(y, index)
        weights = np.maximum(weights, np.abs(score) / _LONGEST + LEAST_WEIGHT)
        step = score / weights
        values[-1] = index - offset + step
        weights = weights if row_weights is None else weights * row_weights
        Absorber(codes, sizes, weights).remove(values)  # x need not be restored first
        fit = least_squares(values, weights, rank_tolerances)
        step -= fit.residuals
        share, loss = _halve_step(total, index, step, loss)
        index = index + share * step
        coef = coef + share * (fit.coef - coef)
        size = np.abs(step).max()
        only_rounding = previous <= size < _ROUNDING
        if n_iter > 1 and (size <= tol or only_rounding):
            return GLMFit(coef, index, loss, n_iter, True)
        previous = size
        if n_iter >= _PATIENCE and size > 100 * _ROUNDING:
            separated = _separated_rows(family, y, step, size)
            if separated is not None:
                return GLMFit(coef, index, loss, n_iter, False, separated, step)
    return GLMFit(coef, index, loss, max_iter, False)


def _halve_step(
    total: Callable[[Floats], float], index: Floats, step: Floats, loss: float
) -> tuple[float, float]:
    """Return the share of a step that does not raise the loss, and the new loss."""
    share = 1.0
    for _ in range(40):
        new = total(index + share * step)
        if new <= loss + 1e-12 * abs(loss):
            break
        share /= 2
    return share, new


def _separated_rows(
    family: Family, y: Floats, step: Floats, size: float
) -> Bools | None:
    """Mark the rows that a step takes to their limits; None if it moves any other way.

    A step that only moves rows towards their limits can be repeated for ever.
    """
    outward = np.where(y == 0, -step, np.where(y == family.ceiling, step, -abs(step)))
    if outward.min() >= -_ROUNDING / 10 * size:
        return outward > 1e-3 * size
    return None
