"""A Gaussian mixture over entities' paths of several variables, by EM.

The variables are the regressors that are merely conditioned on, those that are
modelled, and y. Each modelled one is regressed on all before it, with its own
group-period effects, so the last equation is the panel model. Entity effects are
conditioned out: the likelihood is that of the deviations from entity means.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_softmax, logsumexp

from .arrays import Bools, Floats, Ints, ratio
from .gate import Gate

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


class Paths:
    """The data as entities by periods, with weight zero where there is no row."""

    def __init__(
        self,
        values: Floats,
        weights: Floats,
        entity: Ints,
        period: Ints,
        shape: tuple[int, int],
        entity_effects: bool,
    ) -> None:
        self.weights, self.values = np.zeros(shape), np.zeros((*shape, len(values)))
        self.weights[entity, period], self.values[entity, period] = weights, values.T
        weight_sums = self.weights.sum(axis=1)
        self.inverse_sums = ratio(np.ones(1) * entity_effects, weight_sums)
        self.values = self._centred(self.values)
        self.free = np.maximum((self.weights > 0).sum(axis=1) - entity_effects, 0)
        self.weighted = self.values * self.weights[..., None]
        self.total = np.einsum("itk,itl->kl", self.weighted, self.values, optimize=True)
        logs = (
            np.log(weights).sum()
            - entity_effects * np.log(weight_sums[weight_sums > 0]).sum()
        )
        logs += entity_effects * np.log(self.free + 1).sum()
        self.jacobian = logs / 2

    def take(self, entities: Bools) -> "Paths":
        """Return the paths of some entities."""
        weights = self.weights[entities]
        entity, period = np.nonzero(weights)
        rows = self.values[entities][entity, period].T, weights[entity, period]
        return Paths(
            *rows, entity, period, weights.shape, bool(self.inverse_sums.any())
        )

    def features(self, scales: Floats) -> Floats:
        """Return each entity's scaled paths of the last regressors; 0 for no row."""
        paths = self.values[..., -1 - len(scales) : -1] * (self.weights > 0)[..., None]
        return (paths * scales).reshape(len(paths), -1)

    def scales(self, count: int) -> Floats:
        """Return what gives each of the last ``count`` regressors a variance of one."""
        variances = np.diag(self.total)[-1 - count : -1] / self.weights.sum()
        return np.sqrt(ratio(np.ones(1), variances))

    def _centred(self, values: Floats) -> Floats:
        means = (
            np.einsum("it,itk->ik", self.weights, values) * self.inverse_sums[:, None]
        )
        return values - means[:, None]

    def _system(self, chances: Floats) -> Floats:
        """Return the cross-products of one group's period dummies."""
        scaled = self.weights * (chances * self.inverse_sums)[:, None]
        return np.diag(chances @ self.weights) - scaled.T @ self.weights

    def maximise(self, posterior: Floats, n_equations: int) -> Mixture:
        """Return the parameters that fit the soft memberships best."""
        sums = np.tensordot(posterior, self.weighted, (0, 0))
        inverses = np.linalg.pinv([self._system(c) for c in posterior.T], 1e-11, True)
        means = inverses @ sums
        left = self.total - np.einsum("gtk,gtl->kl", sums, means)
        left += _RIDGE * np.diag(np.diag(self.total)) + 1e-300 * np.eye(len(left))
        lower = np.linalg.cholesky(left / self.free.sum())
        whitening = solve_triangular(lower, np.eye(len(lower)), lower=True)[
            -n_equations:
        ]
        return Mixture(posterior.mean(axis=0), whitening, means @ whitening.T)

    def log_densities(self, mixture: Mixture) -> Floats:
        """Return entities by groups, less what is the same for all groups."""
        paths = mixture.paths
        cross = np.tensordot(
            self.weighted @ mixture.whitening.T, paths, ((1, 2), (1, 2))
        )
        levels = np.tensordot(self.weights, paths, (1, 1))
        squares = self.weights @ (paths**2).sum(axis=2).T
        return (
            cross - (squares - (levels**2).sum(axis=2) * self.inverse_sums[:, None]) / 2
        )

    def outcome_likelihoods(self, mixture: Mixture, priors: Floats | None) -> Floats:
        """Return each entity's log density of y given x, less a constant.

        Without a gate's log ``priors``, they follow from the regressors' equations.
        """
        if priors is None:
            evidence = self.log_densities(mixture.equations(slice(-1)))
            priors = log_softmax(evidence + mixture.log_shares(), axis=1)
        joint = self.log_densities(mixture.equations(slice(-1, None))) + priors
        last = mixture.whitening[-1]
        squares = (self.weights * (self.values @ last) ** 2).sum(axis=1)
        return logsumexp(joint, axis=1) + self.free * np.log(last[-1]) - squares / 2

    def expect(
        self, mixture: Mixture, gate: Gate | None = None
    ) -> tuple[Floats, float]:
        """Return the posterior memberships and the log-likelihood."""
        priors = gate.logs() if gate else mixture.log_shares()
        joint = self.log_densities(mixture) + priors
        totals, whitening = logsumexp(joint, axis=1), mixture.whitening
        scales = np.log(np.diag(whitening[:, -len(whitening) :]) / np.sqrt(2 * np.pi))
        common = self.free.sum() * scales.sum() + len(whitening) * self.jacobian
        common -= np.trace(whitening @ self.total @ whitening.T) / 2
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
            mixture = self.maximise(posterior, n_equations)
            if gate:
                gate.improve(posterior)
            posterior, likelihood = self.expect(mixture, gate)
            height = likelihood - (gate.penalty() if gate else 0.0)
            if height - best <= tol * len(posterior) or not max_iter:
                return mixture, posterior, likelihood, min(n_iter, max_iter), True
            best = height
        return mixture, posterior, likelihood, max_iter, False

    def influence(
        self, mixture: Mixture, posterior: Floats, gate: Gate | None = None
    ) -> tuple[Floats, Floats]:
        """Return each entity's effect on the slopes, and their inverse information.

        The information is Louis's (1982): that of known groups, less the posterior
        variance of the scores. Parameters are the whitening's free entries, the
        gate's or the shares' logs, and the whitened paths.
        """
        n_equations, n_variables = mixture.whitening.shape
        rows, columns = np.nonzero(
            np.tri(n_equations, n_variables, n_variables - n_equations)
        )
        own = columns == rows + n_variables - n_equations
        entries, same = mixture.whitening[rows, columns], rows[:, None] == rows
        gate = gate or Gate(np.empty((len(posterior), 0)), mixture.shares)
        n_entries, n_groups, width = (
            len(rows),
            len(mixture.shares),
            mixture.paths[0].size,
        )
        n_shared = n_entries + gate.coef.size
        information = np.zeros((n_shared + n_groups * width,) * 2)
        scores = np.zeros((len(posterior), len(information)))
        barrier = ratio(own * 1.0, entries)
        information[:n_entries, :n_entries] = (
            same * self.total[np.ix_(columns, columns)]
        )
        information[:n_entries, :n_entries] += self.free.sum() * np.diag(barrier**2)
        information[n_entries:n_shared, n_entries:n_shared] = gate.information()

        whitened = self.values @ mixture.whitening.T
        for g, chances in enumerate(posterior.T):
            errors = self._centred(whitened - mixture.paths[g])
            products = np.einsum("ite,itk->iek", errors, self.weighted, optimize=True)
            local = np.hstack(
                [
                    self.free[:, None] * barrier - products[:, rows, columns],
                    gate.scores(g),
                    (errors * self.weights[..., None]).reshape(len(chances), -1),
                ]
            )
            block = slice(n_shared + g * width, n_shared + (g + 1) * width)
            places = np.r_[:n_shared, block]
            information[block, block] = np.kron(
                self._system(chances), np.eye(n_equations)
            )
            sums = np.tensordot(chances, self.weighted, (0, 0))[:, columns]
            cross = -(
                sums[:, None] * (np.arange(n_equations)[:, None] == rows)
            ).reshape(width, -1)
            information[block, :n_entries], information[:n_entries, block] = (
                cross,
                cross.T,
            )
            information[np.ix_(places, places)] -= (local.T * chances) @ local
            scores[:, places] += local * chances[:, None]
        information += scores.T @ scores

        slopes = np.zeros((n_variables - 1, len(information)))
        last = np.column_stack([np.eye(n_variables - 1), mixture.coef])
        slopes[:, n_entries - n_variables : n_entries] = -last / entries[-1]
        scale = np.sqrt(ratio(np.ones(1), np.diag(information)))
        inverse = np.linalg.pinv(information * np.outer(scale, scale), 1e-11, True)
        response = (slopes * scale) @ inverse * scale
        return response @ scores.T, response @ slopes.T
