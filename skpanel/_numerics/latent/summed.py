"""The log-likelihood summed over groups and scales, with its first two derivatives.

Entity i adds its weight times

    log sum over g and k of prior(g | x_i) weight(k) prod over t of f_k(z_igt),

where z_ig holds the innovations of y - x'b less the effects and group g's path. The
priors of the paths and of the gate are added. The noise, the variogram and the gate's
features are held at the model's, and each operation costs rows times groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .membership_gate import (
    gate_features,
    gate_gradient,
    log_odds,
    log_priors,
    prior_precisions,
)
from .path_prior import departures
from .sample import Model, Whitened


class Parts(NamedTuple):
    """A vector of parameters, or of derivatives in them, in pieces."""

    coef: Floats
    innovations: Floats  # of the paths, groups by periods; the first period's are 0
    absorbed: Sequence[Floats]
    gate: Floats  # the intercepts, and then the slopes

    def flat(self) -> Floats:
        """Return the one vector."""
        pieces = self.coef, self.innovations.ravel(), *self.absorbed, self.gate
        return np.concatenate(pieces)


class Point(NamedTuple):
    """The likelihood at one vector of parameters."""

    vector: Floats
    value: float  # with the priors
    gradient: Floats
    log_likelihoods: Floats  # by entity, without the filter's Jacobian
    z: Floats
    posterior: Floats  # groups by entities by nodes
    priors: Floats  # groups by entities

    @property
    def probabilities(self) -> Floats:
        """The posterior of the groups, groups by entities."""
        return self.posterior.sum(axis=2)


class Curvature(NamedTuple):
    """What a direction v in the parameters does, to second order."""

    product: Floats  # the information times v
    changes: Floats  # each entity's score times v, with its weight
    own: Floats  # v' times each entity's information times v


def normalise(logs: Floats) -> Floats:
    """Overwrite joint log densities by node with the posterior; return their totals."""
    highest = logs.max(axis=0).max(axis=1)
    logs -= highest[:, None]
    np.exp(logs, out=logs)
    totals = logs.sum(axis=0) @ np.ones(logs.shape[2])
    logs /= totals[:, None]
    return highest + np.log(totals)


def log_likelihoods(data: Whitened, model: Model) -> Floats:
    """Return each entity's log density of the differences in y, given x."""
    logs = model.noise.log_densities(data.innovations(model), data.bounds)
    coefficients = np.append(model.log_odds, model.gate)
    logs += log_priors(gate_features(data, model), coefficients)[:, :, None]
    return normalise(logs) + data.filter.log_jacobians


