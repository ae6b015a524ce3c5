"""Slopes by entity, pooled or averaged, with standard errors from their spread."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.arrays import Bools, Floats, Ints, level_means, ratio, sum_of_squares
from ..._numerics.least_squares import LinearFit, least_squares
from ..._numerics.loadings import invert, times
from ..._numerics.variation import constant_within
from ..._panel import Panel
from ..._panel.messages import listing
from ...covariance._choose import choose_covariance, require_whole_entities
from ...covariance._contract import Scores
from ...covariance._reliance import Reliance
from ..effects import FittedEffects
from ..factors import FactorEffects, effect_of, sides_of
from ..fit import Fit, Parameters, Report
from ..tolerances import tolerances_of
from .demeaned import Demeaned, ordinary_fit


class _OwnSlopes(NamedTuple):
    """Each entity's regression on the regressors that the whole panel identifies."""

    grams: Floats  # X_i'X_i
    products: Floats  # X_i'y_i
    coef: Floats
    identified: Bools  # by entity: whether its rows identify all its slopes


class _Combined(NamedTuple):
    """One vector of slopes for all entities, and what its covariance needs."""

    coef: Floats
    used: Bools  # the entities that count
    scores: Floats  # entities by identified slopes
    bread: Floats


def require_entity_clusters(cov: Any) -> None:
    """Refuse a covariance that one score for each entity cannot give."""
    require_whole_entities(cov)
    if getattr(choose_covariance(cov), "kind", None) != "CR1":
        raise ValueError(
            f"cov={cov!r} is not available: these errors come from the spread of the "
            'entities\' slopes. Use "cluster", or Clustered with kind="CR1".'
        )


def entity_slopes_fit(panel: Panel, pooled: bool, averages: bool) -> Fit:
    """Regress within each entity, on ones and perhaps the period averages too."""
    if not panel.schema.has_ids:
        return ordinary_fit(Demeaned(panel))
    tolerances = tolerances_of(panel)
    proxies, loadings, spare = _remove_proxies(panel, tolerances, averages)
    ols = least_squares(panel.values, panel.weights, tolerances[:-1])
    own = _own_slopes(panel, ols.identified)
    slopes = _pooled(ols, own, spare > 0) if pooled else _mean_group(ols, own)

    # The loadings and the residuals of y - x'b follow from those of each variable.
    combination = np.append(-slopes.coef, 1.0)
    loadings = np.tensordot(combination, loadings, 1)
    residuals = combination @ panel.values
    factor_effects = FactorEffects.of(panel, loadings, proxies, residuals, spare.sum())
    attributes = {
        "entity_coef_": _slopes_table(panel, own, ols.identified),
        "_factor_effects": factor_effects,
    }
    facts = {
        "Slopes": "pooled" if pooled else f"mean of {own.identified.sum()} entities",
        "Period averages": proxies.shape[1] - 1 if averages else None,
    }
    entities = panel.by_entity().take(np.flatnonzero(slopes.used))
    return Fit(
        panel,
        Parameters(slopes.coef, ols.identified),
        Scores.by_row(entities, slopes.scores[slopes.used].T, slopes.bread),
        FittedEffects(effect_of(panel.entity, loadings[:, :1])),
        Report(attributes, facts),
        warnings=[] if pooled else _left_out_warnings(panel, own),
        reliances=(lambda: [Reliance.of(Scores.of(ols, panel, ()))])
        if pooled
        else None,
    )


def _remove_proxies(
    panel: Panel, tolerances: Floats, averages: bool
) -> tuple[Floats, Floats, Ints]:
    """Free each entity's variables, in place, of the proxies for the factors.

    Return the proxies, the loadings on them, and each entity's degrees of freedom.
    """
    side = sides_of(panel)[0]
    centre = np.average(panel.values, axis=1, weights=panel.weights)
    panel.values[:] -= centre[:, None]
    proxies = _proxies(panel, tolerances, averages)
    spare = (np.bincount(side.own) - proxies.shape[1]).clip(0)
    if not spare.any():
        raise ValueError(
            f"No entity has more rows than its {proxies.shape[1]} loadings, so nothing "
            f"is left of n_samples={panel.n_rows}. Use fewer regressors."
        )
    loadings = side.remove(panel.values, proxies, invert(side.grams(proxies)))
    loadings[:, :, 0] += centre[:, None]
    return proxies, loadings, spare


