"""Slopes that do not rest on any entity being in the right group.

A misplaced entity carries the difference of two groups' paths in its residual, and
the regressors may move with those paths. So each entity gets a free loading on each
such difference. An entity's group is chosen from just that part of its errors, so
what is left owes nothing to the choice.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Floats
from .group_regression import Grouped, Solved

_LEAST_LEFT = 2  # periods for each entity, on average


def debiased(
    grouped: Grouped, solved: Solved, departures: Floats, required: bool
) -> Solved | None:
    """Solve again with the loadings; None if too few periods would be left.

    ``departures`` are the groups' paths, less any that is common to all.
    """
    within, panel = grouped.within, grouped.within.panel
    factors = (departures[1:] - departures[0])[:, panel.time.codes]
    whitener, n_loadings = within.known.whitener().with_loadings(factors)
    n_entities = panel.entity.n_levels
    left = panel.n_rows - within.known.entity_effects * n_entities - n_loadings
    lengths = np.bincount(panel.entity.codes)
    if required and left <= len(panel.x):
        raise ValueError(
            f"debias=True needs entities with more rows than n_groups={len(departures)}"
            ". Lower n_groups, or set debias=False and use entity_bootstrap."
        )
    if not required and left < _LEAST_LEFT * np.count_nonzero(lengths > 1):
        return None
    again = grouped.solve(
        replace(panel, values=within.whitened(within.levels, whitener)[0])
    )
    again.scores.n_loadings = n_loadings
    return again._replace(objective=solved.objective)
