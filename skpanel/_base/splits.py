"""Read the ``cv`` of an estimator that chooses its own number of groups."""

from typing import Any

import numpy as np

from .._numerics.arrays import Ints
from .._panel import Panel
from .._panel.frames import in_memory
from .parameters import Rule, integer
from .reading import with_ids

FOLDS = integer(2) | Rule(lambda v: not np.isscalar(v), "a splitter")
SPLITTER_UNSEEN = (
    "A splitter cannot see the rows that another estimator hands on. Give cv= a number "
    "of folds."
)


def given_splits(panel: Panel, cv: Any, X: Any, y: Any) -> list[tuple[Ints, ...]]:
    """Return a splitter's splits, as positions among the panel's rows."""
    from sklearn.model_selection import check_cv

    X, y = in_memory(X), in_memory(y)
    splitter = check_cv(with_ids(cv, panel.schema))
    splits = [
        tuple(np.flatnonzero(np.isin(panel.rows, rows)) for rows in split)
        for split in splitter.split(y if X is None else X, y)
    ]
    if not splits or any(len(rows) < 2 for split in splits for rows in split):
        raise ValueError("cv must give splits with several complete rows on each side.")
    return splits
