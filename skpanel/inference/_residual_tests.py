"""Tests for effects, and for correlation in the errors."""

from typing import Any

import numpy as np

from .._base.grouped import require_grouped
from .._base.parameters import check_parameters, one_of
from .._numerics.absorb.absorber import count_blocks
from .._numerics.arrays import Floats, Ints, parent_levels, ratio
from .._numerics.correlation import pairwise_correlation_sum
from .._numerics.groups.problems.row_losses import by_group
from .._numerics.least_squares import least_squares, noise_tolerances
from .._numerics.variation import constant_within
from .._panel import ENTITY, Factor, Panel, effect_terms, term_label
from .._panel.messages import warn
from .._results import HypothesisTest
from .._steps import Demeaned
from .._steps.linear.differences import differenced
from ..covariance import Clustered
from ..exceptions import InferenceWarning
from ._other_effects import (
    entity_sum_moments,
    leverage,
    linked,
    other_effects,
    remover,
    variance_ratio,
    without_other_effects,
)
from ._study import Study

# A variance that is understated by this factor makes a 5% test reject 7%.
_HARMLESS = 1.15
_FEW_CLUSTERS = 10


def _linear(estimator: Any, X: Any, y: Any, sample_weight: Any, *roles: str) -> Study:
    study = Study(estimator, X, y, sample_weight, random_state=0)
    study.require(*roles)
    if not study.tags.linear or study.tags.instrumented:
        raise ValueError(
            "This test is for static linear models without instruments. For serial "
            "correlation in a dynamic one, read ar2_ of DynamicPanelGMM."
        )
    if study.fit.effects.slopes:
        raise ValueError(
            "This test does not allow for absorbed slopes. For few levels, write them "
            "as regressors, as in C(industry):trend."
        )
    return study


def _model_rows(study: Study) -> Panel:
    """Return the rows to test, with regressors for each group that has own slopes."""
    panel, model = study.with_terms(study.panel), study.model
    if study.tags.by_period:
        return panel.keep(model.sample_mask_[panel.rows], "in a skipped period")
    if model.coef_.ndim == 1:
        return panel
    labels = require_grouped(model).labels_.reindex(panel.entity.levels).to_numpy()
    count = len(model.coef_)
    values = by_group(panel.values, labels[panel.entity.codes], count)
    return panel.with_values(values, panel.schema.names * count)


def _whitened(residuals: Floats, weights: Floats | None) -> Floats:
    return residuals if weights is None else residuals * np.sqrt(weights)


def effects_f_test(
    estimator: Any, X: Any, y: Any = None, *, sample_weight: Any = None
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

    See Also
    --------
    skpanel.inference.breusch_pagan_test

    References
    ----------
    Verbeek (2022). Panel methods for finance.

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
        effect_terms(model._stated(panel.schema), panel.schema.has_ids)
        if study.tags.absorbs
        else []
    )
    if not terms:
        raise ValueError(
            "This needs FixedEffects with some effect. Estimated groups have no F "
            "distribution; compare them with hausman_test."
        )
    pooled = Demeaned(panel.copy()).least_squares()
    data = Demeaned(panel, terms, drop_singletons=False)
    fit = data.least_squares()
    rank = int(_rank(data.factors) + fit.identified.sum())
    df = rank - int(pooled.identified.sum()) - 1, panel.n_rows - rank
    if min(df) < 1:
        raise ValueError("The effects add no parameter, or leave no residual to test.")
    statistic = (pooled.ssr - fit.ssr) / df[0] / (fit.ssr / df[1])
    names = ", ".join(term_label(factor.name) for factor in data.factors)
    null = f"there are no effects of {names}"
    return HypothesisTest.of("F test of effects", null, statistic, df)


def _rank(factors: list[Factor]) -> int:
    kept: list[Factor] = []
    for factor in sorted(factors, key=lambda f: -f.n_levels):
        if all(parent_levels(f.codes, f.n_levels, factor.codes) is None for f in kept):
            kept.append(factor)
    shared = count_blocks(kept[0].codes, kept[1].codes) - 1 if len(kept) > 1 else 0
    return sum(factor.n_levels - 1 for factor in kept) + 1 - shared


