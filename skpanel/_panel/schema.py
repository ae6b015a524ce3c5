"""Which column of a table plays which role."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..exceptions import PanelStructureWarning
from .factor import Factor
from .messages import listing, show, warn
from .table import KEEP_IDS, Table, level_factor
from .terms import Id

_TIME_NAME = re.compile(r".*(date|year|quarter|month|period)|time|t|day|week|yr|wave")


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
    regressors: tuple[int, ...]  # their positions in X; -1 for a derived one
    names: tuple[str, ...]
    freq: Any = None
    series: bool = False  # without ids: one series, not one cross-section
    columns: tuple[Hashable, ...] | None = None  # X's own labels, text or not
    outcome: str = "y"  # its name
    zone: Any = None  # of the dates in fit, which decides the day of an instant
    design: Any = None  # the `Design` of a formula, or of columns of text

    @property
    def has_ids(self) -> bool:
        """Whether there is an entity or a time id."""
        return self.entity is not None or self.time is not None

    def read_id(self, table: Table, role: str) -> Factor:
        """Code the entity or time id of a table."""
        key = getattr(self, role)
        if not isinstance(key, IndexLevel):
            table.check_id(key)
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
        if isinstance(name, Id):
            # Without that id, a column of its name stands in.
            found = getattr(self, name.value) is not None or not table.has(name.value)
            return name.value if found else None
        for role in ("entity", "time"):
            key = getattr(self, role)
            known_as = key.name if isinstance(key, IndexLevel) else key
            if key is not None and name == known_as:
                return role
        return str(name) if name in ("entity", "time") and not table.has(name) else None

    def check_columns(self, table: Table) -> None:
        """Refuse other columns. scikit-learn checks only labels that are text."""
        if self.columns is None or table.names is None:
            return
        given = tuple(table.names)
        if given != self.columns and set(given) == set(self.columns):
            raise ValueError(
                f"The columns were [{listing(self.columns, 30)}] in fit, but are now "
                f"[{listing(given, 30)}]. Put them in the same order."
            )


def describe(
    table: Table,
    entity: Hashable,
    time: Hashable,
    *,
    roles: Sequence[Hashable] = (),
    needs: Sequence[str] = ("entity", "time"),
    freq: Any = None,
    series: bool = False,
    without_ids: str | None = None,
) -> Schema:
    """Find the ids and the regressors; ``roles`` names the other non-regressors.

    Having no id at all is a warning if any is needed, or if ``without_ids`` says
    what follows from that.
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
    for key in [*named, *(r for r in roles if r not in ids and r not in list(Id))]:
        if not table.has(key):
            table.require_column(key)
    index = table.multi_index()
    if index is not None:
        _fill_from_index(ids, index)
    _check_needs(table, ids, needs, series, without_ids)

    regressors = _regressors(table, ids, roles)
    schema = Schema(
        ids["entity"],
        ids["time"],
        regressors,
        tuple(table.name(j) for j in regressors),
        freq,
        series,
        None if table.names is None else tuple(table.names),
        table.outcome,
        _zone(table, ids["time"]),
    )
    for role in ids:
        if role in roles and ids[role] is not None and not schema.role_of(table, role):
            warn_of_shadow(role, f"the {role} id")
    return schema


def _regressors(
    table: Table, ids: dict[str, Hashable], roles: Sequence[Hashable]
) -> tuple[int, ...]:
    """Return the positions of the columns that are no ids and have no other role."""
    keys = [key.name if isinstance(key, IndexLevel) else key for key in ids.values()]
    for name in roles:
        if not isinstance(name, Id):
            keys.append(name)
        elif ids[name.value] is None:
            keys.append(name.value)
    keys = [key for key in keys if key is not None]
    taken = {table.position(key) for key in keys} if table.n_columns else set()
    return tuple(j for j in range(table.n_columns) if j not in taken)


def warn_of_shadow(name: str, meaning: str) -> None:
    """Warn that a column hides what its name otherwise stands for."""
    warn(
        f"{name!r} is taken as X's column of that name, not as {meaning}. Rename "
        "the column to leave no doubt.",
        PanelStructureWarning,
    )


def _zone(table: Table, time: Hashable) -> Any:
    if isinstance(time, IndexLevel):
        index: Any = table.multi_index()
        return getattr(index.levels[time.position], "tz", None)
    return None if time is None else getattr(table.dtype(time), "tz", None)


def _looks_like_time(level: pd.Index) -> bool:
    if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    if level.name is not None:
        return bool(_TIME_NAME.fullmatch(str(level.name).lower()))
    return level.dtype.kind in "iuf" and 1900 <= level.min() <= level.max() <= 2100


def _fill_from_index(ids: dict[str, Hashable], index: pd.MultiIndex) -> None:
    """Take the unnamed ids from the index, and warn if its levels seem misplaced."""
    named = [key for key in ids.values() if key is not None]
    used = []
    for position, role in enumerate(("entity", "time")):
        if ids[role] is None:
            level = 1 - position if index.names[position] in named else position
            ids[role] = IndexLevel(level, index.names[level])
            used.append(level)
        elif ids[role] in index.names:
            used.append(index.names.index(ids[role]))
    if len(named) == 2 or len(used) < 2:
        return
    dated = list(map(_looks_like_time, index.levels))
    if not named and dated[:2] == [True, False]:
        warn(
            f"The first index level, {show(index.names[0])}, is taken as the entity "
            "but looks like time. Name entity= and time=, or swap the levels.",
            PanelStructureWarning,
        )
    elif index.nlevels > 2:
        pairs = index.droplevel([k for k in range(index.nlevels) if k not in used])
        misses_time = any(dated[2:]) and not dated[used[1]]
        if misses_time or pairs.duplicated().sum() > index.duplicated().sum():
            entity, time = (show(index.names[level]) for level in used)
            warn(
                f"The index has the levels [{listing(index.names)}]. {entity} is taken "
                f"as the entity and {time} as the time, though another level seems to "
                "be one of them. Name entity= and time=.",
                PanelStructureWarning,
            )


def _check_needs(
    table: Table,
    ids: dict[str, Hashable],
    needs: Sequence[str],
    series: bool,
    without_ids: str | None,
) -> None:
    """Refuse a table that lacks a needed id; with no ids at all, only warn."""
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
    elif without_ids or needs:
        seen_as = "one series" if series else "one cross-section"
        warn(
            "X has no entity and time ids, so "
            f"{without_ids or f'its rows are taken as {seen_as}'}. Index X by (entity, "
            f"time), or name the columns with entity= and time=. {KEEP_IDS}",
            PanelStructureWarning,
        )
