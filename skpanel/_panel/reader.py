"""Read a table into a `Panel`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .calendar import arrange_periods
from .factor import Factor, Rows
from .frames import in_memory
from .labels import check_spelling
from .limits import require_memory
from .messages import show
from .panel import Panel
from .schema import Schema, describe
from .table import Table
from .terms import Id
from .values import find_missing, is_single_precision, to_floats

_SPARE = 8  # floats past the end of the values, since a kernel reads several at once
# What float32 may have changed: a few last digits of the values; or, if they were
# centred afterwards, this share of their spread.
_OF_LEVEL, _OF_SPREAD = 4e-7, 1e-5


class _Variable(NamedTuple):
    """A column of numbers, as it was given."""

    name: str  # in the count of rows left out
    label: str  # in messages
    values: Any
    may_be_missing: bool = False  # whether a row stays without it


class _Sample:
    """One mask for all columns, and how many rows each reason took from it."""

    def __init__(self, n_rows: int, missing: str) -> None:
        self.mask = np.ones(n_rows, dtype=bool)
        self.missing = missing
        self.dropped: dict[str, int] = {}

    def drop(self, rows: NDArray[np.bool_], reason: str) -> None:
        count = np.count_nonzero(rows & self.mask)
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)
            self.mask &= ~rows

    def drop_missing(self, rows: NDArray[np.bool_] | None, name: Hashable) -> None:
        if rows is None or not rows.any():
            return
        if self.missing == "raise":
            raise ValueError(
                f"{show(name)} is missing (NaN) in {np.count_nonzero(rows)} row(s), "
                f'first at position {rows.argmax()}, and missing="raise". Fill or '
                'drop them, or set missing="drop".'
            )
        self.drop(rows, f"missing {name}")


def read_panel(
    table: Table,
    schema: Schema,
    *,
    y: Any = None,
    sample_weight: Any = None,
    names: Sequence[Hashable] = (),
    numeric: Sequence[Hashable] = (),
    missing: str = "drop",
    sort: bool = True,
    expansion: Any = None,
    partial_outcome: bool = False,
) -> Panel:
    """Return the usable rows, sorted by entity and time unless ``sort`` is False.

    ``names`` are further ids to code, and ``numeric`` further columns of numbers.
    ``missing`` is "drop", "raise", or "keep", which drops a row only for its ids.
    An ``expansion`` supplies the regressors, and those other numbers that it has.
    With ``partial_outcome`` a row stays though it lacks y.
    """
    sample = _Sample(table.n_rows, missing)
    own = [name for name in names if schema.role_of(table, name) is None]
    ids = _id_factors(table, schema, own)
    for factor in ids:
        sample.drop_missing(factor.codes < 0, factor.name)
    if expansion is not None and missing != "keep":
        for name, gaps in expansion.gaps.items():
            sample.drop_missing(gaps, name)
    variables = _variables(table, schema, numeric, expansion, y, partial_outcome)
    columns = _float_columns(variables, sample)
    weights = _weights(table, sample_weight, sample)

    rows: Rows = np.flatnonzero(sample.mask) if sample.dropped else slice(None)
    ids, calendar = _ids_in_use(ids, rows, schema)
    order = _sorting(*ids[:2]) if sort else None
    if order is not None:
        ids = [Factor(factor.codes[order], factor.levels) for factor in ids]
        rows = order if isinstance(rows, slice) else rows[order]

    values = _gathered(columns, rows, len(ids[0].codes))
    weights = None if weights is None else np.array(weights[rows])
    factors = dict(zip(own, ids[2:], strict=True))
    for alias in set(names) - set(own):
        factors[alias] = _named_id(schema, str(schema.role_of(table, alias)), ids)
    return Panel(
        schema=schema,
        values=values,
        weights=weights,
        entity=ids[0],
        time=ids[1],
        factors=factors,
        rows=np.arange(table.n_rows, dtype=np.int32)[rows],
        n_input=table.n_rows,
        index=table.index,
        dropped=sample.dropped,
        calendar=calendar,
        extras=tuple(numeric),
        expansion=expansion,
        rounding=_rounding_by_name([*schema.names, *numeric], values, weights),
    )


def _id_factors(table: Table, schema: Schema, others: list[Hashable]) -> list[Factor]:
    """Code the entity, the time and the other ids, in that order."""
    ids = [_id(table, schema, "entity"), _id(table, schema, "time")]
    return ids + [table.factor(n.value if isinstance(n, Id) else n) for n in others]


def _variables(
    table: Table,
    schema: Schema,
    numeric: Sequence[Hashable],
    expansion: Any,
    y: Any,
    partial_outcome: bool,
) -> list[_Variable]:
    """List the regressors, the other numbers and y, if they fit in memory."""
    count = len(schema.names) + len(numeric)
    require_memory(
        2.0 * count * table.n_rows,
        f"{count:,} columns by {table.n_rows:,} rows, as dense floats,",
        "Name categories in absorb= instead of making dummies, or use fewer columns.",
    )

    def given(j: int) -> _Variable:
        return _Variable(table.name(j), f"Column {table.name(j)!r}", table.column(j))

    def built(name: str, values: Any) -> _Variable:
        # In predict, a built column is NaN only in a gap or under unseen="nan".
        return _Variable(name, f"Column {name!r}", values, may_be_missing=y is None)

    if expansion is None:
        variables = [given(j) for j in schema.regressors]
    else:
        pairs = zip(schema.names, expansion.x, strict=True)
        variables = [built(name, x) for name, x in pairs]
    for key in numeric:
        if expansion is not None and key in expansion.extras:
            variables.append(built(str(key), expansion.extras[key]))
        else:
            variables.append(given(table.require_column(key)))
    if y is not None:
        variables.append(_Variable("y", "y", table.vector(y, "y"), partial_outcome))
    return variables


def _float_columns(
    variables: list[_Variable], sample: _Sample
) -> list[NDArray[np.float64]]:
    """Convert the variables, and drop from the sample the rows that lack one."""
    columns = [to_floats(variable.values, variable.label) for variable in variables]
    for variable, column in zip(variables, columns, strict=True):
        gaps = find_missing(column, variable.label)
        if sample.missing != "keep" and not variable.may_be_missing:
            sample.drop_missing(gaps, variable.name)
    return columns


def _ids_in_use(
    ids: list[Factor], rows: Rows, schema: Schema
) -> tuple[list[Factor], pd.Index]:
    """Return the ids of some rows, with levels in order, and all rows' periods."""
    some_left_out = not isinstance(rows, slice)
    calendar = ids[1].take(ids[1].codes >= 0).levels if some_left_out else None
    entity, time, *others = (factor.take(rows).tidy() for factor in ids)
    if calendar is None:
        calendar = time.levels
    time = arrange_periods(time, schema.freq if schema.time is not None else None)
    ids = [entity, time, *others]
    for factor in ids:
        check_spelling(factor.levels, factor.name)
    return ids, calendar


