"""Does the density of a running variable jump at the cutoff?

The method is that of Cattaneo, Jansson and Ma (2020): the slope of a local polynomial
in the empirical distribution function is the density.
"""

from dataclasses import dataclass
from math import factorial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import eval_hermitenorm

from .._base.parameters import check_parameters, real
from .._numerics.arrays import Floats, ratio
from .._panel.frames import in_memory
from .._panel.values import find_missing, snapped, to_floats
from .._results import HypothesisTest

_LEAST = 20  # distinct values within a bandwidth, beyond the polynomial's coefficients


@dataclass(frozen=True, repr=False)
class DensityTest(HypothesisTest):
    """Adds the ``densities`` at the cutoff, with their errors and bandwidths."""

    densities: Any = None


class _Sample(NamedTuple):
    """The distinct values less the cutoff, in order, and the rows at each."""

    x: Floats
    counts: Floats

    def fit(self, widths: Any, order: int) -> tuple[Floats, Floats]:
        """Return both sides' coefficients, and their slopes' jackknife covariance."""
        n, below = self.counts.sum(), self.x < 0
        width = np.where(below, *widths)
        rows = np.abs(self.x) <= width
        u, counts, below = (self.x / width)[rows], self.counts[rows], below[rows]
        if (
            min(np.count_nonzero(side & (np.abs(u) < 1)) for side in (below, ~below))
            <= order
        ):
            raise ValueError(
                "Too few distinct values lie within the bandwidth on one side of the "
                "cutoff. Give a wider bandwidth=, or check the cutoff."
            )
        powers = np.vander(u, order + 1, increasing=True).T
        design = np.vstack([powers * below, powers * ~below])
        weighted = design * (1 - np.abs(u)) * counts
        units = np.power.outer(
            np.array(widths, dtype=float), np.arange(order + 1)
        ).ravel()
        maps = np.linalg.solve(weighted @ design.T, weighted) / units[:, None]
        coef = maps @ ((np.cumsum(self.counts)[rows] - 1) / (n - 1))
        # A row raises the distribution function at each other row that is not below it.
        slopes = maps[[1, order + 2]]
        influence = (np.cumsum(slopes[:, ::-1], axis=1)[:, ::-1] - slopes / counts) / (
            n - 1
        )
        return coef.reshape(2, -1), influence * counts @ influence.T

    def bounded(
        self, width: float, order: int, sides: tuple[bool, ...] = (True, False)
    ) -> float:
        """Keep a bandwidth within the data, but wide enough for some values."""
        distances = [np.sort(np.abs(self.x[(self.x < 0) == below])) for below in sides]
        least = max(d[: _LEAST + order + 1][-1] for d in distances)
        return max(min(width, max(d[-1] for d in distances)), least)


def _kernel_constants(order: int, derivative: int, triangular: bool) -> tuple[Any, Any]:
    """Return a coefficient's bias and variance at a boundary, by quadrature."""
    u, w = np.polynomial.legendre.leggauss(20)
    u, w = (u + 1) / 2, w / 2
    kernel = np.polynomial.Polynomial([1, -1.0 * triangular])
    powers = np.vander(u, order + 1, increasing=True).T
    row = np.linalg.inv(powers * kernel(u) * w @ powers.T)[derivative]
    equivalent = np.polynomial.Polynomial(row) * kernel
    return equivalent(u) * u ** (order + 1) @ w, equivalent.integ(lbnd=1)(u) ** 2 @ w


