"""Estimators whose entities fall into unknown groups."""

from ._cv import GroupFixedEffectsCV
from ._fixed_effects import GroupFixedEffects

__all__ = ["GroupFixedEffects", "GroupFixedEffectsCV"]