def _gathered(
    columns: list[NDArray[np.float64]], rows: Rows, n_rows: int
) -> NDArray[np.float64]:
    """Copy some rows of the columns into one array, of variables by rows."""
    padded = np.empty(len(columns) * n_rows + _SPARE)
    values = padded[:-_SPARE].reshape(len(columns), n_rows)
    for target, column in zip(values, columns, strict=True):
        target[:] = column[rows]
    return values


def usable_rows(
    table: Table,
    schema: Schema,
    names: Sequence[Hashable],
    numeric: Sequence[Hashable],
    y: Any,
    sample_weight: Any,
) -> NDArray[np.bool_]:
    """Mark the rows that lack nothing but, perhaps, a regressor."""
    sample = _Sample(table.n_rows, "drop")
    own = [n for n in names if schema.role_of(table, n) is None]
    for factor in _id_factors(table, schema, own):
        sample.drop(factor.codes < 0, "")
    columns = [table.column(table.require_column(name)) for name in numeric]
    if y is not None:
        columns.append(table.vector(y, "y"))
    for column in columns:
        sample.drop(np.asarray(pd.isna(column)), "")
    _weights(table, sample_weight, sample)
    return sample.mask


def _rounding_by_name(
    names: list[Hashable], values: NDArray[np.float64], weights: Any
) -> dict[Hashable, float]:
    """Return `_rounding` for the named variables that were stored as float32."""
    return {
        name: _rounding(variable, weights)
        for name, variable in zip(names, values, strict=False)
        if is_single_precision(variable)
    }


