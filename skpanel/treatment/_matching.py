"""Nearest-neighbour matching."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import FLAG, NONE, integer, one_of, real
from .._numerics.arrays import Floats, ratio
from .._panel import Panel, Roles
from .._panel.messages import listing
from .._steps import Fit
from .._steps.fit import Report
from ..covariance._independent import Robust
from ..covariance._reliance import Reliance
from ._common import (
    NAME,
    SUBSAMPLES,
    arm_lines,
    both_arms,
    covariates,
    effect_fit,
    on_arms,
    on_lines,
    refuse_terms_of,
    unit_weights,
)
from ._matches import (
    Matches,
    Points,
    clustered,
    linear_influence,
    local_error_variances,
    match,
)
from ._weighting import Arms

_IMBALANCE = 0.25  # standard deviations: the rule of Imbens and Wooldridge (2009)


class Matching(PanelRegressorMixin, PanelEstimator):
    """Compare each row with its nearest in the other arm (Abadie and Imbens, 2006).

    Rows are matched with replacement, and ties are all kept, so the order of the rows
    does not matter. With more than one continuous covariate, set ``bias_adjust=True``.
    Sampling weights apply to the rows that are matched, and among each one's matches.
    The bootstrap is not valid here. ``predict`` is as in `TreatmentEffect`.

    Parameters
    ----------
    treatment : str
        The column of 0 and 1. The other columns are covariates.
    n_neighbors : int, default=1
        The least number of matches for each row.
    estimand : {"att", "ate"}, default="att"
        The average effect on the treated rows, or on all.
    metric : {"mahalanobis", "inverse-variance", "propensity"}, default="mahalanobis"
        The distance: with the covariates' covariance, with their variances alone, or in
        the probability of treatment from a logit, which the standard errors take as
        known.
    bias_adjust : bool, default=False
        Whether to correct for the remaining differences in the covariates, by least
        squares on the matches (Abadie and Imbens, 2011).
    caliper : float, default=None
        The greatest distance of a match, in standard deviations. A row with no match is
        left out of the estimand, with a warning.
    variance_neighbors : int, default=0
        With 0 all rows have one error variance. Otherwise each row's comes from so many
        neighbours in its own arm.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clusters add to the variance of Abadie and Imbens the
        covariances between their rows.

    Attributes
    ----------
    effect_, effect_std_error_ : float
        The effect and its standard error.
    balance_ : DataFrame
        By covariate, before and after matching: the means in each arm, their difference
        in standard deviations, and the ratio of the variances.
    n_unmatched_ : int
        The rows that the caliper leaves without a match.

    See Also
    --------
    skpanel.treatment.TreatmentEffect
    skpanel.treatment.SwitchingRegression

    References
    ----------
    Abadie and Imbens (2006). Large sample properties of matching estimators for average
    treatment effects.

    Abadie and Imbens (2011). Bias-corrected matching estimators for average treatment
    effects.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import Matching
    >>> random = np.random.default_rng(0)
    >>> size, luck, noise = random.normal(size=(3, 4000))
    >>> frame = pd.DataFrame({"size": size, "listed": size + 2 * luck > 0})
    >>> frame["growth"] = size + 2 * frame["listed"] + noise
    >>> round(Matching("listed", formula="growth ~ size").fit(frame).effect_)
    2
    """

    _rules = {
        "treatment": NAME,
        "n_neighbors": integer(1, 1000),
        "estimand": one_of("ate", "att"),
        "metric": one_of("mahalanobis", "inverse-variance", "propensity"),
        "bias_adjust": FLAG,
        "caliper": NONE | real(0),
        "variance_neighbors": integer(0, 1000),
    }
    _panel_tags = PanelTags(expects_ids=False, effect_only=True, smooth=False)
    _expected = _cross_fitted = on_lines
    treatment: Hashable
    n_neighbors: int
    estimand: str
    metric: str
    bias_adjust: bool
    caliper: float | None
    variance_neighbors: int
    _lines: Floats

    def __init__(
        self,
        treatment: Hashable,
        n_neighbors: int = 1,
        estimand: str = "att",
        metric: str = "mahalanobis",
        bias_adjust: bool = False,
        *,
        formula: str | None = None,
        caliper: float | None = None,
        variance_neighbors: int = 0,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(needs=[], treatment=[self.treatment])

    def _estimate(self, panel: Panel) -> Fit:
        panel = covariates(panel, self.treatment)
        refuse_terms_of(panel, self.treatment, SUBSAMPLES)
        treated = both_arms(panel, self.treatment)
        centred_y = panel.y - panel.y.mean()  # so that its squares keep their digits
        arms = Arms(centred_y, treated, unit_weights(panel), self.estimand == "att")
        points = Points.of(panel, treated, self.metric)
        adjust_for = panel.x if self.bias_adjust else None
        matches = match(arms, points, self.n_neighbors, self.caliper, adjust_for)

        variance = matches.variance(self._error_variance(arms, points, matches))
        lines = arm_lines(panel.x, panel.y, treated, arms.weights)
        influence = linear_influence(panel, treated, lines, matches)
        covariance = clustered(panel, influence, variance, self.cov)
        fit = effect_fit(panel, self.treatment, matches.effect, {}, covariance)

        n_unmatched = _n_unmatched(arms, matches)
        balance = _balance(panel, treated, arms.weights, matches.weight + matches.uses)
        attributes = {
            "_title": f"{self.estimand.upper()} by matching",
            "_lines": lines,
            "balance_": balance,
            "n_unmatched_": n_unmatched,
        }
        facts = {
            "Treated": int(treated.sum()),
            "Matches": f"{self.n_neighbors}, by {self.metric}",
        }
        fit = replace(
            fit,
            warnings=_match_warnings(n_unmatched, balance),
            reliances=partial(_reliances, panel, treated, matches, self.cov),
        )
        return fit.reporting(Report(attributes, facts))

    def _error_variance(
        self, arms: Arms, points: Points, matches: Matches
    ) -> Floats | float:
        if self.variance_neighbors:
            return local_error_variances(arms, points, self.variance_neighbors)
        if np.count_nonzero(matches.weight) > 1:
            return matches.common_error_variance()
        # One target's gap is the effect, and shows no noise. The other arm's rows do.
        return float(local_error_variances(arms, points, 1)[matches.weight == 0].mean())


def _reliances(
    panel: Panel, treated: Floats, matches: Matches, cov: Any
) -> list[Reliance]:
    """Describe the effect by each row's weight as a target and as a match."""
    found = on_arms(panel, treated, matches.weight + matches.uses, [-1, 1])
    return [found._replace(cov=Robust() if cov == "iid" else None)]


