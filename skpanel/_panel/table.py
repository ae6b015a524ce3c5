"""One read-only view of pandas, polars, numpy and sparse input."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array, column_or_1d

from .factor import Factor
from .messages import listing, show

KEEP_IDS = (
    'If an earlier step returned an array, call set_output(transform="pandas") on '
    "the pipeline, or build it with make_panel_pipeline."
)


def is_polars(data: Any) -> bool:
    """Tell polars objects without importing polars."""
    return type(data).__module__.partition(".")[0] == "polars"


def _from_polars(series: Any) -> Any:
    # Series.to_pandas would need pyarrow.
    kind = type(series.dtype).__name__
    if kind == "Enum":
        labels = series.cast(str).to_numpy()
        return pd.Categorical(labels, list(series.dtype.categories), ordered=True)
    return (series.cast(str) if kind == "Categorical" else series).to_numpy()


class Table:
    """The columns of X, and the index levels of X and y."""

    def __init__(self, X: Any, y: Any = None) -> None:
        self.names: list[Hashable] | None = None
        if X is None and y is not None:
            X = pd.DataFrame(index=getattr(y, "index", range(len(y))))
        if isinstance(X, pd.Series):
            raise ValueError(
                "Expected a 2-dimensional X, but got a Series. Reshape your data "
                "with X.to_frame(), or select the column with double brackets."
            )
        if isinstance(X, pd.DataFrame) or (is_polars(X) and hasattr(X, "schema")):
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
        self.index = X.index if isinstance(X, pd.DataFrame) else None
        self.indexes = [] if self.index is None else [self.index]
        if isinstance(y, pd.Series | pd.DataFrame):
            self.check_aligned(y, "y")
            self.indexes.append(y.index)

    def column(self, position: int) -> Any:
        """Return a column as a Series, an array or a Categorical."""
        if isinstance(self.data, pd.DataFrame):
            return self.data.iloc[:, position]
        if self.names is not None:
            return _from_polars(self.data.to_series(position))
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
        raise ValueError(
            f"{show(key)} is not a column of X. {found}, and the index levels are "
            f"[{listing(dict.fromkeys(levels))}]. {KEEP_IDS}"
        )

    def vector(self, values: Any, label: str) -> Any:
        """Return y or the weights as one column that lines up with X."""
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if is_polars(values) and values.shape[1:] in ((), (1,)):
            values = _from_polars(values.to_series() if values.shape[1:] else values)
        elif not isinstance(values, pd.Series):
            values = np.asarray(values)
            if values.ndim != 1:
                values = column_or_1d(values, warn=True)
        self.check_aligned(values, label)
        return values

    def check_aligned(self, values: Any, label: str) -> None:
        """Refuse a vector whose length or index shows that its rows are not X's."""
        if len(values) != self.n_rows:
            raise ValueError(
                "Found input variables with inconsistent numbers of samples: X has "
                f"{self.n_rows} rows and {label} has {len(values)}."
            )
        if not isinstance(values, pd.Series | pd.DataFrame):
            return
        for index in self.indexes:
            other = values.index
            if index.nlevels > 1 and Counter(index.names) == Counter(set(other.names)):
                other = other.reorder_levels(index.names)
            if index.nlevels != other.nlevels or index.equals(other):
                continue
            if index.nlevels > 1 or (index.isin(other).all() & other.isin(index).all()):
                raise ValueError(
                    f"The index of {label} differs from that of X, and rows are "
                    f"paired by position. Use {label}.loc[X.index]; if the rows do "
                    f"line up, pass {label}.to_numpy()."
                )


def level_factor(index: pd.Index, level: int, name: Hashable) -> Factor:
    """Code one level of an index."""
    if isinstance(index, pd.MultiIndex):
        return Factor.from_codes(index.codes[level], index.levels[level], name)
    return Factor.from_values(index, name)
