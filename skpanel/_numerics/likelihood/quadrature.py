"""A normal effect for each entity, integrated out by adaptive quadrature.

The effect sigma z, with z standard normal, is added to the first index. Each entity's
Gauss-Hermite nodes are centred at the mode of its z and scaled by the curvature there
(Liu and Pierce, 1994). Sigma is the last parameter, and may take either sign, so that
a variance of zero is an ordinary maximum.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, roots_hermitenorm

from ..arrays import Floats, Ints
from .indexed import Index, IndexLikelihood
from .jets import (
    LOG_CDF,
    LOG_ROOT_2PI,
    Jet,
    as_jet,
    chain,
    exp,
    power,
    sum_of,
    variables,
)
from .newton import Evaluation, Maximum, maximize

_CELLS = 1 << 16  # nodes times rows at once, which the cache holds
_SETTLED = 0.005  # standard errors by which doubling the nodes may move an estimate


class NormalEffect(IndexLikelihood):
    """The log of the integral over z of each entity's product of terms."""

    counts: tuple[int, ...] = 7, 13, 25, 49, 97, 193  # the numbers of nodes to try

    def __init__(self, pooled: IndexLikelihood, bounds: Ints, start: Floats) -> None:
        sigma = Index(np.array([len(start) - 1]), unit=pooled.indexes[0].unit)
        indexes = [*pooled.indexes, sigma]
        super().__init__(pooled.terms, indexes, pooled.data, pooled.weights, start)
        self.bounds = bounds
        self.n_nodes = self.counts[0]
        self.adapting = True  # whether the nodes follow the parameters
        self.modes, self.spreads = np.zeros(len(bounds) - 1), np.ones(len(bounds) - 1)

    def _pieces(self, n_nodes: int) -> Iterator[tuple[slice, slice, Ints, Ints]]:
        """Yield some entities, their rows, and their starts and lengths there."""
        bounds = self.bounds
        step = max(_CELLS // n_nodes, 1)
        cuts = np.searchsorted(bounds, np.arange(0, bounds[-1], step))
        cuts = np.unique(np.append(cuts, len(bounds) - 1))
        for a, b in pairwise(cuts):
            own = bounds[a : b + 1]
            yield slice(a, b), slice(own[0], own[-1]), own[:-1] - own[0], np.diff(own)

    def _given(self, jets: list[Jet], z: Any, rows: slice) -> Jet:
        """Return the terms of some rows, given the effect's z."""
        first, *others, sigma = jets
        return self.terms(first + sigma * z, *others, *(d[rows] for d in self.data))

    def adapt(self, theta: Floats) -> None:
        """Find each entity's mode by Newton steps, which shrink if they reverse."""
        for which, rows, starts, lengths in self._pieces(1):
            jets = [Jet(index.at(theta, rows)) for index in self.indexes]
            z = self.modes[which].copy()
            reach = np.full(len(z), 2.0)
            last = np.zeros(len(z))
            for _ in range(60):
                jet = self._given(jets, Jet(np.repeat(z, lengths), {0: 1.0}), rows)
                slope, curvature = (
                    np.add.reduceat(np.broadcast_to(part, jet.value.shape), starts)
                    for part in (jet.first[0], jet.second[0, 0])
                )
                precision = np.maximum(1 - curvature, 1.0)
                step = (slope - z) / precision
                reach[step * last < 0] /= 1.5
                last = np.clip(step, -reach, reach)
                z += last
                if not (step**2 * precision > 1e-3).any():
                    break
            if np.isfinite(z + precision).all():  # or else the step will be refused
                self.modes[which] = z
                self.spreads[which] = precision**-0.5

    def _nodes(self, which: slice) -> tuple[Floats, Floats]:
        """Return z and the log weights, nodes by entities."""
        x, w = (part[:, None] for part in roots_hermitenorm(self.n_nodes))
        z = self.modes[which] + self.spreads[which] * x
        return z, np.log(w * self.spreads[which]) + (x**2 - z**2) / 2 - LOG_ROOT_2PI

    def evaluate(self, theta: Floats) -> Evaluation:
        """The score is E(s) under the posterior, and the Hessian E(H) + Var(s)."""
        if self.adapting:
            self.adapt(theta)
        size = len(theta)
        value = 0.0
        scores = np.empty((size, len(self.modes)))
        hessian = np.zeros((size, size))
        for which, rows, starts, lengths in self._pieces(self.n_nodes):
            z, logs = self._nodes(which)
            jet = self._given(
                self.jets(theta, rows), np.repeat(z, lengths, axis=1), rows
            )
            logs += np.add.reduceat(jet.value, starts, axis=1)
            totals = logsumexp(logs, axis=0)
            weights = self.weights[rows][starts]
            shares = np.exp(logs - totals)  # the posterior over the nodes
            by_node = self._scores_by_node(jet, rows, starts, (size, *z.shape))
            mean = (by_node * shares).sum(axis=1)
            spread = (by_node - mean[:, None]) * np.sqrt(shares * weights)
            spread = spread.reshape(size, -1)
            by_row = np.repeat(shares * weights, lengths, axis=1)
            expected = sum_of(Jet(0.0, {}, jet.second), by_row)
            hessian += self.hessian(expected, rows, size) + spread @ spread.T
            value = value + totals @ weights
            scores[:, which] = mean * weights
        return Evaluation(value, scores, -hessian)

    def _scores_by_node(
        self, jet: Jet, rows: slice, starts: Ints, shape: tuple[int, ...]
    ) -> Floats:
        """Return the scores given z, parameters by nodes by entities."""
        scores = np.zeros(shape)
        for j, slope in jet.first.items():
            index = self.indexes[j]
            for k, position in enumerate(index.positions):
                part = slope if index.design is None else slope * index.design[k, rows]
                scores[position] += np.add.reduceat(part, starts, axis=1)
        return scores

    def posterior(self, theta: Floats, leave_out: bool = False) -> Floats:
        """Return the effect's mean and standard deviation by entity, given its rows.

        With ``leave_out`` they are by row, given the entity's other rows.
        """
        found = []
        for which, rows, starts, lengths in self._pieces(self.n_nodes):
            z, logs = self._nodes(which)
            wide = np.repeat(z, lengths, axis=1)
            jets = [Jet(index.at(theta, rows)) for index in self.indexes]
            terms = self._given(jets, wide, rows).value
            logs += np.add.reduceat(terms, starts, axis=1)
            if leave_out:
                z = wide
                logs = np.repeat(logs, lengths, axis=1) - terms
            shares = np.exp(logs - logsumexp(logs, axis=0))
            mean = (shares * z).sum(axis=0)
            spread = np.sqrt((shares * (z - mean) ** 2).sum(axis=0))
            if leave_out:  # with no other row, the prior itself
                alone = np.repeat(lengths == 1, lengths)
                mean[alone], spread[alone] = 0.0, 1.0
            found.append([theta[-1] * mean, abs(theta[-1]) * spread])
        return np.hstack(found)


def maximize_adaptively(
    model: NormalEffect, max_iter: int, tol: float
) -> tuple[Maximum, bool]:
    """Maximise with ever more nodes; also tell whether the estimates settled.

    The nodes first follow the parameters. Near the maximum they stay put, so that the
    derivatives are exactly those of the sum that is maximised.
    """
    best = maximize(model, max_iter, max(tol, 0.02), halvings=5)
    model.adapting = False
    n_iter = best.n_iter
    settled = False
    for count in model.counts[1:]:
        model.first = best.theta
        model.n_nodes = count
        model.adapt(best.theta)
        best = maximize(model, max_iter, tol)
        n_iter += best.n_iter
        std_errors = np.sqrt(np.diag(best.bread) * model.weights.mean())
        moved = np.abs(best.theta - model.first) / std_errors
        settled = count > model.counts[1] and bool((moved <= _SETTLED).all())
        if settled or (not best.converged and count > model.counts[1]):
            break
    return best._replace(n_iter=min(n_iter, max_iter)), settled or not best.converged


def averaged_cdf(link: str, z: Any, sigma: Any) -> Jet:
    """Return the mean of F(z + sigma u) for a standard normal u.

    For the probit it is Phi(z / root(1 + sigma²)). For the logit the trapezoid rule
    gives nine digits; at one sigma, that is tabulated in z and interpolated.
    """
    z = as_jet(z)
    sigma = as_jet(sigma)
    if link == "probit" or not np.any(sigma.value):
        return exp(LOG_CDF[link](z * power(sigma * sigma + 1.0, -0.5)))
    largest = float(np.nanmax(np.abs(sigma.value), initial=0.0))
    step = 0.8 / max(largest, 1.0)
    u = step * np.arange(-int(7 / step), int(7 / step) + 1)
    weights = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    if np.ndim(sigma.value):
        terms = (
            exp(LOG_CDF[link](z + sigma * node)) * w
            for node, w in zip(u, weights, strict=True)
        )
        return sum(terms, Jet(0.0))
    grid = np.linspace(-1, 1, 2001) * (25 + 7 * largest)
    a, b = variables([grid, sigma.value])
    table = sum_of(exp(LOG_CDF[link](a + b * u[:, None])), weights[:, None])
    parts = [table.value, table.first[0], table.first[1], *table.second.values()]
    found = CubicSpline(grid, parts, axis=1)(np.clip(z.value, grid[0], grid[-1]))
    second = dict(zip(table.second, found[3:], strict=True))
    return chain(found[0].clip(0, 1), [z, sigma], list(found[1:3]), second)
