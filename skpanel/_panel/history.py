"""The rows seen in fit, from which later rows take their past."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .calendar import arrange_periods, period_numbers
from .dates import DoubtfulTime
from .factor import Factor
from .labels import match_labels
from .panel import Panel


@dataclass(frozen=True, eq=False)
class History:
    """Ids and values, variables by rows. Fitted objects pickle it."""

    entity: Factor
    time: Factor
    values: NDArray[np.float64]

    @classmethod
    def of(cls, panel: Panel) -> "History":
        """Copy a panel's values. Rows without ids are no one's past."""
        rows = slice(None) if panel.schema.has_ids else slice(0)
        return cls(
            panel.entity.take(rows), panel.time.take(rows), panel.values[:, rows].copy()
        )

    def around(self, panel: Panel, fill: bool = False) -> Panel:
        """Add the remembered rows of the panel's entities, with -1 in ``rows``.

        Where both have a row, the panel's wins; but variables that the panel
        lacks, which come last, keep their remembered values. With ``fill``, so do
        those that are missing in the panel.
        """
        panel.check_unique()
        if not len(self.entity.codes) or not panel.n_rows:
            return panel
        owner = match_labels(self.entity.levels, panel.entity.levels)
        renamed = np.full(self.entity.n_levels + 1, -1, dtype=np.int32)
        renamed[owner] = np.arange(len(owner))
        old = np.flatnonzero(renamed[self.entity.codes] >= 0)
        entity = np.concatenate([renamed[self.entity.codes[old]], panel.entity.codes])
        time = self._all_periods(old, panel)

        keys = entity.astype(np.int64) * time.n_levels + time.codes
        _, first, slots = np.unique(keys, return_index=True, return_inverse=True)
        values = np.full((len(self.values), len(first)), np.nan)
        values[:, slots[: len(old)]] = self.values[:, old]
        new = slice(len(panel.values)), slots[len(old) :]
        values[new] = np.where(fill & np.isnan(panel.values), values[new], panel.values)
        rows = np.full(len(first), -1)
        rows[slots[len(old) :]] = panel.rows
        return replace(
            panel,
            values=values,
            weights=None,
            entity=Factor(entity[first], panel.entity.levels),
            time=Factor(time.codes[first], time.levels),
            factors={},
            calendar=None,
            rows=rows,
        )

    def _all_periods(self, old: NDArray[np.intp], panel: Panel) -> Factor:
        """Code the periods of the ``old`` rows, then the panel's, on one calendar."""
        match_labels(self.time.levels, panel.time.levels)  # refuses another type
        codes = [self.time.codes[old], panel.time.codes + self.time.n_levels]
        new = panel.time.levels
        if getattr(new, "tz", None) is not None:
            new = new.tz_convert(self.time.levels.tz)
        levels = self.time.levels.append(new).rename(panel.time.name)
        return arrange_periods(
            Factor(np.concatenate(codes), levels).tidy(), panel.schema.freq
        )

    def check_calendar(self, merged: Panel) -> None:
        """Refuse new periods that would change what one lag means."""
        if merged.schema.freq is not None or self.time.n_levels < 2:
            return
        numbers = period_numbers(merged.time.levels, None)
        now = numbers[merged.time.levels.get_indexer(self.time.levels)]
        if not np.array_equal(now - now[0], period_numbers(self.time.levels, None)):
            raise DoubtfulTime(
                merged.time.levels,
                "the new periods are spaced more finely than those in fit. State "
                "the step with freq=.",
            )
