"""How many clusters inform an estimate, and whether its interval can hold.

A sandwich learns an estimate's variance from the clusters that move it. Each one's
share in the estimate is its partial leverage (MacKinnon, Nielsen and Webb, 2023), and
the inverse sum of their squares is the effective number of clusters (Carter, Schnepel
and Steigerwald, 2017). The shares follow from the regressors and the weights, so a
warning that rests on them selects no result.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._numerics.arrays import Floats, Ints, ratio

NOMINAL = 0.95
LEAST_COVERAGE = 0.89
MOST_SIZE = 0.10  # of a joint test at 5%
LEAST_SPARE = 3.0  # with less, a test on the effective degrees of freedom fails too
# So many clusters, which keep so much of their noise, need no closer look.
PLENTY, _MOST_OF_IT = 60, 0.9
_ANGLES = (np.arange(10) + 0.5) * np.pi / 20
_LARGEST = 500  # of more clusters, only so many are looked at one by one
_EXACT_FIT = 1e-8  # of 1 - leverage


class Units(NamedTuple):
    """What a covariance takes as independent: clusters, periods or rows."""

    codes: Ints | None  # None if each row is one
    n_units: int
    noun: str
    power: float = 0.0  # a residual is raised by (1 - leverage)^-power
    # Under a kernel over neighbouring units: the sum of its weights, and of squares.
    reach: float = 1.0
    overlap: float = 1.0


class Support(NamedTuple):
    """What stands behind the standard error of each of some estimates."""

    effective: Floats  # the number of clusters, or of events if those are fewer
    kept: Floats  # the mean of the estimated variance, over the true variance
    df: Floats  # of the estimated variance, by Satterthwaite's rule
    coverage: Floats  # of the 95% interval
    noun: np.ndarray  # what was counted

    @classmethod
    def unknown(cls, size: int) -> "Support":
        """Return that of estimates which no count has judged."""
        figures = np.array([np.inf, 1.0, np.inf, 1.0])[:, None].repeat(size, axis=1)
        effective, kept, df, coverage = figures
        return cls(effective, kept, df, coverage, np.full(size, "", dtype=object))

    @classmethod
    def joined(cls, parts: Sequence["Support"]) -> "Support":
        """Return the estimates of each part in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: Any) -> "Support":
        """Return some of the estimates."""
        return Support(*(field[which] for field in self))

    def placed(self, where: Ints, size: int) -> "Support":
        """Return these estimates at some positions among unjudged ones."""
        whole = Support.unknown(size)
        for target, field in zip(whole, self, strict=True):
            target[where] = field
        return whole

    def weaker(self, other: "Support") -> "Support":
        """Return for each estimate the less favourable of two judgements."""
        fewer = other.effective < self.effective
        return Support(
            np.minimum(self.effective, other.effective),
            np.minimum(self.kept, other.kept),
            np.minimum(self.df, other.df),
            np.minimum(self.coverage, other.coverage),
            np.where(fewer, other.noun, self.noun),
        )

    def at_most_as_safe_as(self, other: "Support") -> "Support":
        """Take another judgement for the estimates whose intervals fail under it."""
        fails = other.coverage < np.minimum(self.coverage, LEAST_COVERAGE)
        return Support(
            *(np.where(fails, *pair) for pair in zip(other, self, strict=True))
        )

    def beside(self, other: "Support") -> "Support":
        """Join two dimensions of clustering, whose shortfalls in coverage add up."""
        shortfalls = (
            (NOMINAL - self.coverage).clip(0),
            (NOMINAL - other.coverage).clip(0),
        )
        both = self.weaker(other)
        return both._replace(coverage=np.maximum(NOMINAL - sum(shortfalls), 0))


def cluster_support(
    shares: Floats, leverage: Floats, units: Units, factor: float, df: Any
) -> Support:
    """Judge estimates by the clusters' ``shares``, a row for each that sums to 1.

    A cluster's residuals keep 1 - ``leverage`` of its noise. With normal errors whose
    variances are the shares h, the sandwich is a quadratic form in the matrix
    D^1/2 (I - h^1/2 h^1/2') D^1/2, whose diagonal is what each cluster keeps.
    ``factor`` is the small-sample factor, and ``df`` that of the reported intervals.
    """
    effective = 1 / np.einsum("jg,jg->j", shares, shares) / units.reach
    if shares.shape[1] > 4 * _LARGEST:
        shares, leverage = _with_the_rest_even(shares, leverage)
    left = 1 - np.maximum(leverage, shares * units.reach)
    left = np.where(left > _EXACT_FIT, left, 0.0)
    kept = factor * shares * left * ratio(np.ones(1), left) ** (2 * units.power)
    diagonal = ratio(kept, 1 - shares)
    total = kept.sum(axis=1)
    squares = (diagonal**2 * (1 - 2 * shares)).sum(axis=1)
    squares += (diagonal * shares).sum(axis=1) ** 2
    coverage = np.full(len(shares), NOMINAL)
    doubtful = (effective < PLENTY) | (total < _MOST_OF_IT)
    if doubtful.any():
        critical = np.broadcast_to(_critical_value(df), doubtful.shape)[doubtful]
        coverage[doubtful] = _coverage(
            shares[doubtful], diagonal[doubtful], critical, units.overlap
        )
    return Support(
        np.maximum(effective, 1.0),
        total,
        ratio(total**2, squares * units.overlap),
        coverage,
        np.full(len(shares), units.noun, dtype=object),
    )


