"""Read spells: when each row enters, when it leaves, and whether by an exit."""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Bools, Floats
from ..._panel import Panel, Roles, as_terms
from ..._panel.messages import show, warn
from ...exceptions import PanelStructureWarning
from ..columns import indicator
from ..fit import Report


class Spells(NamedTuple):
    """Each row covers the times start < t <= stop."""

    start: Floats
    stop: Floats
    event: Bools

    @classmethod
    def of(cls, model: Any, panel: Panel) -> "Spells":
        """Read y, ``start`` and ``event``, and refuse impossible times."""
        stop = panel.y
        name = show(panel.schema.outcome)
        start = (
            np.zeros(len(stop)) if model.start is None else panel.column(model.start)
        )
        if (wrong := (stop <= start) | (start < 0)).any():
            k = np.flatnonzero(wrong)[panel.rows[wrong].argmin()]
            raise ValueError(
                f"{wrong.sum()} row(s) do not exit after their entry, or enter before "
                f"0: at position {panel.rows[k]}, {name} is {stop[k]:g} and the entry "
                f"{start[k]:g}. Measure both from the start of the risk; give a spell "
                "of no length half a period."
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
        censored = np.bincount(panel.entity.codes, ~self.event)
        if (
            not late
            and np.mean(censored > 2) > 0.5
            and np.all(np.diff(self.stop)[panel.follows()] > 0)
        ):
            warn(
                f"Most values of {show(panel.entity.name)} have several censored rows "
                "with rising times, and each is taken as a whole spell from time 0. If "
                "they are periods of one spell, name their entry times as start=.",
                PanelStructureWarning,
            )
        facts = {
            "Exits": int(self.event.sum()),
            "Time at risk": float((self.stop - self.start).sum()),
        }
        return Report(
            {"n_events_": facts["Exits"], "_last_time": float(self.stop.max())}, facts
        )


def spell_roles(model: Any) -> Roles:
    """Return the roles: no id is needed, and ``event`` and ``start`` go with y."""
    outcomes = [*as_terms(model.event), *as_terms(model.start)]
    return Roles(
        needs=[], outcomes=outcomes, labels=as_terms(getattr(model, "strata", None))
    )
