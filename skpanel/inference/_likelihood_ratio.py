"""Compare the likelihoods of two nested models."""

from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from .._base.unwrap import final_estimator
from .._panel.messages import warn
from .._results import HypothesisTest
from ..exceptions import InferenceWarning

_VARIANCES = {"sigma_u", "log_sigma_u", "theta", "frailty_variance"}


def _n_parameters(model: Any) -> int:
    """Count the identified parameters, the effects and any variance at zero."""
    names, values = model._parameters()
    count = np.count_nonzero((values != 0) | ~np.isnan(np.diag(model._cov)))
    hidden = getattr(model, "_n_variances", 0) and not {*names} & _VARIANCES
    count += getattr(model, "_n_hidden", hidden)
    if hasattr(model, "_n_effects"):
        return int(count + model._n_effects)
    effects = model._effects
    sizes = [
        len(e.levels)
        for e in (effects.entity, effects.time, *dict(effects.absorbed).values())
        if e is not None
    ]
    return int(count + sum(size - 1 for size in sizes) + bool(sizes))


def likelihood_ratio_test(restricted: Any, unrestricted: Any) -> HypothesisTest:
    """Test a model against a larger one that contains it, by twice the gain in log L.

    The larger model must be right, its independence across rows or entities included.
    If that is in doubt, use `wald_test` with clustered standard errors. If it adds a
    random effect, the null lies on a bound, and the p-value mixes two chi-squared laws
    (Self and Liang, 1987).

    Parameters
    ----------
    restricted, unrestricted : fitted estimator or Pipeline
        The two models, fitted to the same rows. They may come in either order.

    Returns
    -------
    HypothesisTest
        With ``statistic``, ``df`` and ``pvalue``.

    See Also
    --------
    skpanel.inference.wald_test
    skpanel.inference.linear_combination
    skpanel.inference.delta_method

    References
    ----------
    Self and Liang (1987). Asymptotic properties of maximum likelihood estimators and
    likelihood ratio tests under nonstandard conditions.

    Examples
    --------
    >>> from skpanel import FixedEffectsClassifier, RandomEffectsClassifier
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import likelihood_ratio_test
    >>> data = load_gapminder()
    >>> kinds = FixedEffectsClassifier, RandomEffectsClassifier
    >>> likelihood_ratio_test(*(k().fit(data.X, data.y > 60) for k in kinds)).df
    1
    """
    models = [final_estimator(model) for model in (restricted, unrestricted)]
    for model in models:
        _check_maximised(model)
    small, large = sorted(models, key=_n_parameters)
    _check_same_rows(small, large)
    _check_comparable(small, large)
    df = _n_parameters(large) - _n_parameters(small)
    gain = large.log_likelihood_ - small.log_likelihood_
    if not df or gain < -1e-7 * abs(large.log_likelihood_):
        raise ValueError(
            "The models are not nested: the one with more parameters must fit at least "
            "as well. Check that they have the same outcome, link and weights."
        )
    statistic = max(2 * gain, 0.0)
    notes = []
    pvalue = stats.chi2.sf(statistic, df)
    if getattr(large, "_n_variances", 0) > getattr(small, "_n_variances", 0):
        fewer = stats.chi2.sf(statistic, df - 1) if df > 1 else float(statistic < 1e-9)
        pvalue = (pvalue + fewer) / 2
        notes.append(
            "A variance is at its bound under the null, which the p-value allows for."
        )
    if large.cov != "iid":
        notes.append(
            "The test ignores cov=, and takes the likelihood's independence as true."
        )
    null = "the smaller model holds"
    return HypothesisTest(
        "Likelihood ratio", null, statistic, df, float(pvalue), tuple(notes)
    )


def _check_maximised(model: Any) -> None:
    """Refuse a model that has groups, was fitted in steps, or did not converge."""
    check_is_fitted(model)
    if (
        not hasattr(model, "log_likelihood_")
        or model._panel_tags.grouped
        or getattr(model, "_in_steps", False)
        or not getattr(model, "converged_", True)
    ):
        raise ValueError(
            f"This {type(model).__name__} has no maximised likelihood with a "
            "chi-squared law. Use wald_test."
        )


def _check_same_rows(small: Any, large: Any) -> None:
    first, second = small.sample_mask_, large.sample_mask_
    other_rows = len(first) == len(second) and (first != second).any()
    if small.n_obs_ != large.n_obs_ or other_rows:
        raise ValueError(
            f"The models use different rows ({small.n_obs_} and {large.n_obs_}). Fit "
            "both to X[model.sample_mask_] of the one with fewer."
        )


def _check_comparable(*models: Any) -> None:
    """Refuse likelihoods of different data, and warn if the weights' unit matters."""
    # Each is the number of rows, the sum of y and the mean weight.
    first, second = (model._outline for model in models)
    other_data = first[0] == second[0] and not np.allclose(first, second, 1e-6, 0, True)
    # A partial likelihood compares only with one over the same risk sets.
    risks = [(getattr(m, "strata", None), getattr(m, "ties", None)) for m in models]
    sums = [model._outcome_sums for model in models]
    if all(sums):
        other_data |= len(sums[0]) != len(sums[1]) or not np.allclose(
            sums[0], sums[1], 1e-9, 0
        )
    if other_data or risks[0] != risks[1] or _differ_in_law(*models):
        raise ValueError(
            "The likelihoods cannot be compared. Give both models the same outcome, "
            "events, limits, link and weights, and for Cox's model the same strata and "
            "ties."
        )
    if not np.isclose(second[2], 1.0):
        warn(
            "The test takes the weights as counts of rows, and depends on their unit. "
            "For other weights use wald_test.",
            InferenceWarning,
        )


def _differ_in_law(first: Any, second: Any) -> bool:
    """Tell whether two models have limits or distributions of which neither nests."""

    def laws(model: Any) -> dict[str, Any]:
        names = "_bounds", "link", "mixing", "distribution"
        found = {name: getattr(model, name) for name in names if hasattr(model, name)}
        return {k: "weibull" if v == "exponential" else v for k, v in found.items()}

    left, right = laws(first), laws(second)
    return any(left[name] != right[name] for name in left.keys() & right.keys())
