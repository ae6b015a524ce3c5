"""Average marginal effects, with errors that count the effects' uncertainty."""

from dataclasses import replace

import numpy as np

from .._numerics.arrays import Floats
from .._panel.messages import holding_warnings
from ..covariance import Clustered
from ..covariance._choose import choose_covariance
from ..covariance._contract import CovarianceEstimator, Scores
from .likelihood import Likelihood


def average_effects(
    fit: Likelihood, scores: Scores, given: Floats, cov: str | CovarianceEstimator
) -> dict[bool, tuple[Floats, Floats]]:
    """Return the leading regressors' effects and errors, by ``discrete``.

    The effect of x_k is the mean of b_k F'(index), or for a dummy that of
    F(index at 1) - F(index at 0) (Verbeek, 2022, 6.1). ``given`` holds those
    regressors as they were given, in the caller's rows.
    """
    n_regressors = len(given)
    panel, index, family = fit.panel, fit.estimate.linear_index, fit.family
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    weights = weights / weights.sum()
    density, bend = family.slopes(index)
    cases = []  # regressor, effect, and its derivatives in the index and its own slope
    for k in np.flatnonzero(fit.identified[:n_regressors]):
        x, b = given[k, panel.rows], fit.coef[k]
        cases.append((k, False, b * density @ weights, b * bend, density @ weights))
        if np.isin(x, (0, 1)).all():
            on, off = index + (1 - x) * b, index - x * b
            change = (family.mean(on) - family.mean(off)) @ weights
            high, low = family.slopes(on)[0], family.slopes(off)[0]
            cases.append(
                (k, True, change, high - low, (high * (1 - x) + low * x) @ weights)
            )

    found = {
        d: (np.zeros(n_regressors), np.full(n_regressors, np.nan))
        for d in (False, True)
    }
    n_slopes, positions = int(fit.identified.sum()), np.cumsum(fit.identified) - 1
    design, bread = scores.design[:n_slopes], scores.bread[:n_slopes, :n_slopes]
    for k, discrete, effect, by_index, by_slope in cases:
        gradient = design @ (by_index * weights)
        gradient[positions[k]] += by_slope
        influence = gradient @ bread @ design
        influence += fit.project((by_index * weights / scores.weights)[None])[0]
        chosen = choose_covariance(cov)
        if isinstance(chosen, Clustered) and chosen.kind != "CR1":
            row = np.append(gradient, [by_index @ weights] * (not fit.terms))
            error = _leverage_error(scores, influence, row, chosen)
        else:
            error = _error(scores, influence, cov)
        for key in (True,) if discrete else (False, True):
            found[key][0][k], found[key][1][k] = effect, error
    return found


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
