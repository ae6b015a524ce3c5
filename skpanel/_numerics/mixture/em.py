"""A Gaussian mixture over entities' paths of several variables, by EM.

The variables are the regressors that are merely conditioned on, those that are
modelled, and y. Each modelled one is regressed on all before it, with its own
group-period effects, so the last equation is the panel model. Entity effects are
conditioned out: the likelihood is that of the deviations from entity means.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_softmax, logsumexp

from ..arrays import Bools, Floats, ratio
from .gate import Gate
from .precisions import Independent, Persistent

# Keeps a variable that the groups explain exactly from an infinite likelihood.
_RIDGE = 1e-10


class Mixture(NamedTuple):
    """The parameters. Fitted estimators pickle them."""

    shares: Floats
    whitening: Floats  # equations by variables: gives the errors at variance one
    paths: Floats  # groups by periods by equations, whitened

    @property
    def coef(self) -> Floats:
        """The slopes of the last equation."""
        return -self.whitening[-1, :-1] / self.whitening[-1, -1]

    def equations(self, some: slice) -> "Mixture":
        """Return the mixture of some equations alone."""
        return Mixture(self.shares, self.whitening[some], self.paths[..., some])

    def log_shares(self) -> Floats:
        """Return the logs of the shares, finite for an empty group."""
        return np.log(self.shares.clip(1e-300))


class Weighed(NamedTuple):
    """The data z under one precision P."""

    precision: Independent | Persistent
    values: Floats  # P z
    total: Floats  # the sum of z'P z


class Paths:
    """The data as entities by periods, with weight zero where there is no row.

    Under serial correlation, ``serial`` holds the precisions of the last variables'
    equations. Each must have the determinant of independent errors.
    """

    def __init__(
        self,
        values: Floats,
        weights: Floats,
        levels: bool,
        serial: Sequence[Persistent] = (),
    ) -> None:
        self.weights, self.levels, self.serial = weights, levels, serial
        independent = Independent(weights, levels)
        self.values = independent.centred(values)
        # Each entity's rows, less one for a free level.
        self.free = np.maximum((weights > 0).sum(axis=1) - levels, 0)
        if serial:
            self.weighed = [self._weighed(precision) for precision in serial]
        else:
            self.weighed = [self._weighed(independent)]
        sums = weights.sum(axis=1)
        shifts = np.log(self.free + 1).sum() - np.log(sums[sums > 0]).sum()
        self.jacobian = (np.log(weights[weights > 0]).sum() + levels * shifts) / 2

    def _weighed(self, precision: Independent | Persistent) -> Weighed:
        weighted = precision.weigh(self.values)
        total = np.tensordot(weighted, self.values, ((0, 1), (0, 1)))
        return Weighed(precision, weighted, total)

    def weighed_for(self, variable: int) -> Weighed:
        """Return the data as the equation of one variable weighs them."""
        return self.weighed[variable - self.values.shape[2] if self.serial else 0]

    def _parts(self, mixture: Mixture) -> Iterator[tuple[Weighed, Mixture]]:
        """Yield the equations that share a precision."""
        if not self.serial:
            yield self.weighed[0], mixture
            return
        for e, row in enumerate(mixture.whitening):
            own = int(np.flatnonzero(row)[-1])  # the whitening is triangular
            yield self.weighed_for(own), mixture.equations(slice(e, e + 1))

    def take(self, entities: Bools) -> "Paths":
        """Return the paths of some entities."""
        serial = [precision.take(entities) for precision in self.serial]
        return Paths(self.values[entities], self.weights[entities], self.levels, serial)

    def features(self, scales: Floats) -> Floats:
        """Return each entity's scaled paths of the last regressors; 0 for no row."""
        paths = self.values[..., -1 - len(scales) : -1] * (self.weights > 0)[..., None]
        return (paths * scales).reshape(len(paths), -1)

    def scales(self, count: int) -> Floats:
        """Return what gives each of the last ``count`` regressors a variance of one."""
        last = self.values[..., -1 - count : -1]
        variances = np.tensordot(self.weights, last**2) / self.weights.sum()
        return np.sqrt(ratio(np.ones(1), variances))

    def m_step(self, posterior: Floats, n_equations: int) -> Mixture:
        """Return the parameters that fit the soft memberships best."""
        if self.serial:
            parts = [
                self._solve(self.weighed[e], posterior, [e])
                for e in range(-n_equations, 0)
            ]
        else:
            parts = [self._solve(self.weighed[0], posterior, range(-n_equations, 0))]
        whitening, paths = zip(*parts, strict=True)
        return Mixture(posterior.mean(axis=0), np.vstack(whitening), np.dstack(paths))

    def _solve(
        self, weighed: Weighed, posterior: Floats, equations: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """Return the whitening and the paths of equations that share a precision."""
        sums = np.tensordot(posterior, weighed.values, (0, 0))
        total = weighed.total
        systems = [
            weighed.precision.system(probabilities) for probabilities in posterior.T
        ]
        means = np.linalg.pinv(systems, 1e-11, True) @ sums
        left = total - np.tensordot(sums, means, ((0, 1), (0, 1)))
        left += _RIDGE * np.diag(np.diag(total)) + 1e-300 * np.eye(len(left))
        lower = np.linalg.cholesky(left / self.free.sum())
        whitening = solve_triangular(lower, np.eye(len(lower)), lower=True)[equations]
        return whitening, means @ whitening.T

    def log_densities(self, mixture: Mixture) -> Floats:
        """Return entities by groups, less what is the same for all groups."""
        total = np.zeros((len(self.free), len(mixture.shares)))
        for weighed, (_, whitening, paths) in self._parts(mixture):
            total += np.tensordot(weighed.values @ whitening.T, paths, ((1, 2), (1, 2)))
            total -= weighed.precision.squares(paths) / 2
        return total

    def outcome_likelihoods(self, mixture: Mixture, priors: Floats | None) -> Floats:
        """Return each entity's log density of y given x, less a constant.

        Without a gate's log ``priors``, they follow from the regressors' equations.
        """
        if priors is None:
            evidence = self.log_densities(mixture.equations(slice(-1)))
            priors = log_softmax(evidence + mixture.log_shares(), axis=1)
        joint = self.log_densities(mixture.equations(slice(-1, None))) + priors
        last = mixture.whitening[-1]
        squares = ((self.weighed[-1].values @ last) * (self.values @ last)).sum(axis=1)
        return logsumexp(joint, axis=1) + self.free * np.log(last[-1]) - squares / 2

    def expect(
        self, mixture: Mixture, gate: Gate | None = None
    ) -> tuple[Floats, float]:
        """Return the posterior memberships and the log-likelihood."""
        priors = gate.logs() if gate else mixture.log_shares()
        joint = self.log_densities(mixture) + priors
        totals = logsumexp(joint, axis=1)
        whitening = mixture.whitening
        scales = np.log(np.diag(whitening[:, -len(whitening) :]) / np.sqrt(2 * np.pi))
        common = self.free.sum() * scales.sum() + len(whitening) * self.jacobian
        for weighed, part in self._parts(mixture):
            common -= np.trace(part.whitening @ weighed.total @ part.whitening.T) / 2
        return np.exp(joint - totals[:, None]), float(totals.sum() + common)

    def fit(
        self,
        posterior: Floats,
        n_equations: int,
        max_iter: int,
        tol: float,
        gate: Gate | None = None,
    ) -> tuple[Mixture, Floats, float, int, bool]:
        """Run EM; the last two results are its steps and whether it converged.

        With no step allowed, the parameters are those of the given memberships.
        A gate is fitted in place.
        """
        best = -np.inf
        for n_iter in range(1, max(max_iter, 1) + 1):
            mixture = self.m_step(posterior, n_equations)
            if gate:
                gate.improve(posterior)
            posterior, likelihood = self.expect(mixture, gate)
            penalised = likelihood - (gate.penalty() if gate else 0.0)
            if penalised - best <= tol * len(posterior) or not max_iter:
                return mixture, posterior, likelihood, min(n_iter, max_iter), True
            best = penalised
        return mixture, posterior, likelihood, max_iter, False
