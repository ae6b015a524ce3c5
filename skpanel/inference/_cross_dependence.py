"""Pesaran's test for correlation of the errors across entities."""

from typing import Any

import numpy as np

from .._numerics.arrays import parent_levels
from .._numerics.correlation import pairwise_correlation_sum
from .._numerics.variation import constant_within
from .._panel import Panel
from .._results import HypothesisTest
from ..covariance._contract import Scores
from ._study import Study


def pesaran_cd_test(
    estimator: Any, X: Any, y: Any = None, *, sample_weight: Any = None
) -> HypothesisTest:
    """Test for correlation of the residuals across entities (Pesaran, 2004).

    The time grows with the entities times their patterns of observed periods. What
    would take more than a few minutes is refused.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    sample_weight : array-like of shape (n_rows,), default=None
        Analytic weights.

    Returns
    -------
    HypothesisTest
        A normal statistic, so ``df`` is None. Pairs of entities that share fewer
        than two periods are left out.

    See Also
    --------
    skpanel.factor.CommonCorrelatedEffects
    skpanel.factor.InteractiveFixedEffects

    References
    ----------
    Pesaran (2004). General diagnostic tests for cross section dependence in panels.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import pesaran_cd_test
    >>> data = load_gapminder()
    >>> pesaran_cd_test(FixedEffects(), data.X, data.y).pvalue < 0.001
    True
    """
    study = Study(estimator, X, y, sample_weight, random_state=0)
    study.require("entity", "time")
    if study.tags.by_period:
        raise ValueError(
            "FamaMacBeth's intercept in each period removes what this test looks for. "
            "Test PooledOLS or FixedEffects on the same data."
        )
    scores = study.scores
    panel = scores.panel
    if panel.n_rows == panel.entity.n_levels:
        raise ValueError(
            f"{type(study.model).__name__} has one residual an entity here, and this "
            "test needs several."
        )
    if scores.raw:
        raise ValueError(
            f"{type(study.model).__name__} has no residuals, which this test needs. "
            "Test a linear model on the same data."
        )
    panel.check_unique()
    residuals = scores.residuals
    if scores.weights is not None:
        residuals = residuals * np.sqrt(scores.weights)
    total, n_pairs = pairwise_correlation_sum(
        residuals, panel.entity.codes, panel.time.codes
    )
    if not n_pairs:
        raise ValueError(
            "No two entities share two periods, so there is nothing to test."
        )
    notes = []
    if _has_period_effects(study.panel, scores):
        notes.append(
            "Period effects make the residuals sum to zero, which biases this test "
            "downward by about the root of T/2 (Juodis and Reese, 2022)."
        )
    null = "the errors are uncorrelated across entities"
    return HypothesisTest.of("Pesaran CD", null, total / np.sqrt(n_pairs), None, *notes)


def _has_period_effects(given: Panel, scores: Scores) -> bool:
    """Tell whether period effects are absorbed, or at least half have dummies."""
    n_dummies = constant_within(given.x, given.time.codes, given.time.n_levels).sum()
    return 2 * n_dummies >= given.time.n_levels or any(
        parent_levels(e.codes, e.n_levels, scores.panel.time.codes) is not None
        for e in scores.effects
    )
