"""The normal prior that shrinks the groups' paths towards their mean.

Paths are held as their innovations under the errors' own variogram, groups by periods.
In each period, the groups' departures from their mean have one variance. If the data
give cell (g, t) the information m, the periods are then independent of each other.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats

LEAST_VARIANCE, _MOST_VARIANCE = 1e-4, 1e8  # over that of the noise


def departures(innovations: Floats) -> Floats:
    """Return each group's less the mean of the groups."""
    return innovations - innovations.mean(axis=0)


class CellInformation(NamedTuple):
    """In each period the matrix diag(m) + precision * (I - 11' / G)."""

    cells: Floats  # m, which must be positive
    precision: float

    def solve(self, right: Floats) -> Floats:
        """Multiply groups by periods by its inverse (Sherman and Morrison)."""
        own, shared = self._parts()
        return own * (right + shared * (own * right).sum(axis=-2, keepdims=True))

    def variances(self) -> Floats:
        """Return the diagonal of its inverse."""
        own, shared = self._parts()
        return own + shared * own**2

    def n_effective(self) -> float:
        """Count the departures that the data determine, and not the prior."""
        own, shared = self._parts()
        n_groups = len(own)
        of_mean = own.sum(axis=0) + shared * own.sum(axis=0) ** 2
        left = self.variances().sum(axis=0) - of_mean / n_groups
        return float((n_groups - 1 - self.precision * left)[1:].sum())

    def log_determinant(self) -> float:
        """Return that of the information on the departures, over the prior's."""
        whole = np.log1p(self.cells / self.precision).sum(axis=0)
        shrunk = (self.cells / (self.cells + self.precision)).mean(axis=0)
        by_period = whole + np.log(shrunk * self.precision / self.cells.mean(axis=0))
        return float(by_period[1:].sum())

    def _parts(self) -> tuple[Floats, Floats]:
        own = 1 / (self.cells + self.precision)
        return own, self.precision / (self.cells * own).sum(axis=0)


def path_variance(
    innovations: Floats, information: CellInformation, scale: float
) -> float:
    """Return the sum of squared departures over their effective number, over scale².

    That is MacKay's (1992) step towards the variance of highest marginal likelihood.
    """
    squares = np.square(departures(innovations)).sum() / scale**2
    variance = squares / max(information.n_effective(), 1e-8)
    return float(np.clip(variance, LEAST_VARIANCE, _MOST_VARIANCE))
