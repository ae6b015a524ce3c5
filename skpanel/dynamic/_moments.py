"""The equations and instruments of difference and system GMM.

Every equation is a combination of rows in levels, given by a sparse matrix. An
instrument that an entity lacks is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._numerics.arrays import Floats, Ints, rows_of, run_bounds, take_or_nan
from .._panel import Panel

_MOST_INSTRUMENTS = 5000


class Source(NamedTuple):
    """A variable whose lags are instruments, in all rows given."""

    name: str
    values: Floats
    first_lag: int


class Block(NamedTuple):
    """The rows of one kind of equation."""

    matrix: Any  # equations by complete rows
    rows: Ints  # the complete row that each is filed under
    delay: int  # an orthogonal deviation is dated one period late


def differences(levels: Panel) -> Block:
    """Return the first differences, by the calendar."""
    (before,) = levels.lag_rows([1])
    rows = np.flatnonzero(before >= 0)
    identity = sparse.eye_array(levels.n_rows, format="csr")
    return Block(identity[rows] - identity[before[rows]], rows, 0)


def orthogonal_deviations(levels: Panel) -> Block:
    """Return the forward orthogonal deviations, over the rows that there are."""
    codes = levels.entity.codes
    ends = run_bounds(codes, levels.entity.n_levels)[codes + 1]
    rows = np.flatnonzero(np.arange(levels.n_rows) + 1 < ends)
    later = ends[rows] - rows - 1
    columns, starts = rows_of(
        np.column_stack([rows, ends[rows]]).ravel(), 2 * np.arange(len(rows))
    )
    scale = np.sqrt(later / (later + 1))
    entries = np.repeat(-scale / later, later + 1)
    entries[starts[:-1]] = scale
    return Block(
        sparse.csr_array((entries, columns, starts), (len(rows), levels.n_rows)),
        rows,
        1,
    )


@dataclass
class Instruments:
    """Builds the instruments of the transformed, then of the level, equations."""

    panel: Panel  # all rows given
    places: Ints  # the position there of each complete row
    blocks: Sequence[Block]
    collapse: bool
    last_lag: int | None

    def __post_init__(self) -> None:
        self.periods = self.panel.periods()
        self.starts = np.cumsum([0, *(len(block.rows) for block in self.blocks)])
        self.parts: list[Any] = []
        self.sets: list[str] = []

    def _add(
        self, name: str, block: int, rows: Ints, keys: Ints, values: Floats
    ) -> None:
        used = ~np.isnan(values) & (values != 0)
        distinct, columns = np.unique(keys[used], return_inverse=True)
        entries = values[used], (rows[used] + self.starts[block], columns)
        self.parts.append(sparse.csr_array(entries, (self.starts[-1], len(distinct))))
        self.sets += [name] * len(distinct)
        _check_count(len(self.sets))

    def add_dense(self, name: str, block: int, columns: Floats) -> None:
        """Add one instrument for each column, in one kind of equation."""
        rows, keys = np.nonzero(columns)
        self._add(name, block, rows, keys, columns[rows, keys])

    def add_lags(self, source: Source) -> None:
        """Add past levels for the transformed equation, and a difference for levels."""
        here, delay = self.places[self.blocks[0].rows], self.blocks[0].delay
        dates, span = self.periods[here] + delay, int(np.ptp(self.periods)) + 2
        lags = range(source.first_lag, min(self.last_lag or span, span) + 1)
        if not self.collapse:  # refuse before building them
            _check_count(len(np.unique(dates)) * len(lags) // 2)
        pieces = []
        for lag, found in zip(
            lags, self.panel.lag_rows(k - delay for k in lags), strict=True
        ):
            rows = np.flatnonzero(found[here] >= 0)
            keys = lag + (not self.collapse) * (span + 1) * dates[rows]
            pieces.append((rows, keys, source.values[found[here[rows]]]))
        if pieces:
            self._add(
                f"lags of {source.name}",
                0,
                *map(np.concatenate, zip(*pieces, strict=True)),
            )
        if len(self.blocks) > 1:
            pair = self.panel.lag_rows([source.first_lag - 1, source.first_lag])
            newer, older = (
                take_or_nan(source.values, rows[self.places]) for rows in pair
            )
            keys = (not self.collapse) * self.periods[self.places]
            self._add("level equation", 1, np.arange(len(keys)), keys, newer - older)

    def matrix(self) -> Any:
        """Return equations by instruments."""
        return sparse.csr_array(sparse.hstack(self.parts))

    def first_weight(self, z: Any) -> Floats:
        """Return Z'HZ, with H the equations' covariance under iid errors."""
        transformed, *level = (
            z[a:b] for a, b in zip(self.starts, self.starts[1:], strict=False)
        )
        matrix, _, orthogonal = self.blocks[0]
        gram = transformed.T @ (
            transformed if orthogonal else matrix @ matrix.T @ transformed
        )
        for part in level:
            cross = transformed.T @ (matrix @ part)
            gram = gram + cross + cross.T + part.T @ part
        return gram.toarray()


def _check_count(count: int) -> None:
    if count > _MOST_INSTRUMENTS:
        raise ValueError(
            f"There would be about {count} instruments, which is far too many. Set "
            "collapse=True or max_instrument_lag."
        )