def _proxies(panel: Panel, tolerances: Floats, averages: bool) -> Floats:
    """Return ones, and an orthogonal basis of the period averages that vary."""
    time, entity = panel.time, panel.entity
    means = level_means(time.codes, panel.values, panel.weights, time.n_levels)[0]
    means -= means.mean(axis=1, keepdims=True)
    sizes = np.sqrt([sum_of_squares(m[time.codes], panel.weights) for m in means])
    # The average of a time-invariant variable moves only by entry and exit.
    wanted = ~constant_within(panel.values, entity.codes, entity.n_levels)
    wanted &= (sizes > tolerances) & averages
    means = means[wanted] / np.linalg.norm(means[wanted], axis=1, keepdims=True)
    basis, lengths, _ = np.linalg.svd(means.T, full_matrices=False)
    return np.column_stack([np.ones(time.n_levels), basis[:, lengths > 1e-6]])


def _own_slopes(panel: Panel, identified: Bools) -> _OwnSlopes:
    """Run least squares for each entity, on the ``identified`` regressors."""
    values = panel.values[np.append(identified, True)]
    side = sides_of(panel)[0]
    sums = np.array(
        [[np.bincount(side.own, side.weights * u * v) for u in values] for v in values]
    ).T
    grams, products = sums[:, :-1, :-1], sums[:, :-1, -1]
    scale = np.sqrt(ratio(np.ones(1), np.diag(grams.mean(axis=0))))
    eigenvalues = np.linalg.eigvalsh(grams * np.outer(scale, scale))
    full_rank = eigenvalues.min(axis=1, initial=1.0) > 1e-11
    return _OwnSlopes(grams, products, times(invert(grams), products), full_rank)


def _pooled(ols: LinearFit, own: _OwnSlopes, used: Bools) -> _Combined:
    """Keep the pooled slopes, with the scores X_i'X_i (b_i - m) of Pesaran (2006).

    m is the mean of the b_i. If an entity has no b_i, the pooled slopes stand in for
    m, which gives the usual clustered scores.
    """
    if own.identified[used].all():
        centre = own.coef[used].mean(axis=0)
    else:
        centre = ols.coef[ols.identified]
    return _Combined(ols.coef, used, own.products - own.grams @ centre, ols.bread)


def _mean_group(ols: LinearFit, own: _OwnSlopes) -> _Combined:
    """Take the mean m of the entities' slopes b_i, with the scores b_i - m."""
    used = own.identified
    if used.sum() < 2:
        raise ValueError(
            "Fewer than two entities have the rows and the variation for slopes "
            "of their own. Pool them, or use fewer regressors."
        )
    mean = own.coef[used].mean(axis=0)
    coef = ols.coef.copy()
    coef[ols.identified] = mean
    return _Combined(coef, used, own.coef - mean, np.eye(len(mean)) / used.sum())


def _slopes_table(panel: Panel, own: _OwnSlopes, identified: Bools) -> pd.DataFrame:
    """Show each entity's slopes, with NaN where they are not identified."""
    slopes = np.full((len(own.coef), len(identified)), np.nan)
    slopes[np.ix_(own.identified, identified)] = own.coef[own.identified]
    return pd.DataFrame(slopes, panel.entity.levels, np.array(panel.schema.names))


def _left_out_warnings(panel: Panel, own: _OwnSlopes) -> list[str]:
    left_out = panel.entity.levels[~own.identified]
    if not len(left_out):
        return []
    return [
        f"{len(left_out)} entities have no slopes of their own, and are left out of "
        f"the mean: {listing(left_out)}."
    ]
