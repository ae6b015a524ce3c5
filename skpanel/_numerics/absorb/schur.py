"""Solve for the effects that are left when one is eliminated.

Conjugate gradients, preconditioned by the levels' weights, need a dozen passes
over the rows when the effects are well connected. With few levels it takes fewer to
multiply every unit vector, which gives the matrix. When they are barely connected
it takes thousands; but then the equations are sparse, so they are written out,
and factored if that is cheap.
"""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu
from sklearn.exceptions import ConvergenceWarning

from ..arrays import WIDTH, Floats, Ints, ratio, run_bounds

# The residual that ends the steps, relative to the norm that the first effect leaves.
_TOLERANCE = 1e-12
_MAX_STEPS = 20_000
# Under this error, so many steps without progress mean that only rounding is left.
_ROUNDING = 1e-9
_PATIENCE = 50
# Makes the singular equations definite; the iterations take its bias out again.
_RIDGE = 1e-8
# Factoring may cost this many multiplications a row of data.
_FACTOR_BUDGET = 3000


class Schur:
    """The equations in the other effects, scaled to a diagonal of at most one.

    Runs of ``span`` levels share no level of the first effect, as the periods of
    different groups share no entity.
    """

    def __init__(
        self,
        first: Ints,
        rest: Ints,
        weight: Floats,
        inverse_sums: Floats,
        weight_sums: Floats,
        span: int | None = None,
    ) -> None:
        if (first[1:] < first[:-1]).any():
            order = order_by(first, len(inverse_sums))
            first = first[order]
            rest = rest.take(order, axis=1)
            weight = weight[order] if len(weight) else weight
        self.first, self.rest, self.weight = first, rest, weight
        self.bounds = run_bounds(first, len(inverse_sums)).astype(np.uint32)
        self.inverse_sums = inverse_sums
        self.size = len(weight_sums)
        self.scale = np.sqrt(ratio(np.ones(1), weight_sums))[:, None]
        self.matrix: Any = None
        self.factor: Any = None
        self.tried_matrix = False
        self.span = span or self.size
        self.n_solves = 1  # how many calls of `solve` would share a written-out matrix

    def solve(self, right: Floats, norms: Floats, means: Floats) -> Floats:
        """Return the effects, and take their share out of the first's ``means``."""
        residual = self.scale * ratio(right, norms)
        solution, direction = np.zeros((2, *right.shape))
        errors: list[float] = []
        previous = np.zeros(len(norms))
        best = solution
        least = np.inf
        patience = _PATIENCE
        for _ in range(_MAX_STEPS):
            if not self.tried_matrix and self._worth_probing(errors):
                self._probe()
            elif not self.tried_matrix and self._too_slow(errors):
                self._write_out()
                previous[:] = 0.0
            solvable, step = self._precondition(residual)
            squares = _dots(solvable, solvable)
            errors.append(squares.max() ** 0.5)
            if errors[-1] < least:
                best = solution
                least = errors[-1]
                patience = _PATIENCE
            if least < _ROUNDING:
                patience -= 1
            if not errors[-1] > _TOLERANCE or not patience:
                break
            current = _dots(residual, step) * (squares > _TOLERANCE**2)
            direction = step + ratio(current, previous) * direction
            product = self._multiply(direction)
            length = ratio(current, _dots(direction, product))
            previous = current
            solution = solution + length * direction
            residual = residual - length * product
        else:
            warnings.warn(
                f"Absorbing the effects did not converge in {_MAX_STEPS} steps, so "
                "the estimates are not exact. The effects are barely connected; "
                "drop one, or merge its rare levels.",
                ConvergenceWarning,
                stacklevel=2,
            )
        solution = best * self.scale * norms
        self._pass(solution, means, True)
        return solution

    def _pass(self, effects: Floats, out: Floats, means_only: bool) -> Floats:
        from ..kernels.normal_equations import multiply

        rows = self.bounds, self.rest, self.weight, self.inverse_sums
        multiply(*rows, np.ascontiguousarray(effects), out, means_only)
        return out

    def _multiply(self, vectors: Floats) -> Floats:
        if self.matrix is not None:
            return self.matrix @ vectors
        out = np.zeros(vectors.shape)
        return self.scale * self._pass(self.scale * vectors, out, False)

    def _precondition(self, residual: Floats) -> tuple[Floats, Floats]:
        """Return the part of the residual that effects can remove, and a step."""
        if self.factor is None:
            return residual, residual
        # Rounding leaves a part that they cannot, which the ridge would magnify.
        solvable = self.matrix @ self._divide(residual)
        return solvable, self._divide(solvable)

    def _divide(self, vectors: Floats) -> Floats:
        order, lu = self.factor
        solved = np.empty_like(vectors)
        solved[order] = lu.solve(vectors[order])
        return solved

    def _worth_probing(self, errors: list[float]) -> bool:
        """Tell whether the passes still to come are more than `_probe` takes."""
        n_probes = -(-self.span // WIDTH)
        if self.size * self.span > len(self.first) / 10:
            return False  # multiplying by the matrix would be no quicker
        if n_probes <= 2 and not errors:
            # A balanced panel takes a single pass.
            return bool(np.diff(self.bounds).min() < self.span)
        return len(errors) > 1 and _steps_left(errors[-2:]) * self.n_solves > n_probes

    def _probe(self) -> None:
        """Write out the blocks of the equations, by multiplying unit vectors."""
        places = np.arange(self.size)[:, None] % self.span
        columns = [
            self._multiply(1.0 * (places == np.arange(first, first + WIDTH)))
            for first in range(0, self.span, WIDTH)
        ]
        blocks = np.hstack(columns)[:, : self.span].reshape(-1, self.span, self.span)
        blocks = (blocks + blocks.transpose(0, 2, 1)) / 2
        places = np.arange(len(blocks) + 1)
        self.tried_matrix = True
        self.matrix = sparse.bsr_array((blocks, places[:-1], places))

    def _too_slow(self, errors: list[float]) -> bool:
        """Tell whether the passes still to come would cost more than writing out."""
        if len(errors) < 4:
            return False
        remaining = _steps_left(errors[-3:])
        if remaining < 25:
            return False
        pairs = np.square(np.diff(self.bounds), dtype=float).sum() * len(self.rest)
        # On a small problem the library calls outweigh the passes.
        return bool(remaining > pairs / len(self.first) + 2e6 / (self.rest.size + 1e4))

    def _write_out(self) -> None:
        """Build the sparse matrix if there is room, and factor it if that is cheap."""
        from ..kernels.normal_equations import build_rows

        self.tried_matrix = True
        room = self.rest.size + 100_000
        used = 0
        columns, entries = np.empty(room, dtype=np.int32), np.empty(room)
        slot, starts = np.full(self.size, -1), np.full(self.size + 1, room)
        for a, codes in enumerate(self.rest):
            used = build_rows(
                self.bounds, self.first, self.rest[a:], self.weight, self.inverse_sums,
                order_by(codes, self.size), slot, starts, columns, entries, used,
            )  # fmt: skip
            if used < 0:
                return
        starts = np.minimum.accumulate(np.minimum(starts, used)[::-1])[::-1]
        rows = sparse.csr_array(
            (entries[:used], columns[:used], starts), (self.size,) * 2
        )
        scale = sparse.diags_array(self.scale[:, 0])
        whole = sparse.triu(rows) + sparse.triu(rows, 1).T
        self.matrix = sparse.csr_array(scale @ whole @ scale)
        self.factor = _factor(self.matrix, _FACTOR_BUDGET * len(self.first) + 1e8)


def _steps_left(errors: list[float]) -> float:
    """Extrapolate the fall of some successive errors."""
    rate = max(np.log(errors[0] / errors[-1]) / (len(errors) - 1), 1e-9)
    return float(np.log(errors[-1] / _TOLERANCE) / rate)


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->j", left, right)


def order_by(codes: Ints, n_levels: int) -> Ints:
    """Return the stable order of the rows by level, in linear time."""
    from ..kernels.normal_equations import sort_by_level

    counts = np.bincount(codes, minlength=n_levels)
    order = np.empty(len(codes), dtype=np.uint32)
    sort_by_level(codes, np.cumsum(counts) - counts, order)
    return order


def _factor(matrix: Any, budget: float) -> tuple[Ints, Any] | None:
    """Factor the matrix if its band, which bounds the fill, is narrow enough."""
    size = matrix.shape[0]
    dense = np.diff(matrix.indptr) > 10 * np.sqrt(size)  # such as periods
    thin = np.flatnonzero(~dense)
    if len(thin):
        thin = thin[reverse_cuthill_mckee(matrix[thin][:, thin], symmetric_mode=True)]
    order = np.concatenate([thin, np.flatnonzero(dense)])
    ordered = sparse.csc_array(
        matrix[order][:, order] + _RIDGE * sparse.eye_array(size)
    )
    reach = np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
    fronts = np.cumsum(np.bincount(reach, minlength=size)) - np.arange(size)
    if np.square(fronts, dtype=float).sum() > budget:
        return None
    ordered.indices = ordered.indices.astype(np.int32)
    ordered.indptr = ordered.indptr.astype(np.int32)
    options = {"SymmetricMode": True}
    return order, splu(ordered, "NATURAL", diag_pivot_thresh=0.0, options=options)