def _n_unmatched(arms: Arms, matches: Matches) -> Any:
    """Count the rows of the estimand that have no match."""
    unmatched = matches.weight == 0
    return np.count_nonzero(unmatched[arms.treated == 1] if arms.att else unmatched)


def _match_warnings(n_unmatched: int, balance: pd.DataFrame) -> list[str]:
    warnings = []
    if n_unmatched:
        warnings.append(
            f"{n_unmatched} row(s) have no match within the caliper, and are left out "
            "of the effect."
        )
    imbalanced = balance["after", "std_difference"].abs() > _IMBALANCE
    if imbalanced.any():
        warnings.append(
            "After matching, the arms still differ in "
            f"{listing(balance.index[imbalanced])} by over {_IMBALANCE} standard "
            "deviations, so some rows have no likeness. See balance_, and set a "
            "caliper."
        )
    return warnings


def _balance(
    panel: Panel, treated: Floats, before: Floats, after: Floats
) -> pd.DataFrame:
    """Compare the arms' covariates under the weights before and after matching."""
    moments = {
        "before": _arm_moments(panel.x, treated, before),
        "after": _arm_moments(panel.x, treated, after),
    }
    # One unit for both, so that the differences compare.
    _, variances_before = moments["before"]
    unit = np.sqrt(variances_before.mean(axis=0))
    tables = {}
    for name, (means, variances) in moments.items():
        columns = {
            "treated": means[1],
            "untreated": means[0],
            "std_difference": ratio(means[1] - means[0], unit, np.nan),
            "variance_ratio": ratio(variances[1], variances[0], np.nan),
        }
        tables[name] = pd.DataFrame(columns, panel.schema.names)
    return pd.concat(tables, axis=1)


def _arm_moments(x: Floats, treated: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted means and variances, each arms by covariates."""
    shares = np.array([weights * (treated == arm) for arm in (0, 1)])
    shares /= shares.sum(axis=1, keepdims=True)
    means = shares @ x.T
    variances = [(x.T - means[arm]).T ** 2 @ shares[arm] for arm in (0, 1)]
    return means, np.array(variances)
