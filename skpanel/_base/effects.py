"""Where pickles of format 1 look for the fitted effects."""

from .._steps.effects import Effect, FittedEffects, Groups

__all__ = ["Effect", "FittedEffects", "Groups"]
