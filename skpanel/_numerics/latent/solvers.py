"""Ascent and linear solves that take a preconditioner, which scipy's L-BFGS does not.

Both stop on a quantity in the preconditioner's metric, so no unit affects them.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .summed import Point

Operator = Callable[[Floats], Floats]
_MEMORY, _MOST_HALVINGS = 20, 25


class Ascent(NamedTuple):
    """Where an ascent ended."""

    point: Point
    n_iter: int
    converged: bool


def ascend(
    evaluate: Callable[[Floats], Point],
    point: Point,
    precondition: Operator,
    max_iter: int,
    tol: float,
) -> Ascent:
    """Run L-BFGS (Nocedal, 1980) until a step promises a gain of at most ``tol``."""
    pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
    for n_iter in range(max_iter + 1):
        direction = _two_loops(point.gradient, pairs, precondition)
        slope = float(direction @ point.gradient)
        if slope <= 2 * max(tol, 1e-15 * abs(point.value)):
            return Ascent(point, n_iter, True)
        if n_iter == max_iter:
            break
        new = _line_search(evaluate, point, direction, slope)
        if new is None:
            # What is left to gain is within the rounding of the value, or else a fault.
            return Ascent(point, n_iter, slope < 1e-11 * abs(point.value))
        step = new.vector - point.vector
        change = point.gradient - new.gradient
        if step @ change > 1e-10 * abs(step @ point.gradient):
            pairs.append((step, change, float(step @ change)))
        else:  # the likelihood is convex here, so the old curvature misleads
            pairs.clear()
        point = new
    return Ascent(point, max_iter, False)


def _two_loops(
    gradient: Floats, pairs: deque[tuple[Floats, Floats, float]], precondition: Operator
) -> Floats:
    shares = []
    for step, change, product in reversed(pairs):
        shares.append(step @ gradient / product)
        gradient = gradient - shares[-1] * change
    direction = precondition(gradient)
    if pairs:
        _, change, product = pairs[-1]
        direction *= product / (change @ precondition(change))
    for (step, change, product), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - change @ direction / product) * step
    return direction


def _line_search(
    evaluate: Callable[[Floats], Point], point: Point, direction: Floats, slope: float
) -> Point | None:
    """Shorten the step until it gains (Armijo's rule)."""
    length = 1.0
    for _ in range(_MOST_HALVINGS):
        new = evaluate(point.vector + length * direction)
        if new.value >= point.value + 1e-4 * length * slope:
            return new
        length *= 0.3
    return None


def conjugate_gradients(
    multiply: Operator, right: Floats, precondition: Operator, max_iter: int, tol: float
) -> Floats | None:
    """Solve H v = right; None if H is not positive definite, or the steps run out."""
    solution = np.zeros(len(right))
    residual = right
    direction = precondition(residual)
    size = residual @ direction
    for _ in range(max_iter):
        if size <= tol**2 * (solution @ right):
            return solution
        product = multiply(direction)
        if not direction @ product > 0:
            return None
        length = size / (direction @ product)
        solution = solution + length * direction
        residual = residual - length * product
        step = precondition(residual)
        direction = step + (residual @ step) / size * direction
        size = residual @ step
    return None
