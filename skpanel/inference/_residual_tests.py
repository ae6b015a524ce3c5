"""Tests for effects, and for correlation in the errors."""

from typing import Any

import numpy as np

from .._base.differences import differenced
from .._base.instruments import InstrumentsMixin
from .._base.known import effect_terms
from .._base.linear import Partialled
from .._base.parameters import check_parameters, one_of
from .._base.regressor import PanelRegressor
from .._numerics.absorb import count_blocks
from .._numerics.arrays import Floats, Ints, parent_levels
from .._numerics.correlation import pairwise_correlation_sum
from .._panel import Factor, Panel
from .._results import HypothesisTest
from ..dynamic._base import LaggedModel
from ..linear_model import FixedEffects
from ._study import Study


def _linear(estimator: Any, X: Any, y: Any, sample_weight: Any, *roles: str) -> Study:
    study = Study(estimator, X, y, sample_weight, random_state=0)
    study.require(*roles)
    model = study.model
    if not isinstance(model, PanelRegressor) or isinstance(
        model, InstrumentsMixin | LaggedModel
    ):
        raise ValueError(
            "This test is for static linear models without instruments. For serial "
            "correlation in a dynamic one, read ar2_ of DynamicPanelGMM."
        )
    return study


def _whitened(residuals: Floats, weights: Floats | None) -> Floats:
    return residuals if weights is None else residuals * np.sqrt(weights)


def effects_f_test(
    estimator: Any, X: Any, y: Any, *, sample_weight: Any = None
) -> HypothesisTest:
    """Test that all effects of a `FixedEffects` model are equal, under iid errors.

    Parameters
    ----------
    estimator : FixedEffects or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    sample_weight : array-like of shape (n_rows,), default=None
        Analytic weights.

    Returns
    -------
    HypothesisTest
        The F test against pooled OLS. Its degrees of freedom are exact for two
        effects and those they contain; any further one counts its levels less one.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import effects_f_test
    >>> data = load_gapminder()
    >>> effects_f_test(FixedEffects(), data.X, data.y).df
    (141, 1561)
    """
    study = _linear(estimator, X, y, sample_weight)
    model, panel = study.model, study.panel
    terms = (
        effect_terms(model, panel.schema.has_ids)
        if isinstance(model, FixedEffects)
        else []
    )
    if not terms:
        raise ValueError(
            "This needs FixedEffects with some effect. Estimated groups have no F "
            "distribution; compare them with hausman_test."
        )
    pooled = Partialled(panel.copy()).least_squares()
    data = Partialled(panel, terms, drop_singletons=False)
    fit = data.least_squares()
    rank = int(_rank(data.factors) + fit.kept.sum())
    df = rank - int(pooled.kept.sum()) - 1, panel.n_rows - rank
    if min(df) < 1:
        raise ValueError("The effects add no parameter, or leave no residual to test.")
    statistic = (pooled.ssr - fit.ssr) / df[0] / (fit.ssr / df[1])
    return HypothesisTest.of("F test of effects", "there are no effects", statistic, df)


def _rank(factors: list[Factor]) -> int:
    kept: list[Factor] = []
    for factor in sorted(factors, key=lambda f: -f.n_levels):
        if all(parent_levels(f.codes, f.n_levels, factor.codes) is None for f in kept):
            kept.append(factor)
    shared = count_blocks(kept[0].codes, kept[1].codes) - 1 if len(kept) > 1 else 0
    return sum(factor.n_levels - 1 for factor in kept) + 1 - shared


def breusch_pagan_test(estimator: Any, X: Any, y: Any) -> HypothesisTest:
    """Test for a random entity effect (Breusch and Pagan, 1980).

    It uses the pooled OLS residuals on the estimator's regressors, in the
    unbalanced form of Baltagi and Li (1990).

    Parameters
    ----------
    estimator : linear estimator or Pipeline
        It says which columns are the ids and the regressors.
    X, y : array-like
        The data, with their ids.

    Returns
    -------
    HypothesisTest
        The Lagrange multiplier test.

    Examples
    --------
    >>> from skpanel import PooledOLS
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import breusch_pagan_test
    >>> data = load_gapminder()
    >>> breusch_pagan_test(PooledOLS(), data.X, data.y).pvalue < 0.001
    True
    """
    panel = _linear(estimator, X, y, None, "entity").panel
    fit, codes = Partialled(panel).least_squares(), panel.entity.codes
    pairs = np.square(np.bincount(codes), dtype=float).sum() - panel.n_rows
    if not pairs:
        raise ValueError("No entity has two rows, so there is no effect to test.")
    excess = np.square(np.bincount(codes, fit.residuals)).sum() / fit.ssr - 1
    statistic = (panel.n_rows * excess) ** 2 / (2 * pairs)
    return HypothesisTest.of("Breusch-Pagan", "there is no entity effect", statistic, 1)


