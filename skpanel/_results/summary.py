"""The table that ``summary()`` returns."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._numerics.arrays import Floats
from .markup import Grid, Printable, number


def check_alpha(alpha: Any) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(
            f"alpha must lie between 0 and 1, as 0.05 for 95% intervals; got {alpha!r}."
        )


def coefficient_table(
    names: Any, coef: Floats, std_errors: Floats, df: Any, alpha: float
) -> pd.DataFrame:
    """Return t tests of zero and intervals, on ``df`` degrees of freedom."""
    check_alpha(alpha)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = coef / std_errors
    half = stats.t.isf(alpha / 2, df) * std_errors
    columns = {
        "coef": coef,
        "std_error": std_errors,
        "t": t,
        "p_value": 2 * stats.t.sf(np.abs(t), df),
        "lower": coef - half,
        "upper": coef + half,
    }
    return pd.DataFrame(columns, index=names)


class Summary(Printable):
    """Facts about a fit, its table of coefficients, and its conventions.

    It prints as text, and shows as HTML in a notebook. Every estimator's ``summary()``
    returns one.

    Parameters
    ----------
    title : str
        The heading.
    facts : dict
        What stands above the table, such as the number of rows.
    table : DataFrame
        The coefficients, which ``to_frame`` returns.
    notes : list of str
        The conventions and cautions below it.
    alpha : float
        The significance level of the intervals.

    See Also
    --------
    skpanel.reporting.Comparison
    skpanel.reporting.compare

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> FixedEffects().fit(data.X, data.y).summary().facts["Entities"]
    '142 (country)'
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, Any],
        table: pd.DataFrame,
        notes: Sequence[str],
        alpha: float,
    ) -> None:
        self.title = title
        self.facts = dict(facts)
        self.notes = list(notes)
        self._table = table
        self._alpha = alpha

    def to_frame(self) -> pd.DataFrame:
        """Return the coefficients, standard errors, tests and intervals, unrounded."""
        return self._table.copy()

    def _grid(self) -> Grid:
        level = f"{100 * (1 - self._alpha):g}%"
        headings = {
            "std_error": "std err",
            "p_value": "p-value",
            "lower": f"{level} lower",
            "upper": f"{level} upper",
        }
        header = ["", *(headings.get(name, name) for name in self._table.columns)]
        rows = [
            [
                row_label(name),
                *(_cell(column, value) for column, value in row.items()),
            ]
            for name, row in self._table.iterrows()
        ]
        facts = [[name, fact_text(value)] for name, value in self.facts.items()]
        return Grid(self.title, [facts, [header], rows], self.notes)


def row_label(name: Any) -> str:
    """Write the name of a coefficient, which for group slopes is a pair."""
    return ": ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def row_labels(names: pd.Index) -> list[str]:
    """Write the names, and number any that repeats an earlier one."""
    labels = pd.Series(list(map(row_label, names)), dtype=object)
    repeats = labels.groupby(labels).cumcount()
    return [f"{a} ({k + 1})" if k else a for a, k in zip(labels, repeats, strict=True)]


def _cell(column: str, value: float) -> str:
    if column in ("t", "p_value"):
        return f"{value:.2f}" if column == "t" else f"{value:.3f}"
    return number(value)


def fact_text(value: Any) -> str:
    """Write one of the facts above a table."""
    return number(value) if isinstance(value, float) else str(value)
