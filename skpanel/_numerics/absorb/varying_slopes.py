"""Least squares on effects of which some have a slope for each level.

Each effect's columns are made orthonormal within its levels. The widest effect is
then removed exactly, and the others are solved for in what it leaves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from ..arrays import Floats, Ints, ratio

_MOST_DENSE = 1500  # columns of the other effects; beyond that they are iterated on
_MOST_STEPS = 10_000


class Block(NamedTuple):
    """One effect: its levels, and the variables that have a coefficient in each."""

    codes: Ints
    size: int
    variables: Sequence[Floats]  # ones first, if it has levels of its own


def orthonormal_by_level(block: Block, root: Floats) -> tuple[Floats, Floats]:
    """Return the basis, variables by rows, and the map from it to coefficients.

    This is Gram-Schmidt within each level, twice over. A variable that adds nothing in
    a level gets zeros there.
    """
    codes = block.codes
    size = block.size
    count = len(block.variables)
    basis = np.empty((count, len(codes)))
    maps = np.zeros((count, count, size))
    for k, variable in enumerate(block.variables):
        left = variable * root
        maps[k, k] = 1.0
        floor = 1e-22 * np.bincount(codes, left**2, size)
        for j in [*range(k), *range(k)]:  # the second round removes rounding
            shared = np.bincount(codes, left * basis[j], size)
            left -= shared[codes] * basis[j]
            maps[k] -= shared * maps[j]
        squares = np.bincount(codes, left**2, size)
        scale = ratio(np.ones(1), np.sqrt(squares) * (squares > floor))
        basis[k], maps[k] = left * scale[codes], maps[k] * scale
    return basis, maps


class SlopeAbsorber:
    """Like `Absorber`. ``converged`` tells whether every solution so far has."""

    def __init__(self, blocks: Sequence[Block], weights: Floats | None) -> None:
        n_rows = len(blocks[0].codes)
        self.root = np.ones(n_rows) if weights is None else np.sqrt(weights)
        self.maps = []
        columns = []
        self.converged = True
        for block in blocks:
            basis, maps = orthonormal_by_level(block, self.root)
            count = len(basis)
            offsets = block.size * np.arange(count)
            places = block.codes[:, None].astype(np.int64) + offsets
            entries = basis.T.ravel(), places.ravel(), count * np.arange(n_rows + 1)
            columns.append(sparse.csr_array(entries, (n_rows, count * block.size)))
            self.maps.append(maps)
        self.position = int(np.argmax([c.shape[1] for c in columns]))
        self.first = columns.pop(self.position)
        self.rest = sparse.hstack(columns, "csr") if columns else None
        self.inverse = None
        if self.rest is not None and self.rest.shape[1] <= _MOST_DENSE:
            shared = self.first.T @ self.rest
            schur = (self.rest.T @ self.rest - shared.T @ shared).toarray()
            values, vectors = np.linalg.eigh(schur)
            kept = values > 1e-10
            self.inverse = vectors[:, kept] / values[kept] @ vectors[:, kept].T

    def _without_first(self, values: Floats) -> Floats:
        return values - self.first @ (self.first.T @ values)

    def _solve_rest(self, left: Floats) -> Floats:
        """Regress what the first effect leaves, rows by variables, on the others."""
        rest = self.rest
        assert rest is not None
        if self.inverse is not None:
            coef = self.inverse @ (rest.T @ left)
            error = left - self._without_first(rest @ coef)
            return coef + self.inverse @ (rest.T @ error)
        system = LinearOperator(
            rest.shape,
            lambda c: self._without_first(rest @ c),
            lambda r: rest.T @ self._without_first(r),
            dtype=float,
        )
        found = [lsqr(system, v, 0, 1e-13, 1e-13, 1e7, _MOST_STEPS) for v in left.T]
        self.converged &= all(one[1] != 7 for one in found)  # 7: out of steps
        return np.array([one[0] for one in found]).T

    def remove(self, values: Floats) -> list[Floats]:
        """Overwrite each row of ``values`` with its residual.

        Returns for each block its coefficients: its variables by ours by levels.
        """
        left = (values * self.root).T
        parts = []
        own = self.first.T @ left
        left = left - self.first @ own
        if self.rest is not None:
            coef = self._solve_rest(left)
            left -= self.rest @ coef
            widths = [m[0].size for k, m in enumerate(self.maps) if k != self.position]
            parts = np.split(coef, np.cumsum(widths)[:-1])
        again = self.first.T @ left
        values[:] = (left - self.first @ again).T / self.root
        parts.insert(self.position, own + again)
        return [
            np.einsum("kjl,klv->jvl", maps, part.reshape(len(maps), -1, len(values)))
            for maps, part in zip(self.maps, parts, strict=True)
        ]
