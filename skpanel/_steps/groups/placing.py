"""How well each group fits an entity's rows, and the group that it is placed in."""

import numpy as np
import pandas as pd

from ..._numerics.absorb.cross_fit import group_squares
from ..._numerics.arrays import Bools, Floats
from ..._panel import Panel
from ..._panel.messages import listing, warn
from ...exceptions import UnseenLevelWarning
from ..effects import FittedEffects

_TIE = 5e-13  # log-likelihoods this close are equal


def normal_log_likelihoods(
    effects: FittedEffects, panel: Panel, residuals: Floats, unseen: str
) -> Floats:
    """Return -(u - path)' P (u - path) / (2 s²), entities by groups.

    Here u is y - x'b less the absorbed effects, in the periods of the fit. P is the
    precision of the errors, and removes any level of the entity's own. ``residuals``
    has one row for each group, or one for all.
    """
    known = effects.known(panel)
    residuals = residuals - effects.absorbed_part(
        panel, "nan" if unseen == "nan" else None
    )
    usable = known.seen[panel.time.codes] & ~np.isnan(residuals[0])
    if effects.groups is not None and effects.groups.errors is not None:
        costs = _whitened_costs(effects, panel, residuals, usable)
    else:
        shape = len(known.shares), panel.n_rows
        by_group = np.broadcast_to(np.nan_to_num(residuals), shape)
        weights = usable * (1.0 if panel.weights is None else panel.weights)
        ids = panel.entity.codes, panel.time.codes
        costs = group_squares(by_group, weights, *ids, known)[0].T
    return -costs / (2 * known.variance)


def check_placeable(effects: FittedEffects, panel: Panel, unseen: str) -> None:
    """Apply the policy ``unseen``, and warn of entities whose rows say nothing."""
    if unseen == "raise" and effects.time is not None:
        effects.time.find(panel.time, "raise")
    known = effects.known(panel)
    absorbed = effects.absorbed_part(panel, unseen)
    usable = known.seen[panel.time.codes] & ~np.isnan(absorbed + panel.x.sum(axis=0))
    counts = np.bincount(panel.entity.codes, usable)
    blind = panel.entity.levels[counts <= known.entity_effects]
    if len(blind):
        warn(
            f"{len(blind)} entities have too few rows in periods seen in fit to "
            f"tell the groups apart, and go to the largest: {listing(blind)}.",
            UnseenLevelWarning,
        )


def likeliest_groups(panel: Panel, log_likelihoods: Floats) -> pd.Series:
    """Return each entity's likeliest group; of tied ones, the first and largest."""
    best = log_likelihoods.max(axis=1, keepdims=True)
    labels = (log_likelihoods >= best - _TIE).argmax(axis=1)
    return pd.Series(labels, panel.entity.levels, name="group")


def _whitened_costs(
    effects: FittedEffects, panel: Panel, residuals: Floats, usable: Bools
) -> Floats:
    """Return (u - path)' P (u - path) by entity and group; 0 where nothing tells."""
    shares = effects.known(panel).shares
    costs = np.zeros((panel.entity.n_levels, len(shares)))
    if usable.any():
        rows = panel.keep(usable, "in no period of fit")
        whitener = effects.whitener(rows)
        known = effects.known(rows)
        assert whitener is not None
        by_group = np.broadcast_to(residuals[:, usable], (len(shares), rows.n_rows))
        errors = by_group - known.paths[rows.time.codes].T
        counts = np.bincount(panel.entity.codes, usable)
        costs[counts > 0] = whitener.by_entity(whitener.apply(errors) ** 2).T
        costs[counts <= known.entity_effects] = 0.0
    return costs
