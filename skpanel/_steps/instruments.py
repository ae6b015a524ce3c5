"""Where pickles of formats 1 and 2 look for the names of endogenous regressors."""

from .columns import Exactly

__all__ = ["Exactly"]
