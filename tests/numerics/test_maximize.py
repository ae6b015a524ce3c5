"""Newton's method finds a maximum, also from where the likelihood is convex."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from skpanel._numerics.likelihood.newton import Evaluation, maximize

SAMPLE = np.random.default_rng(0).standard_cauchy(200)


class CauchyLocation:
    def __init__(self, first):
        self.first = first

    def start(self):
        return np.array([self.first])

    def evaluate(self, theta):
        e = SAMPLE - theta[0]
        information = (2 * (1 - e**2) / (1 + e**2) ** 2).sum().reshape(1, 1)
        return Evaluation(
            -np.log1p(e**2).sum(), (2 * e / (1 + e**2))[None], information
        )

    def distance(self, theta, step):
        return abs(step[0])


@pytest.mark.parametrize("first", [0.0, 5.0, -30.0])
def test_equals_a_scalar_search(first):
    best = maximize(CauchyLocation(first), 100, 1e-9)
    peer = minimize_scalar(lambda m: np.log1p((SAMPLE - m) ** 2).sum(), (-1, 1))
    assert best.converged
    assert_allclose([*best.theta, -best.value], [peer.x, peer.fun], atol=1e-6)


def test_too_few_steps_are_no_convergence():
    best = maximize(CauchyLocation(-30.0), 1, 1e-9)
    assert (best.converged, best.n_iter) == (False, 1)
