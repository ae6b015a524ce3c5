"""Say which of a fit's standard errors rest on too little, and what to do about it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from .._numerics.arrays import Bools
from .._panel.messages import listing
from .._results.summary import row_label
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
_ALONE = 1.5  # clusters
_MODEL_BASED = 'cov="iid" holds if the rows are independent and the model is right.'
_SATTERTHWAITE = 'Use cov=Clustered({}kind="CR2", satterthwaite=True).'
_ONE_CLUSTER = (
    "No clustered standard error can mend that. Look for outliers in the regressor, "
    f"and absorb it if it is only a control. {_MODEL_BASED}"
)
_BLOCKS = "Use fewer lags, or skpanel.inference.sample_split by TimeBlocks."


def guarded(fit: Fit, cov: Any) -> Fit:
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
    given = np.isfinite(np.diag(fit.covariance.matrix))
    if fit.report.attributes.get("_exact") or not given.any():  # which is said already
        return replace(fit, doubts=()).reporting(Report(attributes))
    poor = given & (support.coverage < LEAST_COVERAGE)
    doubts = list(fit.doubts)
    if poor.any():
        names = [row_label(name) for name in fit.names[known][poor]]
        weak = support.take(poor)
        remedy = fit.remedy or _remedy(fit, cov, weak)
        doubts.insert(0, f"{doubt(listing(names), len(names) > 1, weak)} {remedy}")
    return replace(fit, doubts=doubts).reporting(Report(attributes))


def fit_support(fit: Fit, cov: Any) -> Support | None:
    """Return the weakest judgement of each identified parameter, or None."""
    if fit.support is not None or fit.covariance is None:
        return fit.support
    reliances: Sequence[Reliance] = ()
    if fit.reliances is not None:
        reliances = fit.reliances()
    elif fit.scores is not None:
        reliances = [Reliance.of(fit.scores)]
    found = Support.unknown(len(fit.covariance.matrix))
    for reliance in reliances:
        chosen = reliance.cov or choose_covariance(cov)
        if isinstance(chosen, Robust) and fit.scores and fit.scores.by_entity:
            chosen = Clustered()
        for units in chosen._units(reliance.panel):
            found = found.weaker(support_of(reliance, units, fit.covariance))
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


def _remedy(fit: Fit, cov: Any, weak: Support) -> str:
    """Name a covariance that this estimator has, and that holds on this design."""
    worst = int(weak.coverage.argmin())
    chosen = choose_covariance(cov)
    if weak.noun[worst] == "events":
        return f"Use a sample with more events, or fewer dummies. {_MODEL_BASED}"
    if not isinstance(chosen, Clustered | Robust | IID):
        return _BLOCKS
    if weak.effective[worst] < _ALONE:
        return _ONE_CLUSTER
    scores = fit.scores
    if scores is None or (scores.raw and not scores.information):
        return f"Use more or finer clusters. {_MODEL_BASED}"
    if getattr(chosen, "satterthwaite", False):
        return _ONE_CLUSTER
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
