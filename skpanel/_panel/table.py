"""One read-only view of a data frame, an array or a sparse matrix."""

from collections.abc import Hashable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array, column_or_1d

from .alignment import check_renamed_ids, check_same_ids, check_same_rows
from .factor import Factor
from .frames import from_other_library, in_memory
from .messages import listing, show
from .values import with_plain_nan

KEEP_IDS = (
    'If an earlier step returned an array, call set_output(transform="pandas") on '
    "the pipeline, or build it with make_panel_pipeline."
)


class Table:
    """The columns of X, and the index levels of X and y."""

    def __init__(self, X: Any, y: Any = None) -> None:
        self.names: list[Hashable] | None = None
        name = getattr(y, "name", None)
        self.outcome = name if isinstance(name, str) and name else "y"
        if X is None and y is not None:
            indexed = isinstance(y, pd.Series | pd.DataFrame)
            X = pd.DataFrame(index=y.index if indexed else range(len(in_memory(y))))
        converted = from_other_library(X)
        X = X if converted is None else converted
        if isinstance(X, pd.Series):
            raise ValueError(
                "Expected a 2-dimensional X, but got a Series. Reshape your data "
                "with X.to_frame(), or select the column with double brackets."
            )
        if isinstance(X, pd.DataFrame):
            self.names = list(X.columns)
            repeated = pd.Index(self.names, tupleize_cols=False)
            if repeated.has_duplicates:
                raise ValueError(
                    "X has more than one column named "
                    f"{listing(repeated[repeated.duplicated()])}. Rename or drop one."
                )
        else:
            X = check_array(
                X, accept_sparse="csc", dtype=None, ensure_all_finite=False,
                ensure_min_features=0,
            )  # fmt: skip
        self.data = X
        self.n_rows, self.n_columns = X.shape
        if not self.n_rows:
            raise ValueError("X has 0 sample(s); at least one row is required.")
        own_index = isinstance(X, pd.DataFrame) and converted is None
        self.index = X.index if own_index else None
        self.indexes = [] if self.index is None else [self.index]
        if isinstance(y, pd.Series | pd.DataFrame):
            self.check_aligned(y, "y")
            self.indexes.append(y.index)

    def column(self, position: int) -> Any:
        """Return a column as a Series or an array."""
        if isinstance(self.data, pd.DataFrame):
            return with_plain_nan(self.data.iloc[:, position])
        if sparse.issparse(self.data):
            return self.data[:, [position]].toarray().ravel()
        return self.data[:, position]

    def name(self, position: int) -> str:
        """Return a column's name, or scikit-learn's stand-in for it."""
        name = None if self.names is None else self.names[position]
        return name if isinstance(name, str) else f"x{position}"

    def position(self, key: Hashable) -> int | None:
        """Return the position of the column that ``key`` names, if there is one."""
        if self.names is not None and key in self.names:
            return self.names.index(key)
        if self._level(key) is not None or isinstance(key, bool):
            return None
        if isinstance(key, int | np.integer) and -1 <= key / self.n_columns < 1:
            return int(key) % self.n_columns
        return None

    def _level(self, key: Hashable) -> tuple[pd.Index, int] | None:
        for index in self.indexes:
            if key is not None and key in index.names:
                return index, list(index.names).index(key)
        return None

    def in_index(self, key: Hashable) -> bool:
        """Tell whether ``key`` names an index level."""
        return self._level(key) is not None

    def has(self, key: Hashable) -> bool:
        """Tell whether ``key`` names a column or an index level."""
        return self.in_index(key) or (
            self.n_columns > 0 and self.position(key) is not None
        )

    def multi_index(self) -> pd.MultiIndex | None:
        """Return the MultiIndex of X, or else that of y."""
        return next((index for index in self.indexes if index.nlevels > 1), None)

    def factor(self, key: Hashable) -> Factor:
        """Code the index level or column that ``key`` names."""
        level = self._level(key)
        if level is not None:
            return level_factor(*level, key)
        position = self.require_column(key)
        return Factor.from_values(self.column(position), self.name(position))

    def values_of(self, key: Hashable) -> Any:
        """Return the index level or column that ``key`` names."""
        level = self._level(key)
        if level is None:
            return self.column(self.require_column(key))
        return level[0].get_level_values(level[1]).to_numpy()

    def check_id(self, key: Hashable) -> None:
        """Refuse an id column that the index of y contradicts."""
        index = self.multi_index()
        if index is not None and index is not self.index and not self.in_index(key):
            position = self.require_column(key)
            check_renamed_ids(self.column(position), index, self.name(position))

    def dtype(self, key: Hashable) -> Any:
        """Return the dtype of the index level or column that ``key`` names."""
        found = self._level(key)
        if found is None:
            return self.column(self.require_column(key)).dtype
        index, level = found
        return (index.levels[level] if index.nlevels > 1 else index).dtype

    def require_column(self, key: Hashable) -> int:
        """Return a column's position, or say what there is instead."""
        position = self.position(key) if self.n_columns else None
        if position is not None:
            return position
        levels = [n for index in self.indexes for n in index.names if n is not None]
        if self.names is None:
            found = f"X is an array of {self.n_columns} unnamed columns"
        else:
            found = f"The columns are [{listing(self.names, 30)}]"
        names = [n for n in [*(self.names or ()), *levels] if isinstance(n, str)]
        near = get_close_matches(key, names) if isinstance(key, str) else []
        hint = f"Did you mean {listing(near)}? " if near else ""
        raise ValueError(
            f"{show(key)} is not a column of X. {hint}{found}, and the index levels "
            f"are [{listing(dict.fromkeys(levels))}]. {KEEP_IDS}"
        )

    def vector(self, values: Any, label: str) -> Any:
        """Return y or the weights as one column that lines up with X."""
        converted = from_other_library(values)
        values = values if converted is None else converted
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if isinstance(values, pd.Categorical):  # its order ranks the classes
            values = pd.Series(values, self.indexes[0] if self.indexes else None)
        if not isinstance(values, pd.Series):
            values = np.asarray(values)
            if values.ndim != 1:
                values = column_or_1d(values, warn=True)
        if converted is not None and isinstance(values, pd.Series):
            values = values.set_axis(self.indexes[0]) if self.indexes else values
        self.check_aligned(values, label)
        return with_plain_nan(values)

    def check_aligned(self, values: Any, label: str) -> None:
        """Refuse a vector whose length or index shows that its rows are not X's."""
        if len(values) != self.n_rows:
            raise ValueError(
                "Found input variables with inconsistent numbers of samples: X has "
                f"{self.n_rows} rows and {label} has {len(values)}."
            )
        if not isinstance(values, pd.Series | pd.DataFrame):
            return
        if any(values.index is index for index in self.indexes):
            return
        for index in self.indexes:
            check_same_rows(index, values.index, label)
        own = () if self.index is None else self.index.names
        for name in set(values.index.names) & set(self.names or ()) - {None, *own}:
            check_same_ids(self.data[name], values.index, name, label)


def level_factor(index: pd.Index, level: int, name: Hashable) -> Factor:
    """Code one level of an index."""
    if isinstance(index, pd.MultiIndex):
        return Factor.from_codes(index.codes[level], index.levels[level], name)
    return Factor.from_values(index, name)
