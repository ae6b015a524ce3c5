"""A new loss, written as the contributor's guide says, is free of the unit of y."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skpanel._numerics.groups.multistart import Settings, search
from skpanel._numerics.groups.problem import GroupParameters, Limits
from skpanel._numerics.groups.problems.row_losses import RowProblem, Rows
from skpanel._numerics.groups.problems.squares import linear_problem
from skpanel.metrics import misclassification_rate

N_ENTITIES, N_PERIODS, N_GROUPS = 60, 8, 3
TRUTH = np.arange(N_ENTITIES) // 20


class AbsoluteProblem(RowProblem):
    """The sum of |y - theta_(g, t)|, which scales as y and not as its square."""

    def _fit(self, labels, old):
        y = self.rows.values[-1]
        (cells,), _ = self._cells(labels)
        medians = pd.Series(y).groupby(cells).median().to_numpy()
        paths = medians.reshape(self.n_periods, self.n_groups)
        return GroupParameters(np.empty(0), paths), np.abs(y - medians[cells]).sum()

    def costs(self, solution):
        fitted = solution.parameters.paths[self.rows.period]
        losses = np.abs(self.rows.values[-1][:, None] - fitted)
        return np.add.reduceat(losses, self.rows.bounds[:-1])


def problem_in(unit):
    """Return the problem with Cauchy errors, whose squares dwarf its loss."""
    random = np.random.default_rng(0)
    paths = 5 * random.normal(size=(N_GROUPS, N_PERIODS))
    y = paths[TRUTH] + random.standard_cauchy((N_ENTITIES, N_PERIODS))
    values = unit * (y - y.mean(axis=0)).reshape(1, -1)
    bounds = N_PERIODS * np.arange(N_ENTITIES + 1)
    period = np.tile(np.arange(N_PERIODS, dtype=np.int32), N_ENTITIES)
    linear = linear_problem(
        values, np.empty(0), None, bounds, period, [],
        n_groups=N_GROUPS, entity_effects=False, min_size=2,
    )  # fmt: skip
    return AbsoluteProblem(Rows(values, None, bounds, period, [], []), linear)


def best_in(unit):
    settings = Settings("random", 4, "vns", Limits(100, 0.0))
    return search(problem_in(unit), settings, np.random.RandomState(0))[0]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_groups_do_not_depend_on_the_unit_of_y(unit):
    expected, found = best_in(1.0), best_in(unit)
    assert misclassification_rate(TRUTH, expected.labels) < 0.05
    assert_array_equal(found.labels, expected.labels)
    assert found.objective / unit == pytest.approx(expected.objective, 1e-9)


def test_a_sample_judges_ties_by_its_own_loss():
    whole = problem_in(1.0)
    of_all = whole.tie
    assert 0 < whole.subset(np.arange(12)).tie < of_all
