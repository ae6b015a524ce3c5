"""The search for least trimmed squares (Rousseeuw and Van Driessen, 2006)."""

import numpy as np
from scipy.special import ndtri

from .arrays import Floats, Ints

_SAMPLE = 1500  # rows on which the starts are tried
_KEPT = 20  # starts that go on to all rows
_MOST_STEPS = 500
_USUAL, _OUTLYING = 2.5, 4.0  # residuals, in standard deviations


def _smallest(x: Floats, y: Floats, coef: Floats, count: int) -> tuple[Ints, float]:
    """Return the rows of the ``count`` smallest squared residuals, and their sum."""
    squares = (y - coef @ x) ** 2
    rows = np.argpartition(squares, count - 1)[:count]
    return rows, float(squares[rows].sum())


def _solve(x: Floats, y: Floats) -> Floats:
    return np.linalg.lstsq(x @ x.T, x @ y, rcond=1e-13)[0]


def concentrate(
    x: Floats, y: Floats, coef: Floats, count: int, n_steps: int
) -> tuple[float, Floats]:
    """Fit again to the ``count`` smallest residuals; their squares never rise."""
    rows, loss = _smallest(x, y, coef, count)
    for _ in range(n_steps):
        new = _solve(x[:, rows], y[rows])
        rows, reached = _smallest(x, y, new, count)
        if not reached < loss * (1 - 1e-13):
            break
        coef, loss = new, reached
    return loss, coef


def _best(found: list[tuple[float, Floats]], count: int) -> list[Floats]:
    """Return the slopes with the ``count`` least losses, one for each distinct loss."""
    return list(dict(sorted(found, key=lambda pair: pair[0])).values())[:count]


def least_trimmed(
    x: Floats, y: Floats, count: int, n_init: int, random: np.random.RandomState
) -> tuple[float, Floats]:
    """Start from fits through a few rows, on a sample; finish the best on all rows."""
    size, n = x.shape
    starts = [_solve(x, y)]
    if np.abs(y - starts[0] @ x).max() <= 1e-10 * np.abs(y).max():
        # All rows lie on the line, so rounding alone would choose among subsets.
        return concentrate(x, y, starts[0], count, 0)
    rows = random.permutation(n)[: max(_SAMPLE, 20 * size)]
    x_sample = x[:, rows]
    y_sample = y[rows]
    n_kept = max(round(count * len(rows) / n), size)
    for _ in range(n_init):
        some = random.choice(len(rows), size, replace=False)
        starts.append(
            np.linalg.lstsq(x_sample[:, some].T, y_sample[some], rcond=None)[0]
        )
    found = [concentrate(x_sample, y_sample, coef, n_kept, 3) for coef in starts]
    found = [
        concentrate(x_sample, y_sample, coef, n_kept, 3)
        for coef in _best(found, 3 * _KEPT)
    ]
    found = [concentrate(x, y, coef, count, 10) for coef in _best(found, _KEPT)]
    finalists = _best(found, _KEPT if n < 50_000 else 3)
    found = [concentrate(x, y, coef, count, _MOST_STEPS) for coef in finalists]
    return min(found, key=lambda pair: pair[0])


def flatness(x: Floats, y: Floats, residuals: Floats, count: int) -> float:
    """Return the loss's curvature over that of least squares on the rows kept.

    Rows enter and leave as the slopes move, so it is 1 - q g(q) / share, where q is the
    largest residual kept and g the density of |e| (Visek, 2006). The search leaves a
    hollow in its own residuals at q, so g comes from those of a refit to all but the
    outliers. It is measured against a half-normal's, which takes out most of the bias
    of a wide window.
    """
    n = len(y)
    largest = np.partition(np.abs(residuals), count - 1)[count - 1]
    if count == n or not largest > 0:
        return 1.0
    spread = largest / ndtri((1 + count / n) / 2)
    usual = np.abs(residuals) <= max(_USUAL * spread, largest)
    sizes = np.sort(np.abs(y - _solve(x[:, usual], y[usual]) @ x))
    n_bulk = np.count_nonzero(sizes < _OUTLYING * spread)
    reach = int(min(0.5 * n**0.8, 0.8 * (n_bulk - count), 0.8 * count))
    ranks = count + np.array([-reach, 0, reach])
    if reach < 1 or not 0 < sizes[ranks[0] - 1] < sizes[ranks[2] - 1]:
        return 1.0
    low, z, high = ndtri((1 + ranks / (n_bulk + 1)) / 2)
    slope = np.log(sizes[ranks[2] - 1] / sizes[ranks[0] - 1]) / np.log(high / low)
    turnover = z * np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) / slope * n_bulk / count
    # Noise can put the density too high; half a normal's curvature is the least taken.
    normal = 1 - turnover * slope
    return float(max(1 - turnover, normal / 2))
