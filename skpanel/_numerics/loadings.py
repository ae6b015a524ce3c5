"""One small regression for each entity, on a table of periods; or the reverse."""

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints, ratio
from .inverse import CUT_OFF
from .least_squares import qr_triangle


class Side:
    """The rows of a panel, seen from one id. ``other`` is the other id."""

    def __init__(
        self, own: Ints, other: Ints, shape: tuple[int, int], weights: Floats | None
    ) -> None:
        self.own, self.other, self.shape = own, other, shape
        self.weights = np.ones(len(own)) if weights is None else weights
        self._order = np.argsort(own, kind="stable")
        starts = np.append(0, np.bincount(own, minlength=shape[0]).cumsum())
        self._layout = other[self._order], starts

    def sums(self, values: Floats | float, table: Floats) -> Floats:
        """Return the sum of weight * value * table[other] for each own level."""
        entries = (self.weights * values)[self._order]
        return sparse.csr_array((entries, *self._layout), self.shape) @ table

    def grams(self, table: Floats, values: Floats | float = 1.0) -> Floats:
        """Return each own level's sum of weight * value * t t', t = table[other]."""
        products = (table[:, :, None] * table[:, None]).reshape(len(table), -1)
        return self.sums(values, products).reshape(self.shape[0], *table.shape[1:] * 2)

    def fitted(self, coef: Floats, table: Floats) -> Floats:
        """Return coef[own]' table[other] for each row."""
        return np.einsum("nq,nq->n", coef[self.own], table[self.other])

    def remove(self, values: Floats, table: Floats, inverses: Floats) -> Floats:
        """Overwrite variables by their residuals; return each level's slopes."""
        coef = np.array([times(inverses, self.sums(z, table)) for z in values])
        for z, own in zip(values, coef, strict=True):
            z -= self.fitted(own, table)
        return coef.reshape(len(values), *inverses.shape[:2])


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix by its vector."""
    return np.einsum("ijk,ik->ij", matrices, vectors)


def invert(grams: Floats) -> Floats:
    """Return a generalised inverse of each matrix, whatever its columns' units."""
    scale = np.sqrt(ratio(np.ones(1), np.einsum("ijj->ij", grams)))
    scale = scale[:, :, None] * scale[:, None]
    scaled = grams * scale
    inverses = np.empty(grams.shape)
    sound = np.linalg.det(scaled) > 1e-6
    inverses[sound] = np.linalg.inv(scaled[sound])
    inverses[~sound] = np.linalg.pinv(scaled[~sound], CUT_OFF, hermitian=True)
    return inverses * scale


def shrunk(
    side: Side, residuals: Floats, table: Floats, known: Floats, variance: float
) -> tuple[Floats, Floats]:
    """Return new levels' slopes on ``table``, and each row's fit from the other rows.

    The prior is normal, with the mean and covariance RR' of the ``known`` levels. With
    d = R' table[other] and the leverage h = w d'(sum w d d' + variance I)^-1 d, leaving
    a row out divides its residual by 1 - h.
    """
    mean = known.mean(axis=0)
    root = qr_triangle((known - mean) / np.sqrt(len(known))).T
    design = table @ root
    left = residuals - (table @ mean)[side.other]
    grams = side.grams(design)
    least = max(variance, 1e-9 * np.einsum("ijj->i", grams).max(), 1e-300)
    inverses = np.linalg.inv(grams + least * np.eye(root.shape[1]))
    coef = side.remove(left[None], design, inverses)[0]
    leverage = side.weights * sum(
        side.fitted(inverses[:, k], design) * column[side.other]
        for k, column in enumerate(design.T)
    )
    return mean + coef @ root.T, residuals - left / (1 - leverage)
