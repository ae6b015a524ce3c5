"""The rows in use, as arrays."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..exceptions import PanelStructureWarning
from .calendar import arrange_periods, check_sortable, period_numbers
from .events import Outcome
from .factor import Factor, interact
from .messages import listing, show, warn
from .schema import Schema
from .terms import Derived, Id, Term, parts_of


@dataclass(eq=False)
class Panel:
    """Rows sorted by entity and time. The arrays are copies, free to overwrite."""

    schema: Schema
    values: NDArray[np.float64]  # by variable: regressors, other numbers, then y
    weights: NDArray[np.float64] | None
    entity: Factor
    time: Factor
    factors: dict[Hashable, Factor]  # the other ids, by the name they were asked by
    rows: NDArray[np.integer[Any]]  # each row's position in the caller's table
    n_input: int
    index: pd.Index | None  # the caller's
    dropped: dict[str, int]  # the number of rows left out, by reason
    # The time ids of all rows given: leaving rows out must not change the calendar.
    calendar: pd.Index | None = None
    extras: tuple[Hashable, ...] = ()  # what the other numbers were asked by
    # By name, how far rounding to single precision may have moved a column's values.
    rounding: dict[Hashable, float] = field(default_factory=dict)
    expansion: Any = None  # the `Expansion` that gave the regressors, if any did
    outcome: Outcome = field(default_factory=Outcome)

    @property
    def n_rows(self) -> int:
        """The number of rows in use."""
        return len(self.rows)

    @property
    def x(self) -> NDArray[np.float64]:
        """The regressors, one a row."""
        return self.values[: len(self.schema.names)]

    @property
    def y(self) -> NDArray[np.float64]:
        """The outcome, if one was read."""
        return self.values[-1]

    def rare_rows(self) -> NDArray[np.bool_] | None:
        """Mark the rows that depart from an outcome which is mostly one value."""
        return self.outcome.events_among(self.rows, self.n_input)

    def column(self, key: Hashable) -> NDArray[np.float64]:
        """Return one of the other numbers, by the name or position it was asked by."""
        return self.values[len(self.x) + list(self.extras).index(key)]

    def factor(self, term: Term) -> Factor:
        """Return the levels of a name, a derived term or an interaction."""
        return interact([self._part(part) for part in parts_of(term)])

    def _part(self, part: Term) -> Factor:
        if isinstance(part, Derived):
            return part._factor(self.time)
        if isinstance(part, Id) and part not in self.factors:
            return getattr(self, part.value)
        return self.factors[part]

    def quantity(self, name: Hashable) -> NDArray[np.float64]:
        """Return as numbers a column that was read as an id."""
        factor = self.factor(name)
        if factor.levels.dtype.kind not in "biuf":
            raise ValueError(
                f"A slope needs numbers, but {show(name)} holds such values as "
                f"{show(factor.levels[0])}. Make a column that counts the periods."
            )
        return factor.levels.to_numpy(dtype=float)[factor.codes]

    def keep(self, mask: NDArray[np.bool_], reason: str) -> "Panel":
        """Leave out the other rows, and count them under ``reason``."""
        if mask.all():
            return self
        rows = np.flatnonzero(mask)
        left_out = self.dropped.get(reason, 0) + self.n_rows - len(rows)
        return replace(self.take(rows), dropped={**self.dropped, reason: left_out})

    def complete(self, reason: str) -> "Panel":
        """Leave out the rows with a missing value."""
        return self.keep(~np.isnan(self.values.sum(axis=0)), reason)

    def require_rows(self) -> None:
        """Refuse a panel of which nothing is left."""
        if not self.n_rows:
            raise ValueError(
                f"No row is left of n_samples={self.n_input}: {self.reasons()}. Fill "
                "or drop the columns that are mostly NaN, and check the weights."
            )

    def reasons(self) -> str:
        """Write the counts of rows left out."""
        return ", ".join(f"{count} {reason}" for reason, count in self.dropped.items())

    def take(self, rows: NDArray[np.integer[Any]]) -> "Panel":
        """Return the panel of some rows."""
        distinct = {id(f): f for f in (self.entity, self.time, *self.factors.values())}
        taken = {key: factor.take(rows) for key, factor in distinct.items()}
        return replace(
            self,
            values=self.values.take(rows, axis=1),
            weights=None if self.weights is None else self.weights[rows],
            entity=taken[id(self.entity)],
            time=taken[id(self.time)],
            factors={name: taken[id(f)] for name, f in self.factors.items()},
            rows=self.rows[rows],
        )

    def by_entity(self) -> "Panel":
        """Return each entity's first row, without values or weights."""
        codes, count = self.entity.codes, self.entity.n_levels
        first = np.searchsorted(codes, np.arange(count))
        for name, factor in self.factors.items():
            if factor is self.entity:
                continue
            if (factor.codes[first][codes] != factor.codes).any():
                raise ValueError(
                    f"{show(name)} varies within entities, which this estimator takes "
                    "whole. Choose clusters that hold whole entities."
                )
        outcome = self.outcome._replace(events=None)
        ids = replace(self.with_values(self.values[:0]), weights=None, outcome=outcome)
        return ids.take(first)

    def entity_weights(self) -> NDArray[np.float64]:
        """Return the one weight of each entity."""
        weights = np.ones(self.entity.n_levels)
        if self.weights is not None:
            weights[self.entity.codes] = self.weights
            if (weights[self.entity.codes] != self.weights).any():
                raise ValueError(
                    "sample_weight varies within entities, which this estimator takes "
                    "whole. Give all rows of an entity the same weight."
                )
        return weights

    def copy(self) -> "Panel":
        """Return the panel with values of its own."""
        return replace(self, values=self.values.copy())

    def with_values(self, values: NDArray[np.float64], names: Any = ()) -> "Panel":
        """Return the same rows with other variables, of which the first are named."""
        sources = dict(zip(self.schema.names, self.schema.regressors, strict=True))
        positions = tuple(sources.get(name, -1) for name in names)
        schema = replace(self.schema, regressors=positions, names=tuple(names))
        extras = self.extras if len(names) else ()
        return replace(self, schema=schema, values=values, extras=extras)

    def restore(self, values: NDArray[Any], fill: Any = np.nan) -> NDArray[Any]:
        """Put values, with rows on the last axis, back in the caller's order."""
        if self.n_rows == self.n_input and (self.rows[1:] > self.rows[:-1]).all():
            return np.require(values, requirements="W")
        out = np.full((*values.shape[:-1], self.n_input), fill, dtype=values.dtype)
        rows = self.rows.astype(np.intp)
        for which in np.ndindex(values.shape[:-1]):
            out[which][rows] = values[which]
        return out

    def labels(self) -> pd.MultiIndex:
        """Return the entity and period of each row."""
        ids = self.entity, self.time
        return pd.MultiIndex(
            levels=[factor.levels for factor in ids],
            codes=[factor.codes for factor in ids],
            names=[factor.name for factor in ids],
            verify_integrity=False,
        )

    def follows(self) -> NDArray[np.bool_]:
        """Tell for each row but the first whether the row before has its entity."""
        return self.entity.codes[1:] == self.entity.codes[:-1]

    def check_unique(self) -> None:
        """Refuse an entity that has two rows in one period."""
        time = self.time.codes
        repeats = np.flatnonzero(self.follows() & (time[1:] == time[:-1]))
        if len(repeats):
            keys = zip(
                self.entity.levels[self.entity.codes[repeats]],
                self.time.levels[time[repeats]],
                strict=True,
            )
            raise ValueError(
                f"{len(repeats)} duplicate row(s) repeat a pair of "
                f"{show(self.entity.name)} and {show(self.time.name)}: "
                f"{listing(dict.fromkeys(keys))}. Keep one row for each, or "
                "aggregate them."
            )

    def _require_time(self) -> None:
        if self.schema.time is None and self.schema.has_ids:
            raise ValueError("This needs the order of the rows: name time=.")

    def check_order(self) -> None:
        """Refuse rows that have no one order in time."""
        self._require_time()
        check_sortable(self.time.levels)
        self.check_unique()

    def lag_rows(self, lags: Iterable[int]) -> Iterator[NDArray[np.intp]]:
        """Yield for each lag the position of each row's lagged row, or -1."""
        self.check_order()
        numbers = self._consecutive_numbers()
        time = self.time.codes
        entities = self.entity.codes.astype(np.int64) * len(numbers)
        keys = entities + time
        for lag in lags:
            # By level, so that a far-off period cannot overflow the keys.
            level = np.searchsorted(numbers, numbers - lag).clip(max=len(numbers) - 1)
            wanted = entities + level[time]
            found = np.searchsorted(keys, wanted).clip(max=max(len(keys) - 1, 0))
            exists = (keys[found] == wanted) & (numbers[level] == numbers - lag)[time]
            yield np.where(exists, found, -1)

    def _numbers(self) -> tuple[NDArray[np.int64], str | None]:
        """Number the levels of time; add a warning if entities skip most steps."""
        self._require_time()
        freq = self.schema.freq
        levels = self.time.levels
        if self.calendar is not None and self.schema.has_ids:
            given = Factor(np.empty(0, dtype=np.int32), self.calendar)
            levels = arrange_periods(given.tidy(), freq).levels
        numbers = period_numbers(levels, freq)[levels.get_indexer(self.time.levels)]
        steps = np.diff(numbers[self.time.codes])[self.follows()]
        steps = steps[steps > 0]
        if freq is not None or len(steps) <= 20 or np.mean(steps == 1) >= 0.1:
            return numbers, None
        return numbers, (
            f"The calendar of {show(self.time.name)} is in doubt: entities are "
            "seldom seen in two consecutive periods, as when fiscal years end "
            'in different months. State it with freq=, such as "Y" or "M".'
        )

    def period_numbers(self) -> NDArray[np.int64]:
        """Number the levels of time, so that consecutive periods differ by one."""
        numbers, warning = self._numbers()
        if warning:  # distances across entities may still be meant so
            warn(warning, PanelStructureWarning)
        return numbers

    def _consecutive_numbers(self) -> NDArray[np.int64]:
        numbers, warning = self._numbers()
        if warning:
            raise ValueError(warning)
        return numbers

    def periods(self) -> NDArray[np.int64]:
        """Return the number of each row's period, for steps within entities."""
        self.check_order()
        return self._consecutive_numbers()[self.time.codes]
