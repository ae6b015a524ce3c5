"""Fit the model of the errors' serial correlation, and warn if that fails."""

from .._numerics.arrays import Floats
from .._numerics.error_model.variogram import likeliest_model
from .._numerics.error_model.whitener import ErrorModel, Series
from .._panel.messages import NotConvergedWarning, warn


def fit_error_model(residuals: Floats, series: Series, kind: str) -> ErrorModel:
    """Return the likeliest model of a kind."""
    model, converged = likeliest_model(residuals, series, kind)
    if not converged:
        warn(
            "The model of the errors' serial correlation did not converge. Try "
            'errors="ar1", which has fewer parameters, or look for wild values of y.',
            NotConvergedWarning,
        )
    return model
