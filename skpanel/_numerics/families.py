"""Where pickles of formats 1 and 2 look for the likelihoods' families."""

from .likelihood.families import Logit, Poisson, Probit

__all__ = ["Logit", "Poisson", "Probit"]
