"""Pieces of a formula that can be evaluated, but not as they were meant."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import PanelStructureWarning
from .. import Table
from ..messages import warn
from .functions import Categories
from .parts import Piece
from .scope import Scope


def check_code(scope: Scope, piece: Piece, value: Any) -> None:
    """Warn of rows in which a piece is undefined; refuse one that reads other rows."""
    value = value.labels if isinstance(value, Categories) else value
    if scope.shifts or not isinstance(value, pd.Series):
        return
    given = pd.DataFrame({name: scope.raw(name) for name in list(scope.columns)})
    if scope.methods and len(given) > 3:
        _check_by_row(scope, piece, value, given)
    if len(given) and (count := (value.isna() & given.notna().all(axis=1)).sum()):
        warn(
            f"{piece[0]} is undefined in {count} row(s), as the log of a negative "
            "number is. They are left out, which may select the sample.",
            PanelStructureWarning,
        )


def _check_by_row(
    scope: Scope, piece: Piece, value: pd.Series, given: pd.DataFrame
) -> None:
    """Evaluate again on a few rows, which must keep their values."""
    rows = np.arange(min(len(given), 3000))[::-3]
    part = Scope(
        Table(given.iloc[rows]), scope.schema, copy.copy(scope.states), scope.text
    )
    again = part.evaluate(piece)
    again = again.labels if isinstance(again, Categories) else again
    first = value.iloc[rows].reset_index(drop=True)
    if again.dtype.kind == "f" == first.dtype.kind:
        same = np.allclose(first, again, rtol=1e-9, atol=0, equal_nan=True)
    else:
        same = bool(((first == again) | (first.isna() & again.isna())).all())
    if not same:
        raise ValueError(
            f"In {piece[0]} a row's value depends on the other rows, so it would cross "
            "entities or change in predict. Use lag, lead, diff, center or scale, or "
            "compute it as a column."
        )
