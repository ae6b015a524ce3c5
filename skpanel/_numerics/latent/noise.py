"""The density of an entity's innovations, on a grid over its scale."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from ..arrays import WIDTH, Floats, Ints

NODES = np.linspace(-2.5, 2.5, WIDTH)  # of the standardised log scale
LOG_WEIGHTS = -(NODES**2) / 2 - logsumexp(-(NODES**2) / 2)


class Noise(NamedTuple):
    """Student innovations times a log-normal scale. Fitted estimators pickle it.

    An entity's scale is ``scale * exp(spread * node)``. With ``df`` infinite the
    innovations are normal. Below, z is groups by rows, whose entities start at
    ``bounds``. An array by node is groups by entities by nodes. f is the log density.
    """

    scale: float
    spread: float = 0.0
    df: float = np.inf

    @property
    def scales(self) -> Floats:
        """The scale at each node."""
        return self.scale * np.exp(self.spread * NODES)

    @property
    def efficiency(self) -> float:
        """The mean of -f'' over that of `row_weights`: (df + 1) / (df + 3)."""
        return 1 - 2 / (self.df + 3)

    def log_densities(self, z: Floats, bounds: Ints) -> Floats:
        """Return by node its log weight, plus f summed over each entity's rows.

        An entity's first row has z = 0, and no density.
        """
        from ..kernels.student import products

        if np.isinf(self.df):
            squares = np.add.reduceat(z * z, bounds[:-1], axis=1)
            logs = squares[:, :, None] / (-2 * self.scales**2)
            constant = -np.log(2 * np.pi) / 2
        else:
            shape = len(z), len(bounds) - 1, WIDTH
            logs, folded = np.empty(shape), np.zeros(shape)
            products(bounds, z, self._widths, logs, folded)
            np.log(logs, out=logs)
            logs += folded
            logs *= -(self.df + 1) / 2
            constant = gammaln((self.df + 1) / 2) - gammaln(self.df / 2)
            constant -= np.log(self.df * np.pi) / 2
        counts = np.diff(bounds)[:, None] - 1
        logs += counts * (constant - np.log(self.scales)) + LOG_WEIGHTS
        return logs

    def scores(
        self, z: Floats, bounds: Ints, weights: Floats, posterior: Floats
    ) -> Floats:
        """Return -f' in each row, summed over the nodes with ``weights``."""
        if np.isinf(self.df):
            return z * self._mean_precision(bounds, weights)
        return self._mixed(z, bounds, weights, posterior, "SCORE")

    def row_weights(
        self, z: Floats, bounds: Ints, weights: Floats, posterior: Floats
    ) -> Floats:
        """Return -f' / z in the same way: each row's weight in least squares."""
        if np.isinf(self.df):
            return self._mean_precision(bounds, weights)
        return self._mixed(z, bounds, weights, posterior, "WEIGHT")

    def curvatures(
        self, z: Floats, bounds: Ints, weights: Floats, posterior: Floats
    ) -> Floats:
        """Return -f'' in the same way."""
        if np.isinf(self.df):
            return self._mean_precision(bounds, weights)
        return self._mixed(z, bounds, weights, posterior, "CURVATURE")

    def changes(
        self, z: Floats, bounds: Ints, fall: Floats, posterior: Floats
    ) -> Floats:
        """Return by node the derivative of `log_densities` as z falls by ``fall``."""
        from ..kernels.student import directional_sums

        if np.isinf(self.df):
            sums = np.add.reduceat(z * fall, bounds[:-1], axis=1)
            return sums[:, :, None] / self.scales**2
        out = np.zeros(posterior.shape)
        directional_sums(bounds, z, fall, self._widths, posterior, out)
        out *= self.df + 1
        return out

    @property
    def _widths(self) -> Floats:
        return self.df * self.scales**2

    def _mean_precision(self, bounds: Ints, weights: Floats) -> Floats:
        return np.repeat(weights @ self.scales**-2, np.diff(bounds), axis=1)

    def _mixed(
        self, z: Floats, bounds: Ints, weights: Floats, posterior: Floats, term: str
    ) -> Floats:
        from ..kernels import student

        out = np.zeros(z.shape)
        scratch = np.empty(WIDTH)
        student.mixed_terms(
            bounds,
            z,
            self._widths,
            weights,
            posterior,
            getattr(student, term),
            out,
            scratch,
        )
        out *= self.df + 1
        return out
