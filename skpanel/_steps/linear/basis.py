"""The regressors and a constant as an orthonormal basis, for the robust fits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._numerics.arrays import Bools, Floats
from ..._numerics.least_squares import independent, invert_triangle, triangular_factor
from ..._numerics.variation import tame
from ..._panel import Panel
from ..fit import Parameters
from .demeaned import Demeaned


class Basis(NamedTuple):
    """Columns with a mean square of one, the last of which is constant."""

    x: Floats
    y: Floats  # less its median, which an outlier cannot move
    identified: Bools
    to_reported: Floats  # from its coefficients to the slopes and the intercept
    median: float

    @classmethod
    def of(cls, panel: Panel, resistant: bool = False) -> "Basis":
        """Centre and rotate the regressors, without the weights.

        If ``resistant``, wild values have no say in that, so the other rows keep their
        digits.
        """
        tamed = replace(panel.copy(), weights=None)
        if resistant:
            tamed.x[:] = [tame(x) for x in panel.x]
        data = Demeaned(tamed)
        assert data.constant is not None
        means = data.constant.means[:-1]
        identified = np.ones(0, dtype=bool)
        rotation = np.zeros((0, 0))
        if len(means):
            identified, factor = independent(
                triangular_factor(data.panel.x, None), data.rank_tolerances[:-1]
            )
            size = int(identified.sum())
            rotation = invert_triangle(factor[:size, :size]) * np.sqrt(panel.n_rows)
        to_reported = block_diag(rotation, 1.0)[-len(rotation) - 1 :]
        to_reported[-1, :-1] = -means[identified] @ rotation
        x = panel.x - means[:, None] if resistant else data.panel.x
        design = np.vstack([rotation.T @ x[identified], np.ones(panel.n_rows)])
        median = float(np.median(panel.y))
        return cls(design, panel.y - median, identified, to_reported, median)

    def parameters(self, theta: Floats) -> Parameters:
        """Return the slopes and the intercept, from the coefficients of the basis."""
        values = self.to_reported @ theta
        coef = np.zeros(len(self.identified))
        coef[self.identified] = values[:-1]
        return Parameters(
            coef, self.identified, {"Intercept": float(values[-1] + self.median)}
        )
