"""Generalised least squares on the dummies of effects, without building them.

Conjugate gradients solve D'PD a = D'P z, where a product with P is one pass of the
filter. The preconditioner takes each effect alone. As the errors' covariance is
nugget * I plus that of an AR(1), it adds the inverses under those two, of which the
first is diagonal and the second sparse.
"""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from sklearn.exceptions import ConvergenceWarning

from ..arrays import WIDTH, Floats, Ints, level_sums, ratio
from ..error_model.whitener import Whitener

# The residual that ends the steps, relative to the variable. Slopes err by its square.
_TOLERANCE = 1e-10
# Under this residual, so many steps without progress mean that only rounding is left.
_ROUNDING = 1e-7
_PATIENCE = 10
_MAX_STEPS = 5000
# An effect with more levels, and with this many neighbours each, is not factored.
_MOST_LEVELS, _MOST_NEIGHBOURS = 2000, 4


class GLSAbsorber:
    """Effects given by their codes, each of which runs from 0 to its size less 1."""

    def __init__(
        self, whitener: Whitener, codes: Sequence[Ints], sizes: Sequence[int]
    ) -> None:
        self.whitener = whitener
        ends = np.cumsum([0, *sizes])
        self.spans = list(map(slice, ends, ends[1:]))
        self.size = int(ends[-1])
        self.codes = np.array(
            [c + at for c, at in zip(codes, ends, strict=False)], np.int32
        )
        self.inverses = [
            rough_inverse(whitener, *pair) for pair in zip(codes, sizes, strict=True)
        ]

    def remove(self, values: Floats) -> tuple[Floats, list[Floats]]:
        """Return A (z - D a), and each effect's a: both with the variables first."""
        whitened = np.empty(values.shape)
        effects = np.empty((len(values), self.size))
        for k in range(0, len(values), WIDTH):
            part = np.ascontiguousarray(values[k : k + WIDTH])
            out = whitened[k : k + WIDTH]
            right = np.zeros((self.size, WIDTH))
            self.whitener.sweep(part, self.codes, out=out, sums=right)
            solution = self.solve(
                right, np.resize(np.einsum("kj,kj->k", out, out), WIDTH)
            )
            self.whitener.sweep(part, self.codes, solution, out)
            effects[k : k + WIDTH] = solution.T[: len(part)]
        return whitened, [effects[:, span] for span in self.spans]

    def solve(self, residual: Floats, squares: Floats) -> Floats:
        """Solve for ``WIDTH`` right sides, of variables with these sums of squares."""
        solution, direction = np.zeros((2, *residual.shape))
        best = solution.copy()
        least = np.full(WIDTH, np.inf)
        previous = np.zeros(WIDTH)
        patience = _PATIENCE
        for _ in range(_MAX_STEPS):
            pairs = zip(self.inverses, self.spans, strict=True)
            step = np.vstack([inverse(residual[span]) for inverse, span in pairs])
            current = np.einsum("ij,ij->j", residual, step)
            errors = np.sqrt(ratio(np.abs(current), squares))
            # The equations are singular, so steps past the rounding would drift.
            better = errors < least
            best[:, better] = solution[:, better]
            least = np.minimum(least, errors)
            patience = _PATIENCE if better.any() else patience - 1
            stalled = patience <= 0 and least.max() <= _ROUNDING
            if least.max() <= _TOLERANCE or stalled:
                return best
            current *= least > _TOLERANCE
            direction = step + ratio(current, previous) * direction
            minus = np.zeros(residual.shape)
            self.whitener.sweep(codes=self.codes, effects=direction, sums=minus)
            length = ratio(current, -np.einsum("ij,ij->j", direction, minus))
            solution = solution + length * direction
            residual = residual + length * minus
            previous = current
        warnings.warn(
            f"Absorbing the effects under persistent errors did not converge in "
            f"{_MAX_STEPS} steps, so the estimates are not exact. Drop an effect, or "
            "merge its rare levels.",
            ConvergenceWarning,
            stacklevel=2,
        )
        return best


def rough_inverse(
    whitener: Whitener, codes: Ints, size: int
) -> Callable[[Floats], Floats]:
    """Return the product with nugget (D'WD)^-1 + (D'QD)^-1; Q is an AR(1)'s P."""
    series = whitener.series
    nugget, rho, _, unit = whitener.model
    weights = unit * (np.ones(len(codes)) if series.weights is None else series.weights)
    rho = min(rho, 1 - 1e-3 / whitener.longest)
    # The innovation z_t - link * z_(t-1) has the variance (1 - link²) / (1 - rho).
    gaps = np.diff(series.clock, prepend=np.inf)
    link = np.full(len(codes), rho)
    link[gaps > 1] = rho ** gaps[gaps > 1]
    link[series.bounds[:-1]] = 0.0
    precision = weights * (1 - rho) / (1 - link**2)
    before = np.roll(codes, 1)
    entries = precision * link
    diagonal = np.bincount(codes, precision, size) + np.bincount(
        before, entries * link, size
    )
    pairs = sparse.coo_array((entries, (codes, before)), (size, size)).tocsr()
    white = ratio(np.full(1, nugget), level_sums(codes, weights, size))[:, None]
    if size > _MOST_LEVELS and pairs.nnz > _MOST_NEIGHBOURS * size:
        scale = white + ratio(np.ones(1), diagonal)[:, None]
        return lambda vectors: scale * vectors
    diagonal = np.where(diagonal > 0, diagonal * (1 + 1e-9), 1.0)
    matrix = sparse.csc_matrix(sparse.diags_array(diagonal) - pairs - pairs.T)
    factor = splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
    )
    return lambda vectors: white * vectors + factor.solve(vectors)
