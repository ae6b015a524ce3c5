"""Several models side by side, as in a paper."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.parameters import check_parameters, integer, one_of
from .._base.unwrap import named_models
from .._panel.messages import listing
from .._results.hooks import MEASURES_OF_FIT
from .._results.markup import Grid, Printable, Starred, number
from .._results.summary import row_labels
from ._labels import Labels

_STATISTICS = {"se": "std_error", "t": "t"}


class Comparison(Printable):
    """The table that `compare` returns. It prints as text, and as HTML in a notebook.

    See Also
    --------
    skpanel.reporting.Summary
    skpanel.reporting.compare

    Examples
    --------
    >>> from skpanel import PooledOLS
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.reporting import compare
    >>> data = load_gapminder()
    >>> compare([PooledOLS().fit(data.X, data.y)]).to_frame().iloc[0, 0]
    '8.405***'
    """

    def __init__(self, grid: Grid) -> None:
        self._cells = grid

    def _grid(self) -> Grid:
        return self._cells

    def to_frame(self) -> pd.DataFrame:
        """Return the cells as text. For numbers, use each model's ``summary()``."""
        (header, *outcome), body, facts = self._cells.sections
        rows = [list(map(str, row)) for row in (*body, *outcome, *facts)]
        return pd.DataFrame(
            [row[1:] for row in rows], [row[0] for row in rows], header[1:]
        )


def compare(
    models: Any,
    *,
    statistic: str = "se",
    stars: Sequence[float] = (0.1, 0.05, 0.01),
    digits: int = 3,
    regressors: Sequence[str] | None = None,
    title: str = "",
    labels: Mapping[str, str] | None = None,
    rows: Mapping[str, Any] | None = None,
    caption: str | None = None,
    label: str | None = None,
) -> Comparison:
    """Set fitted models side by side, with their effects, standard errors and fit.

    Parameters
    ----------
    models : list or dict of fitted estimators, Pipelines or InferenceResults
        The columns. The keys of a dict are their headings.
    statistic : {"se", "t"}, default="se"
        What stands in parentheses under each coefficient.
    stars : sequence of float, default=(0.1, 0.05, 0.01)
        A coefficient gets one star for each level that its p-value is under.
    digits : int, default=3
        The decimals. A number that they would hide gets an exponent.
    regressors : list of str, default=None
        The coefficients to show, in order; by default all.
    title : str, default=""
        The heading.
    labels : dict, default=None
        What to show for an outcome, a variable, an effect or any row. A variable's
        label also serves in its interactions and for its levels.
    rows : dict, default=None
        Further rows by name: a list with a value for each model, or one value for all.
    caption, label : str, default=None
        The caption and the key of a LaTeX ``table``. In the other formats the caption
        serves as the title.

    Returns
    -------
    Comparison
        With ``to_latex``, ``to_html``, ``to_markdown``, ``to_excel`` and ``to_frame``.
        Names stay text in each.

    See Also
    --------
    skpanel.reporting.fit_many
    skpanel.plotting.CoefficientDisplay

    Examples
    --------
    >>> from skpanel import FixedEffects, PooledOLS
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.reporting import compare
    >>> data = load_gapminder()
    >>> models = [m.fit(data.X, data.y) for m in (PooledOLS(), FixedEffects())]
    >>> compare(models).to_frame().loc["country effects"].tolist()
    ['No', 'Yes']
    """
    rules = {"statistic": one_of(*_STATISTICS), "digits": integer(0)}
    check_parameters({"statistic": statistic, "digits": digits}, rules)
    found = named_models(models)
    tables = [model.summary().to_frame() for model in found.values()]
    tables = [table.set_axis(row_labels(table.index)) for table in tables]
    names = list(dict.fromkeys(name for table in tables for name in table.index))
    if regressors is not None and not set(regressors) <= set(names):
        unknown = [name for name in regressors if name not in names]
        raise ValueError(
            f"No model has {listing(unknown)}. They have [{listing(names, 30)}]."
        )

    body = []
    relabel = Labels(labels or {})
    intercept_last = sorted(names, key=lambda name: name == "Intercept")
    for name in regressors or intercept_last:
        cells = [_cells(table, name, statistic, stars, digits) for table in tables]
        body += [
            [relabel(name), *(top for top, _ in cells)],
            ["", *(under for _, under in cells)],
        ]
    notes = [_legend(statistic, stars)]
    about = [model._about() for model in found.values()]
    header = [["", *found], ["Outcome", *(relabel(one["outcome"]) for one in about)]]
    facts = [
        *_effect_rows(about, relabel),
        *_own_rows(rows or {}, len(about), digits),
        *([relabel(name), *cells] for name, *cells in _fact_rows(about, digits)),
    ]
    table = Comparison(Grid(title or caption or "", [header, body, facts], notes, True))
    table._caption = caption
    table._label = label
    table._booktabs = True
    return table


