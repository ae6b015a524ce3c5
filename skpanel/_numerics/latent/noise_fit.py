"""Fit the scale, its spread, the tails and the variogram by the summed likelihood."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats
from ..error_model.innovations import Innovations
from ..error_model.variogram import BOUNDS, mean_square_span, model_at, point_of
from .membership_gate import gate_features, log_priors
from .noise import Noise
from .sample import Model, Whitened
from .summed import normalise

_STEP = 1e-6
MOST_SPREAD = 2.0
# At rho = 0 the AR(1) is white too, and the nugget's share is not identified. A faint
# prior, of this precision for each parameter, keeps rounding from deciding it.
_PRIOR = np.array([0.0, 0.0, 0.0, 1.0, 0.0, 0.0])
# Of the log scale's change, the squared spread and 1 / df, which are smooth at 0.
_NOISE_BOUNDS = {
    "student": [(-12.0, 12.0), (0.0, MOST_SPREAD**2), (0.005, 0.7)],
    "normal": [(-12.0, 12.0), (0.0, MOST_SPREAD**2), (0.0, 0.0)],
    "constant": [(-12.0, 12.0), (0.0, 0.0), (0.0, 0.0)],
}


class NoiseKind(NamedTuple):
    """What is free, named as the estimator's parameters."""

    noise: str
    errors: str


def fit_noise(
    data: Whitened, model: Model, doubts: Floats, kind: NoiseKind, tol: float
) -> Model:
    """Return the model with the noise and the errors that fit its residuals best.

    ``doubts`` are the variances of the fitted effects, groups by rows. They add to the
    squared residuals, or an effect that runs through one row would pass for no noise.
    It stops when a step gains less than ``tol`` in the log-likelihood.
    """
    likelihood = _NoiseLikelihood(data, model, doubts)
    bounds = np.array([*_NOISE_BOUNDS[kind.noise], *BOUNDS[kind.errors]])
    free = np.flatnonzero(bounds[:, 0] < bounds[:, 1])
    start = likelihood.start.clip(*bounds.T)
    weights = data.sample.weights

    def scores(point: Floats) -> tuple[Floats, Floats]:
        """Return the entities' log-likelihoods, and their forward differences."""
        centre = likelihood(point)
        steps = _STEP * np.eye(len(point))[free]
        return centre, np.array([likelihood(point + s) - centre for s in steps]) / _STEP

    # In units of their rough standard errors, the parameters are alike to the solver.
    first = scores(start)
    units = 1 / np.sqrt(first[1] ** 2 @ weights + 1.0)

    def point_at(moves: Floats) -> Floats:
        point = start.copy()
        point[free] += units * moves
        return point.clip(*bounds.T)

    def loss(moves: Floats) -> tuple[float, Floats]:
        point = point_at(moves)
        logs, derivatives = scores(point) if moves.any() else first
        value = weights @ (first[0] - logs) + _PRIOR @ (point**2 - start**2) / 2
        gradient = (_PRIOR * point)[free] - derivatives @ weights
        return float(value), units * gradient

    losses = [0.0]

    def stop_if_settled(intermediate_result: object) -> None:
        losses.append(intermediate_result.fun)  # type: ignore[attr-defined]
        if len(losses) > 2 and losses[-3] - losses[-1] < tol:
            raise StopIteration

    limits = (bounds[free] - start[free, None]) / units[:, None]
    best = minimize(
        loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=limits,
        callback=stop_if_settled, options={"maxiter": 50, "maxls": 8, "gtol": tol**0.5},
    )  # fmt: skip
    return likelihood.model_at(point_at(best.x))


class _NoiseLikelihood:
    """Each entity's log-likelihood, as a function of six numbers.

    The scale is measured in a unit that moves with the variogram's determinant, which
    makes the two nearly orthogonal.
    """

    def __init__(self, data: Whitened, model: Model, doubts: Floats) -> None:
        sample = data.sample
        self.data = data
        self.model = model
        self.span = mean_square_span(sample.series)
        left = sample.values[-1] - model.coef @ sample.values[:-1]
        for effect, codes in zip(model.absorbed, sample.absorbed, strict=True):
            left -= effect[codes]
        self.residuals = left - model.paths[:, sample.period]
        self.doubts = doubts
        coefficients = np.append(model.log_odds, model.gate)
        self.priors = log_priors(gate_features(data, model), coefficients)[:, :, None]
        self.n_free = max(np.count_nonzero(data.used), 1)
        self.start = np.array(
            [
                0.0,
                model.noise.spread**2,
                1 / model.noise.df,
                *point_of(model.errors, self.span),
            ]
        )
        self.whiten = lru_cache(1)(self._whiten)

    def _whiten(self, *variogram: float) -> tuple[Floats, Floats, float]:
        """Return the innovations' sizes, the log Jacobians and the log of the unit."""
        errors = model_at(np.array(variogram), self.span)
        innovations = Innovations(errors, self.data.sample.series)
        log_jacobians = innovations.log_jacobians
        unit = (log_jacobians - self.data.filter.log_jacobians).sum() / self.n_free
        squares = innovations.apply(self.residuals) ** 2
        squares += np.exp(2 * unit) * self.doubts
        return np.sqrt(squares), log_jacobians, unit

    def model_at(self, point: Floats) -> Model:
        unit = self.whiten(*point[3:])[2]
        scale = self.model.noise.scale * np.exp(point[0] + unit)
        df = 1 / point[2] if point[2] else np.inf
        noise = Noise(float(scale), float(np.sqrt(point[1])), float(df))
        return self.model._replace(noise=noise, errors=model_at(point[3:], self.span))

    def __call__(self, point: Floats) -> Floats:
        z, log_jacobians, _ = self.whiten(*point[3:])
        logs = self.model_at(point).noise.log_densities(z, self.data.bounds)
        logs += self.priors
        return normalise(logs) + log_jacobians
