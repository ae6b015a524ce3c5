"""Tests that add regressors which should not matter."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.parameters import check_parameters, one_of
from .._base.unwrap import final_estimator
from .._numerics.arrays import Floats, take_or_nan
from .._panel.messages import holding_warnings, listing
from .._parallel.tasks import one_blas_thread
from .._results import HypothesisTest
from ._replicate import identified
from ._study import Study
from ._wald import positions_of, wald_test

_INDICATORS = ("lag", "lead", "count", "complete")


def _static_study(estimator: Any, X: Any, y: Any, sample_weight: Any) -> Study:
    study = Study(estimator, X, y, sample_weight, random_state=0)
    study.require("entity", "time")
    if study.tags.effect_only:
        raise ValueError(
            f"{type(study.model).__name__} reports no slopes of its covariates, so "
            "none can be added and tested. Use a regression, such as FixedEffects."
        )
    if study.tags.lagged or study.model.coef_.ndim > 1:
        raise ValueError("This test is for static models with common slopes.")
    return study


def _test_added(study: Study, added: Floats, names: list[str]) -> HypothesisTest | None:
    """Refit with more regressors, where they are known; None if all are absorbed."""
    panel = study.panel
    model = final_estimator(study.template)._replica()
    values = np.vstack([panel.x, added, panel.values[len(panel.x) :]])
    wider = panel.with_values(values, [*panel.schema.names, *names])
    wider = wider.keep(~np.isnan(added.sum(axis=0)), "without the period next to it")
    wider.require_rows()
    with holding_warnings(), one_blas_thread():
        model._conclude(model._fit_panel(wider))
    usable = model.coef_names_[~np.isnan(identified(model))]
    names = [name for name in names if name in usable]
    if not names:
        return None
    slopes = pd.Series(model.coef_, model.coef_names_)[names]
    note = ", ".join(f"{name} = {slope:.4g}" for name, slope in slopes.items())
    notes = (f"{note}; {model.n_obs_} rows; {model._facts['Standard errors']}.",)
    test = wald_test(model, names, form="f")
    return replace(test, notes=(*notes, *test.notes))


def strict_exogeneity_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    coefs: Any = None,
    sample_weight: Any = None,
) -> HypothesisTest:
    """Test whether next period's regressors matter (Wooldridge, 2010, chapter 10).

    They do if regressors respond to past shocks, which biases fixed effects.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not. Its ``cov`` is used.
    X, y : array-like
        The data, with their ids.
    coefs : str or list of str, default=None
        The regressors whose leads are added; by default all.
    sample_weight : array-like of shape (n_rows,), default=None
        Analytic weights.

    Returns
    -------
    HypothesisTest
        The F test of the leads that are not collinear, on the rows that have them.

    See Also
    --------
    skpanel.inference.attrition_test
    skpanel.inference.hausman_test

    References
    ----------
    Wooldridge (2010). Econometric analysis of cross section and panel data, second
    edition.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import strict_exogeneity_test
    >>> data = load_gapminder()
    >>> strict_exogeneity_test(FixedEffects(), data.X, data.y).df
    (1, 141.0)
    """
    study = _static_study(estimator, X, y, sample_weight)
    names = pd.Index(study.panel.schema.names)
    chosen = positions_of(names, coefs)
    leads = take_or_nan(study.panel.x[chosen], next(study.panel.lag_rows([-1])))
    test = _test_added(study, leads, [f"lead of {name}" for name in names[chosen]])
    if test is None:
        raise ValueError(
            f"The leads of {listing(names[chosen])} are absorbed or collinear. "
            "This needs three periods and regressors that vary."
        )
    null = f"the leads do not matter: {test.null}"
    return replace(test, name="Strict exogeneity", null=null)


def attrition_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    indicator: str = "auto",
    sample_weight: Any = None,
) -> HypothesisTest:
    """Test whether being in the sample is related to y (Verbeek and Nijman, 1992).

    An entity is present in a period if it has a complete row there.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not. Its ``cov`` is used.
    X, y : array-like
        The data, with their ids.
    indicator : {"auto", "lag", "lead", "count", "complete"}, default="auto"
        The added regressor: presence in the period before, or after, which leaves
        out the first, or last, period; the entity's number of periods; or whether
        it has all. Entity effects absorb the last two. ``"auto"`` is the first of
        these that varies; if entities only ever leave, that is ``"lead"``.
    sample_weight : array-like of shape (n_rows,), default=None
        Analytic weights.

    Returns
    -------
    HypothesisTest
        The F test of the indicator. Its power may be low.

    See Also
    --------
    skpanel.inference.strict_exogeneity_test
    skpanel.inference.hausman_test

    References
    ----------
    Verbeek and Nijman (1992). Testing for selectivity bias in panel data models.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> from skpanel.inference import attrition_test
    >>> data = make_grouped_panel(200, missing=0.2, random_state=0)
    >>> attrition_test(FixedEffects(time_effects=True), data.X, data.y).df
    (1, 199.0)
    """
    check_parameters(
        {"indicator": indicator}, {"indicator": one_of("auto", *_INDICATORS)}
    )
    study = _static_study(estimator, X, y, sample_weight)
    panel = study.panel
    periods = panel.periods()
    counts = np.bincount(panel.entity.codes)[panel.entity.codes]
    before, after = panel.lag_rows([1, -1])
    options = {
        "lag": np.where(np.isin(periods - 1, periods), before >= 0, np.nan),
        "lead": np.where(np.isin(periods + 1, periods), after >= 0, np.nan),
        "count": counts * 1.0,
        "complete": (counts == panel.time.n_levels) * 1.0,
    }
    candidates = _INDICATORS if indicator == "auto" else (indicator,)
    for name in candidates:
        test = _test_added(study, options[name][None], [f"presence ({name})"])
        if test is not None:
            null = f"presence does not matter: {test.null}"
            return replace(test, name="Verbeek-Nijman", null=null)
    raise ValueError(
        f'indicator="{indicator}" has no variation beyond the effects: the panel is '
        'balanced, or the effects absorb it. With entity effects use "lag" or "lead".'
    )
