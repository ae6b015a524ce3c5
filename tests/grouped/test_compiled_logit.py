"""The compiled logit against the plain formulas, and Newton's method in the tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit

import skpanel as sp
from skpanel._numerics.groups.problem import GroupParameters, Solution
from skpanel._numerics.groups.problems.binary_likelihood import (
    BinaryProblem,
    LogitProblem,
)
from skpanel._numerics.likelihood.families import Logit
from skpanel._numerics.likelihood.glm import GLMData, fit_glm
from skpanel._steps.groups import binary_fit as binary
from skpanel.datasets import make_binary_panel

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


@pytest.fixture(params=[False, True], ids=["unweighted", "weighted"])
def problems(request, monkeypatch):
    """Return both forms of the problem, on long, unbalanced and shuffled rows."""
    data, random = (
        make_binary_panel(30, 60, 3, random_state=0),
        np.random.default_rng(0),
    )
    rows = random.permutation(len(data.y))[:1400]
    weights = random.uniform(0.2, 3, len(rows)) if request.param else None
    made = []

    def both(*arguments):
        made.extend(kind(*arguments) for kind in (LogitProblem, BinaryProblem))
        return made[0]

    monkeypatch.setattr(binary, "binary_problem", both)
    model = sp.GroupFixedEffectsClassifier(3, n_init=1, random_state=0)
    model.fit(data.X.iloc[rows], data.y.iloc[rows], weights)
    return made


@pytest.mark.parametrize(
    ("slope", "path"), [(1, 1), (3, 30), (20, 30), (300, 1), (1, 500)]
)
@pytest.mark.parametrize("n_groups", [3, 11])
def test_costs_are_the_losses_however_large_the_index(problems, slope, path, n_groups):
    paths = path * np.random.default_rng(1).normal(size=(60, n_groups))
    problems[0].n_groups = n_groups
    at = Solution(
        np.zeros(30, int), GroupParameters(slope * np.array([1, -0.5]), paths)
    )
    compiled, plain = (problem.costs(at) for problem in problems)
    assert_allclose(compiled, plain, rtol=1e-10)


@pytest.mark.parametrize(("slope", "path"), [(1, 1), (3, 30), (300, 1), (1, 500)])
def test_a_step_reports_its_own_loss_however_large_the_index(problems, slope, path):
    paths = path * np.random.default_rng(1).normal(size=(60, 3))
    labels, (compiled, plain) = np.arange(30, dtype=np.int32) % 3, problems
    start = GroupParameters(slope * np.array([1, -0.5]), paths)
    found, loss = compiled._fit(labels, start)
    costs = plain.costs(Solution(labels, found))
    assert loss == pytest.approx(costs[np.arange(30), labels].sum(), rel=1e-10)
    assert_allclose(compiled.costs(Solution(labels, found)), costs, rtol=1e-10)


def test_both_forms_reach_one_maximum(problems):
    labels, found = np.arange(30, dtype=np.int32) % 3, []
    for problem in problems:
        problem.n_steps = 30
        found.append(problem._fit(labels, problem._fit(labels, None)[0]))
    (ours, loss), (theirs, other) = found
    assert loss == pytest.approx(other, rel=1e-9)
    assert_allclose(ours.coef, theirs.coef, atol=1e-5)
    assert_allclose(ours.paths, theirs.paths, atol=1e-4)


def test_a_fraction_far_in_the_tail_keeps_the_maximum_exact():
    # The last row has a score, but no curvature that a float could hold beside it.
    offset = np.append(np.linspace(-2, 2, 50), 48.0)
    y = np.append(np.linspace(0.1, 0.9, 50), 0.999)
    design = GLMData(np.empty((0, 51)), y, None, [np.zeros(51, int)], [1], offset)
    start = np.empty(0), offset + 1.0
    found = fit_glm(Logit(), design, 30, 1e-7, start)
    level = brentq(lambda a: (y - expit(offset + a)).sum(), -5, 5, xtol=1e-14)
    assert found.converged
    assert_allclose(found.linear_index, offset + level, atol=1e-8, rtol=0)
