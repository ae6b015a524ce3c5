"""Cohorts' effects from regressions with entity effects and sparse dummies."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Bools, Floats, Ints, ratio
from ..covariance._contract import inflation
from ._adoption import Adoption
from ._cells import POOLED, Cells, require_room
from ._common import unit_weights

_MOST_COLUMNS = 6000


def _dummies(rows: Any, codes: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(len(codes)), (np.arange(shape[0])[rows], codes)), shape
    )


class Within:
    """Least squares on the ``used`` rows: y on entities, periods, x and dummies.

    With E the entity dummies and R the other columns, the slopes solve S b = R'W(y - E
    ybar), where S = R'WR - R'WE (E'WE)^-1 E'WR. An entity's influence is S^+ R_i'W e_i.
    """

    def __init__(self, data: Adoption, used: Bools, dummies: Any = None) -> None:
        panel, n = data.panel, data.panel.n_rows
        weights, everything = unit_weights(panel) * used, slice(None)
        x = panel.x - panel.x.mean(axis=1, keepdims=True)
        x = ratio(x, x.std(axis=1, keepdims=True))
        parts = [
            dummies,
            _dummies(everything, panel.time.codes, (n, panel.time.n_levels)),
            sparse.csr_array(x.T),
        ]
        self.design = design = sparse.hstack([p for p in parts if p is not None], "csr")
        if design.shape[1] > _MOST_COLUMNS:
            raise ValueError(
                f"The regression has {design.shape[1]:,} dummies, and the limit is "
                f"{_MOST_COLUMNS:,}. Use coarser periods, or "
                'method="callaway-santanna".'
            )
        self.codes = panel.entity.codes
        self.by_entity = _dummies(
            everything, self.codes, (n, panel.entity.n_levels)
        ).T.tocsr()
        weighted, totals = (
            sparse.diags_array(weights) @ design,
            self.by_entity @ weights,
        )
        sums = self.by_entity @ weighted
        self.means = sparse.diags_array(ratio(np.ones(1), totals)) @ sums
        gram = (design.T @ weighted).toarray()
        scale = ratio(np.ones(1), np.sqrt(np.diag(gram)), 1.0)[:, None]
        values, vectors = np.linalg.eigh(
            (gram - (sums.T @ self.means).toarray()) * scale * scale.T
        )
        kept, vectors = values > 1e-10, vectors * scale
        self.inverse, self.rank = (
            vectors[:, kept] / values[kept] @ vectors[:, kept].T,
            int(kept.sum()),
        )
        # One generic direction that the data do not determine shows what is not
        # identified.
        self.free = (
            vectors[:, ~kept]
            / np.abs(vectors[:, ~kept]).max(axis=0)
            @ (2 + np.sin(np.arange((~kept).sum())))
        )
        left = panel.y - ratio(self.by_entity @ (weights * panel.y), totals)[self.codes]
        self.coef = self.inverse @ (weighted.T @ left)
        self.errors = left - self._fitted(self.coef)
        self.known = np.abs(self._fitted(self.free)) < 1e-6
        self.scores = self.by_entity @ (sparse.diags_array(self.errors) @ weighted)

    def _fitted(self, coef: Floats) -> Floats:
        return self.design @ coef - (self.means @ coef)[self.codes]

    def influence(self, contrasts: Any) -> Floats:
        """Return the entities' influence on some combinations of the slopes."""
        return (self.scores @ (self.inverse @ contrasts.T)).T


def _cell_sums(
    data: Adoption, rows: Bools, codes: Ints, count: int
) -> sparse.csr_array:
    """Return the matrix that sums by cell, with weights."""
    summing = _dummies(rows, codes, (data.panel.n_rows, count)).T
    return (summing @ sparse.diags_array(unit_weights(data.panel))).tocsr()


def _dummy_cells(
    data: Adoption, used: Bools, rows: Bools, keys: tuple[Ints, ...]
) -> tuple[Cells, Within]:
    """Return the identified coefficients of dummies for the cells of some rows."""
    codes, cohort, period = keys
    require_room(len(cohort), data.panel.entity.n_levels)
    fit = Within(data, used, _dummies(rows, codes, (len(rows), len(cohort))))
    known, sums = (
        np.flatnonzero(np.abs(fit.free[: len(cohort)]) < 1e-6),
        _cell_sums(data, rows, codes, len(cohort)),
    )
    members = (sums @ fit.by_entity.T)[known]
    influence = fit.influence(np.eye(len(fit.coef))[known])
    return Cells(
        cohort[known],
        period[known],
        fit.coef[known],
        members.sum(axis=1),
        influence,
        int((np.isin(codes, known) & data.treated[rows]).sum()),
        members,
    ), fit


def interacted_cells(model: Any, data: Adoption) -> tuple[Cells, float]:
    """Give each cohort a dummy for each period but its base (Sun and Abraham, 2021).

    Also returns the small-sample factor (n - 1) / (n - k).
    """
    periods, treated = np.unique(data.period), np.isfinite(data.cohort)
    base = periods[np.searchsorted(periods, data.cohort - model.anticipation) - 1]
    rows = treated & (data.period != base)
    cells, fit = _dummy_cells(
        data, np.ones(len(rows), dtype=bool), rows, data.cells(rows)
    )
    return cells, inflation(len(rows) - 1, len(rows) - fit.rank - 1)


def lead_rows(data: Adoption, model: Any) -> Bools:
    """Mark the last untreated rows of the treated entities, which test the trends."""
    since = data.period - data.cohort + model.anticipation
    depth = 5 if model.window is None else -model.window[0]
    # Earlier rows must remain, as the base.
    earliest = since[np.isfinite(since)].min()
    return (since < 0) & (since >= max(-depth, earliest + 1))


def imputed_cells(model: Any, data: Adoption) -> Cells:
    """Average y less its prediction from the untreated rows (Borusyak et al., 2024).

    The rows before treatment come from a separate regression, with a dummy for each
    lead.
    """
    untreated = data.period < data.cohort - model.anticipation
    fit = Within(data, untreated)
    rows = ~untreated & fit.known
    codes, cohort, period = data.cells(rows)
    require_room(len(cohort), data.panel.entity.n_levels)
    sums = _cell_sums(data, rows, codes, len(cohort))
    size, members = sums.sum(axis=1), sums @ fit.by_entity.T
    effect, own = sums @ fit.errors / size, np.zeros(len(rows))
    own[rows] = fit.errors[rows] - effect[codes]
    direct = (sums @ sparse.diags_array(own) @ fit.by_entity.T).toarray()
    contrasts = (sums @ fit.design - members @ fit.means).toarray()
    influence = (direct - fit.influence(contrasts)) / size[:, None]
    after = Cells(
        cohort,
        period,
        effect,
        size,
        influence,
        int((rows & data.treated).sum()),
        members,
    )

    rows = lead_rows(data, model)
    if not rows.any():
        return after
    codes, leads = pd.factorize(
        (data.period - data.cohort)[rows].astype(int), sort=True
    )
    # A lead pools the cohorts, so it stands under a cohort that no entity has.
    before = _dummy_cells(
        data, untreated, rows, (codes, np.full(len(leads), POOLED), POOLED + leads)
    )[0]
    parts: Any = (
        np.concatenate([getattr(c, name) for c in (before, after)])
        for name in ("cohort", "period", "effect", "size", "influence")
    )
    return Cells(
        *parts, after.n_treated, sparse.vstack([before.members, after.members], "csr")
    )  # type: ignore[call-arg]
