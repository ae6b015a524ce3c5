"""Which columns are text, and which text is no category."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..factor import Factor
from ..messages import show
from ..values import to_floats

_MOST_LEVELS = 200
_DECORATION = re.compile(r"[\s,'%$€£¥()<>*\u2212]")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}([-/.]\d{1,4}.*)?|\d{4}-?[QqMm]\d+|\d+\w{3}\d+")


def is_text(column: Any) -> bool:
    """Tell whether a column holds text that is not all numbers."""
    if column.dtype.kind not in "OUS" or isinstance(column.dtype, pd.PeriodDtype):
        return False
    try:
        distinct = np.asarray(pd.Series(column).dropna().unique(), dtype=object)
        to_floats(distinct, "")
    except TypeError:  # lists and the like, which reading them as numbers reports
        return False
    except ValueError:
        return any(isinstance(value, str) for value in distinct)
    return False


def blank_as_missing(column: pd.Series) -> pd.Series:
    """Return the column with NaN for blank text."""
    if column.dtype.kind not in "OUS":
        return column
    blank = [v for v in column.unique() if isinstance(v, str) and not v.strip()]
    return column.mask(column.isin(blank)) if blank else column


def _is_number(label: Any) -> bool:
    try:
        float(_DECORATION.sub("", str(label)))
    except ValueError:
        return False
    return any(map(str.isdigit, str(label)))


def check_category(column: pd.Series, name: str, entity: Factor | None) -> None:
    """Refuse text that looks like damaged numbers, like dates or like an id."""
    counts = column.astype(object).value_counts()
    labels = counts.index[:1000]
    n_rows = counts.sum()
    numbers = np.array(list(map(_is_number, labels)))
    if counts.iloc[:1000][numbers].sum() >= n_rows / 2 or numbers.mean() >= 0.5:
        try:
            to_floats(column, f"Column {name!r}")
        except ValueError as error:
            raise ValueError(str(error)) from None
    if all(_DATE.fullmatch(str(label)) for label in labels):
        kind = "dates"
    elif len(counts) > _MOST_LEVELS or 20 < len(counts) > n_rows / 2:
        kind = f"an id, with {len(counts):,} different values"
    elif (
        entity is not None and len(counts) > 5 and _identifies_entities(column, entity)
    ):
        kind = f"another id of {show(entity.name)}"
    else:
        return
    raise ValueError(
        f"Column {name!r} holds {show(labels[0])}, which is not a number, and looks "
        f"like {kind}. Give it a role (entity=, time=, absorb=), or drop it. For a "
        f"dummy of each value, write C({name}) in a formula."
    )


def _identifies_entities(column: pd.Series, entity: Factor) -> bool:
    """Tell whether nearly each label belongs to one entity alone."""
    owners = pd.Series(entity.codes).groupby(column.to_numpy(dtype=object)).nunique()
    return bool((owners == 1).mean() > 0.9)