def wooldridge_test(
    estimator: Any, X: Any, y: Any, *, form: str = "drukker", sample_weight: Any = None
) -> HypothesisTest:
    """Test for serial correlation beside an entity effect (Wooldridge, 2002).

    Without it, residuals in first differences have an autocorrelation of -0.5.
    The estimator's other effects are taken out of y first.

    Parameters
    ----------
    estimator : linear estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    form : {"drukker", "plm-fd", "plm-within"}, default="drukker"
        Stata's ``xtserial``, which follows the calendar. The others reproduce plm's
        ``pwfdtest`` and ``pwartest``, which lag by row, across gaps; the last also
        assumes a balanced panel.
    sample_weight : array-like of shape (n_rows,), default=None
        Analytic weights, for the first regression.

    Returns
    -------
    HypothesisTest
        An F test, clustered by entity.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import wooldridge_test
    >>> data = load_gapminder()
    >>> wooldridge_test(FixedEffects(time_effects=True), data.X, data.y).df
    (1, 141)
    """
    check_parameters(
        {"form": form}, {"form": one_of("drukker", "plm-fd", "plm-within")}
    )
    study = _linear(estimator, X, y, sample_weight, "entity", "time")
    panel, by_row = study.panel, form != "drukker"
    panel.check_order()
    panel.y[:] -= np.ravel(study.model._effects.total(panel, slice(-1, None), None))
    if form == "plm-within":
        data = Partialled(study.with_terms(panel), ["entity"], drop_singletons=False)
        null = -1 / max(np.bincount(panel.entity.codes).max() - 1, 1)
    else:
        data = Partialled(differenced(panel, _before(panel, by_row)), intercept=by_row)
        null = -0.5
    errors, before = data.least_squares().residuals, _before(data.panel, by_row)
    pairs = np.array([errors[before], errors])[:, before >= 0]
    codes = data.panel.entity.codes[before >= 0]
    count = len(np.unique(codes))
    if count < 2:
        raise ValueError("This needs entities that are seen in three periods in a row.")
    lagged, current = pairs - by_row * pairs.mean(axis=1, keepdims=True)
    slope = lagged @ current / (lagged @ lagged)
    sums = np.bincount(codes, lagged * (current - slope * lagged))
    variance = (
        sums @ sums / (lagged @ lagged) ** 2 * (1 if by_row else count / (count - 1))
    )
    return HypothesisTest.of(
        "Wooldridge",
        "the errors in levels have no serial correlation",
        (slope - null) ** 2 / variance,
        (1, len(codes) - 2 if by_row else count - 1),
        f"The residuals' slope on their lag is {slope:.3f}, against {null:.3f}.",
    )


def _before(panel: Panel, by_row: bool) -> Ints:
    if by_row:
        return np.append(-1, np.where(panel.follows(), np.arange(panel.n_rows - 1), -1))
    return next(panel.lag_rows([1]))


def pesaran_cd_test(
    estimator: Any, X: Any, y: Any, *, sample_weight: Any = None
) -> HypothesisTest:
    """Test for correlation of the residuals across entities (Pesaran, 2004).

    On an unbalanced panel the time grows with the square of the entities.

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
    scores = study.scores
    panel = scores.panel
    if panel.n_rows == panel.entity.n_levels:
        raise ValueError(
            f"{type(study.model).__name__} has one residual an entity here, and this "
            "test needs several."
        )
    panel.check_unique()
    errors = _whitened(scores.residuals, scores.weights)
    total, n_pairs = pairwise_correlation_sum(
        errors, panel.entity.codes, panel.time.codes
    )
    if not n_pairs:
        raise ValueError(
            "No two entities share two periods, so there is nothing to test."
        )
    notes = []
    if any(
        parent_levels(e.codes, e.n_levels, panel.time.codes) is not None
        for e in scores.effects
    ):
        notes.append(
            "Period effects make the residuals sum to zero, which biases this test "
            "downward by about the root of T/2 (Juodis and Reese, 2022)."
        )
    null = "the errors are uncorrelated across entities"
    return HypothesisTest.of("Pesaran CD", null, total / np.sqrt(n_pairs), None, *notes)
