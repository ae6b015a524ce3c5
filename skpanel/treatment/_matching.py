"""Nearest-neighbour matching."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import FLAG, NONE, integer, one_of, real
from .._numerics.arrays import Floats, ratio
from .._numerics.least_squares import least_squares, noise_tolerances
from .._panel import Panel, Roles
from .._panel.messages import listing
from .._steps import Fit
from .._steps.fit import Report
from ..covariance._choose import choose_covariance
from ..covariance._contract import Covariance
from ._common import (
    NAME,
    arm_lines,
    both_arms,
    covariates,
    effect_fit,
    influence_scores,
    on_lines,
    unit_weights,
)
from ._neighbours import Neighbours
from ._weighting import Propensity, basis_of

_APART = 0.25  # the rule of thumb of Imbens and Wooldridge (2009)


class Matching(PanelRegressorMixin, PanelEstimator):
    """Compare each row with its nearest in the other arm (Abadie and Imbens, 2006).

    Rows are matched with replacement, and ties are all kept, so the order of the rows
    does not matter. With more than one continuous covariate, set ``bias_adjust=True``.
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
        the chance of treatment from a logit. The errors take that chance as known.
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
        The effect and its error.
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
    _panel_tags = PanelTags(expects_ids=False, effect_only=True)
    _expected = _cross_fitted = on_lines
    treatment: Hashable
    n_neighbors: int
    estimand: str
    metric: str
    bias_adjust: bool
    caliper: float | None
    variance_neighbors: int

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
        treated, weights = both_arms(panel, self.treatment), unit_weights(panel)
        x, y, points = (
            panel.x,
            panel.y - panel.y.mean(),
            _points(panel, treated, self.metric),
        )
        # Each row's weight as a target, its gap to its matches, and its uses as a
        # match.
        target, gaps, squares, uses, repeats = np.zeros((5, panel.n_rows))
        for arm in (1,) if self.estimand == "att" else (0, 1):
            own, pool = treated == arm, treated != arm
            if pool.sum() < self.n_neighbors:
                raise ValueError(
                    f"n_neighbors={self.n_neighbors}, but an arm has {pool.sum()} "
                    "rows. Lower it."
                )
            near = Neighbours(points[own], points[pool], self.n_neighbors, self.caliper)
            target[own] = weights[own] * (near.sizes > 0)
            if not target[own].any():
                raise ValueError(
                    f"No row has a match within caliper={self.caliper}. Widen it."
                )
            uses[pool], repeats[pool] = (
                near.uses(target[own]),
                near.uses(target[own], 2),
            )
            left = y - _slopes(x, y, uses * pool) @ x if self.bias_adjust else y
            left = left - left.mean()
            mean = near.mean(left[pool])
            gaps[own] = (2 * arm - 1) * (left[own] - mean)
            squares[own] = near.mean(left[pool] ** 2) - mean**2
        total = target.sum()
        effect = target @ gaps / total
        errors = _variances(points, y, treated, self.variance_neighbors)
        if errors is None:
            errors = target @ ((gaps - effect) ** 2 + squares) / (2 * total)
        variance = np.sum(
            (target * (gaps - effect)) ** 2
            + (uses**2 - repeats + 2 * uses * target) * errors
        )

        lines = arm_lines(x, panel.y, treated, weights)
        covariance = _clustered(
            panel,
            treated,
            lines,
            target / total,
            uses / total,
            variance / total**2,
            self.cov,
        )
        fit = effect_fit(panel, self.treatment, effect, {}, covariance)
        lost = np.count_nonzero(
            (target == 0) & ((treated == 1) | (self.estimand == "ate"))
        )
        warnings = [
            f"{lost} row(s) have no match within the caliper, and are left out of the "
            "effect."
        ] * bool(lost)
        balance = _balance(panel, treated, weights, target + uses)
        apart = balance["after", "std_difference"].abs() > _APART
        if apart.any():
            warnings.append(
                "After matching, the arms still differ in "
                f"{listing(balance.index[apart])} by over {_APART} standard "
                "deviations, so some rows have no likeness. See balance_, and set a "
                "caliper."
            )
        attributes = {
            "_title": f"{self.estimand.upper()} by matching",
            "_lines": lines,
            "balance_": balance,
            "n_unmatched_": lost,
        }
        facts = {
            "Treated": int(treated.sum()),
            "Matches": f"{self.n_neighbors}, by {self.metric}",
        }
        return replace(fit, warnings=warnings).reporting(Report(attributes, facts))


