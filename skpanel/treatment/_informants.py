"""The clusters that inform each effect by cohort and period, and their averages."""

from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.arrays import Bools, Floats, Ints, blocks, ratio
from .._panel import Factor, term_label
from .._panel.messages import listing
from .._steps.guard import doubt
from ..covariance import Clustered
from ..covariance._choose import choose_covariance
from ..covariance._reliance import count_events
from ..covariance._support import (
    LEAST_COVERAGE,
    PLENTY,
    Support,
    Units,
    cluster_support,
    mean_support,
)
from ._adoption import Adoption
from ._cells import POOLED, Cells
from ._common import unit_weights

_ENTRIES = 1 << 20  # of effects by clusters, at a time


class Informants:
    """Each cell's treated and untreated rows, as shares by cluster.

    An effect is a mean over the treated less one over their controls. A cluster with
    the shares t and c in those has t² + c² of its variance.
    """

    def __init__(
        self, data: Adoption, cells: Cells, controls: Bools, clusters: Factor
    ) -> None:
        panel = data.panel
        of_entity = np.zeros(panel.entity.n_levels, dtype=np.intp)
        of_entity[panel.entity.codes] = clusters.codes
        members = sparse.coo_array(cells.members)
        self.treated = _shares(
            members.data, members.row, of_entity[members.col], len(cells.size), clusters
        )
        # The controls of each period, and last those of all periods together.
        periods, codes = np.unique(data.period, return_inverse=True)
        weights, owners = unit_weights(panel)[controls], clusters.codes[controls]
        by_period = _shares(weights, codes[controls], owners, len(periods), clusters)
        pooled = _shares(weights, 0 * owners, owners, 1, clusters)
        self.controls = sparse.vstack([by_period, pooled], "csr")
        own = np.searchsorted(periods, cells.period)
        own = np.where(cells.cohort == POOLED, len(periods), own)
        entries = np.ones(len(own)), (np.arange(len(own)), own)
        self.period_of = sparse.csr_array(entries, (len(own), len(periods) + 1))
        self.sampled = cells.sampled
        noun = f"clusters of {term_label(clusters.name)}"
        self.units = Units(clusters.codes, clusters.n_levels, noun)
        self.events = panel.rare_rows()
        self.n_rows = np.bincount(members.row, minlength=len(cells.size))

    @classmethod
    def under(
        cls, cov: Any, data: Adoption, cells: Cells, controls: Bools
    ) -> "Informants":
        """Count in the dimension of ``cov`` that has the fewest clusters."""
        chosen = choose_covariance(cov)
        chosen = chosen if isinstance(chosen, Clustered) else Clustered()
        whole = [c for c in chosen._clusters(data.panel) if data.holds_entities(c)]
        clusters = min(whole, key=lambda c: c.n_levels, default=data.panel.entity)
        return cls(data, cells, controls, clusters)

    def noise_lost(self, weights: sparse.csr_array) -> float:
        """Return how much of the treated clusters' noise their own cells absorb."""
        return float((weights @ self.treated.power(2).sum(axis=1)).item())

    def support(self, weights: sparse.csr_array, factor: float, df: float) -> Support:
        """Judge the averages of the cells under some weights, effects by cells."""
        found = Support.unknown(weights.shape[0])
        # No average has fewer clusters than its thinnest cell.
        thinness = self.treated.power(2).sum(axis=1)
        thinness += self.period_of @ self.controls.power(2).sum(axis=1)
        many = weights.shape[0] > 1 and self.events is None
        wanted = np.flatnonzero(~(many & (weights @ thinness < 1 / PLENTY)))
        for part in blocks(len(wanted), max(_ENTRIES // self.units.n_units, 1)):
            some = self._judge(weights[wanted[part]], factor, df)
            found = found.weaker(some.placed(wanted[part], len(found.kept)))
        return found

    def _judge(self, weights: sparse.csr_array, factor: float, df: float) -> Support:
        treated = (weights @ self.treated).toarray()
        controls = (weights @ self.period_of @ self.controls).toarray()
        # Under fixed shares a cluster is compared with its own cell's mean.
        own = treated**2
        if not self.sampled:
            own = (weights @ self.treated.power(2)).toarray()
        squares = treated**2 + controls**2
        leverage = ratio(treated * own + controls**3, squares)
        shares = squares / squares.sum(axis=1, keepdims=True)
        found = cluster_support(shares, leverage, self.units, factor, df)
        if self.events is None:
            return found
        rows = ratio(np.ones(1), weights.power(2) @ (1 / self.n_rows.clip(1)))
        count = count_events(self.events, self.units, rows)
        return found.weaker(mean_support(count, "events", factor, df))


def _shares(
    weights: Floats, groups: Ints, owners: Ints, count: int, clusters: Factor
) -> sparse.csr_array:
    """Return each cluster's share of the weight in each group."""
    shares = weights / np.bincount(groups, weights, count)[groups]
    return sparse.csr_array((shares, (groups, owners)), (count, clusters.n_levels))


def table_doubts(tables: dict[str, tuple[Any, Support]]) -> list[str]:
    """Name the rows that rest on little; a table is given as its index and support."""
    named, weak = [], []
    for name, (index, support) in tables.items():
        poor = support.coverage < LEAST_COVERAGE
        if poor.any():
            named.append(f"{name} at {listing(index[poor], 3)}")
            weak.append(support.take(poor))
    if not weak:
        return []
    remedy = "Report effect_, or averages over more clusters."
    if named[0].startswith("event_study_"):
        remedy += " A narrower window= pools the thin ends of the event study."
    return [f"{doubt('; '.join(named), True, Support.joined(weak))} {remedy}"]
