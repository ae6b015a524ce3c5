"""The designs on which a summed likelihood should not be trusted."""

import numpy as np

from ...._numerics.arrays import Bools, Floats
from ...._numerics.latent.fitting import Fitted
from ...._numerics.latent.noise_fit import MOST_SPREAD
from ...._panel import Panel
from ...._panel.messages import listing, show
from ...lagged_outcome import lagged_outcomes
from ..group_demeaning import GroupDemeaning
from .prepared import Prepared

_MOST_TIED = 0.25  # of the weight in the fit
_TIED_ODDS = 2.0  # the odds of that weight, over those of the tied rows
_MOST_SHARE = 0.5  # of the weight, in one entity
MOST_LEVERAGE = 0.9  # of the information on one slope
_MANY = 10  # entities; among fewer, one is bound to matter
_LEAST_LEFT = 0.02  # of a regressor's variance, within the median entity's group


def lag_warnings(panel: Panel) -> list[str]:
    """Say so if a regressor is a lag of y, which a free level does not allow for."""
    lags = lagged_outcomes(panel)
    if not lags:
        return []
    return [
        f"{listing(lags)}: a lag of the outcome, but this model assumes that no "
        "regressor responds to past shocks. The slopes are biased, and their intervals "
        "too short. Use DynamicPanelGMM."
    ]


def unchanged_rows(panel: Panel) -> Bools:
    """Mark the rows whose y equals that of their entity's row before."""
    return np.append(False, panel.follows() & (panel.y[1:] == panel.y[:-1]))


def collapse_warnings(panel: Panel, unchanged: Bools, fitted: Fitted) -> list[str]:
    """Say so if the density has closed in on rows that the model fits exactly.

    Those may be rows in which y did not change, or a heavily weighted entity.
    """
    noise = fitted.model.noise
    if not noise.spread and np.isinf(noise.df):
        return []
    weights = fitted.likelihood.row_information(fitted.point).sum(axis=0)
    weights /= weights.sum()
    held = weights[unchanged].sum()
    tied = unchanged.sum() / fitted.data.used.sum()
    by_entity = fitted.data.by_entity(weights)
    if held > _MOST_TIED and held * (1 - tied) > _TIED_ODDS * tied * (1 - held):
        cause = (
            f"y repeats its last value in {tied:.0%} of the rows, and those hold "
            f"{held:.0%} of the weight in the fit"
        )
    elif len(by_entity) >= _MANY and by_entity.max() > _MOST_SHARE:
        name = show(panel.entity.levels[by_entity.argmax()])
        cause = (
            f"The entity {name} holds {by_entity.max():.0%} of the weight in the fit"
        )
    elif noise.spread > 0.99 * MOST_SPREAD:
        cause = "Some entities have almost no noise, as when y is interpolated"
    else:
        return []
    return [
        f"{cause}. The slopes then describe those rows alone, and their standard "
        'errors may be far too small. Set noise="constant".'
    ]


def leverage_warnings(prepared: Prepared, leverage: Floats) -> list[str]:
    """Say so if one entity has most of the information on a slope."""
    panel = prepared.known.panel
    names = np.asarray(panel.schema.names)[prepared.identified]
    if panel.entity.n_levels < _MANY:
        return []
    return [
        f"The slope of {show(name)} rests almost wholly on the entity "
        f"{show(panel.entity.levels[shares.argmax()])}, so its standard error cannot "
        "be trusted. Check that entity's values. If they are right, only "
        'cov="iid" can serve.'
        for name, shares in zip(names.tolist(), leverage, strict=True)
        if shares.max() > MOST_LEVERAGE
    ]


def group_level_warnings(prepared: Prepared, within: GroupDemeaning) -> list[str]:
    """Say so if a regressor varies by little but group and period.

    The median entity decides, since a misplaced one has variation of its own.
    """
    panel = prepared.known.panel
    starts = prepared.sample.series.bounds[:-1]
    before = np.add.reduceat(panel.x**2, starts, axis=1)
    after = np.add.reduceat(within.panel.x**2, starts, axis=1)
    explained = np.median(after, axis=1) < _LEAST_LEFT * np.median(before, axis=1)
    explained &= prepared.identified & (after.sum(axis=1) < before.sum(axis=1) / 2)
    names = np.asarray(panel.schema.names)[explained]
    if not len(names):
        return []
    return [
        f"{listing(names.tolist())}: nearly the same for all of a group's entities in "
        "a period, so the groups' paths can stand in for it. Its slope rests on the "
        "prior of the paths, and its standard error is too small. Drop it, or use "
        "FixedEffects."
    ]
