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
from .._numerics.arrays import Bools, Floats, ratio
from .._panel.frames import in_memory
from .._panel.values import find_missing, snapped, to_floats
from .._results import HypothesisTest

_LEAST = 20  # distinct values within a bandwidth, beyond the polynomial's coefficients
_BELOW, _ABOVE = 0, 1
_BOTH = (_BELOW, _ABOVE)


@dataclass(frozen=True, repr=False)
class DensityTest(HypothesisTest):
    """Adds the ``densities`` at the cutoff, with standard errors and bandwidths."""

    densities: Any = None


class _Sample(NamedTuple):
    """The distinct values less the cutoff, in order, and the rows at each."""

    x: Floats
    counts: Floats

    def fit(self, widths: Any, order: int) -> tuple[Floats, Floats]:
        """Return both sides' coefficients, and their slopes' jackknife covariance."""
        n = self.counts.sum()
        width = np.where(self.x < 0, *widths)
        rows = np.abs(self.x) <= width
        counts = self.counts[rows]
        weights = _coef_weights((self.x / width)[rows], self.x[rows] < 0, counts, order)
        units = np.power.outer(np.array(widths, dtype=float), np.arange(order + 1))
        weights /= units.reshape(-1, 1)
        distribution = (np.cumsum(self.counts)[rows] - 1) / (n - 1)
        coef = weights @ distribution
        # A row raises the distribution function at each other row that is not below it.
        slopes = weights[[1, order + 2]]
        at_or_above = np.cumsum(slopes[:, ::-1], axis=1)[:, ::-1]
        influence = (at_or_above - slopes / counts) / (n - 1)
        return coef.reshape(2, -1), influence * counts @ influence.T

    def bounded(
        self, width: float, order: int, sides: tuple[int, ...] = _BOTH
    ) -> float:
        """Keep a bandwidth within the data, but wide enough for some values."""
        on_side = self.x < 0, self.x >= 0
        distances = [np.sort(np.abs(self.x[on_side[side]])) for side in sides]
        least = max(d[: _LEAST + order + 1][-1] for d in distances)
        return max(min(width, max(d[-1] for d in distances)), least)


def _coef_weights(u: Floats, below: Bools, counts: Floats, order: int) -> Floats:
    """Return (X'KX)^-1 X'K for a polynomial in u on each side, with K triangular."""
    inside = np.abs(u) < 1
    if min(np.count_nonzero(side & inside) for side in (below, ~below)) <= order:
        raise ValueError(
            "Too few distinct values lie within the bandwidth on one side of the "
            "cutoff. Give a wider bandwidth=, or check the cutoff."
        )
    powers = np.vander(u, order + 1, increasing=True).T
    design = np.vstack([powers * below, powers * ~below])
    weighted = design * (1 - np.abs(u)) * counts
    return np.linalg.solve(weighted @ design.T, weighted)


def _kernel_constants(order: int, derivative: int, triangular: bool) -> tuple[Any, Any]:
    """Return a coefficient's bias and variance at a boundary, by quadrature."""
    u, w = np.polynomial.legendre.leggauss(20)
    u, w = (u + 1) / 2, w / 2  # from (-1, 1) to (0, 1)
    kernel = np.polynomial.Polynomial([1, -1.0 if triangular else 0.0])
    powers = np.vander(u, order + 1, increasing=True).T
    row = np.linalg.inv(powers * kernel(u) * w @ powers.T)[derivative]
    equivalent = np.polynomial.Polynomial(row) * kernel
    bias = equivalent(u) * u ** (order + 1) @ w
    variance = equivalent.integ(lbnd=1)(u) ** 2 @ w
    return bias, variance


def _pilot(sample: _Sample, order: int, derivative: int) -> float:
    """Return the best bandwidth if the density were normal, and the kernel uniform."""
    n = sample.counts.sum()
    mean = sample.x @ sample.counts / n
    spread = np.sqrt((sample.x - mean) ** 2 @ sample.counts / (n - 1))
    z = mean / spread
    bias, variance = _kernel_constants(order, derivative, triangular=False)
    roughness = eval_hermitenorm(order, z) ** 2 * stats.norm.pdf(z)
    factor = (2 * derivative - 1) / (2 * (order + 1 - derivative))
    constant = factor * variance * (factorial(order + 1) / bias) ** 2
    width = spread * (constant / max(roughness * n, 1e-300)) ** (1 / (2 * order + 1))
    return sample.bounded(width, order)


def _bandwidths(sample: _Sample) -> list[float]:
    """Return by side the median of the best bandwidths for it, the gap and the sum."""
    for_bias = _pilot(sample, order=4, derivative=3)
    for_variance = _pilot(sample, order=2, derivative=1)
    cubic_terms = sample.fit([for_bias, for_bias], 4)[0][:, 3]
    biases = cubic_terms * _kernel_constants(2, 1, triangular=True)[0]
    cov = sample.fit([for_variance, for_variance], 2)[1] * for_variance

    def best(contrast: list[int], sides: tuple[int, ...]) -> float:
        """Return (V / 4B²)^(1/5) for a combination of the two densities."""
        variance = np.array([contrast @ cov @ contrast / 4])
        width = ratio(variance, (contrast @ biases) ** 2, np.inf)[0] ** 0.2
        return sample.bounded(width, 2, sides)

    for_each = best([1, 0], (_BELOW,)), best([0, 1], (_ABOVE,))
    for_gap = best([-1, 1], _BOTH)
    for_sum = best([1, 1], _BOTH)
    return [float(np.median([own, for_gap, for_sum])) for own in for_each]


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
        their standard errors and the bandwidths.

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
    if bandwidth is None:
        widths = _bandwidths(sample)
    else:
        widths = np.broadcast_to(bandwidth, 2).tolist()
    if not all(real(0).accepts(width) and width > 0 for width in widths):
        raise ValueError(
            f"bandwidth must be one or two positive numbers; got {bandwidth!r}."
        )
    return _test_of_gap(sample, widths)


def _test_of_gap(sample: _Sample, widths: list[float]) -> DensityTest:
    """Compare the slopes of the two sides' cubics at the cutoff."""
    coef, cov = sample.fit(widths, 3)
    contrasts = np.array([[1, 0], [0, 1], [-1, 1]])
    columns = {
        "coef": contrasts @ coef[:, 1],
        "std_error": np.sqrt(np.diag(contrasts @ cov @ contrasts.T)),
        "bandwidth": [*widths, np.nan],
    }
    table = pd.DataFrame(columns, ["left", "right", "diff"])
    z = float(table.loc["diff", "coef"] / table.loc["diff", "std_error"])
    note = (
        f"The density is {coef[0, 1]:.4g} below the cutoff and {coef[1, 1]:.4g} above."
    )
    null = "the density is continuous at the cutoff"
    pvalue = float(2 * stats.norm.sf(abs(z)))
    return DensityTest("Density", null, z, None, pvalue, (note,), table)
