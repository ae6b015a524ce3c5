"""What the estimators of treatment effects share."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._base.parameters import Rule
from .._numerics.arrays import Bools, Floats, ratio
from .._numerics.least_squares import least_squares, noise_tolerances
from .._panel import ENTITY, Panel
from .._panel.messages import listing, show, warn
from .._steps import Fit, Report
from .._steps.columns import indicator
from .._steps.fit import Parameters, standard_errors
from .._steps.guard import PLACEBO
from .._steps.likelihood.index_models import stacked_scores
from ..covariance._choose import choose_covariance
from ..covariance._contract import Covariance, Scores
from ..covariance._reliance import Reliance
from ..exceptions import CollinearityWarning

SUBSAMPLES = "Drop the term. For effects that differ, fit each subsample by itself."
NAME = Rule(
    lambda v: v is not None and isinstance(v, Hashable), "the name of one column of X"
)


def covariates(panel: Panel, *names: Hashable) -> Panel:
    """Return the panel without any regressor that is one of these columns."""
    kept = [k for k, name in enumerate(panel.schema.names) if name not in names]
    if len(kept) == len(panel.x):
        return panel
    values = np.vstack([panel.x[kept], panel.values[len(panel.x) :]])
    narrow = panel.with_values(values, [panel.schema.names[k] for k in kept])
    return replace(narrow, extras=panel.extras)


def refuse_terms_of(panel: Panel, name: Hashable, remedy: str) -> None:
    """Refuse a regressor that a formula built from the treatment."""
    design = panel.schema.design
    if design is None or name is None:
        return
    built = [one for one in design.built_from(name) if one in panel.schema.names]
    if built:
        raise ValueError(
            f"{listing(built)} in the formula is made from {show(name)}, so it is no "
            f"covariate, and would take a part of the effect. {remedy}"
        )


def on_arms(panel: Panel, treated: Floats, weights: Floats, loadings: Any) -> Reliance:
    """Describe estimates as sums of each arm's mean under some weights."""
    design = np.array([weights * (treated == arm) for arm in (0, 1)])
    design = ratio(design, np.abs(design).sum(axis=1, keepdims=True))
    loadings = np.atleast_2d(np.asarray(loadings, dtype=float))
    totals = loadings**2 @ np.square(design).sum(axis=1)
    return Reliance(panel, design, None, loadings, totals, panel.rare_rows())


def both_arms(panel: Panel, name: Hashable) -> Floats:
    """Return the treatment, which must be 0 in some rows and 1 in others."""
    treated = indicator(panel, name, "treatment")
    for value, word in ((0, "untreated"), (1, "treated")):
        if not (treated == value).any():
            raise ValueError(
                f"No row in use is {word}: {show(name)} is never {value} "
                f"(n_samples={panel.n_rows}). Check it, and the missing values."
            )
    return treated


def unit_weights(panel: Panel) -> Floats:
    """Return the weights, or ones."""
    return np.ones(panel.n_rows) if panel.weights is None else panel.weights


def cluster_term(cov: Any) -> Any:
    """Return what ``cov`` first clusters by; the entity if it names nothing."""
    return [*choose_covariance(cov)._terms(), ENTITY][0]


def influence_scores(panel: Panel, influence: Floats) -> Scores:
    """Describe estimates by each row's influence, with no small-sample factor."""
    scores = stacked_scores(panel, influence, influence @ influence.T)
    return replace(scores, corrected=False)


def effect_fit(
    panel: Panel,
    name: Hashable,
    effect: float,
    others: Mapping[str, float],
    uncertainty: Scores | Covariance,
    cov: Any = None,
) -> Fit:
    """Return a fit whose one slope is the effect; ``cov`` is applied to scores."""
    sample = panel.with_values(np.zeros((1, panel.n_rows)), [str(name)])
    parameters = Parameters(np.array([effect]), np.ones(1, dtype=bool), others)
    if isinstance(uncertainty, Scores):
        fit = Fit(sample, parameters, uncertainty).inferred(cov)
    else:
        fit = Fit(sample, parameters, covariance=uncertainty)
    std_error = float(standard_errors(fit.slope_cov)[0])
    report = Report({"effect_": float(effect), "effect_std_error_": std_error})
    fit = replace(fit, weighting="Weights are sampling weights.", remedy=PLACEBO)
    return fit.reporting(report)


def arm_lines(x: Floats, y: Floats, treated: Floats, weights: Floats) -> Floats:
    """Return for each arm the least-squares slopes, and then the intercept."""
    lines = np.zeros((2, len(x) + 1))
    for arm, line in enumerate(lines):
        own = weights * (treated == arm)
        values = np.vstack([x, y])
        means = values @ own / own.sum()
        line[:-1] = least_squares(
            values - means[:, None], own, noise_tolerances(x, own)
        ).coef
        line[-1] = means[-1] - line[:-1] @ means[:-1]
    return lines


def potential_outcomes(lines: Floats, x: Floats) -> Floats:
    """Return each row's mean y without the treatment and with it, by `arm_lines`."""
    return lines[:, :-1] @ x + lines[:, -1:]


def on_lines(self: Any, panel: Panel) -> Floats:
    """Predict by the line of each row's arm; this is an estimator's `_expected`."""
    panel = covariates(panel, self.treatment)
    y0, y1 = potential_outcomes(self._lines, panel.x)
    return y0 + indicator(panel, self.treatment, "treatment") * (y1 - y0)


def warn_of_absorbed(panel: Panel, absorbed: Bools | None) -> None:
    """Name the covariates that differences over time and across entities remove."""
    if absorbed is None or not absorbed.any():
        return
    warn(
        f"{listing(compress(panel.schema.names, absorbed))}: absorbed by the effects "
        "or collinear, so the estimate is not adjusted for it. If trends depend on a "
        'fixed trait z, use method="callaway-santanna", or write z:C(year) in the '
        "formula.",
        CollinearityWarning,
    )
