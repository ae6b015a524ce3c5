"""Each special route of the search against the one that would otherwise serve.

The ratios are of whole fits, in CPU time on one thread. The contributor's guide quotes
them. A route may set its own effort, so the objectives are compared too.
"""

import time
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
from common import peak_bytes, show
from threadpoolctl import threadpool_limits

import skpanel as sp
from skpanel._numerics.groups import in_place, multistart
from skpanel._numerics.groups.problems import binary_likelihood, squares
from skpanel._numerics.groups.problems.generalised_squares import SystemProblem
from skpanel._numerics.groups.problems.group_slopes import OwnSlopesProblem
from skpanel._numerics.groups.workspace import MATRIX_FREE, PERIOD_SYSTEM
from skpanel._steps.groups import routes
from skpanel.datasets import make_binary_panel, make_grouped_panel
from skpanel.grouped import _cv

REPEATS = 3
SEARCH = {"n_init": 4, "n_jobs": 1, "random_state": 0}


def fitting(data, rows=slice(None), kind=sp.GroupFixedEffects, **options):
    """Return a call that fits five groups, and gives the objective."""
    X, y = data.X.iloc[rows], data.y.iloc[rows]
    return lambda: kind(5, **SEARCH, **options).fit(X, y).objective_


def under(change, fit):
    """Return the same call, made while a patch holds."""

    def patched():
        with change:
            return fit()

    return patched


def answering(owner, name, answer):
    """Return a patch that makes a function give one answer."""
    return patch.object(owner, name, lambda *_: answer)


def compare(name, special, general):
    """Return a row of the table. The two take turns, and the least time counts."""
    seconds, objectives = np.empty((REPEATS, 2)), np.empty(2)
    for row in seconds:
        for j, fit in enumerate((special, general)):
            start = time.process_time()
            objectives[j] = fit()
            row[j] = time.process_time() - start
    quick, slow = seconds.min(axis=0)
    return {
        "special against general": name,
        "CPU seconds": quick,
        "general / special": slow / quick,
        "objective, general / special - 1": objectives[1] / objectives[0] - 1,
    }


def switched(name, fit, change):
    """Compare a fit with itself under a patch that shuts its route."""
    return compare(name, fit, under(change, fit))


def by_model():
    """Yield the routes that the model and the gaps decide."""
    panel = partial(make_grouped_panel, n_periods=15, n_groups=5, random_state=0)
    balanced, gaps = panel(2000), panel(2000, missing=0.2)
    serial = panel(1000, autocorrelation=0.7)
    serial_gaps = panel(1000, autocorrelation=0.7, missing=0.2)
    binary = make_binary_panel(1000, 15, 5, random_state=0)
    no_levels = partial(fitting, entity_effects=False)
    matrix_free = answering(squares, "_route", MATRIX_FREE)
    unbalanced = answering(routes, "is_balanced", False)

    # No patch reaches into the kernel, so one row is dropped instead.
    yield compare(
        "even sweep, sweep with gaps",
        no_levels(balanced),
        no_levels(balanced, slice(1, None)),
    )
    for data in (balanced, panel(500, n_periods=100)):
        yield switched(
            f"CELL_MEANS, PERIOD_SYSTEM, {data.X.index.levshape[1]} periods",
            fitting(data),
            answering(squares, "_route", PERIOD_SYSTEM),
        )
    yield switched("CELL_MEANS, MATRIX_FREE", no_levels(gaps), matrix_free)
    yield switched("PERIOD_SYSTEM, MATRIX_FREE", fitting(gaps), matrix_free)
    yield switched(
        "OwnSlopesProblem, SlopesProblem",
        fitting(gaps, slopes="group"),
        answering(OwnSlopesProblem, "suits", False),
    )
    yield switched(
        "whitened rows, SystemProblem", fitting(serial, errors="ar1"), unbalanced
    )
    yield switched(
        "whitened rows with own slopes, GLSProblem",
        fitting(serial, errors="ar1", slopes="group"),
        unbalanced,
    )
    yield switched(
        "SystemProblem, GLSProblem",
        fitting(serial_gaps, errors="ar1"),
        answering(SystemProblem, "suits", False),
    )
    yield switched(
        "LogitProblem, BinaryProblem",
        fitting(binary, kind=sp.GroupFixedEffectsClassifier),
        patch.object(
            binary_likelihood, "LogitProblem", binary_likelihood.BinaryProblem
        ),
    )
    choosing = sp.GroupFixedEffectsCV(range(2, 7), n_jobs=1, random_state=0)
    yield switched(
        "RepeatedSlopes, a fit for each number",
        lambda: choosing.fit(gaps.X, gaps.y).objective_,
        answering(_cv, "RepeatedSlopes", None),
    )


def by_size():
    """Yield the routes that the size decides."""
    fit = fitting(make_grouped_panel(60_000, 15, 5, random_state=0))
    yield switched(
        "a sample, all entities", fit, answering(multistart, "_sample", None)
    )
    wide = make_grouped_panel(20_000, 15, 5, random_state=0)
    noise = np.random.default_rng(0).normal(size=(8, len(wide.y)))
    wide.X = wide.X.assign(**{f"w{k}": column for k, column in enumerate(noise)})
    fit = fitting(wide)
    lent = under(patch.object(in_place, "_WORTH_IT", 0), fit)
    memory = peak_bytes(fit) / peak_bytes(lent)
    yield compare(f"in place, a copy (peak memory {memory:.2f} times)", lent, fit)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        show("Routes by model", by_model())
        show("Routes by size", by_size())
