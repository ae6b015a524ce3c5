"""Turn a regression with dependent errors into one with white errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from ..._numerics.arrays import Floats, level_means, ratio
from ..._numerics.error_model.whitener import Whitener
from ..._panel import Panel
from ..._panel.limits import require_memory
from ..effects import series_of
from ..error_model import fit_error_model
from ..fit import Report
from ..groups.persistence import errors_report
from .pairwise import pairwise_products, patterns_of, root_of

_FEW_ROWS = 20  # for an entity's own variance
_NOISY_VARIANCES = (
    "A typical entity's variance rests on {:.0f} rows, so the weights are noisy and "
    "the standard errors too small. Use entity_bootstrap, or least squares with "
    "clustered errors."
)
_REMEDY = 'It needs many more entities than periods, and few gaps. Use errors="auto".'


class Whitened(NamedTuple):
    """Variables by rows, and what to show of the errors' covariance."""

    values: Floats
    report: Report
    dispersion: float | None = None  # 1 if the covariance has its own scale
    warnings: tuple[str, ...] = ()


def by_variogram(
    panel: Panel, values: Floats, residuals: Floats, entity_effects: bool, kind: str
) -> Whitened:
    """Fit the model of serially correlated errors that the grouped estimators use."""
    panel.periods()  # raises if the time ids leave the spacing ambiguous
    series = series_of(panel, panel.period_numbers(), entity_effects)
    model = fit_error_model(residuals, series, kind)
    whitener = Whitener(model, series)
    df = panel.n_rows - (panel.entity.n_levels if entity_effects else 0)
    ssr = np.square(whitener.apply(residuals[None])).sum()
    variance = max(float(ssr / df), 1e-300)
    report = errors_report(model, variance, kind)
    if kind == "ar1":
        sigma = float(np.sqrt(variance / (1 - model.rho)))
        report |= Report({"rho_": model.rho, "sigma_": sigma})
    if not entity_effects:
        deviance = df * (np.log(2 * np.pi * variance) + 1) + whitener.log_determinant
        value = float(-deviance / 2)
        report |= Report({"log_likelihood_": value}, {"Log-likelihood": value})
    return Whitened(whitener.apply(values), report)


def by_entity_variance(
    panel: Panel, values: Floats, residuals: Floats, entity_effects: bool, _: str
) -> Whitened:
    """Divide each entity's rows by the standard deviation of its residuals."""
    codes = panel.entity.codes
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    df = np.bincount(codes) - int(entity_effects)
    squares = np.bincount(codes, weights * residuals**2)
    # An entity with next to no residual would decide everything, so it gets the pooled
    # variance.
    usable = (df > 2) & (squares > 1e-12 * squares.mean())
    variances = np.where(usable, ratio(squares, 1.0 * df), squares.sum() / df.sum())
    if entity_effects:
        values = values - level_means(codes, values, weights, len(df))[0][:, codes]
    table = pd.Series(variances, panel.entity.levels, name="variance")
    typical = np.median(df)
    return Whitened(
        values * np.sqrt(ratio(weights, variances[codes], 1.0)),
        Report({"entity_variances_": table}),
        warnings=(_NOISY_VARIANCES.format(typical),) if typical < _FEW_ROWS else (),
    )


def by_free_covariance(
    panel: Panel, values: Floats, residuals: Floats, entity_effects: bool, _: str
) -> Whitened:
    """Estimate a covariance for each pair of periods (Kiefer, 1980)."""
    panel.check_unique()
    _require_many_entities(panel)
    root = np.sqrt(panel.entity_weights())[panel.entity.codes]
    seen = _wide(panel, np.ones(panel.n_rows))
    rows = _wide(panel, np.arange(panel.n_rows))
    cov = _covariance_of_periods(_wide(panel, residuals * root), seen, entity_effects)
    # First differences remove entity effects, at the cost of each entity's first row.
    order = int(entity_effects)
    whitened = np.zeros(values.shape)
    for periods, entities in patterns_of(seen):
        contrasts = np.diff(np.eye(len(periods)), order, axis=0)
        own = rows[np.ix_(periods, entities)]
        if len(contrasts):
            of_contrasts = contrasts @ cov[np.ix_(periods, periods)] @ contrasts.T
            factor = root_of(of_contrasts, "the periods", _REMEDY)
            whitener = solve_triangular(factor, contrasts, lower=True)
            whitened[:, own[order:]] = whitener @ (values[:, own] * root[own])
    if entity_effects:  # shown for the deviations from an entity's mean
        centring = np.eye(len(cov)) - 1 / len(cov)
        cov = centring @ cov @ centring
    table = pd.DataFrame(cov, panel.time.levels, panel.time.levels)
    return Whitened(whitened, Report({"error_cov_": table}), dispersion=1.0)


def _require_many_entities(panel: Panel) -> None:
    """Refuse too few entities for a covariance of the periods, or too large a table."""
    n_entities, n_periods = panel.entity.n_levels, panel.time.n_levels
    if n_entities <= n_periods:
        raise ValueError(
            f"{n_entities} entities cannot give a covariance of {n_periods} periods. "
            f"{_REMEDY}"
        )
    size = 4.0 * n_periods * n_entities
    require_memory(size, "The table of entities by periods", _REMEDY)


def _wide(panel: Panel, variable: np.ndarray) -> np.ndarray:
    """Lay a variable out as periods by entities, with zeros where there is no row."""
    table = np.zeros((panel.time.n_levels, panel.entity.n_levels), variable.dtype)
    table[panel.time.codes, panel.entity.codes] = variable
    return table


def _covariance_of_periods(
    residuals: Floats, seen: Floats, entity_effects: bool
) -> Floats:
    """Return the mean of e_t e_s; beside entity effects, that of -(e_t - e_s)² / 2.

    Both give differences the same covariance. No effect enters the second, even on an
    unbalanced panel.
    """
    cov = pairwise_products(residuals, seen)
    if entity_effects:
        squares = ratio(residuals**2 @ seen.T, seen @ seen.T, np.nan)
        cov -= (squares + squares.T) / 2
    return cov
