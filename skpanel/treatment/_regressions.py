"""Cohorts' effects from regressions with entity effects and sparse dummies."""

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Bools, Floats, Ints
from ..covariance._contract import inflation
from ._adoption import Adoption, Window
from ._cells import POOLED, Cells, require_room
from ._common import unit_weights
from ._within import Within, dummies_of


def interacted_cells(data: Adoption, anticipation: int) -> tuple[Cells, float]:
    """Give each cohort a dummy for each period but its base (Sun and Abraham, 2021).

    Also returns the small-sample factor (n - 1) / (n - k).
    """
    n_rows = data.panel.n_rows
    periods = np.unique(data.period)
    base = periods[np.searchsorted(periods, data.cohort - anticipation) - 1]
    rows = np.isfinite(data.cohort) & (data.period != base)
    everything = np.ones(n_rows, dtype=bool)
    cells, rank = _dummy_cells(data, everything, rows, *data.cells(rows))
    return cells, inflation(n_rows - 1, n_rows - rank - 1)


def imputed_cells(data: Adoption, anticipation: int, window: Window) -> Cells:
    """Average y less its prediction from the untreated rows (Borusyak et al., 2024).

    The rows before treatment come from a separate regression, with a dummy for each
    lead.
    """
    untreated = data.untreated(anticipation)
    after = _prediction_cells(data, untreated)
    rows = data.lead_rows(anticipation, window)
    if not rows.any():
        return after
    before = _lead_cells(data, untreated, rows)
    return Cells(
        np.concatenate([before.cohort, after.cohort]),
        np.concatenate([before.period, after.period]),
        np.concatenate([before.effect, after.effect]),
        np.concatenate([before.size, after.size]),
        np.concatenate([before.influence, after.influence]),
        after.n_treated,
        sparse.vstack([before.members, after.members], "csr"),
        absorbed=after.absorbed,
    )


def _prediction_cells(data: Adoption, untreated: Bools) -> Cells:
    """Return by cell the mean of y less its prediction from the ``untreated`` rows."""
    fit = Within(data.panel, untreated)
    rows = ~untreated & fit.predictable()
    codes, cohort, period = data.cells(rows)
    require_room(len(cohort), data.panel.entity.n_levels)
    sums = _cell_sums(data, rows, codes, len(cohort))
    size = sums.sum(axis=1)
    members = data.members(rows, codes, len(cohort))
    effect = sums @ fit.residuals / size

    # An entity moves a cell by its own treated rows, and through the fitted slopes.
    deviations = np.zeros(len(rows))
    deviations[rows] = fit.residuals[rows] - effect[codes]
    direct = (sums @ sparse.diags_array(deviations) @ fit.by_entity.T).toarray()
    contrasts = (sums @ fit.design - members @ fit.means).toarray()
    influence = (direct - fit.influence(contrasts)) / size[:, None]
    n_treated = int((rows & data.treated).sum())
    return Cells(
        cohort,
        period,
        effect,
        size,
        influence,
        n_treated,
        members,
        absorbed=fit.absorbed(),
    )


def _lead_cells(data: Adoption, untreated: Bools, rows: Bools) -> Cells:
    """Return a cell for each lead among the ``rows``, pooled over the cohorts."""
    return event_cells(data, untreated, rows, data.period - data.cohort)[0]


def event_cells(
    data: Adoption, used: Bools, rows: Bools, since: Floats
) -> tuple[Cells, int]:
    """Regress on a dummy for each time ``since`` adoption; also return the rank."""
    codes, times = pd.factorize(since[rows].astype(int), sort=True)
    # The periods are such that period - cohort is still that time.
    cohort = np.full(len(times), POOLED)
    return _dummy_cells(data, used, rows, codes, cohort, POOLED + times)


def _dummy_cells(
    data: Adoption, used: Bools, rows: Bools, codes: Ints, cohort: Ints, period: Ints
) -> tuple[Cells, int]:
    """Regress on dummies for the cells of ``rows``, which are among the ``used`` ones.

    Returns the cells that are identified, and the rank of the regression.
    """
    count = len(cohort)
    require_room(count, data.panel.entity.n_levels)
    fit = Within(data.panel, used, dummies_of(rows, codes, (len(rows), count)))
    known = np.flatnonzero(fit.identified()[:count])
    members = data.members(rows, codes, count)[known]
    cells = Cells(
        cohort[known],
        period[known],
        effect=fit.coef[known],
        size=members.sum(axis=1),
        influence=fit.influence(np.eye(len(fit.coef))[known]),
        n_treated=int((np.isin(codes, known) & data.treated[rows]).sum()),
        members=members,
        absorbed=fit.absorbed(),
    )
    return cells, fit.rank


def _cell_sums(
    data: Adoption, rows: Bools, codes: Ints, count: int
) -> sparse.csr_array:
    """Return the matrix that sums by cell, with weights."""
    summing = dummies_of(rows, codes, (data.panel.n_rows, count)).T
    return (summing @ sparse.diags_array(unit_weights(data.panel))).tocsr()