def _points(panel: Panel, treated: Floats, metric: str) -> Floats:
    """Return rows by coordinates, in which the distance is Euclidean."""
    x, ones = panel.x, np.ones(panel.n_rows)
    if metric == "propensity":
        x = (
            Propensity.of(x, treated, unit_weights(panel), "logit")
            .probability[None]
            .round(13)
        )
    varying = x[np.ptp(x, axis=1) > 0]
    if not len(varying):
        raise ValueError(
            "There is no covariate that varies, so there is nothing to match on."
        )
    if metric == "mahalanobis":
        # Of the distinct points, so that equal rows stay equal to the last digit.
        distinct, rows = np.unique(varying, axis=1, return_inverse=True)
        basis = basis_of(distinct, np.bincount(rows.ravel(), ones))[:-1]
        return basis.T[rows.ravel()] * np.sqrt(panel.n_rows - 1)
    return (varying.T - varying.mean(axis=1)) / varying.std(axis=1, ddof=1)


def _slopes(x: Floats, y: Floats, weights: Floats) -> Floats:
    values = np.vstack([x, y])
    values -= (values @ weights / weights.sum())[:, None]
    return least_squares(values, weights, noise_tolerances(x, weights)).coef


def _variances(points: Floats, y: Floats, treated: Floats, count: int) -> Floats | None:
    """Return the variance of y over each row and its neighbours in its own arm."""
    if not count:
        return None
    variances = np.zeros(len(y))
    for own in (treated == 0, treated == 1):
        near = Neighbours(points[own], points[own], count + 1)
        spread = near.mean(y[own] ** 2) - near.mean(y[own]) ** 2
        variances[own] = ratio(spread * near.sizes, near.sizes - 1.0)
    return variances


def _clustered(
    panel: Panel,
    treated: Floats,
    lines: Floats,
    target: Floats,
    uses: Floats,
    variance: float,
    cov: Any,
) -> Covariance:
    """Scale the variance by what clustering does to that of the rows' influences.

    A row's influence comes from the linear form of Otsu and Rai (2017), with least
    squares in each arm for the mean outcomes.
    """
    low, high = lines[:, :-1] @ panel.x + lines[:, -1:]
    errors, gains = panel.y - np.where(treated, high, low), high - low
    influence = (
        target * (gains - target @ gains) + (2 * treated - 1) * (target + uses) * errors
    )
    found = choose_covariance(cov)._estimate(influence_scores(panel, influence[None]))
    # In proportion, which keeps the variance positive.
    factor = ratio(found.matrix, np.array(influence @ influence), 1.0)
    alone = np.isclose(factor.item(), 1.0, 1e-12, 0)
    return Covariance(
        variance * factor,
        np.inf if alone else found.df,
        "Abadie-Imbens" + f", {found.name}" * (not alone),
    )


def _balance(
    panel: Panel, treated: Floats, before: Floats, after: Floats
) -> pd.DataFrame:
    tables, x = {}, panel.x
    for name, weights in (("before", before), ("after", after)):
        shares = np.array([weights * (treated == arm) for arm in (0, 1)])
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ x.T
        variances = np.array(
            [(x.T - m).T ** 2 @ s for m, s in zip(means, shares, strict=True)]
        )
        if name == "before":  # one unit for both, so that the differences compare
            unit = np.sqrt(variances.mean(axis=0))
        tables[name] = pd.DataFrame(
            {
                "treated": means[1],
                "untreated": means[0],
                "std_difference": ratio(means[1] - means[0], unit, np.nan),
                "variance_ratio": ratio(variances[1], variances[0], np.nan),
            },
            panel.schema.names,
        )
    return pd.concat(tables, axis=1)
