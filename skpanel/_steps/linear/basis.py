"""The regressors and a constant as an orthonormal basis, for the robust fits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._numerics.arrays import Bools, Floats
from ..._numerics.least_squares import independent, invert_triangle, triangular_factor
from ..._panel import Panel
from ..fit import Parameters
from .demeaned import Demeaned


class Basis(NamedTuple):
    """Columns with a mean square of one, the last of which is constant."""

    x: Floats
    y: Floats  # less its mean
    identified: Bools
    to_reported: Floats  # from its coefficients to the slopes and the intercept
    mean: float  # of y

    @classmethod
    def of(cls, panel: Panel) -> "Basis":
        """Centre and rotate the regressors, without the weights."""
        data = Demeaned(replace(panel.copy(), weights=None))
        assert data.constant is not None
        x = data.panel.x
        means = data.constant.means
        identified = np.ones(0, dtype=bool)
        rotation = np.zeros((0, 0))
        if len(x):
            identified, factor = independent(
                triangular_factor(x, None), data.rank_tolerances[:-1]
            )
            size = int(identified.sum())
            rotation = invert_triangle(factor[:size, :size]) * np.sqrt(panel.n_rows)
        to_reported = block_diag(rotation, 1.0)[-len(rotation) - 1 :]
        to_reported[-1, :-1] = -means[:-1][identified] @ rotation
        design = np.vstack([rotation.T @ x[identified], np.ones(panel.n_rows)])
        return cls(design, data.panel.y, identified, to_reported, float(means[-1]))

    def parameters(self, theta: Floats) -> Parameters:
        """Return the slopes and the intercept, from the coefficients of the basis."""
        values = self.to_reported @ theta
        coef = np.zeros(len(self.identified))
        coef[self.identified] = values[:-1]
        return Parameters(
            coef, self.identified, {"Intercept": float(values[-1] + self.mean)}
        )