class SummedLikelihood:
    """A function of the slopes, the paths, the further effects and the gate.

    ``x`` holds the whitened regressors whose slopes are free: by default the sample's.
    If it has none, the model's slopes are held.
    """

    def __init__(self, data: Whitened, model: Model, x: Floats | None = None) -> None:
        self.data = data
        self.model = model
        self.noise = model.noise
        self.weights = data.sample.weights
        self.x = data.x if x is None else x
        self.y = data.y if len(self.x) else data.y - model.coef @ data.x
        self.features = gate_features(data, model)
        self.precision = 1 / (model.path_variance * model.noise.scale**2)
        parts = Parts(
            model.coef if len(self.x) else np.empty(0),
            data.calendar.apply(model.paths),
            model.absorbed,
            np.append(model.log_odds, model.gate),
        )
        self.start = parts.flat()
        sizes = [len(self.x), model.paths.size, *data.sample.sizes]
        self._cuts = np.cumsum(sizes)

    def parts(self, vector: Floats) -> Parts:
        """Cut a vector into its pieces."""
        coef, paths, *absorbed, gate = np.split(vector, self._cuts)
        return Parts(coef, paths.reshape(self.model.paths.shape), absorbed, gate)

    def model_at(self, vector: Floats) -> Model:
        """Return the model with these parameters."""
        coef, innovations, absorbed, gate = self.parts(vector)
        return self.model._replace(
            coef=coef if len(self.x) else self.model.coef,
            paths=self.data.calendar.integrate(innovations),
            absorbed=absorbed,
            log_odds=gate[: len(innovations)],
            gate=gate[len(innovations) :],
        )

    def evaluate(self, vector: Floats) -> Point:
        """Return the value and the gradient."""
        parts = self.parts(vector)
        z = self._index(parts)
        np.subtract(self.y, z, out=z)
        priors = log_priors(self.features, parts.gate)
        posterior = self.noise.log_densities(z, self.data.bounds)
        posterior += priors[:, :, None]
        totals = normalise(posterior)
        priors = np.exp(priors)

        weighted = posterior * self.weights[:, None]
        scores = self.noise.scores(z, self.data.bounds, weighted, posterior)
        surprises = weighted @ np.ones(weighted.shape[2]) - priors * self.weights
        penalty = self._prior_information(parts)
        gradient = self._transposed(scores, surprises) - penalty
        value = float(self.weights @ totals - vector @ penalty / 2)
        return Point(vector, value, gradient, totals, z, posterior, priors)

    def row_information(self, point: Point) -> Floats:
        """Return the rows' weights in least squares, scaled to the mean of -f''."""
        weighted = point.posterior * self.weights[:, None]
        rows = self.noise.row_weights(
            point.z, self.data.bounds, weighted, point.posterior
        )
        rows *= self.noise.efficiency * self.data.used
        return rows

    def curvatures(self, point: Point) -> Floats:
        """Return the rows' -f'', averaged over the posterior, for `curvature`."""
        weighted = point.posterior * self.weights[:, None]
        return self.noise.curvatures(
            point.z, self.data.bounds, weighted, point.posterior
        )

    def curvature(self, point: Point, rows: Floats, direction: Floats) -> Curvature:
        """Apply the observed information (Louis, 1982) to a direction.

        It is the information if groups and scales were known, less the posterior
        variance of the scores. ``rows`` are the point's `curvatures`.
        """
        parts = self.parts(direction)
        bounds, posterior = self.data.bounds, point.posterior
        index = self._index(parts)
        odds = log_odds(self.features, parts.gate)
        odds -= (point.priors * odds).sum(axis=0)
        logs = self.noise.changes(point.z, bounds, index, posterior)
        logs += odds[:, :, None]
        changes = np.einsum("gik,gik->i", posterior, logs)
        logs -= changes[:, None]
        shifts = posterior * logs * self.weights[:, None]  # of the posterior

        known = rows * index
        gate = point.priors * odds * self.weights
        own = self.data.by_entity(np.einsum("gj,gj->j", known, index))
        own += (gate * odds).sum(axis=0) - np.einsum("gik,gik->i", shifts, logs)
        known -= self.noise.scores(point.z, bounds, shifts, posterior)
        product = self._transposed(known, gate - shifts @ np.ones(shifts.shape[2]))
        product += self._prior_information(parts)
        return Curvature(product, changes * self.weights, own)

    def _index(self, parts: Parts) -> Floats:
        paths = self.data.calendar.integrate(parts.innovations)
        return self.data.index(parts.coef @ self.x, paths, parts.absorbed)

    def _transposed(self, rows: Floats, entities: Floats) -> Floats:
        """Carry derivatives in the index, and in the log odds, to the parameters."""
        data, sample = self.data, self.data.sample
        total = rows.sum(axis=0)
        paths = data.filter.sums(rows, sample.period, len(sample.calendar))
        absorbed = [
            data.filter.sums(total[None], codes, size)[0]
            for codes, size in zip(sample.absorbed, sample.sizes, strict=True)
        ]
        innovations = data.calendar.integrate_transposed(paths)
        gate = gate_gradient(self.features, entities)
        return Parts(self.x @ total, innovations, absorbed, gate).flat()

    def _prior_information(self, parts: Parts) -> Floats:
        """Multiply by the precision of the priors."""
        return Parts(
            np.zeros(len(parts.coef)),
            self.precision * departures(parts.innovations),
            [np.zeros(len(effect)) for effect in parts.absorbed],
            prior_precisions(self.features) * parts.gate,
        ).flat()
