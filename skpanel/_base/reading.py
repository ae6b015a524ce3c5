"""How a scikit-learn object reads its input, in fit and after."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._panel import (
    TIME,
    Id,
    Panel,
    Roles,
    Schema,
    Table,
    describe,
    names_in,
    term_label,
)
from .._panel.messages import listing
from .._panel.schema import IndexLevel, warn_of_shadow
from .._panel.terms import Term
from .parameters import check_settings


@contextmanager
def refitting(estimator: BaseEstimator) -> Iterator[None]:
    """Forget the last fit, and bring it back whole if the new one raises."""
    state = vars(estimator)
    saved = dict(vars(estimator))
    # A pickle of format 1 has no list of its fitted attributes.
    public = [name for name in saved if name.endswith("_") and "_schema" in saved]
    for name in state.pop("_fitted_names", public):
        state.pop(name, None)
    settings = set(state)
    try:
        check_settings(estimator)
        yield
    except BaseException:
        state.clear()
        state.update(saved)
        raise
    state["_fitted_names"] = sorted(set(state) - settings)


def id_settings(estimator: Any) -> dict[str, Any]:
    """Return ``entity``, ``time`` and ``freq``; a wrapper may take its demeaner's."""
    sources = estimator, getattr(estimator, "demeaner", None)
    return {
        name: next(
            (v for s in sources if (v := getattr(s, name, None)) is not None), None
        )
        for name in ("entity", "time", "freq")
    }


def learn_layout(estimator: Any, table: Table, **options: Any) -> Schema:
    """Find the ids and the regressors, and have the estimator remember the columns."""
    estimator._schema = describe(table, **id_settings(estimator), **options)
    validate_data(estimator, table.data, skip_check_array=True)
    return estimator._schema


def check_layout(estimator: Any, table: Table) -> None:
    """Refuse a table whose columns are not those of the one in ``fit``."""
    check_is_fitted(estimator)
    validate_data(estimator, table.data, skip_check_array=True, reset=False)
    estimator._schema.check_columns(table)


def named_columns_of(
    table: Table, effects: Sequence[Term], clusters: Sequence[Term], grouped: bool
) -> list[Hashable]:
    """Return the names to read. "group" is the estimated groups, unless X has it."""
    names = names_in([*effects, *clusters])
    if grouped and "group" in names and "group" not in names_in(effects):
        if not table.has("group"):
            return [name for name in names if name != "group"]
        warn_of_shadow("group", "the estimated groups")
    return names


def without_ids(roles: Roles) -> str:
    """Say what becomes of a model if X has no ids."""
    absorbed = [term_label(term) for term in roles.effects if not isinstance(term, Id)]
    lost = ""
    if TIME in roles.effects and roles.needs != ("time",):
        lost = ", and time_effects=True is dropped"
    if absorbed:
        return (
            f"the only effects are those of {listing(absorbed)}, and errors "
            f"clustered by entity take each row alone{lost}"
        )
    effects = ", with no entity effects" if roles.needs else ""
    return f"its rows are taken as one cross-section{effects}{lost}"


def as_output(
    panel: Panel, values: np.ndarray, names: Iterable[str]
) -> np.ndarray | pd.DataFrame:
    """Return variables by rows in the caller's order, with a pandas index if given."""
    table = panel.restore(values).T
    if panel.index is None:
        return table
    return pd.DataFrame(table, index=panel.index, columns=list(names), copy=False)


def with_ids(splitter: Any, source: Any) -> Any:
    """Return one of our splitters with the ids that it leaves to the ``source``."""
    if not hasattr(splitter, "_split_panel"):
        return splitter
    splitter = copy.copy(splitter)
    for name in ("entity", "time", "freq"):
        value = getattr(source, name, None)
        if getattr(splitter, name, 0) is None and not isinstance(value, IndexLevel):
            setattr(splitter, name, value)
    return splitter
