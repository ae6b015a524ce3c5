"""Fit the model of serially correlated errors to residuals, by maximum likelihood."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats
from ..least_squares import qr_triangle
from .whitener import ErrorModel, Series, Whitener

# The search runs over the nugget's share of a one-period change, rho, and
# log(1 + trend * T²), so that white noise and a unit root are ordinary points.
_MOST_NUGGET = 0.999
_UNIT_ROOT = 0.9999
_MOST_TREND = 20.0
_STEP = 3e-5
BOUNDS = {
    "iid": [(0.0, 0.0), (0.0, 0.0), (0.0, 0.0)],
    "ar1": [(0.0, 0.0), (-0.99, _UNIT_ROOT), (0.0, 0.0)],
    "auto": [(0.0, _MOST_NUGGET), (0.0, _UNIT_ROOT), (0.0, _MOST_TREND)],
}
_GRID = [
    (n, r, t) for n in (0.0, 0.5, 0.9) for r in (0.1, 0.7, 0.98) for t in (0.0, 3.0)
]


def mean_square_span(series: Series) -> float:
    """Return the mean squared time from an entity's first row to its last."""
    lengths = series.clock[series.bounds[1:] - 1] - series.clock[series.bounds[:-1]]
    return max(float(np.mean(lengths**2)), 1.0)


def model_at(point: Floats, span: float) -> ErrorModel:
    """Return the model at a point of the search, given `mean_square_span`."""
    share, rho, log_trend = map(float, point)
    trend = float(np.expm1(log_trend) / span / (1 - share))
    return ErrorModel(share / (1 - share), rho, trend)


def point_of(model: ErrorModel, span: float) -> Floats:
    """Undo `model_at`."""
    share = model.nugget / (1 + model.nugget)
    return np.array([share, model.rho, np.log1p(model.trend * span * (1 - share))])


def likeliest_model(
    residuals: Floats, series: Series, kind: str
) -> tuple[ErrorModel, bool]:
    """Minimise log det(covariance) + (rows - levels) log(sum of whitened squares).

    With free levels that is the Gaussian likelihood of the differences. Also tell
    whether the optimiser converged.
    """
    n_given = _count_free(series)
    residuals, series = _compressed(residuals, series)
    size = np.abs(residuals).max()
    n_free = _count_free(series)
    if not size > 0 or not n_free:
        return ErrorModel(), True
    residuals = residuals / size
    period = np.zeros(len(residuals), dtype=np.int32)
    span = mean_square_span(series)
    no_path = np.zeros((1, 1))

    def loss(point: Floats) -> float:
        whitener = Whitener(model_at(point, span), series)
        squares = whitener.costs(residuals, period, no_path).sum()
        return whitener.log_determinant / n_free + np.log(max(squares, 1e-300))

    bounds = BOUNDS[kind]
    start = min(np.unique(np.clip(_GRID, *np.transpose(bounds)), axis=0), key=loss)
    options = {"ftol": 1e-11, "gtol": 1e-6}
    best = minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options)
    if not best.success:
        # The line search often gives up at the optimum itself, so ask a second method.
        limits = {"xatol": 1e-5, "fatol": 1e-10}
        best = minimize(
            loss, best.x, method="Nelder-Mead", bounds=bounds, options=limits
        )
    # Near white noise the likelihood is flat, and its maximum is noise: ask for the
    # gain that Akaike's criterion asks of one parameter.
    if not n_given * (loss(np.zeros(3)) - best.fun) > 2:
        return ErrorModel(), bool(best.success)
    point = _after_newton_step(loss, best.x, np.array(bounds))
    return model_at(point, span), bool(best.success)


def _after_newton_step(
    loss: Callable[[Floats], float], point: Floats, bounds: Floats
) -> Floats:
    """Take one Newton step, by central differences, in the parameters off the bounds.

    The optimiser stops at about five digits, which would show in the slopes.
    """
    free = (point - _STEP > bounds[:, 0]) & (point + _STEP < bounds[:, 1])
    steps = _STEP * np.eye(len(point))[free]
    centre = loss(point)
    up, down = (np.array([loss(point + s) for s in side]) for side in (steps, -steps))
    hessian = np.diag(up + down - 2 * centre)
    for j, k in combinations(range(len(steps)), 2):
        mixed = loss(point + steps[j] + steps[k]) - up[j] - up[k] + centre
        hessian[j, k] = hessian[k, j] = mixed
    moved = point - np.linalg.pinv(hessian) @ (up - down) / 2 @ steps
    moved = moved.clip(*bounds.T)
    return moved if loss(moved) <= centre + 1e-13 else point


def normalised(model: ErrorModel, series: Series) -> ErrorModel:
    """Set the unit at which the covariance of these rows has a determinant of one."""
    log_determinant = Whitener(model._replace(unit=1.0), series).log_determinant
    return model._replace(
        unit=float(np.exp(log_determinant / max(_count_free(series), 1)))
    )


def _count_free(series: Series) -> int:
    """Count the rows, less one for each free level."""
    return len(series.clock) - series.levels * (len(series.bounds) - 1)


def is_balanced(series: Series) -> bool:
    """Tell whether all entities have the same periods, and one weight each."""
    lengths = np.diff(series.bounds)
    if (lengths != lengths[0]).any():
        return False
    clock = series.clock.reshape(len(lengths), -1)
    weights = None if series.weights is None else series.weights.reshape(clock.shape)
    same_weight = weights is None or (weights == weights[:, :1]).all()
    return bool(same_weight and (clock == clock[0]).all())


def _compressed(residuals: Floats, series: Series) -> tuple[Floats, Series]:
    """Replace a balanced panel by T paths with the same cross-products."""
    weights = series.weights
    length = int(series.bounds[1])
    if weights is not None:
        series = series._replace(weights=weights / weights.mean())
    if len(residuals) <= length**2 or not is_balanced(series):
        return residuals, series
    if series.weights is not None:
        residuals = residuals * np.sqrt(series.weights)
    paths = qr_triangle(residuals.reshape(-1, length))
    return paths.ravel(), Series(
        series.bounds[: length + 1], series.clock[: length**2], None, series.levels
    )
