"""A test of the endogenous slopes that weak instruments do not distort."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, stats

from .._numerics.arrays import Floats
from .._panel.messages import holding_warnings, listing
from .._results import HypothesisTest
from .._results.hypothesis import quadratic_form
from .._results.summary import check_alpha
from ._study import Study
from ._wald import equalities


@dataclass(frozen=True, repr=False)
class AndersonRubinTest(HypothesisTest):
    """Adds ``confidence_set``: the intervals of the slopes that are not rejected."""

    confidence_set: tuple[tuple[float, float], ...] | None = None


def anderson_rubin_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    value: Any = 0.0,
    *,
    alpha: float = 0.05,
    sample_weight: Any = None,
) -> HypothesisTest:
    """Test endogenous slopes under weak instruments (Anderson and Rubin, 1949).

    If the slopes are ``value``, the instruments explain nothing of y less their part.
    The test of that uses the estimator's own ``cov``.

    Parameters
    ----------
    estimator : linear estimator with instruments, or Pipeline
        The model, fitted or not. GMM for dynamic panels and grouped models are not
        taken.
    X, y : array-like
        The data, with their ids.
    value : float or array-like, default=0.0
        The endogenous slopes under the null.
    alpha : float, default=0.05
        The significance level of the confidence set.
    sample_weight : array-like of shape (n_rows,) or str, default=None
        Analytic weights.

    Returns
    -------
    HypothesisTest
        An F test. For one endogenous regressor, ``confidence_set`` holds the intervals
        of the values that it accepts. They are unbounded if the instruments may be
        irrelevant, and there is none if the instruments contradict each other.

    See Also
    --------
    skpanel.grouped.GroupFixedEffectsIV
    skpanel.linear_model.FixedEffectsIV

    References
    ----------
    Anderson and Rubin (1949). Estimation of the parameters of a single equation in a
    complete system of stochastic equations.

    Examples
    --------
    >>> from skpanel import FixedEffectsIV
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import anderson_rubin_test
    >>> model = FixedEffectsIV(formula="lifeExp ~ 1 | country | log(gdpPercap) ~ year")
    >>> len(anderson_rubin_test(model, load_gapminder().frame).confidence_set)
    1
    """
    check_alpha(alpha)
    with holding_warnings():  # weak instruments are what this is for
        stages = Study(estimator, X, y, sample_weight).fit.stages
    if stages is None or not stages.endog.any():
        raise ValueError(
            "This needs a linear model with endog= and instruments, such as "
            "FixedEffectsIV."
        )
    x, outcome = stages.moments.x[stages.endog], stages.moments.y
    count = stages.n_excluded
    if np.ndim(value) > 1 or np.size(value) not in (1, len(x)):
        raise ValueError(
            f"value must be one number, or one for each of [{listing(stages.names)}]."
        )
    coef, found = stages.excluded(outcome - np.broadcast_to(value, len(x)) @ x)
    df = count, float(np.min(found.df))
    statistic = quadratic_form(coef, found.matrix) / count
    if np.isnan(statistic):
        raise ValueError(
            f"The covariance of the {count} instruments is singular. Use fewer than "
            "there are clusters."
        )
    test = HypothesisTest.of(
        "Anderson-Rubin", equalities(stages.names, value), statistic, df
    )
    if len(x) > 1:
        return AndersonRubinTest(**vars(test))
    intervals = _accepted(stages, outcome, x[0], _critical_value(alpha, *df))
    shown = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in intervals)
    note = f"The {100 * (1 - alpha):g}% confidence set is {shown or 'empty'}."
    fields: dict[str, Any] = {**vars(test), "notes": (note,)}
    return AndersonRubinTest(**fields, confidence_set=intervals)


def _critical_value(alpha: float, count: int, df: float) -> float:
    """Return that of Wald's statistic, which is ``count`` times an F(count, df)."""
    if np.isinf(df):
        return stats.chi2.isf(alpha, count)
    return count * stats.f.isf(alpha, count, df)


def _accepted(
    stages: Any, y: Floats, x: Floats, critical: float
) -> tuple[tuple[float, float], ...]:
    """Return where c(b)' V(b)^-1 c(b) is at most the critical value.

    c(b) and V(b) are the instruments' coefficients for y - b x, and their covariance.
    M(b) = critical V(b) - c(b) c(b)' is quadratic in b, and is singular at the borders,
    so these are the real solutions of a quadratic eigenproblem.
    """
    centre = stages.fit.coef[stages.fit.identified][stages.endog].item()
    y = y - centre * x
    unit = np.linalg.norm(y) / np.linalg.norm(x)
    parts = (stages.excluded(y - b * unit * x) for b in (-1, 0, 1))
    low, middle, high = (critical * found.matrix - np.outer(c, c) for c, found in parts)
    size = np.abs([low, middle, high]).max()
    # M(b) = m0 + m1 b + m2 b², from its values at -1, 0 and 1.
    m0 = middle / size
    m1 = (high - low) / (2 * size)
    m2 = (high + low - 2 * middle) / (2 * size)
    zero, one = np.zeros(m0.shape), np.eye(len(m0))
    roots = linalg.eigvals(
        np.block([[zero, one], [-m0, -m1]]), np.block([[one, zero], [zero, m2]])
    )
    roots = np.sort(roots[np.isfinite(roots) & (np.abs(roots.imag) < 1e-9)].real)
    # One point between each two borders tells whether that interval is accepted.
    beyond = 1 + 2 * np.abs(roots).max(initial=0)
    inside = (np.append(-beyond, roots) + np.append(roots, beyond)) / 2
    ends = centre + unit * np.concatenate([[-np.inf], roots, [np.inf]])
    accepted = [np.linalg.eigvalsh(m0 + b * m1 + b**2 * m2)[0] >= 0 for b in inside]
    return tuple((float(ends[k]), float(ends[k + 1])) for k in np.flatnonzero(accepted))
