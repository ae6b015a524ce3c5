"""Warnings of columns that can be read, but probably not as they were meant."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..exceptions import PanelStructureWarning
from .messages import holding_warnings, listing, show, warn
from .panel import Panel
from .schema import Schema
from .table import Table

_SAMPLE = 500


def check_categories(table: Table, schema: Schema) -> None:
    """Warn of categorical regressors whose labels would pass as quantities."""
    if table.names is None:
        return
    dtypes = list(table.data.dtypes)
    pairs = zip(schema.regressors, schema.names, strict=True)
    warn_of_codes({n: table.column(j) for j, n in pairs if dtypes[j] == "category"})


def warn_of_codes(columns: Mapping[str, pd.Series]) -> None:
    """Warn of those columns that are categoricals of numbers."""
    coded = []
    for name, column in columns.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = column.dropna().unique().astype(object)
            numbers = pd.to_numeric(labels, errors="coerce")
            if not np.isnan(numbers).any() and not np.isin(numbers, (0, 1)).all():
                coded.append(name)
    if coded:
        warn(
            f"{listing(coded, 20)}: of dtype category, but taken as a number, with one "
            f"slope for each unit of the code. For categories write C({coded[0]}) in a "
            "formula, or use absorb= or pd.get_dummies(drop_first=True); for a "
            "quantity, .astype(float).",
            PanelStructureWarning,
        )


def check_outcome_absent(panel: Panel, exempt: Sequence[Hashable] = ()) -> None:
    """Warn of a column that is y, y rescaled, or has y's name and rises with it."""
    some = panel.values[:, :: 1 + panel.n_rows // _SAMPLE]
    names = [*panel.schema.names, *panel.extras]
    for name, x, whole in zip(names, some, panel.values, strict=False):
        if name in exempt:
            continue
        named = name == panel.schema.outcome
        alone = len(names) == 1
        # The sample rules out nearly every column at no cost.
        if not _is_outcome(x, some[-1], named, alone, if_constant=True):
            continue
        if _is_outcome(whole, panel.y, named, alone, if_constant=False):
            warn(
                f"{show(name)} in X is the outcome itself, so it explains y and leaves "
                f"nothing to the other regressors. Use X.drop(columns={show(name)}).",
                PanelStructureWarning,
            )


def _is_outcome(
    x: np.ndarray, y: np.ndarray, named: bool, alone: bool, if_constant: bool
) -> bool:
    """Tell whether x is y; ``if_constant`` is the answer where neither varies.

    If x is ``named`` as y is, any rising transform counts. Rescaling counts unless x
    is ``alone`` among the regressors.
    """
    both = ~np.isnan(x + y)
    x, y = x[both], y[both]
    if len(y) < 6 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return if_constant and len(y) >= 6 and np.ptp(x) == np.ptp(y)
    if named and len(np.unique(y)) > 2:  # as after a log, or clipped tails
        return bool((np.diff(y[np.lexsort((y, x))]) >= 0).all())
    if not alone:
        x, y = ((v - v.min()) / np.ptp(v) for v in (x, y))
    return bool(np.abs(x - y).max() <= 1e-6 * np.ptp(y))


def check_shared_periods(panel: Panel, only_regular: bool = True) -> None:
    """Warn if entities skip each other's periods, as staggered fiscal years do."""
    steps = np.diff(panel.time.codes[:10_000])[panel.follows()[:9_999]]
    _check_steps(panel, steps, only_regular)


def check_unsorted_periods(panel: Panel, table: Table, schema: Schema) -> None:
    """Do as `check_shared_periods` on unsorted rows, which may lack their entity."""
    if schema.entity is None or schema.freq is not None or _are_years(panel):
        return
    try:
        with holding_warnings():
            entity = schema.read_id(table, "entity")
    except (TypeError, ValueError):
        return  # the entity is not otherwise needed
    codes = entity.codes[panel.rows]
    # Whole entities, with some 10,000 rows in all.
    rows = np.flatnonzero((codes >= 0) & (codes <= entity.n_levels * 1e4 / len(codes)))
    rows = rows[np.lexsort((panel.time.codes[rows], codes[rows]))]
    steps = np.diff(panel.time.codes[rows])[np.diff(codes[rows]) == 0]
    _check_steps(panel, steps, True)


def _are_years(panel: Panel) -> bool:
    """Tell whether the periods are plain years or counts, which no freq would merge."""
    levels = panel.time.levels
    return levels.dtype.kind in "iu" and levels.max() < 2260


def _check_steps(panel: Panel, steps: NDArray[Any], only_regular: bool) -> None:
    """Warn if few of the steps between an entity's rows are of one period."""
    steps = steps[steps > 0]
    if panel.schema.freq is not None or len(steps) <= 20 or np.mean(steps == 1) >= 0.1:
        return
    if only_regular and _are_years(panel):
        return
    usual = np.median(steps)
    if not only_regular or np.mean(np.abs(steps - usual) <= usual / 4) > 0.6:
        warn(
            f"Entities seldom share a value of {show(panel.time.name)}, as when "
            "fiscal years end in different months, and each value is its own "
            'period. Set freq=, such as "Y" or "Q", to merge them, or "observed" to '
            "keep them apart.",
            PanelStructureWarning,
        )
