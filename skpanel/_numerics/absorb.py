"""Least squares on the dummies of known effects, without building them.

One effect is eliminated exactly. Conjugate gradients solve for the others, for
several variables at once. Started from zero, they return the solution of least
weighted norm: the eliminated effect carries the mean, and each other effect
averages zero in every connected block of the data.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.exceptions import ConvergenceWarning

from .arrays import WIDTH, Floats, Ints, level_sums, ratio

# Of the normal equations, relative to the variable's norm within the first effect.
_TOLERANCE = 1e-12
_MAX_STEPS = 20_000


class Absorber:
    """Effects given by their codes, each of which runs from 0 to its size less 1."""

    def __init__(
        self,
        codes: Sequence[Ints],
        sizes: Sequence[int],
        weights: Floats | None,
        first: int | None = None,
    ) -> None:
        self.first = int(np.argmax(sizes)) if first is None else first
        others = [a for a in range(len(sizes)) if a != self.first]
        self.ends = np.cumsum([0, *(sizes[a] for a in others)])
        self.codes = _unsigned(codes[self.first])
        self.rest = np.empty((len(others), len(self.codes)), dtype=np.uint32)
        for row, a, start in zip(self.rest, others, self.ends, strict=False):
            np.add(_unsigned(codes[a]), np.uint32(start), out=row)
        self.weight = np.empty(0) if weights is None else weights
        self.masses = [
            level_sums(c, weights, size) for c, size in zip(codes, sizes, strict=True)
        ]
        self.inverse_mass = ratio(np.ones(1), self.masses[self.first])
        rest_mass = np.concatenate([np.empty(0), *(self.masses[a] for a in others)])
        self.scale = np.sqrt(ratio(np.ones(1), rest_mass))[:, None]

    def remove(self, values: Floats) -> list[Floats]:
        """Overwrite each row of ``values`` with its residual.

        Returns for each effect its coefficients, variables by levels.
        """
        first = np.zeros((len(values), len(self.inverse_mass)))
        rest = np.zeros((len(values), self.ends[-1]))
        for start in range(0, len(values), WIDTH):
            batch = slice(start, start + WIDTH)
            self._remove(values[batch], first[batch], rest[batch])
        effects = np.split(rest, self.ends[1:], axis=1)[:-1]
        effects.insert(self.first, first)
        return effects

    def _remove(self, values: Floats, first: Floats, rest: Floats) -> None:
        from . import _effects

        shared = self.codes, self.weight
        # The second round takes out the rounding error of the first, which would
        # make the equations inconsistent for a variable with a large mean.
        means, norms = np.zeros_like(first), np.zeros(WIDTH)
        for k, variable in enumerate(values):
            for _ in range(2):
                sums = np.zeros(len(self.inverse_mass))
                norms[k] = _effects.subtract_and_sum(variable, *shared, means[k], sums)
                first[k] += means[k]
                means[k] = sums * self.inverse_mass
        if len(self.rest):
            right = np.zeros((WIDTH, rest.shape[1]))
            for variable, mean, sums in zip(values, means, right, strict=False):
                _effects.sum_by_rest(
                    variable, self.codes, self.rest, self.weight, mean, sums
                )
            solution = self._solve(right.T, np.sqrt(norms))
            rest[:] = solution.T[: len(values)]
            means -= self._apply(solution)[1].T[: len(values)] * self.inverse_mass
        for variable, mean, effects in zip(values, means, rest, strict=True):
            _effects.subtract_all(variable, self.codes, self.rest, mean, effects)
        first += means

    def _apply(self, effects: Floats) -> tuple[Floats, Floats]:
        """Multiply by the Schur complement; also return the sums by first effect."""
        from ._effects import apply_schur

        sums, out = np.zeros((len(self.inverse_mass), WIDTH)), np.zeros(effects.shape)
        effects = np.ascontiguousarray(effects)
        apply_schur(
            self.codes, self.rest, self.weight, self.inverse_mass, effects, sums, out
        )
        return out, sums

    def _solve(self, right: Floats, norms: Floats) -> Floats:
        # Stacking the variables repeats the spectrum, so it costs no extra steps.
        def product(vector: Floats) -> Floats:
            effects = self.scale * vector.reshape(-1, WIDTH)
            return (self.scale * self._apply(effects)[0]).ravel()

        operator = LinearOperator((right.size, right.size), product, dtype=float)
        target = (self.scale * ratio(right, norms)).ravel()
        solution, failed = cg(
            operator, target, rtol=0.0, atol=_TOLERANCE, maxiter=_MAX_STEPS
        )
        if failed:
            warnings.warn(
                f"Absorbing the effects did not converge in {_MAX_STEPS} steps, so "
                "the estimates are not exact. The effects are barely connected; "
                "drop one, or merge its rare levels.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self.scale * solution.reshape(-1, WIDTH) * norms


def _unsigned(codes: Ints) -> Ints:
    """Spare the kernels a check for negative indices."""
    return np.require(codes, np.int32, ["C", "W"]).view(np.uint32)


def non_singletons(codes: Sequence[Ints], n_rows: int) -> np.ndarray:
    """Mark the rows left once those alone in a level are removed, repeatedly."""
    kept = np.ones(n_rows, dtype=bool)
    counts = [level_sums(c, None, c.max(initial=0) + 1) for c in codes]
    while any((count == 1).any() for count in counts):
        for own, own_count in zip(codes, counts, strict=True):
            alone = np.flatnonzero((own_count == 1)[own] & kept)
            kept[alone] = False
            for c, count in zip(codes, counts, strict=True):
                np.subtract.at(count, c[alone], 1.0)
    return kept
