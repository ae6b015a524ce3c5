"""Who is in each estimated group."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._base.grouped import require_grouped
from .._base.unwrap import final_estimator
from .._panel import Schema, Table, as_terms
from .._panel.formulas.text import blank_as_missing, is_text
from .._panel.labels import match_labels
from .._panel.schema import IndexLevel
from .._panel.values import holds_numbers, to_floats

_MOST_LEVELS = 30


def group_profile(estimator: Any, X: Any, columns: Any = None) -> pd.DataFrame:
    """Describe the estimated groups by their sizes and by the means of any columns.

    Parameters
    ----------
    estimator : fitted grouped estimator or Pipeline
        The model.
    X : DataFrame
        Rows with the entity id. They need not be those of the fit; entities that have
        no group are left out.
    columns : str or list of str, default=None
        By default, all that hold numbers, or text with at most 30 values.

    Returns
    -------
    DataFrame
        By group: ``n_entities``, ``n_rows``, and each column's mean over the rows that
        have it. A column of text gives the share of each value.

    See Also
    --------
    skpanel.plotting.GroupPathsDisplay
    skpanel.plotting.MembershipDisplay
    skpanel.grouped.GroupFixedEffects

    Examples
    --------
    >>> from skpanel import LatentGroupRegressor
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.reporting import group_profile
    >>> data = load_gapminder()
    >>> model = LatentGroupRegressor(2, random_state=0).fit(data.X, data.y)
    >>> group_profile(model, data.frame, ["pop", "continent"]).columns[:4].tolist()
    ['n_entities', 'n_rows', 'pop', 'continent: Africa']
    """
    model = require_grouped(estimator)
    table = Table(X)
    schema = final_estimator(estimator)._schema
    entity = schema.read_id(table, "entity")
    rows = np.flatnonzero(entity.codes >= 0)
    entity = entity.take(rows).tidy()
    found = match_labels(model.labels_.index, entity.levels)
    if (found < 0).all():
        raise ValueError(
            "No entity of X occurred in fit. Place them with predict_group."
        )
    labels = np.where(found < 0, -1, model.labels_.to_numpy()[found])
    groups = model.group_effects_.index
    by_row = labels[entity.codes]
    parts = [
        pd.Series(values).value_counts().reindex(groups, fill_value=0).rename(name)
        for name, values in (("n_entities", labels), ("n_rows", by_row))
    ]
    for j in _positions(table, schema, columns):
        column = pd.Series(table.column(j)).iloc[rows]
        name = table.name(j)
        if is_text(column):
            column = blank_as_missing(column).astype(object).to_numpy()
            if columns is not None or pd.Series(column).nunique() <= _MOST_LEVELS:
                shares = pd.crosstab(by_row, column, normalize="index")
                parts.append(shares.add_prefix(f"{name}: ").reindex(groups))
        elif columns is not None or holds_numbers(column):
            values = pd.Series(to_floats(column, f"Column {name!r}"), name=name)
            parts.append(values.groupby(by_row).mean().reindex(groups))
    return pd.concat(parts, axis=1).rename_axis("group")


def _positions(table: Table, schema: Schema, columns: Any) -> Iterable[int]:
    """Return the positions of the named columns; by default, of all but the ids."""
    if columns is not None:
        return map(table.require_column, as_terms(columns))
    ids = [
        k.name if isinstance(k, IndexLevel) else k for k in (schema.entity, schema.time)
    ]
    taken = {table.position(key) for key in ids if key is not None}
    return [j for j in range(table.n_columns) if j not in taken]
