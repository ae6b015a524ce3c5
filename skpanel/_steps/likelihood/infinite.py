"""Predictions and effects of a likelihood whose maximum is partly at infinity."""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Floats, Ints
from ..._numerics.likelihood.separation import Limits, at_limits, limit_signs
from ..._panel import Panel
from ..._panel.messages import listing, warn
from ...exceptions import InferenceWarning
from ..effects import Effect, FittedEffects


def level_positions(effects: FittedEffects, panel: Panel) -> list[Ints]:
    """Return each row's level of each effect, or -1 if it is new."""
    return [effect.find(f)[f.codes] for effect, f in effects.pairs(panel)]


def row_limits(
    limits: Limits | None, effects: FittedEffects, panel: Panel, x: Floats
) -> Floats:
    """Return `limit_signs` for the rows of a panel, whose regressors are ``x``."""
    if limits is None:
        return np.zeros(panel.n_rows)
    intercept = [np.zeros(panel.n_rows, dtype=np.intp)]
    return limit_signs(limits, x, level_positions(effects, panel) or intercept)


def predicted_index(index: Floats, signs: Floats, panel: Panel) -> Floats:
    """Return the index with its limits, and NaN where none is determined."""
    unknown = np.isnan(signs) & ~np.isnan(index)
    if unknown.any():
        warn(
            f"{unknown.sum()} row(s) are predicted as NaN, at position(s) "
            f"{listing(np.sort(panel.rows[unknown]))}. The fit sent some slopes or "
            "effects to infinity, and they determine no limit for these rows. Drop "
            "the regressor that separates the outcomes, or use fewer effects.",
            InferenceWarning,
        )
    return np.where(unknown, np.nan, at_limits(index, signs))


def shown_values(values: Floats, limits: Limits | None, k: int) -> Floats:
    """Return effect k by level: infinite at a limit, and NaN with no row in the fit."""
    if limits is None:
        return values
    ranks = limits.ranks[k]
    lost = np.isnan(ranks)
    if limits.directions is not None:
        lost[:-1] |= limits.directions.slack[k][:, :-1].any(axis=0)
    values = np.where(lost, np.nan, values)
    return np.where(np.abs(ranks) > 0, np.copysign(np.inf, ranks), values)


def shown_effects(
    effects: FittedEffects, limits: Limits | None, first: int = 0
) -> FittedEffects:
    """Return the effects as the user sees them; their limits start at ``first``."""
    numbers = iter(range(first, first + 2 + len(effects.absorbed)))

    def shown(effect: Effect) -> Effect:
        return replace(
            effect, values=shown_values(effect.values, limits, next(numbers))
        )

    return effects.mapped(shown)
