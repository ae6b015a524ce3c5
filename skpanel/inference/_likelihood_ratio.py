"""Compare the likelihoods of two nested models."""

from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from .._base.unwrap import final_estimator
from .._panel.messages import warn
from .._results import HypothesisTest
from ..exceptions import InferenceWarning


def _count(model: Any) -> int:
    """Count the identified parameters, the effects and any variance at zero."""
    names, values = model._parameters()
    count = np.count_nonzero((values != 0) | ~np.isnan(np.diag(model._cov)))
    hidden = getattr(model, "_n_variances", 0) and not {*names} & _VARIANCES
    count += getattr(model, "_n_hidden", hidden)
    effects = model._effects
    sizes = [
        len(e.levels)
        for e in (effects.entity, effects.time, *dict(effects.absorbed).values())
        if e is not None
    ]
    return int(count + sum(size - 1 for size in sizes) + bool(sizes))


_VARIANCES = {"sigma_u", "log_sigma_u", "theta", "frailty_variance"}


def likelihood_ratio_test(restricted: Any, unrestricted: Any) -> HypothesisTest:
    """Test a model against a larger one that contains it, by twice the gain in log L.

    The larger model must be right, its independence across rows or entities included.
    If that is in doubt, use `wald_test` with clustered errors. If it adds a random
    effect, the null lies on a bound, and the p-value mixes two chi-squared laws (Self
    and Liang, 1987).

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
        check_is_fitted(model)
        usable = hasattr(model, "log_likelihood_") and not model._panel_tags.grouped
        if (
            not usable
            or getattr(model, "_in_steps", False)
            or not getattr(model, "converged_", True)
        ):
            raise ValueError(
                f"This {type(model).__name__} has no maximised likelihood with a "
                "chi-squared law. Use wald_test."
            )
    small, large = sorted(models, key=_count)
    masks = [model.sample_mask_ for model in models]
    if small.n_obs_ != large.n_obs_ or (
        len(masks[0]) == len(masks[1]) and (masks[0] != masks[1]).any()
    ):
        raise ValueError(
            f"The models use different rows ({small.n_obs_} and {large.n_obs_}). Fit "
            "both to X[model.sample_mask_] of the one with fewer."
        )
    _check_comparable(small, large)
    df, gain = (
        _count(large) - _count(small),
        large.log_likelihood_ - small.log_likelihood_,
    )
    if not df or gain < -1e-7 * abs(large.log_likelihood_):
        raise ValueError(
            "The models are not nested: the one with more parameters must fit at least "
            "as well. Check that they have the same outcome, link and weights."
        )
    statistic, notes = max(2 * gain, 0.0), []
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


def _check_comparable(*models: Any) -> None:
    first, second = (model._outline for model in models)
    other_data = first[0] == second[0] and not np.allclose(first, second, 1e-6, 0, True)
    # A partial likelihood compares only with one over the same risk sets.
    risks = [(getattr(m, "strata", None), getattr(m, "ties", None)) for m in models]
    if other_data or risks[0] != risks[1]:
        raise ValueError(
            "The likelihoods cannot be compared. Give both models the same outcome and "
            "weights, and for Cox's model the same strata and ties."
        )
    if not np.isclose(second[2], 1.0):
        warn(
            "The test takes the weights as counts of rows, and depends on their unit. "
            "For other weights use wald_test.",
            InferenceWarning,
        )
