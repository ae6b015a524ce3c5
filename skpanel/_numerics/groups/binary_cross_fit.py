"""Probabilities for new entities and periods, with no row predicting itself."""

import numpy as np
from scipy.special import softmax

from ..absorb.cross_fit import SeenEffects
from ..arrays import Floats, Ints, level_sums
from ..likelihood.families import Family


def period_effects(
    family: Family,
    index: Floats,
    y: Floats,
    weights: Floats,
    entity: Ints,
    period: Ints,
    known: SeenEffects,
    signs: Floats,
) -> Floats:
    """Return each group's effect in each row, groups by rows.

    In a new period it is one scoring step from the group's average, on the other
    entities whose group the fit knows. Rows that ``signs``, groups by rows, puts at
    a limit say nothing of it.
    """
    effects = known.paths[period].T
    if known.seen.all():
        return effects
    labels = known.labels[entity]
    new = ~known.seen[period]
    for g, path in enumerate(effects):
        at = index + path
        donors = weights * (labels == g) * (np.abs(signs[g]) != 1)
        score, information = (
            level_sums(period, v * donors, len(known.seen))[period] - v * donors
            for v in (family.newton(y, at)[0], family.information(at))
        )
        # The 1 is a weak prior, for cells with few donors.
        step = family.moved(path, score / (information + weights.mean()))
        path[new] = step[new]
    return effects


def log_weights(
    family: Family,
    indices: Floats,
    y: Floats,
    weights: Floats,
    entity: Ints,
    known: SeenEffects,
) -> tuple[Floats, Floats]:
    """Return each group's log-likelihood by row, and its total by entity."""
    rows = -family.loss(y, indices) * weights
    return rows, np.array([level_sums(entity, row, len(known.labels)) for row in rows])


def mixed_probabilities(
    family: Family,
    indices: Floats,
    y: Floats,
    weights: Floats,
    entity: Ints,
    known: SeenEffects,
) -> Floats:
    """Average the groups' probabilities by the posterior from the other rows."""
    rows, totals = log_weights(family, indices, y, weights, entity, known)
    posterior = softmax(
        totals[:, entity] - rows + np.log(known.shares)[:, None], axis=0
    )
    labels = known.labels[entity]
    posterior = np.where(labels < 0, posterior, np.arange(len(rows))[:, None] == labels)
    return (posterior * family.mean(indices)).sum(axis=0)
