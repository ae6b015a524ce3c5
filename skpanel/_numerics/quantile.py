"""The check loss, by the interior-point method of Portnoy and Koenker (1997)."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .arrays import Floats
from .variation import tame

_DIRECT = 5000  # rows that are solved without first setting most aside
_GAP = 1e-11


class Quantile(NamedTuple):
    """The minimum, on a design whose rows are already weighted."""

    coef: Floats
    n_iter: int
    converged: bool


def check_loss(residuals: Floats, tau: float) -> float:
    """Return the sum of e (tau - 1[e < 0])."""
    return float(residuals @ (tau - (residuals < 0)))


def _longest(*pairs: tuple[Floats, Floats]) -> float:
    """Return the step, at most 1, that keeps some values positive."""
    worst = max(float((-change / value).max()) for value, change in pairs)
    return min(1.0, 0.99995 / worst) if worst > 0 else 1.0


def _interior(x: Floats, y: Floats, tau: float, max_iter: int) -> Quantile:
    """Solve max y'a, with X a = (1 - tau) X 1 and 0 <= a <= 1, by Mehrotra's steps.

    The slopes are its multipliers, and w - z are the residuals. The slack s is 1 - a,
    and the duality gap is a'z + s'w.
    """
    n = len(y)
    a = np.full(len(y), 1 - tau)
    s = 1 - a
    coef = np.linalg.lstsq(x @ x.T, x @ y, rcond=None)[0]
    errors = y - coef @ x
    scale = np.abs(errors).mean()
    if not scale > 1e-14 * np.abs(y).mean():
        return Quantile(coef, 1, True)
    w, z = (np.maximum(side, 0) + 0.1 * scale for side in (errors, -errors))
    for n_iter in range(1, max_iter + 1):
        gap = a @ z + s @ w
        tolerance = _GAP * max(check_loss(w - z, tau), 1e-6 * n * scale)
        if gap <= tolerance or not np.isfinite(gap):
            return Quantile(coef, n_iter, bool(np.isfinite(gap)))
        d = 1 / (z / a + w / s)
        inverse = np.linalg.pinv(x * d @ x.T, 1e-15, True)
        low = 0.0
        high = 0.0
        for centred in (False, True):  # the predictor, then the corrector
            right = w - z + low - high
            step = inverse @ (x @ (d * right))
            da = d * (right - step @ x)
            dz, dw = low - z * (1 + da / a), high - w * (1 - da / s)
            primal, dual = _longest((a, da), (s, -da)), _longest((z, dz), (w, dw))
            if not centred:
                after = (a + primal * da) @ (z + dual * dz)
                after += (s - primal * da) @ (w + dual * dw)
                target = (after / gap) ** 3 * gap / (2 * n)
                low, high = (target - da * dz) / a, (target + da * dw) / s
        a = a + primal * da
        s = s - primal * da
        coef = coef + dual * step
        z, w = z + dual * dz, w + dual * dw
    return Quantile(coef, max_iter, False)


def _with_most_aside(x: Floats, y: Floats, tau: float, max_iter: int) -> Quantile:
    """Merge the rows whose sign a sample's fit makes plain, and check those signs.

    If they all hold, the result is the minimum for the whole data.
    """
    size, n = x.shape
    random = np.random.default_rng(0)
    count = int(1.5 * size**0.5 * n ** (2 / 3))
    lengths = np.sqrt(np.einsum("kn,kn->n", x, x))
    while 3 * count < n:
        rows = random.choice(n, count, replace=False)
        rough = _interior(x[:, rows], y[rows], tau, max_iter)
        distances = (y - rough.coef @ x) / lengths
        low, high = np.quantile(
            distances, np.clip(tau + np.array([-0.75, 0.75]) * count / n, 0, 1)
        )
        side = 1 * (distances > high) - (distances < low)
        for _ in range(4):
            near = side == 0
            merged = [1.0 * (side == s) for s in (-1, 1) if (side == s).any()]
            design = np.column_stack([x[:, near], *(x @ m for m in merged)])
            found = _interior(
                design, np.append(y[near], [y @ m for m in merged]), tau, max_iter
            )
            wrong = side * (y - found.coef @ x) < 0
            if found.converged and not wrong.any():
                return found
            if wrong.sum() > count / 2:
                break
            side[wrong] = 0
        count *= 2
    return _interior(x, y, tau, max_iter)


def minimise_check_loss(x: Floats, y: Floats, tau: float, max_iter: int) -> Quantile:
    """Return the minimum. ``x`` is regressors by rows, and well conditioned."""
    solver = _with_most_aside if len(y) > _DIRECT else _interior
    # An outlier counts by its side alone, and its size would swamp the tolerances.
    tamed = tame(y)
    found = solver(x, tamed, tau, max_iter)
    if ((tamed - found.coef @ x) * (y - tamed) <= 0)[y != tamed].any():
        tamed = y
        found = solver(x, y, tau, max_iter)
    # A unique minimum passes through as many rows as it has coefficients.
    errors = tamed - found.coef @ x
    rows = np.argpartition(np.abs(errors), len(x) - 1)[: len(x)]
    step = np.linalg.lstsq(x[:, rows].T, errors[rows], rcond=None)[0]
    small = np.abs(step @ x).max() < 1e-6 * np.abs(errors).mean()
    return found._replace(coef=found.coef + step) if small else found


def kernel_heights(errors: Floats, tau: float) -> Floats:
    """Return phi(e / h) / h, with the bandwidth of Hall and Sheather (1988) at 5%."""
    z = stats.norm.ppf(tau)
    shape = 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1)
    share = (stats.norm.ppf(0.975) ** 2 * shape / len(errors)) ** (1 / 3)
    while not share < min(tau, 1 - tau):
        share /= 2
    deviation = errors.std(ddof=1) if len(errors) > 1 else 0.0
    spread = min(deviation, stats.iqr(errors) / 1.34 or np.inf)
    width = spread * (stats.norm.ppf(tau + share) - stats.norm.ppf(tau - share))
    if width > 0:
        return stats.norm.pdf(errors / width) / width
    return np.full(len(errors), np.nan)