def _rounding(variable: NDArray[np.float64], weights: Any) -> float:
    """Return how far single precision may have moved a typical value."""
    known = ~np.isnan(variable)
    variable = variable[known]
    weights = None if weights is None else weights[known]
    mean = np.average(variable, weights=weights)
    spread = np.sqrt(np.average((variable - mean) ** 2, weights=weights))
    return float(max(_OF_LEVEL * np.hypot(mean, spread), _OF_SPREAD * spread))


def _id(table: Table, schema: Schema, role: str) -> Factor:
    """Read an id, or stand in for an absent one."""
    if getattr(schema, role) is not None:
        ids = schema.read_id(table, role)
        if role == "time" and schema.zone and getattr(ids.levels, "tz", None):
            return Factor(ids.codes, ids.levels.tz_convert(schema.zone))
        return ids
    one_series = schema.series and not schema.has_ids
    counts_rows = "time" if one_series else "entity"  # the other id is constant
    if role == counts_rows:
        codes = np.arange(table.n_rows, dtype=np.int32)
        return Factor(codes, pd.RangeIndex(table.n_rows, name="row"))
    return Factor(np.zeros(table.n_rows, dtype=np.int32), pd.RangeIndex(1, name=role))


def _named_id(schema: Schema, role: str, ids: list[Factor]) -> Factor:
    if schema.has_ids and getattr(schema, role) is None:
        raise ValueError(f"There is no {role} id. Name its column with {role}=.")
    return ids[0] if role == "entity" else ids[1]


def _weights(table: Table, given: Any, sample: _Sample) -> NDArray[np.float64] | None:
    """Read the weights, and drop from the sample the rows with none or zero."""
    if given is None:
        return None
    if isinstance(given, str):
        given = table.values_of(given)
    if isinstance(given, Real):
        given = np.full(table.n_rows, given)
    plain = in_memory(given)
    shape = (plain if hasattr(plain, "shape") else np.asarray(plain)).shape
    if not shape or shape[1:] not in ((), (1,)):
        raise ValueError("sample_weight must hold one number for each row.")
    weights = to_floats(table.vector(given, "sample_weight"), "sample_weight")
    sample.drop_missing(find_missing(weights, "sample_weight"), "sample_weight")
    if (weights < 0).any():
        raise ValueError(
            f"sample_weight is negative at position {np.argmax(weights < 0)}. "
            "Weights are inverse variances, and 0 leaves a row out."
        )
    sample.drop(weights == 0, "zero weight")
    return weights


def _sorting(entity: Factor, time: Factor) -> NDArray[np.intp] | None:
    """Return the order that sorts the rows, or None if they are sorted."""
    n_cells = entity.n_levels * time.n_levels
    n_rows = len(entity.codes)
    key: NDArray[Any] = entity.codes.astype(np.int32 if n_cells < 2**31 else np.int64)
    key *= time.n_levels
    key += time.codes
    if (key[1:] >= key[:-1]).all():
        return None
    if n_cells <= 4 * n_rows:
        # Dropping each row into its cell sorts in linear time, if none is shared.
        cells = np.full(n_cells, -1, dtype=np.int32)
        cells[key] = np.arange(n_rows, dtype=np.int32)
        order = cells[cells >= 0]
        if len(order) == n_rows:
            return order.astype(np.intp)
    return np.argsort(key, kind="stable")


def read_ids(
    table: Table,
    entity: Hashable = None,
    time: Hashable = None,
    *,
    needs: Sequence[str],
    freq: Any = None,
    **options: Any,
) -> Panel:
    """Read the ids but no regressor. Here no pooled case stands in for an id."""
    schema = describe(table, entity, time, needs=(), freq=freq)
    for role in needs:
        if getattr(schema, role) is None:
            raise ValueError(
                f"This needs the {role} id. Index X by (entity, time), or name its "
                f"column with {role}=."
            )
    return read_panel(table, replace(schema, regressors=(), names=()), **options)
