"""Tests of whether a linear model needs its effects."""

from typing import Any

import numpy as np

from .._numerics.absorb.absorber import count_blocks
from .._numerics.arrays import parent_levels
from .._numerics.least_squares import least_squares, noise_tolerances
from .._panel import Factor, Panel, effect_terms
from .._panel.messages import warn
from .._results import HypothesisTest
from .._steps import Demeaned
from ..exceptions import InferenceWarning
from ._linear_study import linear_study, model_rows
from ._other_effects import (
    HARMLESS,
    Remover,
    effect_names,
    entity_sum_moments,
    other_effects,
    remover,
)
from ._study import Study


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
    study = linear_study(estimator, X, y, sample_weight)
    model = study.model
    panel = study.panel
    terms = []
    if study.tags.absorbs:
        terms = effect_terms(model._stated(panel.schema), panel.schema.has_ids)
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
    null = f"there are no effects of {effect_names(data.factors)}"
    return HypothesisTest.of("F test of effects", null, statistic, df)


def _rank(factors: list[Factor]) -> int:
    """Count the independent dummies of the effects, exactly for the two finest."""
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
    study = linear_study(estimator, X, y, None, "entity")
    model = study.model
    panel = model_rows(study)
    codes = panel.entity.codes
    factors = other_effects(model, panel)
    pairs = np.square(np.bincount(codes), dtype=float).sum() - panel.n_rows
    if not pairs:
        raise ValueError("No entity has two rows, so there is no effect to test.")
    if factors:
        remove = remover(model, panel, factors)
        values = panel.values.copy()
        rank_tolerances = noise_tolerances(panel.x, None)
        remove(values)
        fit = least_squares(values, None, rank_tolerances)
    else:
        fit = Demeaned(panel).least_squares()
    share = np.square(np.bincount(codes, fit.residuals)).sum() / fit.ssr
    mean, variance = 1.0, 2 * pairs / panel.n_rows**2
    notes = []
    if factors:
        notes.append(f"The effects of {effect_names(factors)} are taken out first.")
        own_mean, own_variance = _share_moments(study, panel, factors, remove, pairs)
        if own_variance + (own_mean - 1) ** 2 > HARMLESS * variance:
            mean, variance = own_mean, own_variance
            notes.append("The statistic is standardised by its moments given them.")
    if study.tags.grouped and not model._effects.entity_levels:
        notes.append(
            "The groups were fitted to the entities' levels, which distorts this "
            "test. Set entity_effects=True for it."
        )
        warn(notes[-1], InferenceWarning)
    statistic = (share - mean) ** 2 / variance
    null = "there is no entity effect"
    return HypothesisTest.of("Breusch-Pagan", null, statistic, 1, *notes)


def _share_moments(
    study: Study, panel: Panel, factors: list[Factor], remove: Remover, pairs: float
) -> tuple[float, float]:
    """Return the mean and variance of e'DD'e / e'e, for e = M u and normal u.

    D holds the entity dummies, and M removes the other effects.
    """
    per_level = 1 + np.count_nonzero(study.model.coef_) if study.tags.by_period else 1
    df = panel.n_rows - _rank(factors) * per_level
    first, second = entity_sum_moments(remove, panel)
    if df < 2 or df * second <= first**2 * (1 + 1e-9) or first < 1e-9 * pairs:
        raise ValueError(
            f"The effects of {effect_names(factors)} leave no entity effect to test."
        )
    return first / df, 2 * (df * second - first**2) / (df**2 * (df + 2))
