"""Turn a regression with dependent errors into one with white errors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from ..._numerics.arrays import Floats, level_means, ratio, rows_by_level
from ..._numerics.error_model.variogram import fit_error_model
from ..._numerics.error_model.whitener import Whitener
from ..._panel import Panel
from ..._panel.limits import require_memory
from ..._results.hypothesis import quadratic_form
from ..effects import series_of
from ..fit import Report
from ..groups.persistence import errors_report


class Whitened(NamedTuple):
    """Variables by rows, and what to show of the errors' covariance."""

    values: Floats
    report: Report
    dispersion: float | None = None  # 1 if the covariance has its own scale
    warnings: tuple[str, ...] = ()


def by_variogram(
    panel: Panel, values: Floats, errors: Floats, levels: bool, kind: str
) -> Whitened:
    """Fit the model of persistent errors that the grouped estimators use."""
    panel.periods()  # refuses a calendar in doubt
    series = series_of(panel, panel.period_numbers(), levels)
    model = fit_error_model(errors, series, kind)
    whitener, count = (
        Whitener(model, series),
        panel.n_rows - levels * panel.entity.n_levels,
    )
    variance = max(float(np.square(whitener.apply(errors[None])).sum() / count), 1e-300)
    report = errors_report(model, variance, kind)
    if kind == "ar1":
        report |= Report(
            {"rho_": model.rho, "sigma_": float(np.sqrt(variance / (1 - model.rho)))}
        )
    if not levels:
        value = (
            -(count * (np.log(2 * np.pi * variance) + 1) + whitener.log_determinant) / 2
        )
        report |= Report(
            {"log_likelihood_": float(value)}, {"Log-likelihood": float(value)}
        )
    return Whitened(whitener.apply(values), report)


def by_entity_variance(
    panel: Panel, values: Floats, errors: Floats, levels: bool, _: Any
) -> Whitened:
    """Divide each entity's rows by the standard deviation of its residuals."""
    codes, weights = (
        panel.entity.codes,
        np.ones(panel.n_rows) if panel.weights is None else panel.weights,
    )
    spare, squares = (
        np.bincount(codes) - levels,
        np.bincount(codes, weights * errors**2),
    )
    # An entity with next to no residual would otherwise decide everything.
    usable = (spare > 2) & (squares > 1e-12 * squares.mean())
    variances = np.where(
        usable, ratio(squares, 1.0 * spare), squares.sum() / spare.sum()
    )
    if levels:
        values = values - level_means(codes, values, weights, len(spare))[0][:, codes]
    warning = (
        f"A typical entity's variance rests on {np.median(spare):.0f} rows, so the "
        "weights are noisy and the standard errors too small. Use entity_bootstrap, or "
        "least squares with clustered errors."
    )
    report = Report(
        {
            "entity_variances_": pd.Series(
                variances, panel.entity.levels, name="variance"
            )
        }
    )
    return Whitened(
        values * np.sqrt(ratio(weights, variances[codes], 1.0)),
        report,
        None,
        (warning,) * bool(np.median(spare) < 20),
    )


def pairwise_products(errors: Floats, seen: Floats) -> Floats:
    """Return the mean product of each pair of rows, over the columns that have both."""
    return ratio(errors @ errors.T, seen @ seen.T, np.nan)


def patterns_of(seen: Floats) -> list[tuple[Any, Any]]:
    """Return each pattern of presence, as its rows and the columns that have it."""
    patterns, codes = np.unique(seen, axis=1, return_inverse=True)
    columns = rows_by_level(codes.ravel(), patterns.shape[1])
    return [
        (np.flatnonzero(p), which) for p, which in zip(patterns.T, columns, strict=True)
    ]


def root_of(matrix: Floats, what: str, remedy: str) -> Floats:
    """Return the Cholesky factor of an estimated covariance, or refuse it."""
    if len(matrix) and np.isnan(quadratic_form(np.ones(len(matrix)), matrix)):
        raise ValueError(f"The covariance of {what} is not positive definite. {remedy}")
    return np.linalg.cholesky(matrix)


def by_free_covariance(
    panel: Panel, values: Floats, errors: Floats, levels: bool, _: Any
) -> Whitened:
    """Estimate a covariance for each pair of periods (Kiefer, 1980).

    Beside entity effects only that of differences matters. It follows from the mean
    squared differences, which no effect enters, on an unbalanced panel either.
    """
    panel.check_unique()
    shape, cells = (
        (panel.time.n_levels, panel.entity.n_levels),
        (panel.time.codes, panel.entity.codes),
    )
    remedy = (
        'It needs many more entities than periods, and few gaps. Use errors="auto".'
    )
    if shape[1] <= shape[0]:
        raise ValueError(
            f"{shape[1]} entities cannot give a covariance of {shape[0]} periods. "
            f"{remedy}"
        )
    require_memory(
        4.0 * shape[0] * shape[1], "The table of entities by periods", remedy
    )
    root = np.sqrt(panel.entity_weights())[panel.entity.codes]
    wide, seen, rows = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=np.intp)
    wide[cells], seen[cells], rows[cells] = errors * root, 1.0, np.arange(panel.n_rows)
    cov, out = pairwise_products(wide, seen), np.zeros(values.shape)
    if levels:
        squares = ratio(wide**2 @ seen.T, seen @ seen.T, np.nan)
        cov -= (squares + squares.T) / 2
    for periods, entities in patterns_of(seen):
        contrasts = np.diff(np.eye(len(periods)), int(levels), axis=0)
        own = rows[np.ix_(periods, entities)]
        if len(contrasts):
            factor = root_of(
                contrasts @ cov[np.ix_(periods, periods)] @ contrasts.T,
                "the periods",
                remedy,
            )
            out[:, own[int(levels) :]] = solve_triangular(
                factor, contrasts, lower=True
            ) @ (values[:, own] * root[own])
    if levels:  # shown for the deviations from an entity's mean
        centring = np.eye(len(cov)) - 1 / len(cov)
        cov = centring @ cov @ centring
    return Whitened(
        out,
        Report({"error_cov_": pd.DataFrame(cov, panel.time.levels, panel.time.levels)}),
        1.0,
    )
