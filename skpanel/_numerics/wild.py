"""The wild cluster bootstrap of one t statistic, from sums by cluster.

With weights v, the bootstrap slope departs from the truth by s'v, and the
clusters' scores are (diag(s) - L R) v. Imposing a null that is d away from the
estimate changes s and R linearly in d. So five numbers a draw give t at any d:
the two coefficients of its numerator, and the three of its variance, a quadratic in d.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .arrays import Floats, blocks

Draw = Callable[[np.random.Generator, tuple[int, int]], Floats]
_ROOT_5 = 5**0.5


def _points(values: list[float], probabilities: list[float] | None = None) -> Draw:
    return lambda random, shape: random.choice(values, shape, p=probabilities)


def _normals(random: np.random.Generator, shape: tuple[int, int]) -> Floats:
    first, second = random.standard_normal((2, *shape))
    return first / 2**0.5 + (second**2 - 1) / 2


WEIGHTS: dict[str, Draw] = {
    "rademacher": _points([1.0, -1.0]),
    "mammen": _points(
        [(1 - _ROOT_5) / 2, (1 + _ROOT_5) / 2],
        [(_ROOT_5 + 1) / (2 * _ROOT_5), (_ROOT_5 - 1) / (2 * _ROOT_5)],
    ),
    "webb": _points([sign * v**0.5 for sign in (1, -1) for v in (0.5, 1.0, 1.5)]),
    "mammen-normal": _normals,
}


def sign_patterns(count: int, start: int = 0, stop: int | None = None) -> Floats:
    """Return all rows of ``count`` signs, or a range of them. Row 0 is all plus."""
    numbers = np.arange(start, 2**count if stop is None else stop)
    return 1.0 - 2 * (numbers[:, None] >> np.arange(count) & 1)


def five_numbers(s: Floats, weights: Floats, lost: Iterable[Floats]) -> Floats:
    """Return the five numbers of each draw; ``lost`` is L R v for both parts of R."""
    fixed, moving = (weights * own - part for own, part in zip(s, lost, strict=True))
    pairs = (fixed, fixed), (fixed, moving), (moving, moving)
    squares = [np.einsum("bg,bg->b", *pair) for pair in pairs]
    return np.array([*(s @ weights.T), *squares])


class Sums(NamedTuple):
    """One slope's s, L and R. The first axis of s and R: the residuals, then d."""

    s: Floats  # 2 by clusters
    left: Floats | None  # clusters by rank; None for the identity
    right: Floats  # 2 by rank by clusters

    def moments(self, weights: Floats) -> Floats:
        """Return the five numbers for each row of weights."""
        lost = (weights @ right.T for right in self.right)
        if self.left is not None:
            lost = (part @ self.left.T for part in lost)
        return five_numbers(self.s, weights, lost)


def t_draws(moments: Floats, distance: float) -> Floats:
    """Return the t statistics, without a small-sample factor."""
    top, shift, fixed, both, moving = moments
    variance = fixed + distance * (2 * both + distance * moving)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (top + distance * shift) / np.sqrt(np.maximum(variance, 0.0))


def p_value(moments: Floats, distance: float, error: float, imposed: bool) -> float:
    """Return the share of draws beyond the sample's t. Ties are not beyond it.

    ``error`` is the sample's standard error.
    """
    limit = abs(distance) / error * (1 + 1e-9)
    count = moments.shape[1]
    null = distance if imposed else 0.0
    beyond = sum(
        np.count_nonzero(np.abs(t_draws(moments[:, some], null)) > limit)
        for some in blocks(count)
    )
    return float(beyond / count)


def reach(moments: Floats, step: float, alpha: float, imposed: bool) -> float:
    """Return the distance at which p falls to alpha.

    ``step`` is the standard error, with the sign of the direction to search in.
    """

    def accepted(multiple: float) -> bool:
        return p_value(moments, multiple * step, abs(step), imposed) > alpha

    low, high = 0.0, 1.0
    while accepted(high):
        low, high = high, 1.5 * high
        if high > 1e6:
            return step * np.inf
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if accepted(middle) else (low, middle)
    return low * step
