"""Say which of a fit's standard errors rest on too little, and what to do about it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import cycle
from typing import Any

import numpy as np

from .._numerics.arrays import Bools
from .._panel.messages import listing
from .._results.summary import row_labels
from ..covariance import Clustered
from ..covariance._choose import choose_covariance
from ..covariance._independent import IID, Robust
from ..covariance._reliance import Reliance, support_of
from ..covariance._support import LEAST_COVERAGE, Support
from .fit import Fit, Report

PLACEBO = (
    "No standard error can mend so few treated or untreated. Compare the estimate with "
    "those from pretending that others were treated, which is a placebo test."
)
_ALONE, _NO_NOISE = 1.5, 0.2  # the clusters, and the share of the variance that is kept
_MODEL_BASED = ' cov="iid" holds if the rows are independent and the model is right.'
_SATTERTHWAITE = 'Use cov=Clustered({}kind="CR2", satterthwaite=True).'
_ONE_CLUSTER = (
    "No clustered standard error can mend that. Look for outliers in the regressor, "
    "and absorb it if it is only a control."
)
_BLOCKS = "Use fewer lags, or skpanel.inference.sample_split by TimeBlocks."
_ENTITIES_A_PATH = 4


def guarded(fit: Fit, cov: Any, takes_iid: Callable[[], bool]) -> Fit:
    """Count the clusters behind each estimate of an inferred fit; doubt too few."""
    support = fit_support(fit, cov)
    if support is None or fit.parameters is None:
        return fit
    assert fit.covariance is not None
    known = fit.parameters.known
    whole = support.placed(np.flatnonzero(known), len(known))
    effective = np.where(np.isfinite(whole.effective), whole.effective, np.nan)
    attributes = {
        "effective_clusters_": effective[: fit.coef.size].reshape(fit.coef.shape),
        "_variance_law": np.array([whole.kept, whole.df]),
    }
    fit = fit.reporting(Report(attributes))
    assert fit.covariance is not None
    given = np.isfinite(np.diag(fit.covariance.matrix))
    if fit.report.attributes.get("_exact") or not given.any():  # which is said already
        return replace(fit, doubts=())
    poor = given & (support.coverage < LEAST_COVERAGE)
    if not poor.any():
        return replace(fit, doubts=[*fit.doubts, *_few_for_the_paths(fit)])
    names = np.array(row_labels(fit.names[known]), dtype=object)
    # Dummies for the ids stand in for absorbed effects, and nobody reads their errors.
    controls = poor & np.isin(names, _id_dummies(fit, cov))
    if controls.any():
        note = f"{_doubt_of(names, support, controls)} Absorb such effects instead."
        fit = fit.reporting(Report(notes=[note]))
    poor &= ~controls
    if not poor.any():
        return fit
    remedy = fit.remedy or _remedy(fit, cov, support.take(poor), takes_iid())
    said = f"{_doubt_of(names, support, poor)} {remedy}"
    return replace(fit, doubts=[said, *fit.doubts])


def _doubt_of(names: np.ndarray, support: Support, which: Bools) -> str:
    return doubt(listing(names[which]), which.sum() > 1, support.take(which))


def _id_dummies(fit: Fit, cov: Any) -> list[str]:
    """Name the dummies of the entity, the time and the clusters, with the intercept."""
    panel, design = fit.panel, fit.panel.schema.design
    if design is None:
        return []
    ids = {panel.entity.name, panel.time.name, *getattr(cov, "by", ())}
    found = design.dummies_of(ids)
    return [*found, "Intercept"] if found else []


def _few_for_the_paths(fit: Fit) -> list[str]:
    """Doubt paths or factors that so few entities share that they can fit the noise."""
    n_entities = fit.panel.entity.n_levels
    if not fit.n_paths > 1 or n_entities > _ENTITIES_A_PATH * fit.n_paths:
        return []
    return [
        f"{n_entities} entities are too few for {fit.n_paths} estimated paths, which "
        "then fit a part of the noise. So 95% intervals may cover only 80%. Use fewer "
        "groups or factors, or FixedEffects."
    ]


def fit_support(fit: Fit, cov: Any) -> Support | None:
    """Return the weakest judgement of each identified parameter, or None."""
    if fit.covariance is None or not np.ndim(fit.covariance.matrix):
        return None
    reliances: Sequence[Reliance] = ()
    if np.isnan(fit.covariance.matrix).all():  # as without a maximum
        reliances = ()
    elif fit.reliances is not None:
        reliances = fit.reliances()
    elif fit.scores is not None:
        reliances = [Reliance.of(fit.scores)]
    found = fit.support or Support.unknown(len(fit.covariance.matrix))
    for reliance in reliances:
        chosen = reliance.cov or choose_covariance(cov)
        if isinstance(chosen, Robust) and fit.scores and fit.scores.by_entity:
            chosen = Clustered()
        dimensions = chosen._units(reliance.panel)
        each = [support_of(reliance, units, fit.covariance) for units in dimensions]
        if each:
            found = found.weaker(reduce(Support.beside, each))
    return found


def doubt(names: str, several: bool, support: Support) -> str:
    """Say on how little some estimates rest, by the weakest of them."""
    worst = int(support.coverage.argmin())
    count = f"{support.effective[worst]:.1f} {support.noun[worst]}"
    coverage = f"{int(100 * support.coverage[worst])}%"
    if several:
        return (
            f"The standard errors of {names} rest on as few as {count}, so their 95% "
            f"intervals may cover only {coverage}."
        )
    return (
        f"The standard error of {names} rests on about {count}, so its 95% interval "
        f"may cover only {coverage}."
    )


def _remedy(fit: Fit, cov: Any, weak: Support, takes_iid: bool) -> str:
    """Name a covariance that this estimator has, and that holds on this design."""
    worst = int(weak.coverage.argmin())
    chosen, scores = choose_covariance(cov), fit.scores
    last_resort = _MODEL_BASED if takes_iid else ""
    if weak.noun[worst] == "events":
        return f"Use a sample with more events, or fewer dummies.{last_resort}"
    if weak.noun[worst].startswith("entities beyond"):
        return 'Use errors="ar1" or "auto", which have few parameters.'
    if weak.noun[worst].startswith("rows beyond"):
        return "Use more data, or a quantile nearer the median."
    alone = weak.effective[worst] < _ALONE or weak.kept[worst] < _NO_NOISE
    if not isinstance(chosen, Clustered | Robust | IID) and weak.kept[worst] > 0:
        return _BLOCKS
    if alone or getattr(chosen, "satterthwaite", False):
        return _ONE_CLUSTER + last_resort
    if scores is None or (scores.raw and not scores.information):
        return f"Use more or finer clusters.{last_resort}"
    if scores.slopes:
        return "Use skpanel.inference.wild_cluster_bootstrap."
    terms = chosen._terms()
    if len(terms) > 1:
        return "Cluster in one dimension. " + _SATTERTHWAITE.format("name, ")
    return _SATTERTHWAITE.format("".join(f"{term!r}, " for term in terms))


def resting_on(fit: Fit, *events: Bools) -> Fit:
    """Name the rows that hold the information: for all equations, or each in turn."""
    described = fit.reliances
    assert described is not None

    def reliances() -> list[Reliance]:
        pairs = zip(described(), cycle(events), strict=False)
        return [reliance.among(rows) for reliance, rows in pairs]

    return replace(fit, reliances=reliances)
