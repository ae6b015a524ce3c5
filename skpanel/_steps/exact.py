"""Keep rounding from passing for a result, where the outcome has no noise."""

from dataclasses import replace

import numpy as np

from .._numerics.arrays import Bools
from .._panel.messages import listing, show
from .._results.summary import row_label
from .fit import Fit, Report, standard_errors

_GLANCE = 1009  # rows


def without_rounding(fit: Fit) -> Fit:
    """Withdraw the standard errors of slopes that are zero but for rounding."""
    said = fit.report.attributes.get("_exact")
    if fit.covariance is None or fit.parameters is None or said:
        return fit
    if not fit.parameters.identified.any():
        return fit
    empty = _only_rounding(fit)
    if not empty.any():
        return fit
    matrix = fit.covariance.matrix.copy()
    matrix[empty] = matrix[:, empty] = np.nan
    names = map(row_label, fit.names[fit.parameters.known][empty])
    warning = (
        f"{show(fit.panel.schema.outcome)} is constant, or the model fits it exactly. "
        f"So the estimate of {listing(names)} is zero but for rounding, and has no "
        "standard error. Check the outcome."
    )
    attributes = {"_exact": True}
    if "effect_std_error_" in fit.report.attributes:
        attributes["effect_std_error_"] = np.nan  # type: ignore[assignment]
    covariance = fit.covariance._replace(matrix=matrix)
    only_some = empty.sum() < fit.parameters.identified.sum()
    fit = replace(fit, covariance=covariance, doubts=()).reporting(Report(attributes))
    if only_some:  # data without noise, on purpose
        return fit.reporting(Report(notes=[warning]))
    return replace(fit, warnings=[*fit.warnings, warning])


def _only_rounding(fit: Fit) -> Bools:
    """Mark the identified slopes that, even with their noise, move y by nothing."""
    assert fit.covariance is not None and fit.parameters is not None
    panel, identified = fit.panel, fit.parameters.identified
    marked = np.zeros(len(fit.covariance.matrix), dtype=bool)
    if not len(panel.x) or fit.coef.size % len(panel.x):
        return marked
    glance = slice(None, None, 1 + panel.n_rows // _GLANCE)
    if fit.scores is not None and not fit.scores.raw:
        noise = np.abs(fit.scores.residuals[glance]).mean()
        if noise > 100 * panel.outcome.rounding:
            return marked
    # A treatment's effect is in the unit of y, and its fit keeps no regressor.
    spreads = panel.x[:, glance].std(axis=1)
    spreads = np.where(spreads > 0, spreads, 1.0)
    spreads = np.resize(spreads, fit.coef.size)[identified]
    std_errors = standard_errors(fit.covariance.matrix)[: len(spreads)]
    sizes = np.maximum(np.abs(fit.coef.ravel()[identified]), std_errors) * spreads
    rounding = panel.outcome.rounding
    if "log_likelihood_" in fit.report.attributes:  # its index is not in the unit of y
        rounding = min(rounding, 1e-12)
    elif panel.outcome.events is not None and not panel.outcome.events.any():
        rounding = np.inf  # y is constant, and a ratio of roundings may have any size
    elif fit.scores is None and "effect_" not in fit.report.attributes:
        return marked  # its estimates, such as risk premia, may be in any unit
    marked[: len(sizes)] = sizes <= rounding
    return marked
