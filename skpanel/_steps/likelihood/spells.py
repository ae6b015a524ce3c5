"""Read spells: when each row enters, when it leaves, and whether by an exit."""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Bools, Floats
from ..._panel import Panel, Roles, as_terms
from ..._panel.messages import show, warn
from ..._panel.values import is_single_precision
from ...exceptions import PanelStructureWarning
from ..columns import indicator
from ..fit import Report

SAME_TIME = 1e-10  # times that differ by less than this share differ by rounding
_SAME_IN_SINGLE = 3e-7
_LEAST_PAIRS = 10  # of consecutive rows, to tell periods from spells


class Spells(NamedTuple):
    """Each row covers the times start < t <= stop."""

    start: Floats
    stop: Floats
    event: Bools

    @classmethod
    def of(cls, model: Any, panel: Panel) -> "Spells":
        """Read y, ``start`` and ``event``, and refuse impossible times."""
        name = show(panel.schema.outcome)
        start = (
            np.zeros(panel.n_rows) if model.start is None else panel.column(model.start)
        )
        start, stop = _without_rounding(start, panel.y)
        wrong = (stop <= start) | (start < 0)
        if model.start is None and getattr(model, "_orders_only", False):
            start, wrong = np.full(len(stop), -np.inf), stop < 0
        if wrong.any():
            k = np.flatnonzero(wrong)[panel.rows[wrong].argmin()]
            raise ValueError(
                f"{wrong.sum()} row(s) do not exit after their entry, or enter before "
                f"0: at position {panel.rows[k]}, {name} is {stop[k]:g} and the entry "
                f"{max(start[k], 0):g}. Measure both from the start of the risk; give "
                "a spell of no length half a period."
            )
        event = (
            np.ones(len(stop))
            if model.event is None
            else indicator(panel, model.event, "event")
        )
        return cls(start, stop, event == 1)

    def report(self, panel: Panel, late: bool) -> Report:
        """Count the exits; refuse none at all, and warn of periods taken as spells."""
        if not self.event.any():
            raise ValueError(
                "No row ends in an exit. event= must be 1 for an exit, and 0 for a "
                "spell that is censored."
            )
        if not late and self._look_like_periods(panel):
            warn(
                f"Values of {show(panel.entity.name)} have several censored rows "
                "with rising times, and each is taken as a whole spell from time 0. If "
                "they are periods of one spell, name their entry times as start=.",
                PanelStructureWarning,
            )
        facts = {
            "Exits": int(self.event.sum()),
            "Time at risk": float((self.stop - self.start.clip(0)).sum()),
        }
        return Report(
            {"n_events_": facts["Exits"], "_last_time": float(self.stop.max())}, facts
        )

    def _look_like_periods(self, panel: Panel) -> bool:
        """Tell whether times rise within entities, and only a last row is an exit."""
        follows = panel.follows()
        # Without a time id the rows keep the caller's order, so sort them by time.
        order = np.arange(panel.n_rows)
        if panel.schema.time is None:
            order = np.lexsort((self.stop, panel.entity.codes))
        if not np.all(np.diff(self.stop[order])[follows] > 0):
            return False
        censored = np.bincount(panel.entity.codes, ~self.event)
        if panel.schema.time is not None and np.mean(censored > 2) > 0.5:
            return True
        early_exits = self.event[order][:-1][follows]
        return len(early_exits) >= _LEAST_PAIRS and not early_exits.any()


def _without_rounding(start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """Make equal the times that only rounding sets apart, as 5/12 - 1/12 and 4/12."""
    both = np.concatenate([start, stop])
    if (both % 1 == 0).all():
        return start, stop
    single = is_single_precision(start) or is_single_precision(stop)
    tolerance = _SAME_IN_SINGLE if single else SAME_TIME
    distinct, which = np.unique(both, return_inverse=True)
    distinct[np.abs(distinct) < 1e-3 * SAME_TIME * np.median(stop)] = 0.0
    new = np.append(True, np.diff(distinct) > tolerance * np.abs(distinct[1:]))
    merged = distinct[new][np.cumsum(new) - 1][which]
    # A spell that is itself so short keeps its own times.
    early, late = np.split(merged, 2)
    kept = (late <= early) & (stop > start)
    return np.where(kept, start, early), np.where(kept, stop, late)


def spell_roles(model: Any) -> Roles:
    """Return the roles: no id is needed, and ``event`` and ``start`` go with y."""
    outcomes = [*as_terms(model.event), *as_terms(model.start)]
    return Roles(
        needs=[], outcomes=outcomes, labels=as_terms(getattr(model, "strata", None))
    )
