"""Do the rows of y or the weights, which are paired by position, belong to X?"""

from collections import Counter
from typing import Any

import pandas as pd

from ..exceptions import PanelStructureWarning
from .messages import show, warn


def _remedy(label: str) -> str:
    return (
        f"Rows are paired by position. Take X and {label} from the same rows, as in "
        f"{label}.loc[X.index]; if the rows do line up, pass {label}.to_numpy()."
    )


def is_row_count(index: pd.Index) -> bool:
    """Tell whether an index is pandas' default, which may say nothing of the rows."""
    return index.names == [None] and index.equals(pd.RangeIndex(len(index)))


def check_same_rows(index: pd.Index, other: pd.Index, label: str) -> None:
    """Refuse indexes that show different rows; warn if they only suggest it."""
    if index.nlevels > 1 and Counter(index.names) == Counter(set(other.names)):
        other = other.reorder_levels(index.names)
    message = f"The index of {label} differs from that of X. {_remedy(label)}"
    if index.nlevels != other.nlevels:
        for name in set(index.names) & set(other.names) - {None}:
            check_same_ids(index.get_level_values(name), other, name, label)
        return
    if index.equals(other):
        return
    if index.nlevels > 1:
        raise ValueError(message)
    if isinstance(index, pd.PeriodIndex) != isinstance(other, pd.PeriodIndex):
        index, other = index.astype(object), other.astype(object)  # or pandas refuses
    shared = index.isin(other).mean()
    if shared == 1 and other.isin(index).all():
        raise ValueError(message)
    alike = index.name == other.name or (index.is_unique and other.is_unique)
    if not alike or index.dtype.kind != other.dtype.kind:
        return  # they label different things
    if shared > 0.5 and not is_row_count(index) and not is_row_count(other):
        raise ValueError(message)
    warn(message, PanelStructureWarning)


def check_same_ids(ids: Any, other: pd.Index, name: Any, label: str) -> None:
    """Refuse an index level that holds X's ids of that name in other rows."""
    own, given = pd.Index(ids), other.get_level_values(name)
    if own.equals(given) or own.isin(given).mean() <= 0.5:
        return  # a step may have scaled a column of that name
    known = ~(own.isna() | given.isna())
    if (own[known].astype(object) != given[known].astype(object)).any():
        raise ValueError(
            f"{show(name)} in the index of {label} differs from {show(name)} in X. "
            f"{_remedy(label)}"
        )


def check_renamed_ids(ids: Any, index: pd.MultiIndex, name: str) -> None:
    """Refuse a y whose index holds an id of X under another name, in other rows."""
    own = pd.Index(ids)
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    same_values = [
        level
        for level in levels
        if level.dtype == own.dtype and own.isin(level).all() and level.isin(own).all()
    ]
    if same_values and not any(own.equals(level) for level in levels):
        raise ValueError(
            f"The index of y holds the values of {show(name)} in other rows than X "
            f"does. {_remedy('y')}"
        )


def check_by_entity(
    index: pd.Index, entities: pd.Index, n_rows: int, label: str
) -> None:
    """Refuse a Series for each entity whose index holds row numbers instead."""
    if index.names != [None] or index.dtype.kind not in "iu":
        return
    too_many = len(index) > 1.5 * len(entities)
    counted = is_row_count(index) and (too_many or not entities.isin(index).all())
    if (counted or len(index) == n_rows) and not index.isin(entities).all():
        name = show(entities.name)
        raise ValueError(
            f"{label} must be indexed by entity, but its index seems to hold row "
            f"numbers. Use frame.groupby({name})[column].first(); if it does hold the "
            f"ids, say so with .rename_axis({name})."
        )
