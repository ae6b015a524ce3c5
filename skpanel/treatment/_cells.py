"""Effects by cohort and period, and their averages."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Bools, Floats, Ints, ratio
from .._panel.limits import require_memory

POOLED = -1  # the cohort of an estimate that pools them


class Effects(NamedTuple):
    """Some effects, with what their covariance needs."""

    coef: Floats
    influence: Floats  # effects by entities, or by a bootstrap's draws
    weights: sparse.csr_array  # effects by cells


@dataclass(frozen=True)
class Cells:
    """One estimate for each pair of cohort and period that has a comparison."""

    cohort: Ints
    period: Ints
    effect: Floats
    size: Floats  # the weight of its treated rows
    influence: Floats  # cells by entities
    n_treated: int  # the treated rows that are in some cell
    members: sparse.csr_array  # each entity's weight in each cell
    sampled: bool = False  # whether the sizes count as random
    absorbed: Bools | None = None  # the covariates that had nothing to add
    draws: Floats | None = None  # a bootstrap's sums and sizes, each cells by draws

    @property
    def after(self) -> Bools:
        """Which cells lie at or after adoption."""
        return self.period >= self.cohort

    def average(self, groups: Ints, count: int) -> Effects:
        """Return the mean effect by group, weighted by size; group -1 is left out.

        A cell's sampled size n adds (its effect - the mean) dn / (the total size) to
        the influence.
        """
        used = np.flatnonzero(groups >= 0)

        def by_group(weights: Floats) -> sparse.csr_array:
            entries = weights[used], (groups[used], used)
            return sparse.csr_array(entries, (count, len(groups)))

        summing = by_group(np.ones(len(groups)))
        totals = summing @ self.size
        means = summing @ (self.size * self.effect) / totals
        weights = by_group(self.size / totals[groups])
        if self.draws is not None:
            sums, sizes = self.draws
            drawn = ratio(summing @ sums, summing @ sizes, np.nan)
            return Effects(means, _bootstrap_deviations(drawn), weights)
        influence = weights @ self.influence
        if self.sampled:
            by_size = by_group((self.effect - means[groups]) / totals[groups])
            influence += (by_size @ self.members).toarray()
        return Effects(means, influence, weights)

    def average_by(self, keys: Ints, used: Bools) -> tuple[Ints, Effects]:
        """Return the distinct keys of the ``used`` cells, and each one's average."""
        distinct = np.unique(keys[used])
        groups = np.where(used, np.searchsorted(distinct, keys), -1)
        return distinct, self.average(groups, len(distinct))

    def overall(self) -> Effects:
        """Return the one average over the treated rows."""
        return self.average(np.where(self.after, 0, -1), 1)

    def over_cohorts(self) -> Effects:
        """Return the one average in which a cohort counts by its size alone."""
        after = self.after
        _, which, n_periods = np.unique(
            self.cohort[after], return_inverse=True, return_counts=True
        )
        shares = np.zeros(len(self.size))
        shares[after] = 1 / n_periods[which]
        members = sparse.diags_array(shares) @ self.members
        scaled = replace(self, size=self.size * shares, members=members)
        if self.draws is not None:
            scaled = replace(scaled, draws=self.draws * shares[:, None])
        return scaled.overall()


def _bootstrap_deviations(drawn: Floats) -> Floats:
    """Return D such that DD' is the draws' covariance; a missing draw counts as 0."""
    draws = pd.DataFrame(drawn.T)
    deviations = (draws - draws.mean()) / np.sqrt(draws.count() - 1)
    return deviations.fillna(0).to_numpy().T


def require_room(n_cells: int, n_entities: int) -> None:
    """Refuse more pairs of cohort and period than memory holds."""
    require_memory(
        3.0 * n_cells * n_entities,
        f"{n_cells:,} pairs of cohort and period for {n_entities:,} entities",
        "Use coarser periods.",
    )
