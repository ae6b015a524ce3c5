"""Several models side by side, as in a paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._base.parameters import check_parameters, integer, one_of
from ._base.unwrap import named_models
from ._panel.messages import listing
from ._results.markup import Grid, Printable, Starred, number
from ._results.summary import row_labels

__all__ = ["Comparison", "compare"]

_FIT = {
    "r2_": "R2",
    "r2_within_": "Within R2",
    "mean_r2_": "Mean R2",
    "log_likelihood_": "Log-likelihood",
}
_STATISTICS = {"se": "std_error", "t": "t"}


class Comparison(Printable):
    """The table that `compare` returns. It prints as text, and as HTML in a notebook.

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
        (header,), *sections = self._cells.sections
        rows = [list(map(str, row)) for section in sections for row in section]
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
) -> Comparison:
    """Set fitted models side by side, with rows for their effects, errors and fit.

    Parameters
    ----------
    models : list or dict of fitted estimators or Pipelines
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

    Returns
    -------
    Comparison
        With ``to_latex``, ``to_html`` and ``to_frame``. Names stay text in each.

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
    for name in regressors or sorted(names, key="Intercept".__eq__):
        cells = [_cells(table, name, statistic, stars, digits) for table in tables]
        body += [
            [name, *(top for top, _ in cells)],
            ["", *(under for _, under in cells)],
        ]
    kind = "Standard errors" if statistic == "se" else "t-statistics"
    legend = ", ".join(
        f"{'*' * k} p<{level:g}"
        for k, level in enumerate(sorted(stars, reverse=True), 1)
    )
    notes = [f"{kind} in parentheses. {legend}".strip()]
    sections = [[["", *found]], body, _facts(list(found.values()), digits)]
    return Comparison(Grid(title, sections, notes, centred=True))


def _cells(
    table: pd.DataFrame, name: str, statistic: str, stars: Sequence[float], digits: int
) -> tuple[str, str]:
    if name not in table.index:
        return "", ""
    row = table.loc[name]
    if row["coef"] == 0 and np.isnan(row["std_error"]):
        return "omitted", ""
    count = sum(row["p_value"] < level for level in stars)
    under = (
        f"{row['t']:.2f}" if statistic == "t" else number(row["std_error"], digits, 1)
    )
    return Starred(number(row["coef"], digits, 1) + "*" * count), f"({under})"


def _controls(effects: list[str], name: str) -> bool:
    """Tell whether some effect is this one, or an interaction that contains it."""
    return any(set(name.split(" x ")) <= set(own.split(" x ")) for own in effects)


def _facts(models: list[Any], digits: int) -> list[list[str]]:
    effects = [model._effect_names() for model in models]
    rows = [
        [
            f"{name} effects",
            *("Yes" if _controls(own, name) else "No" for own in effects),
        ]
        for name in dict.fromkeys(name for own in effects for name in own)
    ]
    if any(hasattr(model, "labels_") for model in models):
        rows.append(
            [
                "Groups",
                *(str(len(getattr(m, "group_effects_", "")) or "") for m in models),
            ]
        )
    for name in ("Factors", "Period averages"):
        if any(name in model._facts for model in models):
            rows.append([name, *(str(m._facts.get(name, "")) for m in models)])
    errors = [model._facts["Standard errors"] for model in models]
    if all(text.startswith("clustered by ") for text in errors):
        rows.append(
            ["Clusters", *(text.removeprefix("clustered by ") for text in errors)]
        )
    else:
        rows.append(["Standard errors", *errors])
    rows.append(["N", *(f"{model.n_obs_:,}" for model in models)])
    for attribute, label in _FIT.items():
        values = [getattr(model, attribute, np.nan) for model in models]
        if not np.isnan(values).all():
            rows.append(
                [label, *("" if np.isnan(v) else f"{v:.{digits}f}" for v in values)]
            )
    return rows