def breusch_pagan_test(estimator: Any, X: Any, y: Any = None) -> HypothesisTest:
    """Test for a random entity effect (Breusch and Pagan, 1980).

    It uses the OLS residuals on the estimator's regressors and on its effects other
    than the entities', in the unbalanced form of Baltagi and Li (1990). Where those
    effects move the statistic's mean or variance, it is standardised by its own
    moments under normal errors.

    Parameters
    ----------
    estimator : linear estimator or Pipeline
        It says which columns are the ids, the regressors and the other effects.
    X, y : array-like
        The data, with their ids.

    Returns
    -------
    HypothesisTest
        The Lagrange multiplier test.

    See Also
    --------
    skpanel.inference.effects_f_test

    References
    ----------
    Baltagi and Li (1990). A Lagrange multiplier test for the error components model
    with incomplete panels.

    Breusch and Pagan (1980). The Lagrange multiplier test and its applications to model
    specification in econometrics.

    Examples
    --------
    >>> from skpanel import PooledOLS
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import breusch_pagan_test
    >>> data = load_gapminder()
    >>> breusch_pagan_test(PooledOLS(), data.X, data.y).pvalue < 0.001
    True
    """
    study = _linear(estimator, X, y, None, "entity")
    model, panel = study.model, _model_rows(study)
    codes, factors = panel.entity.codes, other_effects(model, panel)
    pairs = np.square(np.bincount(codes), dtype=float).sum() - panel.n_rows
    if not pairs:
        raise ValueError("No entity has two rows, so there is no effect to test.")
    if factors:
        remove = remover(model, panel, factors)
        values, rank_tolerances = panel.values.copy(), noise_tolerances(panel.x, None)
        remove(values)
        fit = least_squares(values, None, rank_tolerances)
    else:
        fit = Demeaned(panel).least_squares()
    share = np.square(np.bincount(codes, fit.residuals)).sum() / fit.ssr
    mean, variance, notes = 1.0, 2 * pairs / panel.n_rows**2, []
    if factors:
        names = ", ".join(term_label(factor.name) for factor in factors)
        notes.append(f"The effects of {names} are taken out first.")
        each = 1 + np.count_nonzero(model.coef_) * study.tags.by_period
        df = panel.n_rows - _rank(factors) * each
        first, second = entity_sum_moments(remove, panel)
        if df < 2 or df * second <= first**2 * (1 + 1e-9) or first < 1e-9 * pairs:
            raise ValueError(f"The effects of {names} leave no entity effect to test.")
        # The moments of e'DD'e / e'e, for e = M u and normal u.
        own = first / df, 2 * (df * second - first**2) / (df**2 * (df + 2))
        if own[1] + (own[0] - 1) ** 2 > _HARMLESS * variance:
            mean, variance = own
            notes.append("The statistic is standardised by its moments given them.")
    if study.tags.grouped and not model._effects.entity_levels:
        notes.append(
            "The groups were fitted to the entities' levels, which distorts this "
            "test. Set entity_effects=True for it."
        )
        warn(notes[-1], InferenceWarning)
    statistic, null = (share - mean) ** 2 / variance, "there is no entity effect"
    return HypothesisTest.of("Breusch-Pagan", null, statistic, 1, *notes)


