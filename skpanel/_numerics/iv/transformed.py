"""Instruments of transformed equations, carried back to the rows in levels.

The transformation A is never dense, so memory is linear in the rows.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints

_CHUNK = 1 << 22  # the floats in a temporary
DENSE_GAIN = 50  # how much faster a dense product is than a sparse one, by entry


def chunks(count: int, size: float) -> Iterator[slice]:
    """Cut ``count`` items of ``size`` floats each into small pieces."""
    step = max(int(_CHUNK / max(size, 1)), 1)
    return (slice(lo, min(lo + step, count)) for lo in range(0, count, step))


def indicators(codes: Ints, n_levels: int, values: Floats) -> Any:
    """Return sparse rows by levels, with each row's value under its code."""
    starts = np.arange(len(codes) + 1)
    return sparse.csr_array((values, codes, starts), (len(codes), n_levels))


def inner(left: Any, right: Any, between: Any = None) -> Floats:
    """Return left' between right for sparse matrices, as an array."""
    out = np.zeros((left.shape[1], right.shape[1]))
    count = max(left.shape[0], 1)
    dense = left.nnz * right.nnz * DENSE_GAIN > out.size * count * right.shape[0]
    size = max(out.shape) if dense else (left.nnz + right.nnz) / count
    for rows in chunks(left.shape[0], size):
        a = left[rows]
        b = right[rows] if between is None else between[rows] @ right
        out += a.toarray().T @ b.toarray() if dense else (a.T @ b).toarray()
    return out


class Transform(NamedTuple):
    """The matrix A, equations by rows, that removes the entity effects."""

    rows: Ints  # the row that each equation is filed under
    entity: Ints
    matrix: Any = None  # of first differences
    later: Any = None  # for orthogonal deviations, the entity's rows after each

    @property
    def orthogonal(self) -> bool:
        """Whether AA' is the identity."""
        return self.matrix is None

    def _run(self, kernel: Any, values: Floats, count: int) -> Floats:
        """Apply a kernel of orthogonal deviations, whose result has ``count`` rows."""
        columns = values if values.ndim == 2 else values[:, None]
        out = np.empty((count, columns.shape[1]))
        work = np.zeros(columns.shape[1])
        kernel(np.require(columns, float, ["C", "W"]), self.later, work, out)
        return out.reshape(count, *values.shape[1:])

    def apply(self, values: Floats) -> Floats:
        """Return A times dense columns."""
        if not self.orthogonal:
            return self.matrix @ values
        from ..kernels.orthogonal import deviations

        return self._run(deviations, values, len(self.rows))

    def back(self, values: Floats) -> Floats:
        """Return A' times dense columns."""
        if not self.orthogonal:
            return self.matrix.T @ values
        from ..kernels.orthogonal import transposed

        return self._run(transposed, values, len(self.entity))

    def between(self, left: Any, right: Any) -> Floats:
        """Return left' A right for sparse matrices."""
        if not self.orthogonal:
            return inner(left, right, self.matrix)
        out = np.empty((left.shape[1], right.shape[1]))
        narrow = (left if len(out) < out.shape[1] else right).tocsc()
        for part in chunks(narrow.shape[1], len(self.entity) / 4):
            columns = narrow[:, part].toarray(order="C")
            if len(out) < out.shape[1]:
                out[part] = (right.T @ self.back(columns)).T
            else:
                out[:, part] = left.T @ self.apply(columns)
        return out

    def within(self, left: Any, right: Any) -> Floats:
        """Return left' A'A right for sparse matrices."""
        if not self.orthogonal:
            return inner(self.matrix @ left, self.matrix @ right)
        # A'A subtracts the entity's mean.
        counts = np.bincount(self.entity)
        sums = indicators(self.entity, len(counts), counts[self.entity] ** -0.5)
        sums = sums.T.tocsr()
        return inner(left, right) - inner(sums @ left, sums @ right)


class Instruments(NamedTuple):
    """The columns Z = [A' transformed, B level], so that the moments are Z'e.

    B is the identity if there is a level equation, and otherwise A'A.
    """

    transform: Transform
    transformed: Any  # sparse, equations by instruments
    level: Any  # sparse, rows by instruments
    system: bool

    def _b(self, values: Floats) -> Floats:
        """Return B times dense columns."""
        if self.system or not self.level.shape[1]:
            return values
        return self.transform.back(self.transform.apply(values))

    def _level_with(self, columns: Any) -> Floats:
        """Return (B level)' times sparse columns."""
        if self.system or not self.level.shape[1]:
            return inner(self.level, columns)
        return self.transform.within(self.level, columns)

    def times(self, coef: Floats) -> Floats:
        """Return Z times dense columns."""
        first, second = np.split(coef, [self.transformed.shape[1]])
        out = self.transform.back(self.transformed @ first)
        return out + self._b(self.level @ second) if len(second) else out

    def dot(self, values: Any) -> Floats:
        """Return Z' times columns, dense or sparse."""
        if sparse.issparse(values):
            first = self.transform.between(self.transformed, values)
            return np.vstack([first, self._level_with(values)])
        first = self.transformed.T @ self.transform.apply(values)
        return np.concatenate([first, self.level.T @ self._b(values)])

    def gram(self) -> Floats:
        """Return Z'Z, the covariance of the moments under iid errors."""
        a = self.transform
        z = self.transformed
        first = inner(z, z, None if a.orthogonal else a.matrix @ a.matrix.T)
        if not self.level.shape[1]:
            return first
        cross = a.between(z, self.level)
        return np.block([[first, cross], [cross.T, self._level_with(self.level)]])

    def gram_times(self, coef: Floats) -> Floats:
        """Return Z'(Z coef), which keeps the digits that Z'Z has lost."""
        parts = chunks(coef.shape[1], len(self.transform.entity) / 4)
        return np.hstack([self.dot(self.times(coef[:, part])) for part in parts])

    def sums(self, errors: Floats, cluster: Ints) -> Floats:
        """Return Z'e within each cluster, clusters by instruments."""
        a = self.transform
        count = int(cluster.max()) + 1
        first = indicators(cluster[a.rows], count, a.apply(errors)).T.tocsr()
        second = indicators(cluster, count, self._b(errors)).T.tocsr()
        return np.hstack(
            [(first @ self.transformed).toarray(), (second @ self.level).toarray()]
        )
