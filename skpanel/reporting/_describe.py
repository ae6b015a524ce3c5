"""The shape of a panel, and where its variables vary."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._panel import Factor, Panel, Table, as_terms, describe, read_ids, read_panel
from .._panel.calendar import check_sortable
from .._panel.values import holds_numbers
from .._results.markup import Grid, Printable, number
from .._results.summary import fact_text

_MOST_PERIODS = 100
_SHOWN_PATTERNS = 5
_HEADINGS = ["count", "missing", "mean", "overall", "between", "within", "min", "max"]


class PanelDescription(Printable):
    """What `describe_panel` returns. It prints as text, and as HTML in a notebook.

    Parameters
    ----------
    facts : dict
        The counts of rows, entities, periods, duplicates and gaps.
    patterns : Series
        The number of entities by pattern, most common first: "1" marks a period with a
        row, and "." one without. It is empty beyond 100 periods.
    variables : DataFrame
        By variable: ``count``, ``missing``, ``mean``, ``min``, ``max``, and the
        standard deviations ``overall``, ``between`` and ``within``.

    See Also
    --------
    skpanel.reporting.describe_panel

    Examples
    --------
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.reporting import describe_panel
    >>> describe_panel(load_gapminder().X).patterns.to_dict()
    {'111111111111': 142}
    """

    def __init__(
        self, facts: dict[str, Any], patterns: pd.Series, variables: pd.DataFrame
    ) -> None:
        self.facts = facts
        self.patterns = patterns
        self.variables = variables

    def to_frame(self) -> pd.DataFrame:
        """Return the table of the variables, unrounded."""
        return self.variables.copy()

    def _grid(self) -> Grid:
        facts = [[name, fact_text(value)] for name, value in self.facts.items()]
        common = self.patterns.iloc[:_SHOWN_PATTERNS].items()
        rows = [
            [str(name), *(f"{v:,.0f}" for v in row[:2]), *map(number, row[2:])]
            for name, *row in self.variables.itertuples()
        ]
        patterns = [[f"{count:,} entities", str(pattern)] for pattern, count in common]
        header = [["", *self.variables.columns]]
        note = (
            "Overall, between and within are standard deviations, as in Stata's xtsum."
        )
        return Grid("Panel", [facts, patterns, header, rows], [note])


def describe_panel(
    X: Any,
    columns: Any = None,
    *,
    entity: Hashable = None,
    time: Hashable = None,
    freq: Any = None,
) -> PanelDescription:
    """Count a panel's rows, gaps and patterns, and split each variable's spread.

    The spread between entities is the standard deviation of their means, and that
    within them the standard deviation of the rows around those means.

    Parameters
    ----------
    X : DataFrame
        The data, with their ids.
    columns : str or list of str, default=None
        The variables; by default all that hold numbers.
    entity, time, freq
        As in `~skpanel.linear_model.FixedEffects`.

    Returns
    -------
    PanelDescription
        With ``facts``, ``patterns`` and ``variables``.

    See Also
    --------
    skpanel.reporting.PanelDescription

    Examples
    --------
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.reporting import describe_panel
    >>> found = describe_panel(load_gapminder().frame, entity="country", time="year")
    >>> found.variables.loc["lifeExp", ["between", "within"]].round(1).tolist()
    [11.1, 6.6]
    """
    table = Table(X)
    ids = read_ids(table, entity, time, needs=("entity", "time"), freq=freq)
    ids.require_rows()
    if columns is None:
        others = describe(table, entity, time).regressors
        positions = [j for j in others if holds_numbers(table.column(j))]
    else:
        positions = list(map(table.require_column, as_terms(columns)))
    rows = {}
    for j in positions:
        schema = replace(ids.schema, regressors=(j,), names=(table.name(j),))
        one = read_panel(table, schema, missing="keep", sort=False)
        rows[table.name(j)] = _statistics(pd.Series(one.x[0]), one.entity)
    variables = pd.DataFrame.from_dict(rows, "index", columns=_HEADINGS)
    return PanelDescription(*_shape(ids), variables)


def _statistics(x: pd.Series, entity: Factor) -> tuple[float, ...]:
    """Return one variable's figures, in the order of `_HEADINGS`."""
    by_entity = x.groupby(entity.codes)
    between = by_entity.mean().std()
    within = (x - by_entity.transform("mean")).std()
    counts = x.count(), x.isna().sum()
    return *counts, x.mean(), x.std(), between, within, x.min(), x.max()


def _shape(panel: Panel) -> tuple[dict[str, Any], pd.Series]:
    """Return the counts of rows and gaps, and the number of entities by pattern."""
    entity, time = panel.entity, panel.time
    check_sortable(time.levels)
    periods = panel.period_numbers()[time.codes]
    steps = np.diff(periods)
    lengths = np.bincount(entity.codes)
    gaps = panel.follows() & (steps > 1)
    repeats = panel.follows() & (steps == 0)
    distinct = panel.n_rows - repeats.sum()
    span = int(np.ptp(periods)) + 1
    facts = {
        "Rows": panel.n_rows,
        "Entities": entity.n_levels,
        "Periods": time.n_levels,
        "Span": f"{time.levels[0]} to {time.levels[-1]}",
        "Balanced": bool(distinct == panel.n_rows == entity.n_levels * time.n_levels),
        "Rows an entity": f"{lengths.min()} to {lengths.max()}",
        "Mean rows an entity": f"{lengths.mean():.1f}",
        "Gaps": int(gaps.sum()),
        "Entities with gaps": len(np.unique(entity.codes[1:][gaps])),
        "Duplicate rows": int(repeats.sum()),
        "Rows without ids": panel.n_input - panel.n_rows,
    }
    counts = Counter[str]()
    if span <= _MOST_PERIODS:
        marks = np.full((entity.n_levels, span), ord("."), dtype=np.uint8)
        marks[entity.codes, periods - periods.min()] = ord("1")
        counts.update(marks.view(f"S{span}").ravel().astype(str).tolist())
    return facts, pd.Series(dict(counts.most_common()), name="entities", dtype=int)