def wooldridge_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    form: str = "drukker",
    sample_weight: Any = None,
) -> HypothesisTest:
    """Test for serial correlation beside an entity effect (Wooldridge, 2002).

    Without it, residuals in first differences have an autocorrelation of -0.5.
    The estimator's other effects are taken out of y first, and so are slopes that
    differ by group or, for `FamaMacBeth`, by period.

    The test follows the estimator's clusters if they hold whole entities. Effects in
    small cells correlate their entities, which are then clustered together; it warns
    if that would leave fewer than ten clusters.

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
        A clustered F test.

    See Also
    --------
    skpanel.linear_model.FeasibleGLS
    skpanel.inference.durbin_watson
    skpanel.inference.heteroskedasticity_test

    References
    ----------
    Wooldridge (2002). Econometric analysis of cross section and panel data.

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
    model, panel, by_row = study.model, _model_rows(study), form != "drukker"
    panel.check_order()
    factors, previous = other_effects(model, panel), _before(panel, by_row)
    clusters, notes = _serial_clusters(model, panel, factors, previous)
    by_input_row = np.zeros(panel.n_input, dtype=int)
    by_input_row[panel.rows] = clusters
    panel.y[:] = without_other_effects(model, panel, factors)
    small = [
        f
        for f in factors
        if variance_ratio(f, panel.entity.codes, previous) > _HARMLESS
    ]
    if small:
        panel = _evened(panel, small[0])
    if form == "plm-within":
        data = Demeaned(panel, [ENTITY], drop_singletons=False)
        null = -1 / max(np.bincount(panel.entity.codes).max() - 1, 1)
    else:
        data = Demeaned(differenced(panel, _before(panel, by_row)), intercept=by_row)
        null = -0.5
    errors, before = data.least_squares().residuals, _before(data.panel, by_row)
    pairs = np.array([errors[before], errors])[:, before >= 0]
    codes = by_input_row[data.panel.rows[before >= 0]]
    count = len(np.unique(codes))
    if count < 2:
        raise ValueError("This needs entities that are seen in three periods in a row.")
    lagged, current = pairs - by_row * pairs.mean(axis=1, keepdims=True)
    slope = lagged @ current / (lagged @ lagged)
    sums = np.bincount(codes, lagged * (current - slope * lagged))
    # plm's lack of a factor, and its degrees of freedom, suit many clusters only.
    as_plm = by_row and count == len(np.unique(data.panel.entity.codes[before >= 0]))
    variance = sums @ sums / (lagged @ lagged) ** 2
    variance *= 1 if as_plm else count / (count - 1)
    return HypothesisTest.of(
        "Wooldridge",
        "the errors in levels have no serial correlation",
        (slope - null) ** 2 / variance,
        (1, len(codes) - 2 if as_plm else count - 1),
        f"The residuals' slope on their lag is {slope:.3f}, against {null:.3f}.",
        *notes,
    )


def _serial_clusters(
    model: Any, panel: Panel, factors: list[Factor], before: Ints
) -> tuple[Ints, list[str]]:
    """Return each row's cluster, made of whole entities, and the notes on them."""
    entity, notes = panel.entity, []
    terms = model.cov.by if isinstance(model.cov, Clustered) else ()
    whole = [
        factor
        for factor in map(panel.factor, terms)
        if 1 < factor.n_levels < entity.n_levels
        and parent_levels(entity.codes, entity.n_levels, factor.codes) is not None
    ]
    cluster = min(whole, key=lambda factor: factor.n_levels, default=entity)
    if whole:
        notes.append(f"Clustered by {term_label(cluster.name)} ({cluster.n_levels}).")
    small = [f for f in factors if variance_ratio(f, cluster.codes, before) > _HARMLESS]
    if not small:
        return cluster.codes, notes
    names = ", ".join(term_label(factor.name) for factor in small)
    cause = f"The effects of {names} have few entities each, which correlates them"
    merged = linked(cluster.codes, small)
    count = len(np.unique(merged))
    if count >= _FEW_CLUSTERS:
        return merged, [f"{cause}, so those that share one form a cluster ({count})."]
    notes.append(
        f"{cause}, so the test rejects too often. Use effects with more entities "
        "each, or give the estimator cov=Clustered(...) with clusters that hold both "
        "them and whole entities."
    )
    warn(notes[-1], InferenceWarning)
    return cluster.codes, notes


def _evened(panel: Panel, cells: Factor) -> Panel:
    """Divide the residuals in y by root(1 - leverage), and drop exact fits.

    Cells that shrink or grow over time would otherwise give the residuals a trend
    in variance, which moves their autocorrelation away from -0.5.
    """
    left = 1 - leverage(cells, panel.weights)
    data = Demeaned(panel.copy(), [ENTITY], drop_singletons=False)
    gains = ratio(np.full(1, left.max()), left * (left > 1e-9), 1.0) ** 0.5
    panel.y[:] += data.least_squares().residuals * (gains - 1)
    return panel.keep(left > 1e-9, "singleton")


def _before(panel: Panel, by_row: bool) -> Ints:
    if by_row:
        return np.append(-1, np.where(panel.follows(), np.arange(panel.n_rows - 1), -1))
    return next(panel.lag_rows([1]))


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
    errors = _whitened(scores.residuals, scores.weights)
    total, n_pairs = pairwise_correlation_sum(
        errors, panel.entity.codes, panel.time.codes
    )
    if not n_pairs:
        raise ValueError(
            "No two entities share two periods, so there is nothing to test."
        )
    notes = []
    given = study.panel
    n_dummies = constant_within(given.x, given.time.codes, given.time.n_levels).sum()
    if 2 * n_dummies >= given.time.n_levels or any(
        parent_levels(e.codes, e.n_levels, panel.time.codes) is not None
        for e in scores.effects
    ):
        notes.append(
            "Period effects make the residuals sum to zero, which biases this test "
            "downward by about the root of T/2 (Juodis and Reese, 2022)."
        )
    null = "the errors are uncorrelated across entities"
    return HypothesisTest.of("Pesaran CD", null, total / np.sqrt(n_pairs), None, *notes)
