"""Checks on a least-squares fit: its slopes, its errors' spread, and its outliers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._numerics.arrays import Floats, explained, ratio, rows_by_level, sum_of_squares
from .._numerics.least_squares import least_squares, noise_tolerances
from .._panel import Table
from .._results import HypothesisTest
from .._steps.slopes import count_slopes, remove_with_slopes
from ..covariance._contract import Scores
from ..covariance._crossing import Crossing
from ..linear_model._pooled import PooledOLS
from ._other_effects import leverage
from ._study import Study
from ._wald import positions_of


def _least_squares(
    estimator: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[Study, Scores, Floats]:
    """Return the study, its scores, and the residuals times the root weights."""
    study = Study(estimator, X, y, sample_weight, random_state=0)
    if (
        not (study.tags.absorbs or type(study.model) is PooledOLS)
        or study.fit.effects.slopes
    ):
        raise ValueError(
            "This is for PooledOLS and FixedEffects, without absorbed slopes."
        )
    scores = study.scores
    root = np.sqrt(1.0 if scores.weights is None else scores.weights)
    return study, scores, scores.residuals * root


def _leverage(scores: Scores) -> Floats:
    """Return the diagonal of the hat matrix, effects included."""
    weights = (
        np.ones(len(scores.residuals)) if scores.weights is None else scores.weights
    )
    own = weights * np.einsum("kn,kn->n", scores.bread @ scores.design, scores.design)
    if not scores.effects:
        return own
    finest = max(scores.effects, key=lambda effect: effect.n_levels)
    own += weights / np.bincount(finest.codes, weights)[finest.codes]
    if scores.crossing([finest]):
        members = rows_by_level(finest.codes, finest.n_levels)
        crossing = Crossing(
            replace(scores, effects=[finest, *scores.crossing([finest])]),
            finest,
            members,
        )
        for rows in members:
            levels, dummies = crossing.dummies(rows)
            own[rows] += np.square(dummies @ crossing.root[levels]).sum(axis=1)
    return own


def studentized_residuals(
    estimator: Any, X: Any, y: Any = None, *, sample_weight: Any = None
) -> pd.Series:
    """Return the t statistic of a dummy for each row (Verbeek, 2022, 4.1.1).

    A plain residual hides an outlier that pulls the fit towards itself; this one does
    not. Look into values far beyond 3.

    Parameters
    ----------
    estimator : PooledOLS, FixedEffects or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    sample_weight : array-like of shape (n_rows,) or str, default=None
        Analytic weights.

    Returns
    -------
    Series
        On the index of X; NaN where a row is not used, or is fitted exactly.

    See Also
    --------
    skpanel.linear_model.QuantileRegression
    skpanel.linear_model.LeastTrimmedSquares

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import studentized_residuals
    >>> data = load_gapminder()
    >>> model = FixedEffects(time_effects=True)
    >>> studentized_residuals(model, data.X, data.y).idxmin()[0]
    'Rwanda'
    """
    _, scores, residuals = _least_squares(estimator, X, y, sample_weight)
    hat = _leverage(scores)
    scaled = residuals / np.sqrt(np.where(hat < 1 - 1e-9, 1 - hat, np.nan))
    df = len(residuals) - round(hat.sum()) - 1
    variances = (residuals @ residuals - scaled**2) / df  # each without its own row
    values = scores.panel.restore(ratio(scaled, np.sqrt(variances.clip(0)), np.nan))
    return pd.Series(values, Table(X, y).index, name="studentized_residual")


def heteroskedasticity_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    columns: Any = None,
    *,
    sample_weight: Any = None,
) -> HypothesisTest:
    """Test whether the errors' variance moves with X (Breusch and Pagan, 1980).

    The squared residuals are regressed on them, and the statistic is R² times the rows
    less the entities with effects (Verbeek, 2022, 2.10). On an unbalanced panel, each
    square is first divided by the share of the error that demeaning leaves. It assumes
    no serial correlation.

    Parameters
    ----------
    estimator : PooledOLS, FixedEffects or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    columns : str or list of str, default=None
        The regressors to use; by default all.
    sample_weight : array-like of shape (n_rows,) or str, default=None
        Analytic weights.

    Returns
    -------
    HypothesisTest
        A chi-squared test.

    See Also
    --------
    skpanel.linear_model.FeasibleGLS
    skpanel.inference.durbin_watson
    skpanel.inference.wooldridge_test

    References
    ----------
    Breusch and Pagan (1980). The Lagrange multiplier test and its applications to model
    specification in econometrics.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import heteroskedasticity_test
    >>> data = load_gapminder()
    >>> heteroskedasticity_test(FixedEffects(), data.X, data.y).df
    1
    """
    study, scores, residuals = _least_squares(estimator, X, y, sample_weight)
    whole = study.panel
    chosen = positions_of(pd.Index(whole.schema.names), columns)
    left = np.ones(len(residuals))  # the share of each error that demeaning leaves
    absorbed = 0
    if scores.effects:
        finest = max(scores.effects, key=lambda effect: effect.n_levels)
        left = 1 - leverage(finest, scores.weights)
        absorbed = finest.n_levels
    z = whole.restore(whole.x[chosen])[:, scores.panel.rows]
    values = np.vstack([z, ratio(residuals**2, left)])[:, left > 1e-9]
    rank_tolerances = noise_tolerances(values[:-1], None)
    values -= values.mean(axis=1, keepdims=True)
    found = least_squares(values, None, rank_tolerances)
    if not found.identified.any():
        raise ValueError("No chosen regressor varies, so there is nothing to test.")
    r2 = explained(found.ssr, values[-1] @ values[-1])
    statistic = (len(residuals) - absorbed) * r2
    return HypothesisTest.of(
        "Heteroskedasticity",
        "the errors have one variance",
        statistic,
        int(found.identified.sum()),
    )


@dataclass(frozen=True, repr=False)
class DurbinWatsonTest(HypothesisTest):
    """Its statistic is no z, though its p-value comes from one."""

    def brief(self) -> str:
        """Write the figures on one line."""
        return f"d = {self.statistic:.3f}, p = {self.pvalue:.3f}"


def durbin_watson(
    estimator: Any, X: Any, y: Any = None, *, sample_weight: Any = None
) -> HypothesisTest:
    """Test for serial correlation (Bhargava, Franzini and Narendranathan, 1982).

    The statistic is the sum of the squared changes in the residuals over that of their
    squares. On a balanced panel it is near 2 without serial correlation; gaps lower it.
    The p-value needs no table and allows gaps: it compares each entity's changes with
    what its own squares imply, and needs many entities.

    Parameters
    ----------
    estimator : PooledOLS, FixedEffects or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    sample_weight : array-like of shape (n_rows,) or str, default=None
        Analytic weights.

    Returns
    -------
    HypothesisTest
        With a one-sided p-value.

    See Also
    --------
    skpanel.linear_model.FeasibleGLS
    skpanel.inference.heteroskedasticity_test
    skpanel.inference.wooldridge_test

    References
    ----------
    Bhargava, Franzini and Narendranathan (1982). Serial correlation and the fixed
    effects model.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import durbin_watson
    >>> data = load_gapminder()
    >>> durbin_watson(FixedEffects(time_effects=True), data.X, data.y).statistic < 1
    True
    """
    study, scores, residuals = _least_squares(estimator, X, y, sample_weight)
    study.require("entity", "time")
    panel = scores.panel
    before = next(panel.lag_rows([1]))
    codes = panel.entity.codes
    changes = np.where(before >= 0, residuals - residuals[before], 0.0)
    squared_changes, squares, pairs = (
        np.bincount(codes, v) for v in (changes**2, residuals**2, before >= 0)
    )
    demeaned = any(
        scores.nested(panel.entity, e) and scores.nested(e, panel.entity)
        for e in scores.effects
    )
    variances = ratio(squares, np.bincount(codes) - (1.0 if demeaned else 0.0))
    # Without serial correlation, a squared change is expected to be twice the variance.
    excess = squared_changes - 2 * pairs * variances
    if not np.abs(excess).max() > 1e-9 * squares.mean():
        raise ValueError(
            "This needs entities with three rows, two of them consecutive."
        )
    pvalue = stats.norm.cdf(excess.mean() / excess.std() * np.sqrt(len(excess) - 1))
    null = "the errors are not serially correlated"
    statistic = float(squared_changes.sum() / squares.sum())
    return DurbinWatsonTest("Durbin-Watson", null, statistic, None, float(pvalue))


def poolability_test(
    estimator: Any, X: Any, y: Any = None, *, sample_weight: Any = None
) -> HypothesisTest:
    """Test the model against one in which each entity has its own intercept and slopes.

    This is Chow's F test (Verbeek, 2022, 2.3.1). With `FixedEffects` only the slopes
    are in question, and with `PooledOLS` the intercepts too. It assumes independent
    errors of one variance, and rejects too often otherwise.

    Parameters
    ----------
    estimator : PooledOLS, FixedEffects or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    sample_weight : array-like of shape (n_rows,) or str, default=None
        Analytic weights.

    Returns
    -------
    HypothesisTest
        An F test.

    See Also
    --------
    skpanel.linear_model.MeanGroup
    skpanel.linear_model.SeeminglyUnrelated

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import poolability_test
    >>> data = load_gapminder()
    >>> poolability_test(FixedEffects(), data.X, data.y).df
    (141, 1420)
    """
    study, scores, residuals = _least_squares(estimator, X, y, sample_weight)
    study.require("entity")
    panel = scores.panel
    whole = study.panel
    *x, outcome = whole.restore(whole.values)[:, panel.rows]
    factors = [
        panel.entity,
        *(e for e in scores.effects if not scores.nested(panel.entity, e)),
    ]
    slopes = [(panel.entity, column) for column in x]
    left = outcome[None].copy()
    remove_with_slopes(left, factors, slopes, panel.weights)
    effects_only = replace(scores, effects=factors, design=scores.design[:0])
    rank = effects_only.n_parameters() + sum(count_slopes(factors, slopes))
    df = rank - scores.n_parameters(), panel.n_rows - rank
    ssr = sum_of_squares(left[0], panel.weights)
    if min(df) < 1:
        raise ValueError(
            "The entities have too few rows for slopes of their own. Use fewer "
            "regressors."
        )
    statistic = (residuals @ residuals - ssr) / df[0] / (ssr / df[1])
    return HypothesisTest.of(
        "Poolability", "all entities share the coefficients", statistic, df
    )
