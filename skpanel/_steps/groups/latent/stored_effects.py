"""Put the known effects and the paths of a summed likelihood together, for new rows."""

import numpy as np

from ...._numerics.arrays import Floats, level_means, level_sums, ratio
from ...._numerics.latent.fitting import Fitted
from ...._numerics.latent.rough_information import cell_information
from ...._panel import Factor, Panel
from ...effects import Effect, FittedEffects, Groups, residual_combination
from .prepared import Prepared
from .state import LatentState


def by_size(fitted: Fitted) -> np.ndarray:
    """Order the groups by their labelled members, and then by their expected ones."""
    probabilities = fitted.point.probabilities
    sizes = np.bincount(probabilities.argmax(axis=0), minlength=len(probabilities))
    return np.lexsort((-probabilities.sum(axis=1), -sizes))


def expected_rows(fitted: Fitted) -> Floats:
    """Return the expected number of rows in each cell, groups by periods."""
    data = fitted.data
    return fitted.point.probabilities @ data.table(np.ones(len(data.y)))


def _centring(fitted: Fitted) -> Floats:
    """Return the weights under which each path has mean zero: its expected rows."""
    rows = expected_rows(fitted) + 1e-12
    return rows / rows.sum(axis=1, keepdims=True)


def latent_state(prepared: Prepared, fitted: Fitted, coef: Floats) -> LatentState:
    """Add what the likelihood found to the effects that least squares took out."""
    known, panel = prepared.known, prepared.known.panel
    model, order = fitted.model, by_size(fitted)
    probabilities = fitted.point.probabilities[order].T
    combination = residual_combination(coef, len(panel.values))
    entity, time, *absorbed = (effect.mixed(combination) for effect in known.effects)

    # Each entity's level makes the mean of its residuals zero.
    paths = model.paths + time.values[0, :-1]
    paths = (paths - (paths * _centring(fitted)).sum(axis=1, keepdims=True))[order]
    left = combination[0] @ panel.values + time.values[0, panel.time.codes]
    for shares, path in zip(probabilities.T, paths, strict=True):
        left -= shares[panel.entity.codes] * path[panel.time.codes]
    for factor, more in zip(prepared.crossing, model.absorbed, strict=True):
        left -= more[factor.codes]
        k = next(k for k, other in enumerate(known.absorbed) if other is factor)
        absorbed[k] = _with_average(factor, absorbed[k].values[0, :-1] + more, panel)
    levels = level_means(
        panel.entity.codes, left[None], panel.weights, len(probabilities)
    )[0][0]
    left -= levels[panel.entity.codes]

    shares = probabilities.mean(axis=0).clip(1e-300)
    common = shares @ paths
    effects = FittedEffects(
        _with_average(panel.entity, entity.values[0, :-1] + levels, panel),
        _with_average(panel.time, common, panel),
        tuple(zip(known.terms, absorbed, strict=True)),
        _groups(probabilities, paths - common, shares, fitted),
    )
    gate = model.log_odds[order]
    model = model._replace(paths=paths - common, log_odds=gate, absorbed=())
    x_effects = FittedEffects(
        None, known.effects[1], tuple(zip(known.terms, known.effects[2:], strict=True))
    )
    sample = fitted.data.sample
    last = sample.series.clock[fitted.data.bounds[1:] - 1]
    last_rows = np.column_stack([last, fitted.data.filter.last_states(left)])
    drift = _shrunken_drift(common, sample.calendar)
    return LatentState(
        model, effects, x_effects, prepared.identified, sample.calendar, probabilities,
        last_rows, drift,
    )  # fmt: skip


def _with_average(factor: Factor, values: Floats, panel: Panel) -> Effect:
    return Effect.of(
        factor, values[None], level_sums(factor.codes, panel.weights, factor.n_levels)
    )


def _groups(
    probabilities: Floats, paths: Floats, shares: Floats, fitted: Fitted
) -> Groups:
    """Describe the groups for the cross-fitted score, which takes the noise as normal.

    It gives each entity a variance of its own, whose inverse gamma law has about the
    spread that the scales and the tails make.
    """
    noise = fitted.model.noise
    departures = np.pad(paths, (0, 1))[None]
    labels = np.append(probabilities.argmax(axis=1), -1)
    spread = 2 * noise.spread**2 + 1 / noise.df
    variance_df = 1 / spread if spread else np.inf
    return Groups(
        labels,
        departures,
        shares,
        noise.scale**2,
        None,
        fitted.model.errors,
        variance_df,
    )


def _shrunken_drift(common: Floats, calendar: Floats) -> float:
    """Return the mean change in a period, times t² / (1 + t²) for its t statistic."""
    if len(common) < 3:
        return 0.0
    gaps, changes = np.diff(calendar), np.diff(common)
    drift = changes.sum() / gaps.sum()
    variance = (
        np.sum((changes - drift * gaps) ** 2 / gaps) / (len(gaps) - 1) / gaps.sum()
    )
    return float(drift * ratio(np.array(drift**2), np.array(drift**2 + variance)))


def path_variances(fitted: Fitted) -> Floats:
    """Return those of the centred paths, given the slopes, in the order of `by_size`.

    An entity informs a path by the square of its probability, since an unsure one
    follows the path as much as it leads it.
    """
    likelihood, point, data = fitted.likelihood, fitted.point, fitted.data
    rows = likelihood.row_information(point) * data.by_row(point.probabilities)
    rows /= np.mean(likelihood.weights**2)  # Kish's design effect
    variances = cell_information(likelihood, rows).variances()
    calendar, weights = data.calendar, _centring(fitted)
    with_mean = calendar.integrate(variances * calendar.integrate_transposed(weights))
    of_mean = (with_mean * weights).sum(axis=1, keepdims=True)
    own = calendar.integrated_variances(variances)
    return (own - 2 * with_mean + of_mean).clip(0)[by_size(fitted)]
