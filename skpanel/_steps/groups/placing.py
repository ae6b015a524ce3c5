"""The groups of entities that fit did not see."""

import numpy as np
import pandas as pd

from ..._numerics.absorb.cross_fit import nearest_groups
from ..._numerics.arrays import Bools, Floats
from ..._panel import Panel
from ..._panel.messages import listing, warn
from ...exceptions import UnseenLevelWarning
from ..effects import FittedEffects


def place_entities(
    effects: FittedEffects,
    panel: Panel,
    residuals: Floats,
    unseen: str,
    log_posterior: Floats | None = None,
) -> pd.Series:
    """Return the group whose path is nearest to each entity's y - x'b.

    ``log_posterior``, entities by groups, decides instead if it is given.
    """
    if unseen == "raise" and effects.time is not None:
        effects.time.find(panel.time, "raise")
    known = effects.known(panel)
    residuals = residuals - effects.absorbed_part(panel, unseen)
    usable = known.seen[panel.time.codes] & ~np.isnan(residuals[0])
    counts = np.bincount(panel.entity.codes, usable)
    blind = panel.entity.levels[counts <= known.entity_effects]
    if len(blind):
        warn(
            f"{len(blind)} entities have too few rows in periods seen in fit to "
            f"tell the groups apart, and go to the largest: {listing(blind)}.",
            UnseenLevelWarning,
        )
    persistent = effects.groups is not None and effects.groups.errors is not None
    if log_posterior is None and persistent:
        log_posterior = -_whitened_costs(effects, panel, residuals, usable)
    if log_posterior is None:
        shape = len(known.shares), panel.n_rows
        by_group = np.broadcast_to(np.nan_to_num(residuals), shape)
        weights = usable * (1.0 if panel.weights is None else panel.weights)
        ids = panel.entity.codes, panel.time.codes
        labels = nearest_groups(by_group, weights, *ids, known)[0]
    else:
        labels = log_posterior.argmax(axis=1)
    return pd.Series(labels, panel.entity.levels, name="group")


def _whitened_costs(
    effects: FittedEffects, panel: Panel, residuals: Floats, usable: Bools
) -> Floats:
    """Return (u - path)' P (u - path) by entity and group; 0 where nothing tells."""
    shares = effects.known(panel).shares
    costs = np.zeros((panel.entity.n_levels, len(shares)))
    if usable.any():
        rows = panel.keep(usable, "in no period of fit")
        whitener, known = effects.whitener(rows), effects.known(rows)
        assert whitener is not None
        by_group = np.broadcast_to(residuals[:, usable], (len(shares), rows.n_rows))
        errors = by_group - known.paths[rows.time.codes].T
        counts = np.bincount(panel.entity.codes, usable)
        costs[counts > 0] = whitener.by_entity(whitener.apply(errors) ** 2).T
        costs[counts <= known.entity_effects] = 0.0
    return costs
