"""When each entity is first treated."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Bools, Floats, Ints, parent_levels
from .._panel import Factor, Panel
from .._panel.messages import listing, show
from ._common import both_arms, unit_weights

Window = tuple[int, int] | None  # the first and the last time of an event study
_LEADS = 5  # the periods before adoption that are tested, if there is no window


@dataclass(frozen=True)
class Adoption:
    """A panel's complete rows, with their periods and their entities' cohorts."""

    panel: Panel
    treated: Bools
    period: Ints  # numbered by the calendar
    cohort: Floats  # infinite if the entity is never treated
    warnings: tuple[str, ...] = ()
    reverses: bool = False  # whether the treatment ever switches off again

    @classmethod
    def of(cls, panel: Panel, name: Hashable, may_reverse: bool) -> "Adoption":
        """Date the treatment on all rows that have it, also those that lack y."""
        panel.check_order()
        panel = panel.keep(~np.isnan(panel.column(name)), f"missing {name}")
        panel.require_rows()
        treated = both_arms(panel, name) == 1
        periods = panel.periods()
        follows = panel.follows()
        switches_off = follows & treated[:-1] & ~treated[1:]
        warnings: tuple[str, ...] = ()
        if not may_reverse:
            _refuse_reversals(panel, name, switches_off)
            warnings = _gap_warnings(panel, follows & ~treated[:-1] & treated[1:])
        cohort = _cohorts(panel, treated, periods)
        whole = cls(panel, treated, periods, cohort, warnings, bool(switches_off.any()))
        complete = whole.keep(~np.isnan(panel.values.sum(axis=0)), "missing (NaN)")
        complete.panel.require_rows()
        both_arms(complete.panel, name)  # the incomplete rows may have held a whole arm
        return complete

    def keep(self, rows: Bools, reason: str, warning: str = "") -> "Adoption":
        """Leave out the other rows, if there are any, and then add the ``warning``."""
        if rows.all():
            return self
        return Adoption(
            self.panel.keep(rows, reason),
            self.treated[rows],
            self.period[rows],
            self.cohort[rows],
            (*self.warnings, warning) if warning else self.warnings,
            self.reverses,
        )

    def untreated(self, anticipation: int) -> Bools:
        """Mark the rows before the treatment can act."""
        return self.period < self.cohort - anticipation

    def always_treated(self, anticipation: int) -> Bools:
        """Mark the entities that have no row before the treatment can act."""
        return np.bincount(self.panel.entity.codes, self.untreated(anticipation)) == 0

    def lead_rows(self, anticipation: int, window: Window) -> Bools:
        """Mark the treated entities' last untreated rows, which test the trends."""
        since = self.period - self.cohort + anticipation
        n_leads = _LEADS if window is None else -window[0]
        # Earlier rows must remain, as the base.
        earliest = since[np.isfinite(since)].min()
        return (since < 0) & (since >= max(-n_leads, earliest + 1))

    def with_a_past(self, anticipation: int) -> "Adoption":
        """Leave out the entities that are treated from the start."""
        always = self.always_treated(anticipation)
        warning = (
            f"{always.sum()} entities are treated from their first row, so they have "
            "no outcome to compare with, and are left out."
        )
        found = self.keep(
            ~always[self.panel.entity.codes], "treated from the start", warning
        )
        if not found.treated.any():
            raise ValueError(
                "Every treated entity is treated from its first row, so no effect can "
                "be estimated. The treatment must be 0 before adoption, and 1 from "
                "then on."
            )
        return found

    def with_controls(self, anticipation: int) -> "Adoption":
        """If none is never treated, let the last cohort stand in until its adoption."""
        last = self.cohort.max()
        if np.isinf(last):
            return self
        early = self.period < last - anticipation
        warning = (
            "No entity is never treated, so the last cohort serves as the control, and "
            f"the {np.count_nonzero(~early)} row(s) from its adoption on are left out."
        )
        found = self.keep(early, "without a control", warning)
        return replace(
            found, cohort=np.where(found.cohort == last, np.inf, found.cohort)
        )

    def holds_entities(self, clusters: Factor) -> bool:
        """Tell whether each entity lies within one cluster."""
        entity = self.panel.entity
        return parent_levels(entity.codes, entity.n_levels, clusters.codes) is not None

    def members(self, rows: Bools, codes: Ints, count: int) -> sparse.csr_array:
        """Return each entity's weight in each cell, given the cells of some rows."""
        entity = self.panel.entity
        entries = unit_weights(self.panel)[rows], (codes, entity.codes[rows])
        return sparse.csr_array(entries, (count, entity.n_levels))

    def cells(self, rows: Bools) -> tuple[Ints, Ints, Ints]:
        """Return the cell of some rows, and each cell's cohort and period."""
        width = int(self.period.max()) + 1
        keys = self.cohort[rows].astype(np.int64) * width + self.period[rows]
        codes, distinct = pd.factorize(keys, sort=True)
        return codes, *np.divmod(distinct, width)


def _cohorts(panel: Panel, treated: Bools, periods: Ints) -> Floats:
    """Return for each row its entity's first treated period."""
    codes = panel.entity.codes
    first = np.full(panel.entity.n_levels, np.inf)
    # Backwards, so that an entity's earliest row is written last.
    first[codes[treated][::-1]] = periods[treated][::-1]
    return first[codes]


def _refuse_reversals(panel: Panel, name: Hashable, switches_off: Bools) -> None:
    if not switches_off.any():
        return
    entity = panel.entity
    which = np.unique(entity.codes[1:][switches_off])
    raise ValueError(
        f"{show(name)} switches off again for {len(which)} value(s) of "
        f"{show(entity.name)}, such as {listing(entity.levels[which], 3)}, but this "
        "method needs it to stay on. Use its running maximum for the effect of ever "
        'having been treated, drop those entities, or use method="twfe".'
    )


def _gap_warnings(panel: Panel, switches_on: Bools) -> tuple[str, ...]:
    after_gap = switches_on & (np.diff(panel.time.codes) > 1)
    if not after_gap.any():
        return ()
    return (
        f"{after_gap.sum()} entities are first treated after a gap in their rows, so "
        "their date is in doubt. It is taken as their first treated row.",
    )
