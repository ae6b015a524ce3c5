"""Serially correlated errors: their model, and the map that whitens them."""

from copy import copy
from typing import NamedTuple

import numpy as np

from ..arrays import WIDTH, Floats, Ints, ratio

_NOTHING = np.empty((0, 0))
_NO_CODES = np.empty((0, 0), dtype=np.int32)


class ErrorModel(NamedTuple):
    """White noise, an AR(1) and a random slope. Fitted estimators pickle it.

    Half the variance of the difference of two errors h periods apart is proportional to

        nugget + (1 - rho^h) / (1 - rho) + trend * h² / 2.

    That holds for an error times the root of its weight.
    """

    nugget: float = 0.0
    rho: float = 0.0
    trend: float = 0.0
    # Multiplies sums of squares. It gives the covariance a determinant of one on the
    # rows of the fit, so that they rank models as the likelihood does.
    unit: float = 1.0


class Series(NamedTuple):
    """The rows of entities, sorted by period."""

    bounds: Ints  # entity i has the rows bounds[i]:bounds[i + 1]
    clock: Floats  # each row's period, by the calendar
    weights: Floats | None
    levels: bool  # whether each entity has a free level

    def take(self, rows: Ints | slice, bounds: Ints) -> "Series":
        """Return some entities' rows."""
        weights = None if self.weights is None else self.weights[rows]
        return Series(bounds, self.clock[rows], weights, self.levels)


class Whitener:
    """The matrix A for which A e is white. P = A'A is the errors' precision.

    It is block diagonal by entity, keeps one row for each row, and costs O(rows).
    """

    def __init__(self, model: ErrorModel, series: Series) -> None:
        from ..kernels.kalman import ROOT, prepare

        self.model, self.series = model, series
        self.bounds = bounds = series.bounds.astype(np.int64)
        self.n_rows = len(series.clock)
        self.steps = np.empty((self.n_rows, 5))
        self.shrink = np.empty(len(bounds) - 1)
        weights = 1.0 if series.weights is None else series.weights
        self.steps[:, ROOT] = np.sqrt(weights * model.unit)
        self.basis = np.empty((self.n_rows, int(series.levels)))
        self.longest = int(np.diff(bounds).max())
        nugget, rho, trend = map(float, model[:3])
        clock = np.require(series.clock, float, ["C", "W"])
        self.log_determinant = prepare(
            bounds, clock, nugget, rho, trend, *self._arrays[1:]
        )

    @property
    def _arrays(self) -> tuple[Ints, Floats, Floats, Floats]:
        return self.bounds, self.steps, self.shrink, self.basis

    def sweep(
        self,
        values: Floats = _NOTHING,
        codes: Ints = _NO_CODES,
        effects: Floats = _NOTHING,
        out: Floats = _NOTHING,
        sums: Floats = _NOTHING,
    ) -> None:
        """Run `kernels.kalman.whiten`."""
        from ..kernels.kalman import whiten

        values = np.require(values, float, ["C", "W"])
        scratch = np.empty((self.longest, WIDTH))
        whiten(*self._arrays, values, codes, effects, out, sums, scratch)

    def apply(self, values: Floats) -> Floats:
        """Return A z, for variables by rows."""
        out = np.empty(values.shape)
        for k in range(0, len(values), WIDTH):
            self.sweep(values[k : k + WIDTH], out=out[k : k + WIDTH])
        return out

    def weigh(self, values: Floats) -> Floats:
        """Return P z, as rows by variables."""
        out = np.empty(values.shape[::-1])
        rows = np.arange(self.n_rows, dtype=np.int32)[None]
        for k in range(0, len(values), WIDTH):
            sums = np.zeros((self.n_rows, WIDTH))
            self.sweep(values[k : k + WIDTH], rows, sums=sums)
            out[:, k : k + WIDTH] = sums[:, : len(values) - k]
        return out

    def costs(self, residuals: Floats, period: Ints, paths: Floats) -> Floats:
        """Return (u - path)' P (u - path) by entity and path; paths are columns."""
        from ..kernels.kalman import path_costs

        out = np.empty((len(self.shrink), paths.shape[1]))
        rows = (
            np.require(residuals, float, ["C", "W"]),
            np.require(period, np.int32, ["C", "W"]),
        )
        table = np.zeros((len(paths), WIDTH))
        costs = np.empty((len(out), WIDTH))
        for g in range(0, paths.shape[1], WIDTH):
            some = paths[:, g : g + WIDTH]
            table[:, : some.shape[1]] = some
            path_costs(*self._arrays, *rows, table, costs)
            out[:, g : g + WIDTH] = costs[:, : some.shape[1]]
        return out

    def precisions(self) -> Floats:
        """Return one over the variance of each row's innovation."""
        from ..kernels.kalman import SCALE

        return self.steps[:, SCALE] ** 2

    def parts(self) -> Floats:
        """Return `kernels.kalman.precision_parts`."""
        from ..kernels.kalman import precision_parts

        parts = np.empty((self.n_rows, 4))
        precision_parts(*self._arrays, parts)
        return parts

    def diagonal(self) -> Floats:
        """Return P_tt, which is 0 for the only row of an entity with a free level."""
        own, _, slope, level = self.parts().T
        left = own - slope**2 - level**2
        return np.where(left > 1e-10 * own, left, 0.0)

    def by_entity(self, values: Floats) -> Floats:
        """Sum over each entity's rows, which are on the last axis."""
        return np.add.reduceat(values, self.bounds[:-1], axis=-1)

    def by_row(self, values: Floats) -> Floats:
        """Repeat for each entity's rows."""
        return np.repeat(values, np.diff(self.bounds), axis=-1)

    def with_loadings(self, factors: Floats) -> tuple["Whitener", int]:
        """Let each entity load freely on some variables; count the loadings.

        Gram-Schmidt within entities extends the directions that are projected out.
        """
        columns = list(self.basis.T)
        count = 0
        for column in self.apply(factors):
            before = self.by_entity(column**2)
            for earlier in 2 * columns:  # the second round removes the first's rounding
                column -= earlier * self.by_row(self.by_entity(earlier * column))
            after = self.by_entity(column**2)
            adds = (after > 1e-14 * before) & (after > 1e-20 * before.mean())
            columns.append(column * self.by_row(np.sqrt(ratio(1.0 * adds, after))))
            count += int(adds.sum())
        wider = copy(self)
        wider.basis = np.column_stack([np.empty((self.n_rows, 0)), *columns])
        return wider, count
