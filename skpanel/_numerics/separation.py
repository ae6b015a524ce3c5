"""Where pickles of formats 1 and 2 look for the limits of a separated likelihood."""

from .likelihood.separation import Directions, Limits

__all__ = ["Directions", "Limits"]
