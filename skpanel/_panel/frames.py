"""Tables other than pandas', read through narwhals."""

from typing import Any

import numpy as np
import pandas as pd


def from_other_library(data: Any) -> Any:
    """Return a polars, Arrow or other table or column as pandas; else None.

    A lazy table is collected. ``to_pandas`` would need pyarrow, and would turn
    integers with a null into floats, which merges large ids.
    """
    if data is None or isinstance(data, np.ndarray | pd.DataFrame | pd.Series | list):
        return None
    import narwhals as nw

    table = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if isinstance(table, nw.Series):
        return pd.Series(_column(table), name=table.name, copy=False)
    if not isinstance(table, nw.DataFrame):
        return None
    columns = {name: _column(table.get_column(name)) for name in table.columns}
    return pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)


def _column(series: Any) -> Any:
    import narwhals as nw

    dtype = series.dtype
    if dtype in (nw.Categorical, nw.Enum):
        if series.implementation.is_pyarrow():  # narwhals would lose nulls and order
            return series.to_native().to_pandas().array
        if not series.implementation.is_polars():
            return series.to_pandas().array
        labels = series.cast(nw.String).to_numpy()
        order = list(dtype.categories) if dtype == nw.Enum else None
        return pd.Categorical(labels, order, ordered=order is not None)
    if dtype == nw.Datetime and dtype.time_zone is not None:
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        dates = pd.DatetimeIndex(instants.to_numpy(), tz="UTC")
        return dates.tz_convert(dtype.time_zone).array
    if dtype in (nw.Int128, nw.UInt128, nw.Struct, nw.List, nw.Array):
        return np.fromiter(series.to_list(), object, len(series))
    if dtype.is_integer() and series.null_count():
        absent = series.is_null().to_numpy()
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), absent)
    return series.to_numpy()


def in_memory(data: Any) -> Any:
    """Return data whose rows pandas or numpy can take by position."""
    converted = from_other_library(data)
    return data if converted is None else converted
