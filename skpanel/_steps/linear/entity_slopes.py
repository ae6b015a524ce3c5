"""Slopes for each entity, pooled or averaged, with errors from their spread."""

from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.arrays import Bools, Floats, level_means, ratio, sum_of_squares
from ..._numerics.least_squares import least_squares
from ..._numerics.loadings import invert, times
from ..._numerics.variation import constant_within
from ..._panel import Panel
from ..._panel.messages import listing
from ...covariance._choose import choose_covariance, require_whole_entities
from ...covariance._contract import Scores
from ..effects import FittedEffects
from ..factors import FactorEffects, effect_of, sides_of
from ..fit import Fit, Parameters, Report
from ..tolerances import tolerances_of
from .demeaned import Demeaned, ordinary_fit


def require_entity_clusters(cov: Any) -> None:
    """Refuse a covariance that one score for each entity cannot give."""
    require_whole_entities(cov)
    if getattr(choose_covariance(cov), "kind", None) != "CR1":
        raise ValueError(
            f"cov={cov!r} is not available: these errors come from the spread of the "
            'entities\' slopes. Use "cluster", or Clustered with kind="CR1".'
        )


def entity_slopes_fit(panel: Panel, pooled: bool, averages: bool) -> Fit:
    """Regress within each entity, on ones and perhaps the period averages too.

    With A_i = X_i'X_i and the mean m of the slopes b_i, an entity's score is b_i - m
    for the mean, and A_i (b_i - m) for the pooled slopes (Pesaran, 2006).
    """
    if not panel.schema.has_ids:
        return ordinary_fit(Demeaned(panel))
    tolerances, side = tolerances_of(panel), sides_of(panel)[0]
    centre = np.average(panel.values, axis=1, weights=panel.weights)
    panel.values[:] -= centre[:, None]
    table = _proxies(panel, tolerances, averages)
    spare = (np.bincount(side.own) - table.shape[1]).clip(0)
    if not spare.any():
        raise ValueError(
            f"No entity has more rows than its {table.shape[1]} loadings, so nothing "
            f"is left of n_samples={panel.n_rows}. Use fewer regressors."
        )
    loadings = side.remove(panel.values, table, invert(side.grams(table)))
    loadings[:, :, 0] += centre[:, None]
    ols = least_squares(panel.values, panel.weights, tolerances[:-1])
    grams, right, own, able = _own_slopes(panel, ols.identified)

    coef, names, warnings = ols.coef.copy(), np.array(panel.schema.names), []
    lacking = panel.entity.levels[~able & (spare > 0)]
    if pooled:
        used, bread = spare > 0, ols.bread
        about = coef[ols.identified] if len(lacking) else own[used].mean(axis=0)
        scores = right - grams @ about
    else:
        if able.sum() < 2:
            raise ValueError(
                "Fewer than two entities have the rows and the variation for slopes "
                "of their own. Pool them, or use fewer regressors."
            )
        coef[ols.identified] = about = own[able].mean(axis=0)
        used, scores, bread = able, own - about, np.eye(len(about)) / able.sum()
        if not able.all():
            warnings.append(
                f"{np.count_nonzero(~able)} entities have no slopes of their own, and "
                f"are left out of the mean: {listing(panel.entity.levels[~able])}."
            )

    combination = np.append(-coef, 1.0)
    loadings, residuals = (
        np.tensordot(combination, loadings, 1),
        combination @ panel.values,
    )
    slopes = np.full((len(own), len(coef)), np.nan)
    slopes[np.ix_(able, ols.identified)] = own[able]
    tables = {
        "entity_coef_": pd.DataFrame(slopes, panel.entity.levels, names),
        "_factor_effects": FactorEffects.of(
            panel, loadings, table, residuals, spare.sum()
        ),
    }
    facts = {
        "Slopes": "pooled" if pooled else f"mean of {able.sum()} entities",
        "Period averages": table.shape[1] - 1 if averages else None,
    }
    entities = panel.by_entity().take(np.flatnonzero(used))
    return Fit(
        panel,
        Parameters(coef, ols.identified),
        Scores.by_row(entities, scores[used].T, bread),
        FittedEffects(effect_of(panel.entity, loadings[:, :1])),
        Report(tables, facts),
        warnings=warnings,
    )


def _proxies(panel: Panel, tolerances: Floats, averages: bool) -> Floats:
    """Return ones, and an orthogonal basis of the period averages that vary."""
    time, entity = panel.time, panel.entity
    means = level_means(time.codes, panel.values, panel.weights, time.n_levels)[0]
    means -= means.mean(axis=1, keepdims=True)
    sizes = np.sqrt([sum_of_squares(m[time.codes], panel.weights) for m in means])
    # A trait of entities varies on average only as they come and go.
    wanted = ~constant_within(panel.values, entity.codes, entity.n_levels)
    wanted &= (sizes > tolerances) & averages
    means = means[wanted] / np.linalg.norm(means[wanted], axis=1, keepdims=True)
    basis, lengths, _ = np.linalg.svd(means.T, full_matrices=False)
    return np.column_stack([np.ones(time.n_levels), basis[:, lengths > 1e-6]])


def _own_slopes(
    panel: Panel, identified: Bools
) -> tuple[Floats, Floats, Floats, Bools]:
    """Return each entity's X'X, X'y and slopes, and whether those are identified."""
    values, side = panel.values[np.append(identified, True)], sides_of(panel)[0]
    products = np.array(
        [[np.bincount(side.own, side.weights * u * v) for u in values] for v in values]
    ).T
    grams, right = products[:, :-1, :-1], products[:, :-1, -1]
    scale = np.sqrt(ratio(np.ones(1), np.diag(grams.mean(axis=0))))
    values = np.linalg.eigvalsh(grams * np.outer(scale, scale))
    able = values.min(axis=1, initial=1.0) > 1e-11
    return grams, right, times(invert(grams), right), able
