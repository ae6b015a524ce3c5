"""What a summed likelihood shows: the groups, how sure they are, and the noise."""

import numpy as np
import pandas as pd

from ...._numerics.arrays import Floats
from ...._numerics.latent.fitting import Fitted
from ...._numerics.latent.noise import NODES
from ...._numerics.latent.noise_fit import NoiseKind
from ...._panel import Panel
from ...effects import FittedEffects
from ...fit import Report, effects_report
from ..group_demeaning import GroupDemeaning
from .number_of_groups import LEVEL, SHORT
from .state import LatentState
from .stored_effects import by_size, expected_rows, path_variances

_WEAK = 0.2  # the expected share of misplaced entities
_LEAST_ROWS = 0.5  # expected in a cell whose effect is shown


def paths_report(
    within: GroupDemeaning,
    fitted: Fitted,
    state: LatentState,
    coef: Floats,
    inverse: Floats,
) -> Report:
    """Report the memberships and the paths; ``inverse`` is the slopes' covariance."""
    panel = within.known.panel
    labels = state.probabilities.argmax(axis=1)
    groups = pd.RangeIndex(len(state.model.paths), name="group")
    # The regressors' own effects serve transform, and carry the slopes' noise to paths.
    x_effects = within.fitted_effects(coef, 1.0)
    variances = path_variances(fitted) + _from_slopes(x_effects, state, inverse)

    assert state.effects.time is not None
    paths = state.effects.time.values[0, :-1] + state.model.paths
    empty = expected_rows(fitted)[by_size(fitted)] < _LEAST_ROWS
    errors = np.where(empty, np.nan, np.sqrt(variances))
    attributes = {
        "n_groups_": len(groups),
        "labels_": pd.Series(labels, panel.entity.levels, name="group"),
        "membership_proba_": pd.DataFrame(
            state.probabilities, panel.entity.levels, groups, copy=True
        ),
        "group_effects_": pd.DataFrame(
            np.where(empty, np.nan, paths), groups, panel.time.levels
        ),
        "group_effects_std_errors_": pd.DataFrame(
            errors, groups, panel.time.levels, copy=True
        ),
        "_path_errors": errors,
        "_x_effects": x_effects,
        "_state": state,
    }
    sizes = ", ".join(map(str, np.bincount(labels, minlength=len(groups))))
    facts = {"Groups": f"{len(groups)} (sizes {sizes})"}
    return Report(attributes, facts) | effects_report(state.effects)


def _from_slopes(
    x_effects: FittedEffects, state: LatentState, inverse: Floats
) -> Floats:
    """Return m' V m, where m holds the regressors' own centred paths."""
    assert x_effects.time is not None and x_effects.groups is not None
    means = np.zeros((len(state.identified), *state.model.paths.shape))
    departures = x_effects.groups.departures[:-1, :-1, :-1]
    means[:, : departures.shape[1]] = departures
    means += x_effects.time.values[:-1, None, :-1]
    means = (means - means.mean(axis=2, keepdims=True))[state.identified]
    return np.einsum("kgt,kl,lgt->gt", means, inverse, means)


def noise_report(panel: Panel, fitted: Fitted, kind: NoiseKind) -> Report:
    """Report the variogram, the tails, each entity's scale and the likelihood."""
    noise, errors = fitted.model.noise, fitted.model.errors
    values = {"nugget": errors.nugget, "rho": errors.rho, "trend": errors.trend}
    values |= {"scale": noise.scale**2, "df": noise.df, "spread": noise.spread}
    nodes = fitted.point.posterior.sum(axis=0) @ NODES
    scales = noise.scale * np.exp(noise.spread * nodes)
    attributes = {
        "error_model_": pd.Series(values, name="error_model"),
        "entity_scales_": pd.Series(scales, panel.entity.levels, name="scale"),
        "log_likelihood_": fitted.log_likelihood,
    }
    shown = {"auto": ["nugget", "rho", "trend"], "ar1": ["rho"], "iid": []}[kind.errors]
    variogram = ", ".join(f"{name} {values[name]:.3g}" for name in shown)
    tails = f"Student with {noise.df:.3g} df" if kind.noise == "student" else "normal"
    if kind.noise != "constant":
        tails += f", log scales spread by {noise.spread:.2f}"
    facts = {
        "Error model": f"{kind.errors}: {variogram}" if shown else "independent",
        "Noise": tails,
        "Log-likelihood": fitted.log_likelihood,
    }
    notes = []
    if kind.noise == "student":
        notes.append(
            "The slopes are those of the typical row: wild rows and noisy entities "
            'weigh less. noise="constant" weighs all alike.'
        )
    return Report(attributes, facts, notes)


def certainty_report(
    panel: Panel, state: LatentState, pvalue: float, chosen: bool
) -> Report:
    """Say how sure the groups are, and plainly if they are weak or absent."""
    n_groups = state.probabilities.shape[1]
    misplaced = float(1 - state.probabilities.max(axis=1).mean())
    facts = {
        "Expected misplaced": f"{misplaced:.1%}" if n_groups > 1 else None,
        "No co-movement": f"p = {pvalue:.3f}" if np.isfinite(pvalue) else None,
    }
    notes = []
    if chosen:
        notes.append(
            "The number of groups was chosen by the likelihood of held-out entities."
        )
    if np.isnan(pvalue) and n_groups > 1:
        notes.append("The panel is too small to test whether there are groups at all.")
    short = panel.n_rows < SHORT * panel.entity.n_levels
    if pvalue > LEVEL and short:
        notes.append(
            "The test finds no co-movement, but on so few rows for each entity it can "
            "miss clear groups. The held-out likelihood is the better guide."
        )
    if pvalue > LEVEL and not short and not (chosen and n_groups > 1):
        notes.append(
            "There is no evidence of groups: beyond the common effects, entities do "
            "not move together."
            + (" Do not interpret the labels." if n_groups > 1 else "")
        )
    elif n_groups == 1 and chosen:
        notes.append(
            "No groups were found: they did not help to predict held-out entities."
        )
    elif misplaced > _WEAK:
        notes.append(
            f"The groups are weak: about {misplaced:.0%} of the entities are expected "
            "to be in another group than their label says, and labels may change with "
            "random_state. Use membership_proba_, and not labels_."
        )
    if n_groups > 1:
        notes.append("The standard errors count the uncertainty in the groups.")
    attributes = {"expected_misplaced_": misplaced, "comovement_pvalue_": pvalue}
    return Report(attributes, facts, notes)
