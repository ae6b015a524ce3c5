"""The errors' one-step innovations, free of each entity's level."""

import numpy as np

from ..arrays import WIDTH, Floats, Ints
from .whitener import ErrorModel, Series, Whitener

_NOTHING = np.empty((0, 0))
_NO_CODES = np.empty(0, dtype=np.int32)


class Innovations:
    """The lower triangular A for which A e is white, with a first row of zeros.

    It is the inverse Cholesky factor of the covariance of an entity's differences, and
    costs O(rows). A'A is the precision that `Whitener` has; but that spreads an outlier
    over all of its entity's rows, which a density with heavy tails could not absorb.
    """

    def __init__(self, model: ErrorModel, series: Series) -> None:
        from ..kernels.recursion import prepare_gains

        first = Whitener(model._replace(unit=1.0), series._replace(levels=False))
        self.series = series
        self.bounds = first.bounds
        self.steps = first.steps
        self.n_rows = first.n_rows
        self.gains = np.empty((self.n_rows, 4))
        self.log_jacobians = np.empty(len(self.bounds) - 1)
        prepare_gains(
            self.bounds, self.steps, float(model.trend), self.gains, self.log_jacobians
        )

    @classmethod
    def of_calendar(cls, model: ErrorModel, clock: Floats) -> "Innovations":
        """Return those of one entity that is seen in every period."""
        return cls(model, Series(np.array([0, len(clock)]), clock, None, True))

    def apply(self, values: Floats) -> Floats:
        """Return A u, for variables by rows."""
        from ..kernels.recursion import innovate

        values = np.require(values, float, ["C", "W"])
        out = np.empty(values.shape)
        for k in range(0, len(values), WIDTH):
            some = slice(k, k + WIDTH)
            innovate(*self._arrays, values[some], _NO_CODES, _NOTHING, out[some])
        return out

    def of_effects(self, effects: Floats, codes: Ints) -> Floats:
        """Return A u for u = ``effects[:, codes]``."""
        from ..kernels.recursion import innovate

        out = np.empty((len(effects), self.n_rows))
        table = np.zeros((effects.shape[1], WIDTH))
        for k in range(0, len(effects), WIDTH):
            some = effects[k : k + WIDTH]
            table[:, : len(some)] = some.T
            innovate(*self._arrays, _NOTHING, codes, table, out[k : k + WIDTH])
        return out

    def sums(self, z: Floats, codes: Ints, n_levels: int) -> Floats:
        """Sum A'z by level, which is the transpose of `of_effects`."""
        from ..kernels.recursion import innovate_transposed

        out = np.empty((len(z), n_levels))
        for k in range(0, len(z), WIDTH):
            some = z[k : k + WIDTH]
            sums = np.zeros((n_levels, WIDTH))
            innovate_transposed(*self._arrays, some, codes, sums)
            out[k : k + WIDTH] = sums.T[: len(some)]
        return out

    def integrate(self, z: Floats) -> Floats:
        """Return one entity's series that start at zero and have the innovations z."""
        from ..kernels.recursion import integrate

        out = np.empty(z.shape)
        integrate(self.steps, self.gains, np.ascontiguousarray(z), out)
        return out

    def integrate_transposed(self, u: Floats) -> Floats:
        """Apply the transpose of `integrate`."""
        from ..kernels.recursion import integrate_transposed

        out = np.empty(u.shape)
        integrate_transposed(self.steps, self.gains, np.ascontiguousarray(u), out)
        return out

    def integrated_variances(self, variances: Floats) -> Floats:
        """Return the variances of what `integrate` makes of independent innovations."""
        from ..kernels.kalman import FADE, GAIN, SCALE, SLOPE
        from ..kernels.recursion import LEVEL, LEVEL_GAIN, SHRINK, SLOPE_GAIN

        # The state is the filter's forecast, the level, the slope and this row's error.
        cov = np.zeros((len(variances), 4, 4))
        out = np.zeros(variances.shape)
        for j in range(1, self.n_rows):
            step, gain = self.steps[j], self.gains[j]
            cov[:, 3, 3] = variances[:, j] / gain[SHRINK] ** 2
            news = np.array([0.0, gain[LEVEL], step[SLOPE], 1.0]) / step[SCALE]
            move = np.diag([step[FADE], 1.0, 1.0, 0.0])
            value = move[0] + news
            out[:, j] = value @ cov @ value
            move[0] += step[GAIN] * news
            move[1:3, 3] = gain[LEVEL_GAIN], gain[SLOPE_GAIN]
            cov = move @ cov @ move.T
        return out

    def last_states(self, u: Floats) -> Floats:
        """Return by entity its trend line at its last row, its slope and its AR term.

        The forecast of u, h periods on, is line + h * slope + rho^h * term.
        """
        from ..kernels.recursion import last_states

        out = np.empty((len(self.log_jacobians), 3))
        clock = np.require(self.series.clock, float, ["C", "W"])
        last_states(*self._arrays, clock, np.require(u, float, ["C", "W"]), out)
        return out

    @property
    def _arrays(self) -> tuple[Ints, Floats, Floats]:
        return self.bounds, self.steps, self.gains
