"""Where pickles of formats 1 and 2 look for the names of endogenous regressors."""

from .linear.two_stage import Exactly

__all__ = ["Exactly"]
