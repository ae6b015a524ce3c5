"""The search for least trimmed squares (Rousseeuw and Van Driessen, 2006)."""

import numpy as np

from .arrays import Floats, Ints

_SAMPLE, _KEPT, _MOST_STEPS = 1500, 20, 500


def _smallest(x: Floats, y: Floats, coef: Floats, count: int) -> tuple[Ints, float]:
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


def least_trimmed(
    x: Floats, y: Floats, count: int, n_init: int, random: np.random.RandomState
) -> tuple[float, Floats]:
    """Start from fits through a few rows, on a sample; finish the best on all rows."""
    (size, n), starts = x.shape, [_solve(x, y)]
    rows = random.permutation(n)[: max(_SAMPLE, 20 * size)]
    few, own, share = x[:, rows], y[rows], max(round(count * len(rows) / n), size)
    for _ in range(n_init):
        some = random.choice(len(rows), size, replace=False)
        starts.append(np.linalg.lstsq(few[:, some].T, own[some], rcond=None)[0])
    found = [concentrate(few, own, coef, share, 3) for coef in starts]
    for kept, n_steps in (
        (3 * _KEPT, 3),
        (_KEPT, 10),
        (_KEPT if n < 50_000 else 3, _MOST_STEPS),
    ):
        best = list(dict(sorted(found, key=lambda pair: pair[0])).values())[:kept]
        data = (few, own) if kept > _KEPT else (x, y)
        found = [
            concentrate(*data, coef, share if kept > _KEPT else count, n_steps)
            for coef in best
        ]
    return min(found, key=lambda pair: pair[0])
