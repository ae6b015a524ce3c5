"""Where pickles of formats 1 and 2 look for the model of the errors."""

from .error_model.whitener import ErrorModel

__all__ = ["ErrorModel"]
