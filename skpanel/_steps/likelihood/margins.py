"""Average marginal effects, with errors that count the effects' uncertainty."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats, Ints
from ..._panel import Panel
from ..._panel.formulas.changes import changes_of
from ..._panel.messages import holding_warnings
from ...covariance import Clustered
from ...covariance._choose import choose_covariance
from ...covariance._contract import CovarianceEstimator, Scores
from ..fit import Fit
from .absorbed import Likelihood


def _tables(
    cases: list[tuple[str, dict[bool, tuple[float, float]]]],
) -> dict[bool, Any]:
    """Return the effects, errors and names by ``discrete``."""
    names, tables = [name for name, _ in cases], {}
    for discrete in (False, True):
        rows = [kinds.get(discrete) or kinds[not discrete] for _, kinds in cases]
        tables[discrete] = (*np.reshape(rows, (-1, 2)).T, names)
    return tables


def linear_effects(fit: Fit, given: Panel) -> dict[bool, Any]:
    """Return the margins of a linear model, each of which is a sum of slopes."""
    panel, cov, cases = fit.panel, fit.slope_cov, []
    for change in changes_of(given, panel.rows):
        kinds, known = {}, ~np.isnan(np.diag(cov)[change.columns])
        columns = change.columns[known]
        jump = None if change.jump is None else change.jump[1] - change.jump[0]
        for discrete, moved in ((False, change.slope), (True, jump)):
            if moved is not None:
                moved = np.broadcast_to(moved, (len(known), panel.n_rows))[known]
                row = np.array([np.average(m, weights=panel.weights) for m in moved])
                variance = row @ cov[np.ix_(columns, columns)] @ row or np.nan
                kinds[discrete] = row @ fit.coef[columns], np.sqrt(variance)
        cases.append((change.name, kinds))
    return _tables(cases)


def average_effects(
    fit: Likelihood, scores: Scores, given: Panel, cov: str | CovarianceEstimator
) -> dict[bool, Any]:
    """Return the effects of the ``given`` panel's variables, by ``discrete``.

    With D the derivative of the regressors in a variable, its effect is the mean of
    F'(index) D'b. For a dummy or a category it is that of F(index at the level) -
    F(index at the base) (Verbeek, 2022, 6.1).
    """
    panel, index, family = fit.panel, fit.estimate.linear_index, fit.family
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    weights = weights / weights.sum()
    density, bend = family.slopes(index)
    n_slopes, chosen = int(fit.identified.sum()), choose_covariance(cov)
    design, bread = scores.design[:n_slopes], scores.bread[:n_slopes, :n_slopes]

    def error(columns: Ints, by_index: Floats, by_slope: Floats) -> float:
        """Take the effect's derivatives in each row's index, and in the slopes."""
        direct = np.zeros(len(fit.identified))
        direct[columns] = by_slope @ weights
        gradient = design @ (by_index * weights) + direct[fit.identified]
        influence = gradient @ bread @ design
        influence += fit.project((by_index * weights / scores.weights)[None])[0]
        if isinstance(chosen, Clustered) and chosen.kind != "CR1":
            row = np.append(gradient, [by_index @ weights] * (not fit.terms))
            return _leverage_error(scores, influence, row, chosen)
        return _error(scores, influence, cov)

    cases = []
    for name, columns, slope, jump in changes_of(given, panel.rows):
        b, kinds = fit.coef[columns], {}
        if not fit.identified[columns].any():
            kinds[False] = 0.0, np.nan
            slope = jump = None
        if slope is not None:
            rise = b @ slope
            effect = (rise * density) @ weights
            kinds[False] = effect, error(columns, rise * bend, slope * density)
        if jump is not None:
            off, on = (index + b @ moved for moved in jump)
            low, high = family.slopes(off)[0], family.slopes(on)[0]
            effect = (family.mean(on) - family.mean(off)) @ weights
            kinds[True] = (
                effect,
                error(columns, high - low, high * jump[1] - low * jump[0]),
            )
        cases.append((name, kinds))
    return _tables(cases)


def _leverage_error(
    scores: Scores, influence: Floats, gradient: Floats, cov: Clustered
) -> float:
    """Return the plain error, times what leverage adds to that of gradient'b.

    That is exact with no effects; their own part is taken to grow alike.
    """
    plain, part = Clustered(*cov.by), replace(scores, to_reported=gradient[None])
    with holding_warnings():
        adjusted, before = (c._estimate(part) for c in (cov, plain))
    gain = (
        adjusted.matrix.item() / before.matrix.item()
        if before.matrix.item() > 0
        else np.nan
    )
    return _error(scores, influence, plain) * gain**0.5


def _error(scores: Scores, influence: Floats, cov: str | CovarianceEstimator) -> float:
    """Return the error of the sum of influence times score."""
    variance = np.square(influence) @ scores.weights
    if not variance > 0:
        return np.nan
    one = replace(
        scores,
        design=influence[None] / variance,
        bread=np.array([[variance]]),
        to_reported=None,
    )
    with holding_warnings():  # the slopes' errors gave them
        return float(np.sqrt(choose_covariance(cov)._estimate(one).matrix.item()))