def _bandwidths(sample: _Sample) -> list[float]:
    """Return the median of the best bandwidths for a side, the gap and the sum."""
    n = sample.counts.sum()
    mean = sample.x @ sample.counts / n
    spread = np.sqrt((sample.x - mean) ** 2 @ sample.counts / (n - 1))
    pilots = []
    # The pilots take the density as normal, and the kernel as uniform.
    for order, derivative, factor in ((4, 3, 5 / 4), (2, 1, 1 / 4)):
        bias, variance = _kernel_constants(order, derivative, False)
        height = eval_hermitenorm(order, mean / spread) ** 2 * stats.norm.pdf(
            mean / spread
        )
        constant = factor * variance * (factorial(order + 1) / bias) ** 2
        width = spread * (constant / max(height * n, 1e-300)) ** (1 / (2 * order + 1))
        pilots.append(sample.bounded(width, order))
    bends = sample.fit(pilots[:1] * 2, 4)[0][:, 3] * _kernel_constants(2, 1, True)[0]
    cov, best = sample.fit(pilots[1:] * 2, 2)[1] * pilots[1], []
    for row, sides in (
        ([1, 0], (True,)),
        ([0, 1], (False,)),
        ([-1, 1], (True, False)),
        ([1, 1], (True, False)),
    ):
        width = (
            ratio(np.array([row @ cov @ row / 4]), (row @ bends) ** 2, np.inf)[0] ** 0.2
        )
        best.append(sample.bounded(width, 2, sides))
    return [float(np.median([own, *best[2:]])) for own in best[:2]]


def density_test(
    values: Any, cutoff: float = 0, bandwidth: Any = None
) -> HypothesisTest:
    """Test that a running variable's density is continuous at the cutoff.

    A jump suggests that entities choose their side, which would undo a
    `RegressionDiscontinuity`. This is the test of Cattaneo, Jansson and Ma (2020), by
    local cubics. It takes the values as independent.

    Parameters
    ----------
    values : array-like of shape (n_rows,)
        The running variable. Missing values are left out.
    cutoff : float, default=0
        The threshold. Values at it count as above.
    bandwidth : float or pair of floats, default=None
        One for both sides, or one for each. By default they minimise the mean squared
        error of local parabolas.

    Returns
    -------
    HypothesisTest
        A z test. Its ``densities`` hold the limits from each side, their difference,
        their errors and the bandwidths.

    See Also
    --------
    skpanel.treatment.RegressionDiscontinuity
    skpanel.plotting.DiscontinuityDisplay

    References
    ----------
    Cattaneo, Jansson and Ma (2020). Simple local polynomial density estimators.

    Examples
    --------
    >>> import numpy as np
    >>> from skpanel.treatment import density_test
    >>> margin = np.random.default_rng(0).normal(size=5000)
    >>> nudged = np.where((margin > -0.1) & (margin < 0), -margin, margin)
    >>> density_test(margin).pvalue > 0.05 > density_test(nudged).pvalue
    True
    """
    check_parameters({"cutoff": cutoff}, {"cutoff": real(-np.inf)})
    x = to_floats(pd.Series(np.ravel(in_memory(values))), "values")
    x = snapped(x, cutoff) - cutoff
    find_missing(x, "values")
    sample = _Sample(*np.unique(x[~np.isnan(x)], return_counts=True))
    if not (sample.x < 0).any() or not (sample.x >= 0).any():
        raise ValueError(f"One side of cutoff={cutoff} has no value. Check the cutoff.")
    widths = (
        _bandwidths(sample)
        if bandwidth is None
        else np.broadcast_to(bandwidth, 2).tolist()
    )
    if not all(real(0).accepts(width) and width > 0 for width in widths):
        raise ValueError(
            f"bandwidth must be one or two positive numbers; got {bandwidth!r}."
        )
    coef, cov = sample.fit(widths, 3)
    rows = np.array([[1, 0], [0, 1], [-1, 1]])
    columns = {
        "coef": rows @ coef[:, 1],
        "std_error": np.sqrt(np.diag(rows @ cov @ rows.T)),
        "bandwidth": [*widths, np.nan],
    }
    table = pd.DataFrame(columns, ["left", "right", "diff"])
    z = float(table.loc["diff", "coef"] / table.loc["diff", "std_error"])
    note = (
        f"The density is {coef[0, 1]:.4g} below the cutoff and {coef[1, 1]:.4g} above."
    )
    null = "the density is continuous at the cutoff"
    return DensityTest(
        "Density", null, z, None, float(2 * stats.norm.sf(abs(z))), (note,), table
    )
