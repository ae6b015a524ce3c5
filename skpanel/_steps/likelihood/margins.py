"""Average marginal effects, whose standard errors count the estimated effects."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats, Ints
from ..._panel import Panel
from ..._panel.formulas.changes import changes_of, with_exposure
from ..._panel.messages import holding_warnings
from ...covariance import Clustered
from ...covariance._choose import choose_covariance
from ...covariance._contract import CovarianceEstimator, Scores
from ..fit import Fit
from .absorbed import Likelihood


def _tables(
    cases: list[tuple[str, dict[bool, tuple[float, float]]]],
) -> dict[bool, Any]:
    """Return the effects, standard errors and names by ``discrete``."""
    names = [name for name, _ in cases]
    tables = {}
    for discrete in (False, True):
        rows = [kinds.get(discrete) or kinds[not discrete] for _, kinds in cases]
        tables[discrete] = (*np.reshape(rows, (-1, 2)).T, names)
    return tables


def linear_effects(fit: Fit, given: Panel) -> dict[bool, Any]:
    """Return the margins of a linear model, each of which is a sum of slopes."""
    panel = fit.panel
    cov = fit.slope_cov
    cases = []
    for change in changes_of(given, panel.rows):
        kinds = {}
        known = ~np.isnan(np.diag(cov)[change.columns])
        columns = change.columns[known]
        jump = None if change.jump is None else change.jump[1]
        for discrete, moved in ((False, change.slope), (True, jump)):
            if moved is not None:
                moved = np.broadcast_to(moved, (len(known), panel.n_rows))[known]
                row = np.array([np.average(m, weights=panel.weights) for m in moved])
                variance = row @ cov[np.ix_(columns, columns)] @ row or np.nan
                kinds[discrete] = row @ fit.coef[columns], np.sqrt(variance)
        cases.append((change.name, kinds))
    return _tables(cases)


def average_effects(
    fit: Likelihood,
    scores: Scores,
    given: Panel,
    cov: str | CovarianceEstimator,
    exposure: Hashable = None,
) -> dict[bool, Any]:
    """Return the effects of the ``given`` panel's variables, by ``discrete``.

    With D the derivative of the regressors in a variable, its effect is the mean of
    F'(index) D'b. For a dummy or a category it is that of F(index at the level) -
    F(index at the base) (Verbeek, 2022, 6.1).
    """
    panel = fit.panel
    index = fit.estimate.linear_index
    family = fit.family
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    weights = weights / weights.sum()
    density, curvature = family.slopes(index)
    n_slopes = int(fit.identified.sum())
    chosen = choose_covariance(cov)
    design = scores.design[:n_slopes]
    bread = scores.bread[:n_slopes, :n_slopes]

    def std_error(columns: Ints, by_index: Floats, by_slope: Floats) -> float:
        """Return it from the effect's derivatives in each row's index and slopes."""
        direct = np.zeros(len(fit.identified))
        direct[columns] = by_slope @ weights
        gradient = design @ (by_index * weights) + direct[fit.identified]
        influence = gradient @ bread @ design
        influence += fit.project((by_index * weights / scores.weights)[None])[0]
        if isinstance(chosen, Clustered) and chosen.kind != "CR1":
            if not fit.terms:  # the intercept is a parameter too
                gradient = np.append(gradient, by_index @ weights)
            return _leverage_std_error(scores, influence, gradient, chosen)
        return _std_error(scores, influence, cov)

    cases = []
    changes = with_exposure(changes_of(given, panel.rows), exposure, fit.offset())
    for name, columns, slope, jump, offset in changes:
        b = fit.coef[columns]
        kinds = {}
        if not fit.identified[columns].any():
            kinds[False] = 0.0, np.nan
            slope = jump = None
        if slope is not None:
            rise = b @ slope + offset
            effect = (rise * density) @ weights
            kinds[False] = effect, std_error(columns, rise * curvature, slope * density)
        if jump is not None:
            base, step = jump
            off = index + b @ base
            on = off + b @ step
            low, high = family.slopes(off)[0], family.slopes(on)[0]
            effect = (family.mean(on) - family.mean(off)) @ weights
            noise = std_error(columns, high - low, (high - low) * base + high * step)
            kinds[True] = effect, noise
        cases.append((name, kinds))
    return _tables(cases)


def _leverage_std_error(
    scores: Scores, influence: Floats, gradient: Floats, cov: Clustered
) -> float:
    """Return the CR1 standard error, times what leverage adds to that of gradient'b.

    That is exact with no effects; their own part is taken to grow alike.
    """
    plain = Clustered(*cov.by)
    part = replace(scores, to_reported=gradient[None])
    with holding_warnings():
        adjusted, before = (c._estimate(part) for c in (cov, plain))
    gain = (
        adjusted.matrix.item() / before.matrix.item()
        if before.matrix.item() > 0
        else np.nan
    )
    return _std_error(scores, influence, plain) * gain**0.5


def _std_error(
    scores: Scores, influence: Floats, cov: str | CovarianceEstimator
) -> float:
    """Return the standard error of the sum of influence times score."""
    variance = np.square(influence) @ scores.weights
    if not variance > 0:
        return np.nan
    one = replace(
        scores,
        design=influence[None] / variance,
        bread=np.array([[variance]]),
        to_reported=None,
    )
    with holding_warnings():  # the slopes' covariance has given them
        return float(np.sqrt(choose_covariance(cov)._estimate(one).matrix.item()))
