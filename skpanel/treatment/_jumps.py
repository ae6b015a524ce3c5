"""The jumps at a cutoff, with and without the correction of their bias."""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from ._local import Local, Side


class Jumps(NamedTuple):
    """An estimator of each variable's jump, which is a weighted sum of the rows."""

    sides: list[Side]  # below the cutoff, and above
    fits: list[Local]  # the polynomials whose residuals give its variance
    weights: list[Floats]

    @classmethod
    def of_lines(cls, sides: list[Side], width: float) -> "Jumps":
        """Take the intercept of the line above, less that of the line below."""
        below, above = (side.fit(1, width) for side in sides)
        weights = [-below.coef_weights[0], above.coef_weights[0]]
        return cls(sides, [below, above], weights)

    def bias_corrected(self, width: float) -> "Jumps":
        """Subtract the jump that the square term of local parabolas would produce."""
        parabolas = [side.fit(2, width) for side in self.sides]
        weights = [
            own - (own @ side.x**2) * parabola.coef_weights[2]
            for side, parabola, own in zip(
                self.sides, parabolas, self.weights, strict=True
            )
        ]
        return Jumps(self.sides, parabolas, weights)

    def sizes(self) -> Floats:
        """Return the jump in each variable."""
        below, above = self.sides
        return below.values @ self.weights[0] + above.values @ self.weights[1]

    def variance_terms(self, combination: Floats) -> Floats:
        """Return terms whose squares add up to the variance of a combination's jump."""
        terms = []
        for side, fit, weights in zip(self.sides, self.fits, self.weights, strict=True):
            influence = weights * side.residuals(fit, combination)
            terms.append(side.variance_terms(influence, len(fit.coef_weights)))
        return np.concatenate(terms)

    def polynomials(self, combination: Floats) -> Floats:
        """Return for each side the coefficients of a combination of the variables."""
        pairs = zip(self.sides, self.fits, strict=True)
        return np.array(
            [fit.coef_weights @ (combination @ side.values) for side, fit in pairs]
        )
