"""Do two estimators differ by more than sampling error?"""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.parameters import check_parameters, one_of
from .._base.unwrap import final_estimator
from .._numerics.arrays import Floats, Ints
from .._panel.messages import listing, warn
from .._results import HypothesisTest
from .._results.hypothesis import quadratic_form
from .._steps.lagged_outcome import lagged_outcomes
from ..exceptions import InferenceWarning
from ._contrasts import informative
from ._entity_bootstrap import Entities, warn_of_wider_dependence
from ._replicate import N_BOOT, identified, replicate, require_identified
from ._study import Study
from ._wald import positions_of

_NULL = "both estimators are consistent"
_REMEDY = "Pass X and y for the bootstrap version, which stays valid."


def hausman_test(
    consistent: Any,
    efficient: Any,
    X: Any = None,
    y: Any = None,
    *,
    coefs: Any = None,
    method: str = "bootstrap",
    n_boot: int = 199,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> HypothesisTest:
    """Test whether two estimators' slopes differ (Hausman, 1978).

    Compare within with random effects, or grouped with two-way or interacted
    effects (Sojli, Tham and Wang, 2.3.5). Without X and y, the variance of the
    difference is the difference of the variances. That needs iid errors and an
    efficient second estimator; the test warns if the errors are not ``"iid"``, or
    the difference is not positive definite, when it returns plm's absolute value.
    With X and y, the variance comes from resampling entities, and needs neither.

    Parameters
    ----------
    consistent, efficient : estimator or Pipeline
        The more general model and the more restrictive one. Without X and y they
        must be fitted.
    X, y : array-like, default=None
        The data, for the bootstrap. Each model leaves out the columns to which
        only the other gives a role.
    coefs : list of str, default=None
        The slopes to compare; by default all that both identify, less those of
        regressors that vary only over time, such as period dummies and trends. A
        slope whose difference follows from the others' is always left out.
    method : {"bootstrap", "scores"}, default="bootstrap"
        Where the variance comes from, given X and y. ``"scores"`` takes each entity's
        influence on the two estimates, and holds any groups fixed. It is much quicker,
        and has the right size where spurious groups make the bootstrap too cautious.
        Beside a lag of the outcome it rejects too often, and warns.
    n_boot : int, default=199
        The number of resamples; at most 100,000.
    sample_weight, n_jobs, random_state, verbose
        As in `entity_bootstrap`.

    Returns
    -------
    HypothesisTest
        With ``statistic``, ``df`` and ``pvalue``.

    See Also
    --------
    skpanel.linear_model.HausmanTaylor
    skpanel.linear_model.RandomEffects

    References
    ----------
    Hausman (1978). Specification tests in econometrics.

    Sojli, Tham and Wang (2018). Market-wide events and time fixed effects.

    Examples
    --------
    >>> from skpanel import FixedEffects, RandomEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import hausman_test
    >>> data = load_gapminder()
    >>> models = FixedEffects(), RandomEffects()
    >>> hausman_test(*models, data.X, data.y, n_boot=20, random_state=0).df
    1
    """
    if X is None and y is None:
        return _classical(
            final_estimator(consistent), final_estimator(efficient), coefs
        )
    rules = {"n_boot": N_BOOT, "method": one_of("bootstrap", "scores")}
    check_parameters({"n_boot": n_boot, "n_jobs": n_jobs, "method": method}, rules)
    studies = [
        Study(one, X, y, sample_weight, other=other, random_state=random_state)
        for one, other in ((consistent, efficient), (efficient, consistent))
    ]
    names, positions, notes = _compared(
        [study.model for study in studies],
        coefs,
        {name for study in studies for name in study.model._over_time_only},
        [_unscaled(study) for study in studies],
    )
    if method == "scores":
        notes += _scores_caveats(studies)
        cov, source = _scores_covariance(studies, positions)
    else:
        cov, source = _bootstrap_covariance(studies, positions, n_boot, n_jobs, verbose)
    first, second = (
        s.coef.to_numpy()[p] for s, p in zip(studies, positions, strict=True)
    )
    cov = np.atleast_2d(cov)
    same = np.diag(cov) <= 1e-20 * (first**2 + second**2)
    statistic = quadratic_form(first - second, cov)
    if same.any() or np.isnan(statistic):
        raise ValueError(
            "The differences in the slopes have a singular covariance: the models "
            "coincide, or n_boot is too small. Choose other slopes with coefs=."
        )
    note = f"Compares {listing(names, 20)}, with the variance from {source}."
    return HypothesisTest.of(
        f"Hausman, {method}", _NULL, statistic, len(names), note, *notes
    )


def _scores_caveats(studies: list[Study]) -> list[str]:
    """Warn where holding the groups fixed, or the entities apart, misleads."""
    for study in studies:
        warn_of_wider_dependence(study)
    grouped = [study for study in studies if study.tags.grouped]
    lags = lagged_outcomes(grouped[0].panel) if grouped else []
    if not lags:
        return []
    note = (
        f"{listing(lags)}: a lag of the outcome, whose slope spurious groups bias. So "
        "this test rejects far too often when there are no groups. Use "
        'method="bootstrap".'
    )
    warn(note, InferenceWarning)
    return [note]


def _scores_covariance(
    studies: list[Study], positions: list[Ints]
) -> tuple[Floats, str]:
    """Return the difference's covariance from the entities' influences, and a name."""
    left, right = (
        _influence(s).iloc[:, p] for s, p in zip(studies, positions, strict=True)
    )
    gaps = left.sub(right, fill_value=0.0).to_numpy()
    return len(gaps) * np.cov(gaps, rowvar=False), f"the scores of {len(gaps)} entities"


def _bootstrap_covariance(
    studies: list[Study],
    positions: list[Ints],
    n_boot: int,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Floats, str]:
    """Return the difference's covariance over resamples of entities, and a name."""
    results, failures = replicate(
        _difference,
        ([study.light() for study in studies], Entities(*studies), positions),
        [(seed,) for seed in studies[0].seeds(n_boot)],
        "replications", n_jobs, verbose,
    )  # fmt: skip
    source = f"{len(results)} resamples of entities; {sum(failures.values())} failed"
    return np.cov(list(results.values()), rowvar=False), source


def _influence(study: Study) -> pd.DataFrame:
    """Return bread times each entity's scores, as entities by slopes."""
    scores = study.scores
    estimated = ~np.isnan(identified(study.model))
    entity = scores.panel.entity
    influence = scores.bread @ scores.sums(entity)
    if scores.to_reported is not None:
        influence = scores.to_reported @ influence
    table = np.zeros((entity.n_levels, len(estimated)))
    table[:, estimated] = influence[: estimated.sum()].T
    return pd.DataFrame(table, entity.levels, study.coef.index)


def _difference(
    studies: list[Study], entities: Entities, positions: list[Ints], seed: int
) -> Floats:
    """Return the difference in the slopes on one resample of entities."""
    slopes = []
    for k, (study, wanted) in enumerate(zip(studies, positions, strict=True)):
        model = entities.refit(study, seed, k)[0]
        values = identified(model)
        require_identified(model, values, np.isin(np.arange(len(values)), wanted))
        slopes.append(values[wanted])
    return slopes[0] - slopes[1]


def _unscaled(study: Study) -> Floats | None:
    """Return the slopes' covariance under iid errors of variance 1, if it is known."""
    scores = study.fit.scores
    estimated = ~np.isnan(identified(study.model)).ravel()
    if scores is None:
        return None
    matrix = np.full((len(estimated),) * 2, np.nan)
    count = estimated.sum()
    matrix[np.ix_(estimated, estimated)] = scores.unscaled[:count, :count]
    return matrix


def _compared(
    models: list[Any],
    coefs: Any,
    over_time: set[Any],
    covariances: list[Any],
    scaled: bool = False,
) -> tuple[pd.Index, list[Ints], list[str]]:
    """Return the slopes to compare, their places in each model, and any note."""
    if any(model.coef_.ndim > 1 for model in models):
        raise ValueError('The test compares common slopes; set slopes="common".')
    own = [pd.Index(m.coef_names_[~np.isnan(identified(m))]) for m in models]
    common = own[0].intersection(own[1], sort=False)
    if not len(common):
        raise ValueError("The two models identify no slope of the same name.")
    places = [positions_of(pd.Index(m.coef_names_), common) for m in models]
    wanted = asked = positions_of(common, coefs)
    if coefs is None and not common.isin(over_time).all():
        wanted = wanted[~common.isin(over_time)]
    if all(matrix is not None for matrix in covariances):
        first, second = (
            matrix[np.ix_(p, p)] for matrix, p in zip(covariances, places, strict=True)
        )
        wanted = wanted[informative(first, second, wanted, scaled)]
    spare = common[np.setdiff1d(asked, wanted)]
    note = (
        f"Leaves out {listing(spare)}, which vary only over time or differ only "
        "through the other slopes."
    )
    return common[wanted], [p[wanted] for p in places], [note] if len(spare) else []


def _classical(first: Any, second: Any, coefs: Any) -> HypothesisTest:
    """Return the test by (b1 - b2)' (V1 - V2)^-1 (b1 - b2)."""
    models = [first, second]
    for model in models:
        check_is_fitted(model, "cov_")
    names, (left, right), notes = _compared(
        models,
        coefs,
        {name for m in models for name in m._over_time_only},
        [model.cov_ if model.cov == "iid" else None for model in models],
        scaled=True,
    )
    gap = first.coef_[left] - second.coef_[right]
    variances = first.cov_[np.ix_(left, left)], second.cov_[np.ix_(right, right)]
    statistic = quadratic_form(gap, np.subtract(*variances))
    warnings = []
    if np.isnan(statistic):
        scale = np.sqrt(np.diag(variances[0]))
        scaled = np.subtract(*variances) / np.outer(scale, scale)
        statistic = abs(gap / scale @ np.linalg.pinv(scaled, 1e-12) @ (gap / scale))
        warnings.append(
            "The difference of the covariances is not positive definite, so the "
            "statistic is not chi-squared."
        )
    if first.cov != "iid" or second.cov != "iid":
        warnings.append(
            "Under clustered or robust errors the second estimator is not efficient, "
            "so the difference of the covariances is not the variance needed."
        )
    if _usable_rows(first) != _usable_rows(second):
        warnings.append("The two models were fitted to different rows.")
    if warnings:
        warn(" ".join([*warnings, _REMEDY]), InferenceWarning)
    notes = [f"Compares {listing(names, 20)}.", *notes, *warnings]
    return HypothesisTest.of("Hausman", _NULL, statistic, len(names), *notes)


def _usable_rows(model: Any) -> int:
    """Count the complete rows, before a model leaves out any of its own accord."""
    lost = (
        n for why, n in model.n_dropped_.items() if why.startswith(("missing", "zero"))
    )
    return len(model.sample_mask_) - sum(lost)
