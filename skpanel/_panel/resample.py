"""Take rows of the user's own table, with new ids."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .schema import IndexLevel, Schema
from .table import Table


class Resampler:
    """X, y and the weights, less the ``spare`` columns of X."""

    def __init__(
        self,
        table: Table,
        y: Any,
        weights: Any,
        schema: Schema,
        spare: Sequence[Hashable],
    ) -> None:
        self.X = table.data
        self.schema = schema
        positions = [j for j in (_column_of(self.X, n) for n in spare) if j is not None]
        self.columns = np.delete(np.arange(table.n_columns), positions)
        self.y: Any = None if y is None else table.vector(y, "y")
        labelled = hasattr(self.X, "iloc") and isinstance(self.y, pd.Series)
        if self.y is not None and labelled and self.y.index.names == [None]:
            # Indexes that pass the check of alignment in full may fail it in part.
            self.y = self.y.set_axis(self.X.index)
        self.weights = weights
        if weights is not None and not np.isscalar(weights):
            self.weights = np.asarray(table.vector(weights, "sample_weight"))
        if table.names is None and (self.columns != np.arange(len(self.columns))).any():
            raise ValueError("In an array, put the column to split or cluster by last.")

    def whole(self) -> tuple[Any, Any, Any]:
        """Return all rows."""
        return self._narrow(self.X), self.y, self.weights

    def _narrow(self, X: Any) -> Any:
        if len(self.columns) == X.shape[1]:
            return X
        if isinstance(X, pd.DataFrame):
            return X.iloc[:, self.columns]
        return X[:, self.columns]

    def take(
        self, rows: NDArray[Any], relabel: Mapping[str, NDArray[Any]]
    ) -> tuple[Any, Any, Any]:
        """Return some rows; an id in ``relabel`` is copied from the rows it gives."""
        X, y = (take_rows(data, rows) for data in (self.X, self.y))
        for role, donors in relabel.items():
            key = getattr(self.schema, role)
            for new, old in ((X, self.X), (y, self.y)):
                if hasattr(new, "iloc"):
                    new.index = _relabelled(new.index, old.index, key, donors)
            name = key.name if isinstance(key, IndexLevel) else key
            j = None if name is None else _column_of(self.X, name)
            if j is not None and isinstance(X, pd.DataFrame):
                X.isetitem(j, self.X.iloc[:, j].array.take(donors))
            elif j is not None:
                X[:, j] = self.X[donors, j]
        weights = self.weights[rows] if np.ndim(self.weights) else self.weights
        return self._narrow(X), y, weights


def take_rows(data: Any, rows: NDArray[Any]) -> Any:
    """Take rows by position, from pandas or an array."""
    if data is None:
        return None
    return data.take(rows) if hasattr(data, "iloc") else data[rows]


def _column_of(X: Any, key: Hashable) -> int | None:
    table = Table(X)
    return table.position(key) if table.n_columns else None


def _relabelled(
    new: pd.Index, old: pd.Index, key: Any, donors: NDArray[Any]
) -> pd.Index:
    """Give the level ``key`` of ``new`` the labels that ``old`` has in the donors."""
    if isinstance(key, IndexLevel) and old.nlevels > 1:
        level = key.position
    elif key in old.names:
        level = list(old.names).index(key)
    else:
        return new
    if old.nlevels == 1:
        return old.take(donors)
    codes = list(new.codes)
    codes[level] = old.codes[level][donors]
    return new.set_codes(codes, verify_integrity=False)
