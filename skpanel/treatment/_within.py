"""Least squares with entity effects, on a sparse design that may lack full rank."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._numerics.arrays import Bools, Floats, Ints, ratio
from .._panel import Panel
from ._common import unit_weights

MOST_COLUMNS = 6000
_ZERO = 1e-6  # a smaller move along the null space is rounding


def dummies_of(rows: Any, codes: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """Return a matrix in which each of the ``rows`` has a 1 in its code's column."""
    positions = np.arange(shape[0])[rows], codes
    return sparse.csr_array((np.ones(len(codes)), positions), shape)


class Within:
    """Least squares on the ``used`` rows: y on entities, dummies, periods and x.

    With E the entity dummies and R the other columns, the slopes solve S b = R'W(y - E
    ybar), where S = R'WR - R'WE (E'WE)^-1 E'WR. An entity's influence is S^+ R_i'W e_i.
    The residuals cover all rows, so in an unused one they are y less its prediction.
    """

    def __init__(self, panel: Panel, used: Bools, dummies: Any = None) -> None:
        weights = unit_weights(panel) * used
        self.design = _design(panel, dummies)
        self.n_covariates = len(panel.x)
        self.codes = panel.entity.codes
        shape = panel.n_rows, panel.entity.n_levels
        self.by_entity = dummies_of(slice(None), self.codes, shape).T.tocsr()  # E'

        weighted = sparse.diags_array(weights) @ self.design
        totals = self.by_entity @ weights
        sums = self.by_entity @ weighted
        self.means = sparse.diags_array(ratio(np.ones(1), totals)) @ sums
        gram = (self.design.T @ weighted).toarray()
        self.inverse, self.rank, self.null_direction = _invert(
            gram, sums.T @ self.means
        )

        y_means = ratio(self.by_entity @ (weights * panel.y), totals)
        demeaned_y = panel.y - y_means[self.codes]
        self.coef = self.inverse @ (weighted.T @ demeaned_y)
        self.residuals = demeaned_y - self._fitted(self.coef)
        self.scores = self.by_entity @ (sparse.diags_array(self.residuals) @ weighted)

    def _fitted(self, coef: Floats) -> Floats:
        return self.design @ coef - (self.means @ coef)[self.codes]

    def identified(self) -> Bools:
        """Mark the slopes that the used rows determine."""
        return np.abs(self.null_direction) < _ZERO

    def absorbed(self) -> Bools:
        """Mark the covariates that the effects or the other columns explain."""
        return ~self.identified()[len(self.coef) - self.n_covariates :]

    def predictable(self) -> Bools:
        """Mark the rows whose prediction the used rows determine."""
        return np.abs(self._fitted(self.null_direction)) < _ZERO

    def influence(self, contrasts: Any) -> Floats:
        """Return the entities' influence on some combinations of the slopes."""
        return (self.scores @ (self.inverse @ contrasts.T)).T


def _design(panel: Panel, dummies: Any) -> sparse.csr_array:
    """Return R: any dummies, then the periods' dummies, then the standardised x."""
    x = panel.x - panel.x.mean(axis=1, keepdims=True)
    x = ratio(x, x.std(axis=1, keepdims=True))
    shape = panel.n_rows, panel.time.n_levels
    parts = [dummies_of(slice(None), panel.time.codes, shape), sparse.csr_array(x.T)]
    design = sparse.hstack(parts if dummies is None else [dummies, *parts], "csr")
    if design.shape[1] > MOST_COLUMNS:
        raise ValueError(
            f"The regression has {design.shape[1]:,} dummies, and the limit is "
            f'{MOST_COLUMNS:,}. Use coarser periods, or method="callaway-santanna".'
        )
    return design


class _Inverse(NamedTuple):
    matrix: Floats
    rank: int
    null_direction: Floats  # whatever moves along it is not identified


def _invert(gram: Floats, between: sparse.csr_array) -> _Inverse:
    """Invert S = gram - between, whose rank is judged on the scale of ``gram``.

    Unlike `scaled_pinv`, this also gives the rank and the null space.
    """
    scale = ratio(np.ones(1), np.sqrt(np.diag(gram)), 1.0)[:, None]
    values, vectors = np.linalg.eigh((gram - between.toarray()) * scale * scale.T)
    vectors = vectors * scale
    kept = values > 1e-10
    inverse = vectors[:, kept] / values[kept] @ vectors[:, kept].T
    # Irregular weights keep the null vectors from cancelling, so one sum shows all.
    null = vectors[:, ~kept]
    mixture = 2 + np.sin(np.arange(null.shape[1]))
    return _Inverse(inverse, int(kept.sum()), null / np.abs(null).max(axis=0) @ mixture)
