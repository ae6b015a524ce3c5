"""The result of a test."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._numerics.arrays import Floats


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A statistic, its degrees of freedom and its p-value.

    ``df`` is a number for chi-squared, a pair for F, and None for the normal.

    See Also
    --------
    skpanel.inference.wald_test
    skpanel.inference.hausman_test

    Examples
    --------
    >>> from skpanel.inference import HypothesisTest
    >>> HypothesisTest.of("Wald", "b is zero", 3.841, 1)
    Wald: chi2(1) = 3.841, p = 0.050
    Null: b is zero.
    """

    name: str
    null: str
    statistic: float
    df: Any
    pvalue: float
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, name: str, null: str, statistic: Any, df: Any, *notes: str
    ) -> "HypothesisTest":
        """Look the p-value up in the distribution that ``df`` stands for."""
        if df is None:
            pvalue = 2 * stats.norm.sf(abs(statistic))
        elif not isinstance(df, tuple):
            pvalue = stats.chi2.sf(statistic, df)
        elif np.isinf(df[1]):
            pvalue = stats.chi2.sf(statistic * df[0], df[0])
        else:
            pvalue = stats.f.sf(statistic, *df)
        return cls(name, null, float(statistic), df, float(pvalue), notes)

    def brief(self) -> str:
        """Write the figures on one line."""
        if isinstance(self.df, tuple):
            label = f"F({self.df[0]:g}, {self.df[1]:g})"
        else:
            label = "z" if self.df is None else f"chi2({self.df:g})"
        return f"{label} = {self.statistic:.3f}, p = {self.pvalue:.3f}"

    def __repr__(self) -> str:
        lines = [f"{self.name}: {self.brief()}", f"Null: {self.null}.", *self.notes]
        return "\n".join(textwrap.fill(line, 88) for line in lines)


def quadratic_form(vector: Floats, matrix: Floats) -> float:
    """Return v' M^-1 v, or NaN if M is not positive definite, whatever the units."""
    variances = np.diag(matrix)
    if not len(vector) or not (variances > 0).all() or not np.isfinite(matrix).all():
        return np.nan
    scale = np.sqrt(variances)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if values[0] <= 1e-12:
        return np.nan
    return float(np.sum((vectors.T @ (vector / scale)) ** 2 / values))
