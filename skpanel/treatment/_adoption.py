"""When each entity is first treated."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._numerics.arrays import Bools, Floats, Ints
from .._panel import Panel
from .._panel.messages import listing, show
from ._common import both_arms


@dataclass(frozen=True)
class Adoption:
    """A panel's complete rows, with their periods and their entities' cohorts."""

    panel: Panel
    treated: Bools
    period: Ints  # numbered by the calendar
    cohort: Floats  # infinite if the entity is never treated
    warnings: tuple[str, ...] = ()
    reverses: bool = False

    @classmethod
    def of(cls, panel: Panel, name: Hashable, may_reverse: bool) -> "Adoption":
        """Date the treatment on all rows that have it, also those that lack y."""
        panel.check_order()
        panel = panel.keep(~np.isnan(panel.column(name)), f"missing {name}")
        panel.require_rows()
        treated, periods, entity = (
            both_arms(panel, name) == 1,
            panel.periods(),
            panel.entity,
        )
        follows = panel.follows()
        off = follows & treated[:-1] & ~treated[1:]
        if off.any() and not may_reverse:
            which = np.unique(entity.codes[1:][off])
            raise ValueError(
                f"{show(name)} switches off again for {len(which)} value(s) of "
                f"{show(entity.name)}, such as {listing(entity.levels[which], 3)}, but "
                "this method needs it to stay on. Use its running maximum for the "
                "effect of "
                'ever having been treated, drop those entities, or use method="twfe".'
            )
        first = np.full(entity.n_levels, np.inf)
        first[entity.codes[treated][::-1]] = periods[treated][::-1]
        vague = follows & ~treated[:-1] & treated[1:] & (np.diff(panel.time.codes) > 1)
        warnings = (
            f"{vague.sum()} entities are first treated after a gap in their rows, so "
            "their date is in doubt. It is taken as their first treated row.",
        ) * bool(vague.any() and not may_reverse)
        whole = cls(
            panel, treated, periods, first[entity.codes], warnings, bool(off.any())
        )
        found = whole.keep(~np.isnan(panel.values.sum(axis=0)), "missing (NaN)")
        found.panel.require_rows()
        both_arms(found.panel, name)
        return found

    def keep(self, rows: Bools, reason: str, warning: str = "") -> "Adoption":
        """Leave out the other rows, and say why if there is a ``warning``."""
        if rows.all():
            return self
        parts = self.treated[rows], self.period[rows], self.cohort[rows]
        warnings = (*self.warnings, *[warning] * bool(warning))
        return Adoption(self.panel.keep(rows, reason), *parts, warnings, self.reverses)

    def always(self, anticipation: int) -> Bools:
        """Mark the entities that have no row before the treatment can act."""
        codes = self.panel.entity.codes
        return np.bincount(codes, self.period < self.cohort - anticipation) == 0

    def with_a_past(self, anticipation: int) -> "Adoption":
        """Leave out the entities that are treated from the start."""
        always = self.always(anticipation)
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

    def cells(self, rows: Bools) -> tuple[Ints, Ints, Ints]:
        """Return the cell of some rows, and each cell's cohort and period."""
        width = int(self.period.max()) + 1
        keys = self.cohort[rows].astype(np.int64) * width + self.period[rows]
        codes, distinct = pd.factorize(keys, sort=True)
        return codes, *np.divmod(distinct, width)