def _with_the_rest_even(shares: Floats, leverage: Floats) -> tuple[Floats, Floats]:
    """Keep each estimate's largest shares, and spread the others over as many again."""
    top = np.argpartition(shares, -_LARGEST, axis=1)[:, -_LARGEST:]
    largest, own = (np.take_along_axis(v, top, axis=1) for v in (shares, leverage))
    rest = (1 - largest.sum(axis=1, keepdims=True)).clip(0)
    lost = np.einsum("jg,jg->j", shares, leverage) - (largest * own).sum(axis=1)
    even = np.ones(3 * _LARGEST)
    return (
        np.hstack([largest, rest * even / len(even)]),
        np.hstack([own, ratio(lost[:, None], rest).clip(0, 1) * even]),
    )


def mean_support(count: Floats, noun: str, factor: float, df: Any) -> Support:
    """Judge estimates as the means of ``count`` numbers each, such as rare events."""
    count = np.maximum(count, 1.0)
    return chi_squared_support(count, noun, factor * (1 - 1 / count), count - 1, df)


def chi_squared_support(
    count: Floats, noun: str, kept: Floats, spare: Floats, df: Any
) -> Support:
    """Judge estimates whose variance is estimated as kept chi2(spare) / spare of it."""
    spare = np.maximum(spare, 1e-3)
    coverage = 2 * special.stdtr(spare, _critical_value(df) * np.sqrt(kept)) - 1
    return Support(count, kept, spare, coverage, np.full(len(count), noun, object))


def _critical_value(df: Any) -> Floats:
    return np.asarray(special.stdtrit(np.clip(df, 0.5, 1e6), (1 + NOMINAL) / 2))


def _coverage(
    shares: Floats, diagonal: Floats, critical: Floats, overlap: float
) -> Floats:
    """Return P(z² < c² V) for the quadratic form V of `cluster_support`.

    By Craig's (1991) form of the normal tail, the rest is the mean over angles a of
    det(I + t M)^-1/2 at t = c² / sin² a, and that determinant is
    prod(1 + t d) sum(h / (1 + t d)).
    """
    rejected = np.zeros(len(shares))
    for angle in _ANGLES:
        terms = 1 + overlap * (critical[:, None] / np.sin(angle)) ** 2 * diagonal
        log_determinant = np.log(terms).sum(axis=1)
        log_determinant += np.log((shares / terms).sum(axis=1))
        rejected += np.exp(-log_determinant / (2 * overlap))
    return 1 - rejected / len(_ANGLES)


class JointLaw(NamedTuple):
    """The law of a Wald statistic on some estimates: a multiple of Hotelling's."""

    n_tested: int
    df: float  # of the Wishart law that the estimated covariance is nearest to
    kept: float

    @classmethod
    def of(cls, kept: Floats, df: Floats, count: int | None = None) -> "JointLaw":
        """Match the covariance's total variance, as Pustejovsky and Tipton (2018) do.

        Two estimates are taken to share all clusters of the one that has fewer.
        """
        size = len(df)
        inverse = np.sort(1 / np.clip(df, 1e-3, 1e9))
        # The k-th least of 1 / df is the lesser one in 2 (size - k) - 1 pairs.
        variance = inverse @ (2 * (size - np.arange(size)))
        harmonic = 1 / np.mean(1 / np.maximum(kept, 1e-9))
        return cls(count or size, size * (size + 1) / variance, float(harmonic))

    @property
    def spare(self) -> float:
        """The degrees of freedom of the F ratio's denominator."""
        return self.df - self.n_tested + 1

    def f_ratio(self, wald: float) -> float:
        """Scale a Wald statistic so that it follows F(n_tested, spare)."""
        return wald * self.kept * self.spare / (self.df * self.n_tested)

    def size(self, critical: float) -> float:
        """Return how often the Wald statistic of a true null exceeds a value."""
        if not self.spare > 0:
            return 1.0
        return float(special.fdtrc(self.n_tested, self.spare, self.f_ratio(critical)))
