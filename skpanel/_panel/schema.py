"""Which column of a table plays which role."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..exceptions import PanelStructureWarning
from .factor import Factor
from .messages import show, warn
from .table import KEEP_IDS, Table, level_factor


@dataclass(frozen=True)
class IndexLevel:
    """An id that was taken from a MultiIndex by default."""

    position: int
    name: Hashable


@dataclass(frozen=True)
class Schema:
    """What ``fit`` learned of a table's layout. Fitted estimators pickle it."""

    entity: Hashable  # a name, an IndexLevel, or None if there is no such id
    time: Hashable
    regressors: tuple[int, ...]
    names: tuple[str, ...]
    freq: Any = None
    series: bool = False  # without ids: one series, not one cross-section

    @property
    def has_ids(self) -> bool:
        """Whether there is an entity or a time id."""
        return self.entity is not None or self.time is not None

    def read_id(self, table: Table, role: str) -> Factor:
        """Code the entity or time id of a table."""
        key = getattr(self, role)
        if not isinstance(key, IndexLevel):
            return table.factor(key)
        if isinstance(key.name, str) and table.has(key.name):
            return table.factor(key.name)
        index = table.multi_index()
        if index is None or index.nlevels <= key.position:
            raise ValueError(
                "This was fitted on rows with entity and time ids, but X now has "
                f"none. Index X by (entity, time). {KEEP_IDS}"
            )
        return level_factor(index, key.position, role if key.name is None else key.name)

    def role_of(self, table: Table, name: Hashable) -> str | None:
        """Return "entity" or "time" if ``name`` stands for that id."""
        for role in ("entity", "time"):
            key = getattr(self, role)
            known_as = key.name if isinstance(key, IndexLevel) else key
            if key is not None and name == known_as:
                return role
        return str(name) if name in ("entity", "time") and not table.has(name) else None


def describe(
    table: Table,
    entity: Hashable,
    time: Hashable,
    *,
    roles: Sequence[Hashable] = (),
    needs: Sequence[str] = ("entity", "time"),
    freq: Any = None,
    series: bool = False,
    expected: bool = False,
) -> Schema:
    """Find the ids and the regressors; ``roles`` names the other non-regressors.

    Having no id at all is a warning if any is needed or ``expected``.
    """
    ids = {"entity": entity, "time": time}
    for role, key in ids.items():
        if isinstance(key, tuple) or not isinstance(key, Hashable):
            raise ValueError(
                f"{role}= takes the name of one column or index level, not "
                f"{key!r:.60}. Keep the ids in X."
            )
    named = [key for key in ids.values() if key is not None]
    if len(set(named)) < len(named):
        raise ValueError(f"entity= and time= both name {show(entity)}.")
    for key in [*named, *(role for role in roles if role not in ids)]:
        if not table.has(key):
            table.require_column(key)
    index = table.multi_index()
    if index is not None:
        _fill_from_index(ids, index)
    _check_needs(table, ids, needs, series, expected or bool(needs))

    keys = [key.name if isinstance(key, IndexLevel) else key for key in ids.values()]
    keys = [key for key in [*keys, *roles] if key is not None]
    taken = {table.position(key) for key in keys} if table.n_columns else set()
    regressors = tuple(j for j in range(table.n_columns) if j not in taken)
    names = tuple(table.name(j) for j in regressors)
    return Schema(ids["entity"], ids["time"], regressors, names, freq, series)


def _fill_from_index(ids: dict[str, Hashable], index: pd.MultiIndex) -> None:
    named = [key for key in ids.values() if key is not None]
    for position, role in enumerate(("entity", "time")):
        if ids[role] is None:
            level = 1 - position if index.names[position] in named else position
            ids[role] = IndexLevel(level, index.names[level])
    dated = [
        isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)
        or str(level.name).lower() in ("date", "time", "period", "year", "month")
        for level in index.levels[:2]
    ]
    if not named and dated == [True, False]:
        warn(
            f"The first index level, {show(index.names[0])}, is taken as the entity "
            "but looks like time. Name entity= and time=, or swap the levels.",
            PanelStructureWarning,
        )


def _check_needs(
    table: Table,
    ids: dict[str, Hashable],
    needs: Sequence[str],
    series: bool,
    expected: bool,
) -> None:
    if any(key is not None for key in ids.values()):
        for role in needs:
            if ids[role] is None:
                raise ValueError(
                    f"There is no {role} id. Name its column or index level with "
                    f"{role}=, or index X by (entity, time)."
                )
    elif not table.n_columns:
        raise ValueError(
            f"Found array with 0 feature(s) (shape=({table.n_rows}, 0)) while a "
            "minimum of 1 is required when there are no entity and time ids."
        )
    elif expected:
        seen_as = (
            "one series" if series else "one cross-section, with no entity effects"
        )
        warn(
            f"X has no entity and time ids, so its rows are taken as {seen_as}. "
            "Index X by (entity, time), or name the columns with entity= and "
            f"time=. {KEEP_IDS}",
            PanelStructureWarning,
        )