def _legend(statistic: str, stars: Sequence[float]) -> str:
    """Say what the parentheses and the stars stand for."""
    kind = "Standard errors" if statistic == "se" else "t-statistics"
    levels = enumerate(sorted(stars, reverse=True), 1)
    legend = ", ".join(f"{'*' * count} p<{level:g}" for count, level in levels)
    return f"{kind} in parentheses. {legend}".strip()


def _cells(
    table: pd.DataFrame, name: str, statistic: str, stars: Sequence[float], digits: int
) -> tuple[str, str]:
    """Return a coefficient with its stars, and what stands under it."""
    if name not in table.index:
        return "", ""
    row = table.loc[name]
    if row["coef"] == 0 and np.isnan(row["std_error"]):
        return "omitted", ""
    count = sum(row["p_value"] < level for level in stars)
    t = row["t"] if "t" in row else row["coef"] / row["std_error"]
    under = f"{t:.2f}" if statistic == "t" else number(row["std_error"], digits, 1)
    return Starred(number(row["coef"], digits, 1) + "*" * count), f"({under})"


def _effect_mark(effects: list[str] | None, name: str) -> str:
    """Write "Yes" if some effect is this one, or an interaction that contains it."""
    if effects is None:
        return ""
    parts = set(name.split(" x "))
    return "Yes" if any(parts <= set(own.split(" x ")) for own in effects) else "No"


def _effect_rows(about: list[dict[str, Any]], relabel: Labels) -> Iterator[list[str]]:
    effects = [one["effects"] for one in about]
    for name in dict.fromkeys(name for own in effects for name in own or ()):
        parts = " x ".join(map(relabel, name.split(" x ")))
        marks = (_effect_mark(own, name) for own in effects)
        yield [relabel(f"{parts} effects"), *marks]


def _own_rows(rows: Mapping[str, Any], count: int, digits: int) -> Iterator[list[str]]:
    def text(value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, bool | np.bool_):
            return "Yes" if value else "No"
        return number(value, digits, 1) if isinstance(value, float) else str(value)

    for name, values in rows.items():
        values = list(values) if pd.api.types.is_list_like(values) else [values] * count
        if len(values) != count:
            raise ValueError(
                f"The row {name!r} has {len(values)} values, but there are {count} "
                "models. Give one for each, with None for a blank."
            )
        yield [str(name), *map(text, values)]


def _fact_rows(about: list[dict[str, Any]], digits: int) -> Iterator[list[str]]:
    for name in dict.fromkeys(name for one in about for name in one["counts"]):
        yield [name, *(str(one["counts"].get(name, "")) for one in about)]
    errors = [one["errors"] for one in about]
    if all(text.startswith("clustered by ") for text in errors):
        yield ["Clusters", *(text.removeprefix("clustered by ") for text in errors)]
    else:
        yield ["Standard errors", *errors]
    yield ["N", *("" if one["n_obs"] is None else f"{one['n_obs']:,}" for one in about)]
    for attribute, (label, _) in MEASURES_OF_FIT.items():
        values = [one["fit"].get(attribute, np.nan) for one in about]
        if not np.isnan(values).all():
            yield [label, *("" if np.isnan(v) else f"{v:.{digits}f}" for v in values)]
